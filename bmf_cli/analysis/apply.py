"""`bmf apply`: the U of new rows under a stored V."""

from collections import defaultdict

from bmf_cli.analysis.matching import Matched
from bmf_cli.core import bits
from bmf_cli.core.blocks import batched, block_height
from bmf_cli.core.control import Clock, Watch
from bmf_cli.core.errors import listing, quote
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.limits import WORD_RANK
from bmf_cli.core.objective import BOOLEAN
from bmf_cli.core.settings import Settings
from bmf_cli.core.spool import Spool
from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.runtime.jit import load_groups
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.pipeline.assign import Assigner
from bmf_cli.pipeline.lacking_columns import NAMES_SHOWN
from bmf_cli.pipeline.report import conclude
from bmf_cli.pipeline.run import Run
from bmf_cli.solvers.base.basis import Basis, Candidate, Groups
from bmf_cli.solvers.base.penalties import RowPenalties, row_penalty
from bmf_cli.solvers.noise.choice import NoisePenalties
from bmf_cli.solvers.solution import Solution


def _groups(report: Report) -> Groups:
    groups = defaultdict(list)
    for block in report.get("blocks", [{"group": 0, "factors": list(range(report["rank"]))}]):
        groups[block["group"]].append(block["factors"])
    return list(groups.values())


def _basis(result: Factorization, matched: Matched, most_factors: int | None) -> Basis:
    """Return the stored V, with the rule by which its run gave rows their factors."""
    stored = result.report
    weights = stored.get("options", {}).get("size_weights", ())
    penalties = None
    if "prices" in stored:
        penalties = RowPenalties.of_report(stored["prices"]).on_columns(matched.kept)
        if model := matched.noise_model(result):
            penalties = NoisePenalties(**vars(penalties), model=model)
    elif result.objective.kind == BOOLEAN and result.objective.from_below:
        # Every factor that fits is harmless, so the choice is about taking few of them.
        penalties = RowPenalties.of_cost(result.objective, matched.v.transposed(), row_penalty(weights))
    return Basis(matched.v, _groups(stored), penalties=penalties, most_factors=most_factors or HUGE)


def _warnings(matched: Matched) -> list[str]:
    """Warn of unknown columns in a wide table. New items and new categories are usual, and get no warning."""
    if not matched.unknown or matched.dataset.lists_ones or matched.dataset.categories:
        return []
    unknown = listing(list(map(quote, matched.unknown)), NAMES_SHOWN)
    return [f"No factor of {matched.name} has {unknown}, so the ones there count as missed."]


def apply(result: Factorization, matched: Matched, clock: Clock, max_row_factors: int | None = None) -> Factorization:
    """Assign the input's rows to the stored V. The stored limit on a row's factors applies unless another is given."""
    stored = result.report
    objective = result.objective
    most = max_row_factors or stored.get("options", {}).get("max_row_factors")
    settings = Settings("apply", objective, stored["rank_requested"], seed=stored["seed"], max_row_factors=most)
    basis = _basis(result, matched, most)
    with clock.timing("load"):
        is_sparse = matched.dataset.is_sparse or basis.rank > WORD_RANK or basis.penalties is not None
        load_groups(Group.of_steps(objective, is_sparse) | (Group.NOISE if "prices" in stored else Group.NONE))
    assigner = Assigner(Candidate(basis), objective)
    batches = batched(matched.blocks(), block_height(matched.v.rows, matched.dataset.is_sparse, bits.BLOCK_CELLS))
    u = Spool()
    with clock.timing("read"):
        totals = assigner.assign_all(batches, matched.pool, u.append, Watch())
    assert totals is not None
    details = {"mode": "stream", "streamed": True, "source": matched.name}
    details |= {"unknown_columns": matched.unknown, "absent_columns": matched.absent}
    details |= {"blocks": stored["blocks"]} if "blocks" in stored else {}
    details |= {"noise_model": model.listed()} if (model := matched.noise_model(result)) else {}
    details |= {"warnings": warnings} if (warnings := _warnings(matched)) else {}
    stopped_by = "finished" if totals.cell_counts.cost(objective) else "optimal"
    solution = Solution(basis, stopped_by, details=details, sources=dict(enumerate(range(basis.rank))))
    run = Run(matched.dataset, settings, matched.pool, matched.watch, clock)
    return conclude(run, solution, u, matched.names, totals, matched.describe(), result)
