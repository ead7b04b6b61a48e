"""The cover with the fewest factors. Work on the cover and on its lower bound alternates until the two meet."""

import functools
import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop
from bmf_cli.core.limits import WORD_RANK
from bmf_cli.core.matrix import as_sparse, packed
from bmf_cli.core.objective import BOOLEAN, GF2, INTEGER, Objective
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.solvers.base.elimination import eliminate, real_pivots
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.sparse_factors import SparseFactors, SparseSteps
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.cover.fooling_sets import FoolingSetSearch, greedy_fooling_set
from bmf_cli.solvers.cover.shrinking import Shrinking, greedy_cover
from bmf_cli.solvers.search.budget import Budget
from bmf_cli.solvers.search.reduction import Reduction
from bmf_cli.solvers.search.search import Search
from bmf_cli.solvers.starts.cover_core import Core, Ones
from bmf_cli.solvers.starts.regrouping import Regrouping
from bmf_cli.solvers.starts.sparse import trivial_cover

WORK = 2e9  # at effort 1, for each of the searches...
CELL_WORK = 1e6  # ...or so much for each cell of a tiny matrix
LEAST_WORK = 6e7
QUICK_ONES = 500_000  # so many are still put into factors after the stop
FIRST_ROUND = 2e7
LONGEST_ROUND = 5e8
GREEDY_AFTER = 5e7  # most covers are proved before this much work, and need no greedy factors
CORE_WORK = 1e9  # beyond it, the reduction costs more than it saves the search
CORE_TIME = 0.5  # of the time limit, at most
PACKED_CELLS = 1 << 29  # reduction and elimination pack the matrix, and take about a byte a cell
REAL_CELLS = 1 << 24  # of the part whose real rank is taken


class Witness(NamedTuple):
    """Cells that prove a lower bound on the rank of an exact cover. The bound is their number."""

    argument: str
    cells: Ones

    @property
    def size(self) -> int:
        return len(self.cells.rows)


@dataclass
class Covering:
    """The smallest cover so far and the witnesses, for a problem in which `spare` ones may be missed."""

    problem: Problem
    spare: int
    effort: float
    seed: int
    best: SparseFactors
    witnesses: dict[str, Witness] = field(default_factory=dict)

    @property
    def ones(self) -> int:
        return int(self.problem.data.column_counts[1] @ self.problem.data.column_weights)

    @property
    def witness(self) -> Witness | None:
        return max(self.witnesses.values(), key=lambda witness: witness.size, default=None)

    @property
    def bound(self) -> int:
        """The lower bound on the rank. Each one that may be missed lowers a witness's bound by at most 1."""
        return max((self.witness.size if self.witness else 0) - self.spare, int(self.spare < self.ones))

    @property
    def is_proved(self) -> bool:
        return self.best.rank <= self.bound

    def offer(self, cover: SparseFactors | None) -> None:
        """Keep the cover if it has fewer factors than the best so far."""
        if cover is not None and cover.rank < self.best.rank:
            self.best = cover
            self.problem.watch.found(cover.rank)

    def prove(self, argument: str, cells: Ones) -> None:
        if len(cells.rows):
            self.witnesses[argument] = Witness(argument, cells)

    def rounds(self) -> Iterator[tuple[float, float]]:
        """Yield the work of each round, and that of all rounds before it.

        Rounds grow, and end with a proof or the budget.
        """
        total = min(WORK, max(CELL_WORK * math.prod(self.problem.data.shape), LEAST_WORK)) * self.effort
        spent = 0.0
        while spent < total and not self.is_proved and not self.problem.stop:
            work = min(max(spent, FIRST_ROUND), LONGEST_ROUND, total - spent)
            yield work, spent
            spent += work
            self.problem.watch.advance(work / total)


def _known_parts(matrix: SparseMatrix) -> Iterator[tuple[Array, Array]]:
    """The rows and columns of submatrices without a missing cell."""
    missing = matrix.keep(matrix.missing_flags())
    yield np.flatnonzero(missing.lengths() == 0), np.arange(matrix.columns)
    if matrix.has_missing:
        yield np.arange(matrix.rows), np.flatnonzero(np.bincount(missing.items, minlength=matrix.columns) == 0)


