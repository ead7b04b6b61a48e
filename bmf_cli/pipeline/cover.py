"""One run of `bmf cover`, from input to factors. It holds the matrix in memory."""

import importlib
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from bmf_cli.core.blocks import Block
from bmf_cli.core.clock import Clock
from bmf_cli.core.control import GRACE, Watch
from bmf_cli.core.errors import InputError, require
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.matrix import listed, smaller
from bmf_cli.core.objective import GF2, Objective
from bmf_cli.core.read_options import ReadOptions
from bmf_cli.core.settings import Settings, command_of
from bmf_cli.core.threads import thread_pool
from bmf_cli.pipeline.factor import loading_kernels
from bmf_cli.pipeline.run import Run
from bmf_cli.reading.dataset import Dataset
from bmf_cli.reading.whole import read_whole


def cover_settings(product: str, coverage: float, **options: Any) -> Settings:
    """Its rank is known only at the end."""
    is_share = isinstance(coverage, int | float) and 0 < coverage <= 1
    require(is_share, f"--coverage is {coverage!r}. Give the share of the ones to cover: above 0, and at most 1.")
    objective = Objective(product, from_below=product != "gf2")
    return Settings(command_of(objective), 1, objective, **options)


def _cover_whole(run: Run, whole: Block, coverage: float) -> Factorization:
    from bmf_cli.pipeline.assign import Totals
    from bmf_cli.pipeline.report import conclude
    from bmf_cli.pipeline.tally import Tally
    from bmf_cli.solvers.basis import Basis
    from bmf_cli.solvers.cover.method import find_cover
    from bmf_cli.solvers.equal_rows import leaders_of
    from bmf_cli.solvers.problem import Problem
    from bmf_cli.solvers.solution import Solution
    from bmf_cli.solvers.weighted import WeightedMatrix

    settings = run.settings
    ones = whole.matrix.count_ones()
    spare = ones - math.ceil(Fraction(str(coverage)) * ones)
    with run.clock.timing("solve"), run.solving() as stop:
        distinct_rows, row_groups = WeightedMatrix.of(whole.matrix).merge_rows()
        merged, column_groups = distinct_rows.in_form(listed).merge_columns()
        with Problem(merged, 1, settings.objective, run.pool, stop, run.watch).within(
            stop.seconds_left() - GRACE
        ) as problem:
            covering = find_cover(problem, spare, settings.effort_scale, settings.seed)
            stopped_by = "optimal" if covering.is_proved else problem.stop.reason or "effort"
        found = covering.best.filled_to(max(covering.best.rank, 1))  # a result has at least one factor
        basis = Basis.of(found.columns.take_columns(column_groups), found.rank)
        u = smaller(found.rows.transposed().take_rows(row_groups))
        tally = Tally.of(whole.matrix, u, basis.v, run.pool)
    is_valid = not tally.is_above(settings.objective) and tally.cost(settings.objective) <= spare
    assert is_valid and covering.bound <= found.rank, "a cover is not what it should be"

    rows, columns = leaders_of(row_groups), leaders_of(column_groups)
    cells = {
        argument: sorted(np.column_stack([rows[witness.cells.rows], columns[witness.cells.columns]]).tolist())
        for argument, witness in covering.witnesses.items()
    }
    result = conclude(run, Solution(basis), [Block(u, whole.labels)], whole.names, Totals(tally, rows_exact=False))
    report = result.report
    report["options"].update(rank=None, coverage=coverage)
    report.update(
        command="cover",
        method="cover",
        rank_requested=found.rank,
        stopped_by="signal" if report["stopped_by"] == "signal" else stopped_by,
        coverage=coverage,
        rank_lower_bound=covering.bound,
        rank_optimal=found.rank <= covering.bound,
        rank_bound_by=covering.witness.argument if covering.witness else None,
        fooling_set=None if settings.objective.kind == GF2 else cells.pop("fooling_set", []),
        independent_cells=next(iter(cells.values()), None),
    )
    return result


def cover(
    given: Any,
    settings: Settings,
    coverage: float,
    reading: ReadOptions,
    watch: Watch,
    check: Callable[[Dataset, int], None] | None = None,
) -> Factorization:
    """`check` may refuse the run once the number of columns is known."""
    clock = Clock()
    with thread_pool(settings.threads) as pool:
        with clock.timing("read"):
            dataset = Dataset(given, reading, pool)
            whole = read_whole(dataset, pool, watch)
        if whole is None:
            raise InputError(
                f"{dataset.name} does not fit in memory, as a cover needs. Use a factoring command and --stream."
            )
        if check:
            check(dataset, whole.matrix.columns)
        run = Run(dataset, settings, pool, watch, clock)
        with loading_kernels(run, walks=True):
            importlib.import_module("bmf_cli.kernels.sparse.counting")
            importlib.import_module("bmf_cli.solvers.cover.method")
        return _cover_whole(run, whole, coverage)
