"""The second half of `bmf cover`: the least size, at the rank that was found or at any."""

import math

import numpy as np

from bmf_cli.core.limits import MAX_RANK
from bmf_cli.core.objective import BOOLEAN, GF2
from bmf_cli.core.settings import Settings
from bmf_cli.kernels.priced.covers import CoverPrices
from bmf_cli.solvers.base.factor_lists import FactorLists
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.thinning import thinned
from bmf_cli.solvers.priced.sizes import NEARLY_FREE, has_room, smallest
from bmf_cli.solvers.starts.on_lists import trivial_cover

# The work of each annealing at effort 1: so much for each line of a factor of its start, up to a few seconds' worth.
LINE_WORK = {"rank": 3e4, "size": 2e5}
MOST_WORK = {"rank": 1.5e8, "size": 6e8}
PRICELESS = 1e9  # times the other prices: that of a factor, where their number comes first


def _prices(problem: Problem, settings: Settings, rank: int, spare: int) -> CoverPrices:
    factor, row, column, *direct = map(float, settings.size_weights)
    is_by_rank = settings.minimize == "rank"
    return CoverPrices(
        factor=PRICELESS * max(factor, row, column) if is_by_rank else factor,
        lines=(row, column),
        miss=direct[0] if direct else NEARLY_FREE,
        spare=spare,
        most_factors=rank if is_by_rank else max(rank, MAX_RANK),
        are_disjoint=problem.objective.kind != BOOLEAN,
    )


def _size(problem: Problem, cover: FactorLists, prices: CoverPrices) -> float:
    lines = problem.data.row_weights[cover.rows.items].sum(), problem.data.column_weights[cover.columns.items].sum()
    return prices.factor * cover.rank + np.dot(prices.lines, lines) + prices.miss * cover.cost


def least_size(problem: Problem, cover: FactorLists, settings: Settings, spare: int) -> tuple[FactorLists, bool]:
    """Also returns whether there was room to anneal it. A cover's cost is the ones that it misses."""
    goal = str(settings.minimize)
    prices = _prices(problem, settings, cover.rank, spare)
    usual_work = min(LINE_WORK[goal] * (len(cover.rows.items) + len(cover.columns.items)), MOST_WORK[goal])
    # A cover whose rank is proved ends long before its time limit, so only the least size takes all the time.
    work = usual_work * (settings.effort_scale if goal == "size" else settings.effort or 1)
    found = [cover]
    if problem.objective.kind == GF2:
        found = [thinned(problem, cover, prices.lines, usual_work if work == math.inf else work)]
        if goal == "rank":
            return found[0], True
        cover = trivial_cover(problem.data, spare)  # factors that never overlap hold over GF(2) too
    starts = [cover] if has_room(problem, cover.rank) else []
    ones = problem.data.column_counts[1] @ problem.data.column_weights
    if spare >= ones:
        starts.append(FactorLists.empty(0, cover.shape)._replace(cost=ones))
    if starts and cover.rank:
        found.append(smallest(problem, starts, prices, work, settings.seed))
    return min(found, key=lambda each: _size(problem, each, prices)), bool(starts)
