"""The paper's Algorithms 3 and 8, and the rank-k routine of Algorithm 6: guess a sketch, and solve it exactly."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.control import GRACE
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.limits import EXACT_RANK
from bmf_cli.core.objective import is_lower
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.settings import DEFAULT_EPS, Settings
from bmf_cli.solvers.base.basis import Basis
from bmf_cli.solvers.base.coreset import TINY
from bmf_cli.solvers.base.problem import Factors, Problem, lowest_cost
from bmf_cli.solvers.base.sampling import draw
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.proofs.argument import CHEAP_SHARE
from bmf_cli.solvers.proofs.prover import Prover
from bmf_cli.solvers.solution import Solution

WORK = 6e8  # at effort 1
GUESS_WORK = 60_000  # beyond the exact steps
PATIENCE = 200  # guesses without gain before the steering starts afresh
ASSIGN_STEPS = 2  # exact steps that a time limit keeps for the assign step
LISTABLE_ROWS = 24  # beyond, even one factor has too many guesses to try them all
LEAST_ROWS_PER_FACTOR = 8
LEAST_EPS = 1e-100  # its square is still a float
RIDGE = 1e-3  # makes U^T U invertible


def sketch_rows(rank: int, eps: float) -> float:
    """The paper's O(k log k / eps^2), with the constants that docs/methods.md gives."""
    return max(LEAST_ROWS_PER_FACTOR * rank, 2 * rank * math.log2(2 * rank) / max(eps, LEAST_EPS) ** 2)


def _log2_choose(total: int, chosen: int) -> float:
    return sum(math.log2(total - i) - math.log2(i + 1) for i in range(chosen))


def _every_u(rows: int, rank: int) -> Iterator[Array]:
    """Yield every U for so many rows, up to the order of the factors."""
    for factors in itertools.combinations_with_replacement(range(1 << rows), rank):
        yield bits.bitmasks_of(np.array(factors, np.uint64)[:, None], rows)


def _try_all(problem: Problem) -> tuple[Factors, int]:
    """The best of all guesses, and how many were tried.

    The sketch is the whole coreset with its true weights, so a guess is just its rows' bitmasks.
    """
    best = problem.fit_u(problem.no_factors().v)
    seen = set()
    tried = 0
    for u in _every_u(problem.data.matrix.rows, problem.rank):
        if problem.stop:
            break
        v = problem.fit_v(u).v
        tried += 1
        if v.tobytes() not in seen:
            seen.add(v.tobytes())
            best = lowest_cost(best, problem.fit_u(v))
    return best, tried


class _Sampler:
    """Draws guesses near the best one so far.

    Rows are sampled by its leverage scores or residuals, and keep its bitmasks with small changes.
    """

    def __init__(self, problem: Problem, size: int, rng: np.random.Generator) -> None:
        self.problem = problem
        self.data = problem.data
        self.size = size
        self.rng = rng

    def scores(self, guide: Factors) -> Array:
        weights = self.data.row_weights
        if self.problem.objective.is_frobenius:
            u = bits.cells_of_bitmasks(guide.u, self.problem.rank).astype(np.float64)
            inverse = np.linalg.inv((u.T * weights) @ u + RIDGE * np.eye(self.problem.rank))
            # Rounded, so that the last digits of a threaded matrix product cannot change a draw.
            scores = (np.sum(u @ inverse * u, axis=1) * weights).astype(np.float32).astype(np.float64)
        else:
            scores = self.problem.assign(self.data.rows, guide.v, guide.u).costs * weights
        return scores / max(scores.sum(), TINY) + weights / weights.sum()

    def changed(self, u: Array) -> Array:
        """Return U with new rows for one random factor: those with a one in some column, or those near some row."""
        matrix = self.data.bits
        factor = np.uint64(1 << int(self.rng.integers(self.problem.rank)))
        if self.rng.random() < 1 / 2:
            members = matrix.take_columns(self.rng.integers(matrix.columns, size=1)).bitmasks > 0
        else:
            centre = matrix.ones[draw(self.rng, self.data.row_weights, 1)]
            distances = np.bitwise_count(matrix.ones ^ centre).sum(axis=1)
            members = distances <= np.quantile(distances, self.rng.random() / 2)
        return (u & ~factor) | (members * factor)

    def solve(self, u: Array, scores: Array) -> Factors:
        sketch = self.data
        if self.size < self.data.matrix.rows:
            rows, copies = np.unique(draw(self.rng, scores, self.size), return_counts=True)
            weights = copies * self.data.row_weights[rows] * scores.sum() / scores[rows] / self.size
            sketch = self.data.take_rows(rows, 1 << np.log2(weights).round().clip(0).astype(np.int64))
            u = u[rows]
        return self.problem.fit_u(self.problem.on(sketch).fit_v(u).v)

    def guesses(self) -> Iterator[Factors]:
        while True:
            u = self.rng.integers(1 << min(self.problem.rank, 63), size=self.data.matrix.rows).astype(np.uint64)
            guide = self.solve(u, self.data.row_weights.astype(np.float64))
            yield guide
            scores = self.scores(guide)
            idle = 0
            while idle < PATIENCE:
                found = self.solve(self.changed(guide.u) if idle else guide.u, scores)
                yield found
                followed = self.solve(found.u, scores)
                yield followed
                idle += 2
                found = lowest_cost(found, followed)
                if is_lower(found.cost, guide.cost):
                    guide = found
                    scores = self.scores(guide)
                    idle = 0


