"""`bmf apply`: the U of new rows under a stored V."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.blocks import batched, block_height
from bmf_cli.core.clock import Clock
from bmf_cli.core.control import Watch
from bmf_cli.core.errors import listing, quote
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.limits import WORD_RANK
from bmf_cli.core.matrix import listed, smaller
from bmf_cli.core.objective import BOOLEAN, Objective
from bmf_cli.core.settings import Settings
from bmf_cli.core.spool import Spool
from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.runtime.jit import load_groups
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.pipeline.assign import Assigner, Totals
from bmf_cli.pipeline.report import conclude
from bmf_cli.pipeline.run import Run
from bmf_cli.pipeline.start import NAMES_SHOWN, absence_warning
from bmf_cli.solvers.base.basis import Basis, Candidate, Groups
from bmf_cli.solvers.base.prices import NEARLY_FREE, RowPrices
from bmf_cli.solvers.base.solution import Solution
from bmf_cli.tools.matching import Matched


def _groups(report: Report) -> Groups:
    groups = defaultdict(list)
    for block in report.get("blocks", [{"group": 0, "factors": list(range(report["rank"]))}]):
        groups[block["group"]].append(block["factors"])
    return list(groups.values())


def _basis(result: Factorization, matched: Matched, most_factors: int | None) -> Basis:
    """With the rule by which the stored run gave rows their factors."""
    stored = result.report
    weights = stored.get("options", {}).get("size_weights", ())
    prices = None
    if "prices" in stored:
        prices = RowPrices.of_report(stored["prices"]).on_columns(matched.kept)
    elif result.objective.kind == BOOLEAN and result.objective.from_below:
        # Every factor that fits is harmless, so the choice is about taking few of them.
        row_price = weights[1] / weights[3] if len(weights) == 4 else 0
        prices = RowPrices.of_cost(result.objective, matched.v.transposed(), max(row_price, NEARLY_FREE))
    return Basis(matched.v, _groups(stored), prices=prices, most_factors=most_factors or HUGE)


def _without_absent(basis: Basis, matched: Matched) -> Basis | None:
    """None if no factor has a column that the input lacks."""
    v = listed(matched.v)
    absent = {*matched.absent}
    if not absent:
        return None
    is_absent = np.array([name in absent for name in matched.names or ()])
    if not v.lengths()[is_absent].any():
        return None
    return replace(basis, v_transposed=smaller(v.keep(~is_absent[v.entry_rows()])))


def _warnings(matched: Matched, totals: Totals, objective: Objective) -> list[str]:
    """A few lists of ones lack most items, so there only those are named that have kept a factor from a row."""
    absent = matched.absent
    if matched.dataset.lists_ones and totals.rivals:
        freed = totals.rivals[0]
        has_barred = freed.figures(objective)["missed_ones"] < totals.tally.figures(objective)["missed_ones"]
        barred = listed(matched.v).take_columns(np.flatnonzero((freed.users > totals.tally.users) & has_barred))
        named = {name for name, count in zip(matched.names or (), barred.lengths(), strict=True) if count}
        absent = [name for name in absent if name in named]
    warnings = [absence_warning(absent, matched.name, matched.dataset.options)] if absent and totals.rivals else []
    if matched.unknown and not matched.dataset.lists_ones and not matched.dataset.categories:
        unknown = listing(list(map(quote, matched.unknown)), NAMES_SHOWN)
        warnings.append(f"No factor of {matched.name} has {unknown}, so the ones there count as missed.")
    return warnings


def apply(result: Factorization, matched: Matched, clock: Clock, max_row_factors: int | None = None) -> Factorization:
    """The stored limit binds, unless another is given."""
    stored = result.report
    objective = result.objective
    most = max_row_factors or stored.get("options", {}).get("max_row_factors")
    settings = Settings("apply", objective, stored["rank_requested"], seed=stored["seed"], max_row_factors=most)
    basis = _basis(result, matched, most)
    with clock.timing("load"):
        on_lists = matched.dataset.is_sparse or basis.rank > WORD_RANK or basis.prices is not None
        load_groups(Group.of_steps(objective, on_lists))
    freed = _without_absent(basis, matched)
    assigner = Assigner(Candidate(basis), objective, (Candidate(freed),) if freed else ())
    batches = batched(matched.blocks(), block_height(matched.v.rows, matched.dataset.is_sparse, bits.BLOCK_CELLS))
    u = Spool()
    with clock.timing("read"):
        totals = assigner.assign_all(batches, matched.pool, u.append, Watch())
    assert totals is not None
    details = {"mode": "stream", "streamed": True, "source": matched.name}
    details |= {"unknown_columns": matched.unknown, "absent_columns": matched.absent}
    details |= {"blocks": stored["blocks"]} if "blocks" in stored else {}
    details |= {"warnings": warnings} if (warnings := _warnings(matched, totals, objective)) else {}
    stopped_by = "finished" if totals.tally.cost(objective) else "optimal"
    solution = Solution(basis, stopped_by, details=details, sources=dict(enumerate(range(basis.rank))))
    run = Run(matched.dataset, settings, matched.pool, matched.watch, clock)
    return conclude(run, solution, u, matched.names, totals, matched.describe(), result)
