"""The paper's Algorithms 3 and 8, and the rank-k routine of Algorithm 6: guess a sketch, and solve it exactly."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bmf_cli import bits
from bmf_cli.bits import Array
from bmf_cli.control import GRACE, Watch
from bmf_cli.limits import EXACT_RANK
from bmf_cli.objective import INTEGER
from bmf_cli.settings import DEFAULT_EPS
from bmf_cli.solvers.alternation import Problem, is_lower, lowest_cost
from bmf_cli.solvers.basis import Basis
from bmf_cli.solvers.bounds import CHEAP_SHARE, Prover
from bmf_cli.solvers.centres import draw
from bmf_cli.solvers.coreset import Sample
from bmf_cli.solvers.task import Solution, Task
from bmf_cli.solvers.weighted import Factors

WORK = 6e8  # at effort 1
GUESS_WORK = 60_000  # beyond the exact steps
PATIENCE = 200  # guesses without gain before the steering starts afresh


class Sketched(NamedTuple):
    best: Factors
    tried_all: bool
    details: dict[str, Any]


def sketch_rows(rank: int, eps: float) -> float:
    """The paper's O(k log k / eps^2), with the constants that docs/methods.md gives."""
    return max(8 * rank, 2 * rank * math.log2(2 * rank) / max(eps, 1e-100) ** 2)


def _log2_choose(total: int, chosen: int) -> float:
    return sum(math.log2(total - i) - math.log2(i + 1) for i in range(chosen))


def _every_u(rows: int, rank: int) -> Iterator[Array]:
    """Up to the order of the factors."""
    for factors in itertools.combinations_with_replacement(range(1 << rows), rank):
        yield bits.codes_of(np.array(factors, np.uint64)[:, None], rows)


def _try_all(problem: Problem) -> tuple[Factors, int]:
    """The sketch is the whole coreset with its true weights, so a guess is just its rows' codes."""
    guesses, seen, tried = _every_u(problem.data.matrix.rows, problem.rank), set(), 0
    best = problem.fit_u(np.zeros(problem.data.matrix.columns, np.uint64))
    for u in itertools.takewhile(lambda _: not problem.stop, guesses):
        v, tried = problem.fit_v(u).v, tried + 1
        if v.tobytes() not in seen:
            seen.add(v.tobytes())
            best = lowest_cost(best, problem.fit_u(v))
    return best, tried


class _Sampler:
    """Draws guesses near a guide: rows by its leverage scores or residuals, with its codes, some of them changed."""

    def __init__(self, problem: Problem, size: int, rng: np.random.Generator) -> None:
        self.problem, self.size, self.rng, self.data = problem, size, rng, problem.data

    def scores(self, guide: Factors) -> Array:
        weights, objective = self.data.row_weights, self.problem.objective
        if objective.kind == INTEGER and objective.p == 2:
            u = bits.unpack(guide.u[:, None], self.problem.rank).astype(np.float64)
            inverse = np.linalg.inv((u.T * weights) @ u + 1e-3 * np.eye(self.problem.rank))
            # Rounded, so that the last digits of a threaded matrix product cannot change a draw.
            scores = (np.sum(u @ inverse * u, axis=1) * weights).astype(np.float32).astype(np.float64)
        else:
            scores = self.problem.assign(self.data.rows, guide.v, guide.u).costs * weights
        return scores / max(scores.sum(), 1e-9) + weights / weights.sum()

    def changed(self, u: Array) -> Array:
        """One factor's rows become those that have a one in some column, or those near some row."""
        matrix, factor = self.data.matrix, np.uint64(1 << int(self.rng.integers(self.problem.rank)))
        if self.rng.random() < 0.5:
            members = matrix.take_columns(self.rng.integers(matrix.columns, size=1)).ones[:, 0] > 0
        else:
            distances = np.bitwise_count(matrix.ones ^ matrix.ones[draw(self.rng, self.data.row_weights, 1)]).sum(
                axis=1
            )
            members = distances <= np.quantile(distances, self.rng.random() / 2)
        return u & ~factor | members * factor

    def solve(self, u: Array, scores: Array) -> Factors:
        sketch = self.data
        if self.size < self.data.matrix.rows:
            rows, copies = np.unique(draw(self.rng, scores, self.size), return_counts=True)
            weights = copies * self.data.row_weights[rows] * scores.sum() / scores[rows] / self.size
            sketch, u = (self.data.take_rows(rows, 1 << np.log2(weights).round().clip(0).astype(np.int64)), u[rows])
        return self.problem.fit_u(self.problem.on(sketch).fit_v(u).v)

    def guesses(self) -> Iterator[Factors]:
        while True:
            u = self.rng.integers(1 << min(self.problem.rank, 63), size=self.data.matrix.rows).astype(np.uint64)
            yield (guide := self.solve(u, self.data.row_weights / 1.0))
            idle, scores = 0, self.scores(guide)
            while idle < PATIENCE:
                yield (found := self.solve(self.changed(guide.u) if idle else guide.u, scores))
                yield (followed := self.solve(found.u, scores))
                found, idle = lowest_cost(found, followed), idle + 2
                if is_lower(found.cost, guide.cost):
                    guide, idle, scores = found, 0, self.scores(found)