def _try_some(problem: Problem, size: int, affordable: float, seed: int) -> tuple[Factors, int]:
    """The best of the guesses that are affordable, and how many were tried."""
    guesses = _Sampler(problem, size, np.random.default_rng(seed)).guesses()
    best = next(guesses)
    tried = 1
    while tried < affordable and best.cost > 0 and not problem.stop:
        best = lowest_cost(best, next(guesses))
        tried += 1
        problem.watch.advance(1 / affordable)
        problem.watch.found(best.cost)
    return best, tried


def _guess(problem: Problem, settings: Settings) -> tuple[Factors, dict[str, Any]]:
    """The best guess, and the report's `sketch` object. `problem` holds the coreset."""
    rows = problem.data.matrix.rows
    rank = problem.rank
    affordable = max(WORK * settings.effort_scale / (problem.round_work() / 2 + GUESS_WORK), 1)
    in_reach = affordable
    if affordable == math.inf:
        # With a time limit alone, trying all is worth starting only if it is likely to end.
        in_reach = problem.stop.seconds_left() * WORK / 2 / problem.round_work()
    log2_guesses = _log2_choose(2**rows + rank - 1, rank)
    is_listable = rank <= EXACT_RANK and rows <= LISTABLE_ROWS and log2_guesses <= math.log2(max(in_reach, 1))
    if is_listable:
        size = rows
        best, tried = _try_all(problem)
    else:
        size = math.ceil(min(sketch_rows(rank, settings.eps or DEFAULT_EPS), rows))
        best, tried = _try_some(problem, size, affordable, settings.seed)
    if size < rows:
        weight_choices = int(problem.data.row_weights.sum()).bit_length()
        log2_guesses = _log2_choose(rows, size) + size * (rank + math.log2(weight_choices))
    return best, {
        "coreset_rows": rows,
        "sketch_rows": size,
        "log2_guesses": round(log2_guesses, 3),
        "guesses_tried": tried,
        "tried_all": is_listable and not problem.stop,
    }


def _bound(problem: Problem, best: Factors, settings: Settings) -> tuple[float, str | None]:
    prover = Prover(problem)
    prover.advance(best, CHEAP_SHARE * WORK * (settings.effort or 1))
    return prover.bound, prover.bound_by


def solve(problem: Problem, coreset: WeightedMatrix, settings: Settings, start: Factorization | None) -> Solution:
    has_all_rows = coreset is problem.data
    seconds = problem.stop.seconds_left() - GRACE - ASSIGN_STEPS * problem.step_seconds()
    with problem.on(coreset).within(seconds) as small:
        best, sketch = _guess(small, settings)
        bound, bound_by = 0.0, None
        if problem.is_complete and has_all_rows:
            bound, bound_by = (best.cost, "sketch") if sketch["tried_all"] else _bound(small, best, settings)
        stopped_by = small.stop.reason or ("finished" if sketch["tried_all"] else "effort")
    warm_start = BitMatrix.from_bitmasks(best.u, problem.rank) if has_all_rows else None
    return Solution(
        Basis.of_bitmasks(best.v, problem.rank), stopped_by, bound, warm_start, (), {"sketch": sketch}, bound_by
    )
