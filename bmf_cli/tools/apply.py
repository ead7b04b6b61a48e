"""`bmf apply`: the U of new rows under a stored V."""

from collections import defaultdict

from bmf_cli.core import bits
from bmf_cli.core.blocks import batched, block_height
from bmf_cli.core.clock import Clock
from bmf_cli.core.control import Watch
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.limits import WORD_RANK
from bmf_cli.core.settings import Settings
from bmf_cli.core.spool import Spool
from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.runtime.jit import load_groups
from bmf_cli.pipeline.assign import Assigner
from bmf_cli.pipeline.report import conclude
from bmf_cli.pipeline.run import Run
from bmf_cli.solvers.base.basis import Basis, Candidate, Groups
from bmf_cli.solvers.base.prices import RowPrices
from bmf_cli.solvers.base.solution import Solution
from bmf_cli.tools.matching import Matched


def _groups(report: Report) -> Groups:
    groups = defaultdict(list)
    for block in report.get("blocks", [{"group": 0, "factors": list(range(report["rank"]))}]):
        groups[block["group"]].append(block["factors"])
    return list(groups.values())


def apply(result: Factorization, matched: Matched, clock: Clock) -> Factorization:
    stored = result.report
    objective = result.objective
    basis = Basis(
        matched.v, _groups(stored), prices=RowPrices.of_report(stored["prices"]) if "prices" in stored else None
    )
    batches = batched(matched.blocks(), block_height(matched.v.rows, matched.dataset.is_sparse, bits.BLOCK_CELLS))
    with clock.timing("load"):
        load_groups(
            Group.of_steps(objective, matched.dataset.is_sparse or basis.rank > WORD_RANK)
            | (Group.CHOOSING if basis.prices else Group.NONE)
        )
    u = Spool()
    with clock.timing("read"):
        totals = Assigner(Candidate(basis), objective).assign_all(batches, matched.pool, u.append, Watch())
    assert totals is not None

    details = {"mode": "stream", "streamed": True, "source": matched.name, "unknown_columns": matched.unknown}
    if "blocks" in stored:
        details["blocks"] = stored["blocks"]
    stopped_by = "finished" if totals.tally.cost(objective) else "optimal"
    settings = Settings("apply", objective, stored["rank_requested"], seed=stored["seed"])
    run = Run(matched.dataset, settings, matched.pool, matched.watch, clock)
    return conclude(run, Solution(basis, stopped_by, details=details), u, matched.names, totals, matched.describe())