def _guess(problem: Problem, eps: float, effort: float, seed: int, watch: Watch) -> Sketched:
    """`problem` holds the coreset."""
    rows, rank = problem.data.matrix.rows, problem.rank
    affordable = max(WORK * effort / (problem.round_work() / 2 + GUESS_WORK), 1)
    log2_whole = _log2_choose(2**rows + rank - 1, rank)
    # With a time limit alone, trying all is worth starting only if it is likely to end.
    in_reach = affordable if effort < math.inf else problem.stop.seconds_left() * WORK / 2 / problem.round_work()
    is_listable = rank <= EXACT_RANK and rows <= 24 and log2_whole <= math.log2(max(in_reach, 1))
    size = rows if is_listable else math.ceil(min(sketch_rows(rank, eps), rows))
    if is_listable:
        best, tried = _try_all(problem)
    else:
        guesses = _Sampler(problem, size, np.random.default_rng(seed)).guesses()
        best, tried = next(guesses), 1
        while tried < affordable and best.cost > 0 and not problem.stop:
            best, tried = lowest_cost(best, next(guesses)), tried + 1
            watch.advance(1 / affordable)
            watch.found(best.cost)
    weight_choices = int(problem.data.row_weights.sum()).bit_length()
    log2_guesses = log2_whole if size == rows else _log2_choose(rows, size) + size * (rank + math.log2(weight_choices))
    tried_all = is_listable and not problem.stop
    details = {"coreset_rows": rows, "sketch_rows": size, "log2_guesses": round(log2_guesses, 3)}
    return Sketched(best, tried_all, details | {"guesses_tried": tried, "tried_all": tried_all})


def solve(task: Task, sample: Sample) -> Solution:
    problem, settings, has_all_rows = task.problem, task.settings, sample.data is task.problem.data
    with problem.stop.branch(problem.stop.seconds_left() - GRACE - 2 * problem.step_seconds()) as stop:
        small, bound = replace(problem, data=sample.data, stop=stop), 0.0
        best, tried_all, details = _guess(
            small, settings.eps or DEFAULT_EPS, settings.effort_scale, settings.seed, task.watch
        )
        if task.is_complete and has_all_rows:
            prover = Prover(small)
            prover.advance(best, 0 if tried_all else CHEAP_SHARE * WORK * (settings.effort or 1))
            bound = best.cost if tried_all else prover.bound
        stopped_by = stop.reason or ("finished" if tried_all else "effort")
    basis, hints = Basis.of_codes(best.v, problem.rank), best.u if has_all_rows else None
    return Solution(basis, stopped_by, bound, hints, details={"sketch": details})
