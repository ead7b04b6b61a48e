"""From the outcome of the three steps to factors in order of usefulness, with their report."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bmf_cli.bits import Array
from bmf_cli.formats.dataset import Census, Dataset
from bmf_cli.matrix import Block
from bmf_cli.objective import Cost
from bmf_cli.pipeline.assign import Totals
from bmf_cli.pipeline.clock import Clock
from bmf_cli.result import Factorization, Report, factor_names
from bmf_cli.settings import Settings
from bmf_cli.solvers.alternation import is_lower
from bmf_cli.solvers.task import Solution
from bmf_cli.version import SCHEMA_VERSION, VERSION


@dataclass(frozen=True)
class Outcome:
    solution: Solution
    u: Iterable[Block]
    column_names: list[str] | None
    totals: Totals
    census: Census
    swapped: bool = False  # the matrix that was factored is the transpose of A
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class _Reordered:
    blocks: Iterable[Block]
    order: Array

    def __iter__(self) -> Iterator[Block]:
        return (Block(block.matrix.take_columns(self.order), block.labels) for block in self.blocks)


def _guarantees(cost: Cost, solution: Solution, settings: Settings) -> Report:
    bound: Cost | None = solution.bound if solution.bound or cost == 0 else None
    if bound is not None and settings.objective.whole_costs:
        bound = round(bound)
    optimal = bound is not None and not is_lower(bound, cost)
    if optimal and settings.method != "bicriteria":
        assert bound is not None and bound <= cost * (1 + 1e-9), "a lower bound is above a cost that was reached"
        bound = cost  # they can differ in the last digits of a float
    certified = None
    if settings.eps is not None:
        certified = bound is not None and not is_lower((1 + settings.eps) * bound, cost)
    stopped_by = solution.stopped_by
    if settings.method in ("search", "exact") and stopped_by != "signal":
        stopped_by = "optimal" if optimal else "certified" if certified else stopped_by
    ratio = 1.0 if cost == bound else cost / bound if bound else None
    return {
        "lower_bound": bound,
        "optimal": optimal,
        "certified": certified,
        "proved_ratio": ratio,
        "stopped_by": stopped_by,
    }


def _blocks(solution: Solution, order: Array) -> list[Report]:
    """The blocks that are in use, with their factors numbered from 0 as the columns of U."""
    places, v = {int(factor): place for place, factor in enumerate(order)}, solution.basis.v_transposed
    blocks = []
    for number, group in enumerate(solution.basis.groups):
        for factors in ([factor for factor in block if factor in places] for block in group):
            if factors:
                columns = int(np.count_nonzero(v.take_columns(np.array(factors)).ones))
                blocks.append(
                    {"group": number, "factors": sorted(map(places.__getitem__, factors)), "columns": columns}
                )
    return blocks


def conclude(
    outcome: Outcome, dataset: Dataset, settings: Settings, clock: Clock, keep_order: bool = False
) -> Factorization:
    objective, tally, v = settings.objective, outcome.totals.tally, outcome.solution.basis.v_transposed
    figures = tally.figures(objective)
    gains = [tally.gain_of(factor, objective) for factor in range(v.columns)]
    order = np.array(sorted(range(v.columns), key=lambda factor: (-gains[factor], -tally.users[factor])))
    sizes = [tally.users, np.bitwise_count(v.transposed().ones).sum(axis=1)]
    details = outcome.solution.details | outcome.details
    if keep_order:
        order = np.arange(v.columns)
    elif settings.method == "bicriteria":
        order = order[(sizes[0] * sizes[1] > 0)[order] | (np.arange(len(order)) == 0)]
        details["blocks"] = _blocks(outcome.solution, order)
    sides = [_Reordered(outcome.u, order), _Reordered([Block(v, outcome.column_names)], order)]
    if outcome.swapped:
        sides, sizes = sides[::-1], sizes[::-1]
    report = {
        "schema_version": SCHEMA_VERSION,
        "version": VERSION,
        "command": settings.command,
        "method": settings.method,
        "product": objective.product,
        "p": objective.p,
        "seed": settings.seed,
        "rank_requested": settings.rank,
        "rank": len(order),
        **figures,
        "rows_exact": figures["cost"] == 0 or outcome.totals.rows_exact and not outcome.swapped,
        **_guarantees(figures["cost"], outcome.solution, settings),
        "mode": "memory",
        "streamed": False,
        **details,
        "factors": [
            {
                "name": name,
                "rows": int(sizes[0][f]),
                "columns": int(sizes[1][f]),
                "cost_without": figures["cost"] + gains[f],
            }
            for name, f in zip(factor_names(len(order)), order, strict=True)
        ],
        "input": dataset.describe(outcome.census),
        "options": settings.listed() | dataset.options.listed(),
        "seconds": clock.seconds(),
        "files": {},
    }
    return Factorization(sides[0], sides[1], report)
