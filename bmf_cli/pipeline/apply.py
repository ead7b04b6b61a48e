"""`bmf apply`: the U of new rows under a stored V."""

from collections import defaultdict

from bmf_cli import bits
from bmf_cli.formats.spool import Spool
from bmf_cli.matrix import batched
from bmf_cli.pipeline.assign import Assigner
from bmf_cli.pipeline.clock import Clock
from bmf_cli.pipeline.matching import Matched
from bmf_cli.pipeline.report import Outcome, conclude
from bmf_cli.result import Factorization, Report
from bmf_cli.settings import Settings, command_of
from bmf_cli.solvers.basis import Basis, Groups
from bmf_cli.solvers.task import Solution


def _groups(report: Report) -> Groups:
    groups = defaultdict(list)
    for block in report.get("blocks", [{"group": 0, "factors": list(range(report["rank"]))}]):
        groups[block["group"]].append(block["factors"])
    return list(groups.values())


def apply(result: Factorization, matched: Matched, clock: Clock) -> Factorization:
    stored, basis = result.report, Basis(matched.v, _groups(result.report))
    assigner, u, totals = Assigner(basis, result.objective), Spool(), None
    batches = batched(matched.blocks(), max(min(bits.BLOCK_CELLS // matched.v.rows, 1 << 15), 1))
    with clock.timing("read"):
        for rows, more in matched.pool.map(assigner.assign, batches):
            u.append(rows)
            totals = totals + more if totals else more
    assert totals
    settings = Settings(command_of(result.objective), stored["rank_requested"], result.objective, seed=stored["seed"])
    details = {"mode": "stream", "streamed": True, "source": matched.name, "unknown_columns": matched.unknown}
    details |= {"blocks": stored["blocks"]} if "blocks" in stored else {}
    outcome = Outcome(Solution(basis), u, matched.names, totals, matched.census, details=details)
    applied = conclude(outcome, matched.dataset, settings, clock, keep_order=True)
    applied.report.update(command="apply", method="assign")
    applied.report["input"].update(columns=matched.v.rows, has_column_names=matched.names is not None)
    return applied
