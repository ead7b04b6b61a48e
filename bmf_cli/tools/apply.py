"""`bmf apply`: the U of new rows under a stored V."""

from collections import defaultdict

from bmf_cli.core import bits
from bmf_cli.core.blocks import batched, block_height
from bmf_cli.core.clock import Clock
from bmf_cli.core.control import Watch
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.settings import Settings, command_of
from bmf_cli.core.spool import Spool
from bmf_cli.pipeline.assign import Assigner
from bmf_cli.pipeline.report import conclude
from bmf_cli.pipeline.run import Run
from bmf_cli.solvers.basis import Basis, Candidate, Groups
from bmf_cli.solvers.solution import Solution
from bmf_cli.tools.matching import Matched


def _groups(report: Report) -> Groups:
    groups = defaultdict(list)
    for block in report.get("blocks", [{"group": 0, "factors": list(range(report["rank"]))}]):
        groups[block["group"]].append(block["factors"])
    return list(groups.values())


def apply(result: Factorization, matched: Matched, clock: Clock) -> Factorization:
    stored = result.report
    objective = result.objective
    basis = Basis(matched.v, _groups(stored))
    batches = batched(matched.blocks(), block_height(matched.v.rows, matched.dataset.is_sparse, bits.BLOCK_CELLS))
    u = Spool()
    with clock.timing("read"):
        totals = Assigner(Candidate(basis), objective).assign_all(batches, matched.pool, u.append, Watch())
    assert totals is not None

    details = {"mode": "stream", "streamed": True, "source": matched.name, "unknown_columns": matched.unknown}
    if "blocks" in stored:
        details["blocks"] = stored["blocks"]
    settings = Settings(command_of(objective), 1, objective, seed=stored["seed"])  # a cover may be wider than any -k
    run = Run(matched.dataset, settings, matched.pool, matched.watch, clock)
    applied = conclude(run, Solution(basis, details=details), u, matched.names, totals, keep_order=True)
    applied.report.update(command="apply", method="assign", rank_requested=stored["rank_requested"])
    applied.report["options"].update(rank=stored["rank_requested"])
    applied.report["input"].update(columns=matched.v.rows, has_column_names=matched.names is not None)
    return applied
