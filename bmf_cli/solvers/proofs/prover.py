"""Proving how low the cost can go, with whatever work is granted."""

import math

from bmf_cli.solvers.problem import Factors, Problem
from bmf_cli.solvers.proofs.blocks import Blocks, least_block_work
from bmf_cli.solvers.proofs.spectral import spectral_bound, spectral_work

CHEAP_SHARE = 0.04  # of a method's work, for a bound that nobody asked for


class Prover:
    """The best bound so far. The spectral bound comes as soon as it can be paid for, and blocks get all other work.

    `problem` must hold all the data.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.bound = 0.0
        self._spent = 0.0
        self._spectral_work = spectral_work(problem)
        self._blocks: Blocks | None = None

    @property
    def exhausted(self) -> bool:
        return self._blocks is not None and self._blocks.exhausted

    def advance(self, best: Factors, allowance: float) -> Factors:
        """Work until `allowance` has been spent in all. Returns `best`, or better factors met on the way."""
        if self._spectral_work <= allowance:
            self.bound = max(self.bound, spectral_bound(self.problem))
            self._spent += self._spectral_work
            self._spectral_work = math.inf  # once is enough
        work = allowance - self._spent
        if self.exhausted or self.problem.stop or work < least_block_work(self.problem):
            return best
        self._spent = allowance
        if self._blocks is None:
            self._blocks = Blocks(self.problem)
        best = self._blocks.advance(best, work)
        self.bound = max(self.bound, self._blocks.bound)
        return best
