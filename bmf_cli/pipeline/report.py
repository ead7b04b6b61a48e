"""The end of a run: the factors in order of usefulness, with their report."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block
from bmf_cli.core.factorization import Factorization, Report, names_beside, weighted_size
from bmf_cli.core.matrix import used_columns
from bmf_cli.core.objective import Cost, is_lower
from bmf_cli.core.rules import stored_rules
from bmf_cli.core.settings import Goal, Settings
from bmf_cli.pipeline.assign import Totals
from bmf_cli.pipeline.cell_counts import CellCounts
from bmf_cli.pipeline.run import Run
from bmf_cli.solvers.base.basis import Basis
from bmf_cli.solvers.solution import Solution
from bmf_cli.version import SCHEMA_VERSION, VERSION

BOUND_ROUNDING = 1e-9  # of the cost: a bound that is higher still is a fault
NOTHING_FOUND = "No factor pays for itself: nothing beats the rows' and the columns' own rates."


@dataclass(frozen=True)
class _Reordered:
    """A side of the factors, whose columns are put in order as it is read."""

    blocks: Iterable[Block]
    order: Array

    def __iter__(self) -> Iterator[Block]:
        return (Block(block.matrix.take_columns(self.order), block.labels) for block in self.blocks)


def _guarantees(cost: Cost, solution: Solution, run: Run) -> Report:
    settings = run.settings
    bound: Cost | None = None
    optimal = False
    certified = None if settings.eps is None else False
    if solution.bound > 0 or cost == 0:
        bound = round(solution.bound) if settings.objective.whole_costs else solution.bound
        optimal = not is_lower(bound, cost)
        if optimal and not run.method.exceeds_rank:  # whose cost may be below the optimum at rank k
            assert bound <= cost * (1 + BOUND_ROUNDING), "a lower bound is above a cost that was reached"
            bound = cost  # they can differ in the last digits of a float
        if settings.eps is not None:
            certified = not is_lower((1 + settings.eps) * bound, cost)

    ratio = None
    if cost == bound:
        ratio = 1.0
    elif bound:
        ratio = cost / bound

    stopped_by = solution.stopped_by
    if run.watch.stop.reason == "signal":
        stopped_by = "signal"
    elif run.method.searches and optimal:
        stopped_by = "optimal"
    elif run.method.searches and certified:
        stopped_by = "certified"
    return {
        "lower_bound": bound,
        "bound_by": solution.bound_by if bound else None,
        "optimal": optimal,
        "certified": certified,
        "proved_ratio": ratio,
        "stopped_by": stopped_by,
    }


def _blocks(basis: Basis, order: Array) -> list[Report]:
    """The blocks that are in use, with their factors numbered from 0 as the columns of U."""
    places = {int(factor): place for place, factor in enumerate(order)}
    blocks = []
    for number, group in enumerate(basis.groups):
        for block in group:
            used = [factor for factor in block if factor in places]
            if used:
                columns = len(used_columns(basis.v.take_rows(np.array(used))))
                blocks.append(
                    {"group": number, "factors": sorted(places[factor] for factor in used), "columns": columns}
                )
    return blocks


def _sizes(settings: Settings, rank: int, u_ones: int, v_ones: int, figures: Report) -> Report:
    sizes: Report = {"size": rank + u_ones + v_ones}
    if settings.size_weights != (1, 1, 1):
        sizes["weighted_size"] = weighted_size(settings.size_weights, rank, u_ones, v_ones, figures["missed_ones"])
    return sizes


def _description(solution: Solution, totals: Totals, rows: int, order: Array) -> Report:
    if solution.description is None:
        return {}
    bits = solution.description.bits(solution.basis.v, rows, np.asarray(totals.row_bits))
    notes = {} if solution.description.model.shares.any() else {"notes": [NOTHING_FOUND]}
    return bits | notes | solution.description.listed(order)


def _given_facts(run: Run, given: Factorization | None) -> Report:
    if given is None or not (run.settings.keep or run.settings.update):
        return {}
    return {"kept": given.report["kept"], "absent_columns": run.absent_columns}


def _rules(run: Run, solution: Solution, given: Factorization | None) -> list[Any] | None:
    """The rule of each factor, or None if the result has no rules. Without --attributes, given factors keep theirs."""
    if solution.rules is not None or given is None or run.settings.init is not None:
        return solution.rules
    old = stored_rules(given.report)
    rules = [
        old[solution.sources[place]] if place in solution.sources else None for place in range(solution.basis.rank)
    ]
    return rules if any(rules) else None


def _check_promises(settings: Settings, cell_counts: CellCounts, ones: int) -> None:
    objective = settings.objective
    is_cover = settings.goal is Goal.COVER
    assert not ((objective.from_below or is_cover) and cell_counts.is_above(objective)), "the factors exceed the matrix"
    assert not is_cover or cell_counts.cost(objective) <= settings.spare_ones(ones), "a cover misses too many ones"


def conclude(
    run: Run,
    solution: Solution,
    u: Iterable[Block],
    column_names: list[str] | None,
    totals: Totals,
    facts: Report,
    given: Factorization | None,
    swapped: bool = False,
) -> Factorization:
    """`facts` describe the input. `swapped` says that the matrix that was factored is the transpose of A."""
    settings = run.settings
    objective = settings.objective
    basis = solution.basis
    _check_promises(settings, totals.cell_counts, facts["ones"])
    figures = totals.cell_counts.figures(objective)
    cost = figures["cost"]
    gains = totals.cell_counts.gains(objective)
    heights = totals.cell_counts.users
    widths = basis.v.row_sizes()
    details = dict(solution.details)

    order = np.arange(basis.rank)
    details |= _given_facts(run, given)
    if run.exclusive is not None:
        details["exclusive"] = run.exclusive
    if basis.penalties is not None and basis.penalties.are_bits:
        details["prices"] = basis.penalties.listed()
    if basis.penalties is None:  # or else they are in their places, as those that were given are
        placed = len(solution.sources)
        order[placed:] = placed + np.lexsort((-heights[placed:], -gains[placed:]))
    if run.method.exceeds_rank:
        is_used = (heights * widths > 0)[order]
        is_used[0] = True  # a result has at least one factor
        order = order[is_used]
        details["blocks"] = _blocks(basis, order)

    details |= _description(solution, totals, facts["rows"], order)
    rows = _Reordered(u, order)
    columns = _Reordered([Block(basis.v_transposed, column_names)], order)
    if swapped:
        rows, columns = columns, rows
        heights, widths = widths, heights
    names = names_beside(given.factor_names if given and settings.init is None else [], solution.sources, len(order))
    by_factor = (figure[order].tolist() for figure in (heights, widths, gains))
    factors = [
        {"name": name, "rows": height, "columns": width, "cost_without": cost + gain}
        for name, height, width, gain in zip(names, *by_factor, strict=True)
    ]
    if (rules := _rules(run, solution, given)) is not None:
        factors = [
            factor | {"rule": rules[place] and rules[place].listed()}
            for factor, place in zip(factors, order, strict=True)
        ]
    report = {
        "schema_version": SCHEMA_VERSION,
        "version": VERSION,
        "command": settings.command,
        "method": run.method.name,
        **asdict(objective),
        "seed": settings.seed,
        "rank_requested": settings.given_rank or basis.rank,
        "rank": len(order),
        **figures,
        **_sizes(settings, len(order), int(heights[order].sum()), int(widths[order].sum()), figures),
        "rows_exact": cost == 0 or (totals.rows_exact and not swapped),
        **_guarantees(cost, solution, run),
        "mode": "memory",
        "streamed": False,
        **details,
        "factors": factors,
        "input": facts,
        "options": settings.listed() | run.dataset.options.listed(),
        "seconds": run.clock.seconds(),
        "files": {},
    }
    return Factorization(rows, columns, report)