def _prove_by_rank(covering: Covering, matrix: SparseMatrix, stop: Stop) -> None:
    """Bound the number of factors by the rank of a submatrix, over the reals or over GF(2)."""
    is_gf2 = covering.problem.objective.kind == GF2
    most = PACKED_CELLS if is_gf2 else REAL_CELLS
    found = [Ones(*np.zeros((2, 0), np.int64))]
    for rows, columns in _known_parts(matrix):
        rows = rows[: max(most // max(len(columns), 1), math.isqrt(most))]
        columns = columns[: most // max(len(rows), 1)]
        if len(rows) and len(columns):
            part = matrix.take_rows(rows).take_columns(columns)
            if is_gf2:
                pivots = eliminate(packed(part), stop)[1:3]
            else:
                pivots = real_pivots(part.cells(), stop, covering.best.rank)
            found.append(Ones(rows[pivots[0]], columns[pivots[1]]))
    covering.prove("gf2_rank" if is_gf2 else "real_rank", max(found, key=lambda cells: len(cells.rows)))


def _greedy_groups(core: Core, problem: Problem, most: int, seed: int) -> Array | None:
    """Return, for each one of the core, a greedy factor that covers it.

    Greedy factors find planted ones that iterated greedy misses.
    """
    matrix, ones = core.as_matrix(as_sparse(problem.data.matrix))
    cover = greedy_cover(SparseSteps(problem.on(WeightedMatrix.of(matrix))), 0, most, seed)
    if cover is None:
        return None
    u, v = (packed(side.transposed()).ones for side in (cover.rows, cover.columns))
    groups = np.empty(len(ones.rows), np.int64)
    for span in bits.row_spans(len(groups), cover.rank):
        groups[span] = bits.unpack(u[ones.rows[span]] & v[ones.columns[span]], cover.rank).argmax(axis=1)
    return groups


def _cover_exactly(covering: Covering, core: Core) -> None:
    """Search for an exact Boolean cover of the core, and for a fooling set, side by side."""
    problem = covering.problem
    regrouping = Regrouping(core, covering.seed)
    fooling = FoolingSetSearch(core, regrouping.count, covering.seed)
    has_tried_greedy = has_stalled = False

    def note() -> None:
        covering.prove("fooling_set", fooling.best())
        if regrouping.count + len(core.forced.rows) < covering.best.rank:
            covering.offer(regrouping.cover())

    note()
    for work, spent in covering.rounds():
        if spent >= GREEDY_AFTER and has_stalled and not has_tried_greedy:
            has_tried_greedy = True
            groups = _greedy_groups(core, problem, 2 * regrouping.count, covering.seed)
            if groups is not None:
                regrouping.offer(groups)
        halves = (
            functools.partial(regrouping.advance, work, fooling.count, problem.stop),
            functools.partial(fooling.advance, work, regrouping.count, problem.stop),
        )
        before = fooling.count
        problem.pool.each(operator.call, halves)
        has_stalled = fooling.count == before
        if not has_stalled and fooling.count < regrouping.count and not problem.stop:
            regrouping.offer_around(fooling.best_of_core())
        note()


def _cover_by_shrinking(covering: Covering, core: Core | None) -> None:
    """Drop one factor after another from a valid cover.

    Over GF(2) it uses factors that never overlap, which are valid there too.
    """
    problem = covering.problem.unwatched()
    is_gf2 = problem.objective.kind == GF2
    steps = SparseSteps(replace(problem, objective=Objective("integer", from_below=True)) if is_gf2 else problem)
    starts = [trivial_cover(problem.data, covering.spare)]
    fooling = None
    if core is not None:
        regrouping = Regrouping(core, covering.seed)
        fooling = FoolingSetSearch(core, regrouping.count, covering.seed)
        fooling.advance(FIRST_ROUND, regrouping.count, problem.stop)
        covering.prove("fooling_set", fooling.best())
        starts += [regrouping.cover()] if problem.objective.kind == BOOLEAN else []
    if not covering.is_proved and (greedy := greedy_cover(steps, covering.spare, starts[0].rank, covering.seed)):
        starts.append(greedy)
    shrinking = Shrinking(steps, min(starts, key=lambda start: start.rank), covering.spare, covering.seed)
    covering.offer(shrinking.best)
    for work, _ in covering.rounds():
        shrinking.advance(work, covering.bound)
        covering.offer(shrinking.best)
        if fooling is not None and not covering.spare:
            fooling.advance(work / 4, regrouping.count, problem.stop)
            covering.prove("fooling_set", fooling.best())


def _complete_over_gf2(covering: Covering) -> None:
    """Search for ever lower ranks, which missing cells may allow."""
    problem = covering.problem.unwatched()
    data = problem.data.in_form(packed)
    while not covering.is_proved and covering.best.rank <= WORD_RANK + 1 and not problem.stop:
        fewer = replace(problem, data=data, rank=covering.best.rank - 1)
        search = Search(Reduction(fewer, data, covering.seed), Budget(covering.effort, proof_share=0), covering.seed)
        found = search.run([fewer.evaluate(fewer.no_factors())])
        if found.cost > 0:
            return
        covering.offer(SparseFactors.of_bitmasks(found, fewer.rank).in_use()._replace(cost=0.0))


def _cover_over_gf2(covering: Covering, matrix: SparseMatrix, can_pack: bool) -> None:
    problem = covering.problem
    if can_pack and (echelon := eliminate(packed(matrix), problem.stop)).is_complete:
        covering.offer(SparseFactors(as_sparse(echelon.u).transposed(), as_sparse(echelon.basis), 0.0))
        if not matrix.has_missing:
            covering.prove("gf2_rank", Ones(echelon.rows, echelon.columns))
    if not covering.witnesses:
        _prove_by_rank(covering, matrix, problem.stop)
    if covering.spare:
        _cover_by_shrinking(covering, None)
    elif matrix.has_missing and can_pack:
        _complete_over_gf2(covering)


def find_cover(problem: Problem, spare: int, effort: float, seed: int) -> Covering:
    """Find few factors that miss at most `spare` ones.

    The cover is valid whenever the run is stopped. The data must be sparse, with equal rows and columns merged.
    """
    matrix = as_sparse(problem.data.matrix)
    covering = Covering(problem, spare, effort, seed, trivial_cover(problem.data, spare))
    can_pack = matrix.rows * matrix.columns <= PACKED_CELLS
    kind = problem.objective.kind
    if covering.best.rank == 0:
        return covering
    if kind == GF2:
        _cover_over_gf2(covering, matrix, can_pack)
        return covering
    if problem.stop and matrix.count_ones() > QUICK_ONES:
        return covering
    with problem.stop.branch(CORE_TIME * problem.stop.seconds_left()) as hurried:
        core = Core(matrix, hurried, CORE_WORK) if can_pack else None
        if core is None:
            covering.prove("fooling_set", greedy_fooling_set(matrix, hurried))
        if kind == INTEGER:
            _prove_by_rank(covering, matrix, hurried)
    if problem.stop and core is not None and len(core.ones.rows) > QUICK_ONES:
        return covering
    if core is not None and kind == BOOLEAN and not spare:
        _cover_exactly(covering, core)
    else:
        _cover_by_shrinking(covering, core)
    return covering
