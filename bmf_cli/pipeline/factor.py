"""One run from input to factors, whatever its goal.

A runner is imported only once the input has been accepted, since that imports numba.
"""

import functools
import importlib.util
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bmf_cli.core.blocks import Block
from bmf_cli.core.control import Clock, Watch
from bmf_cli.core.errors import missing_extra, require
from bmf_cli.core.factorization import Factorization, Report, numbered
from bmf_cli.core.matrix import in_best_form, widened
from bmf_cli.core.settings import Goal, Settings
from bmf_cli.core.threads import thread_pool
from bmf_cli.pipeline.limits import check_kept, check_limits, with_exclusive
from bmf_cli.pipeline.run import Run
from bmf_cli.pipeline.start import Starts, absent_columns, categories_of, columns_of, matched_start, spelled_like
from bmf_cli.pipeline.whole_input import read_whole
from bmf_cli.reading.attributes import read_attributes
from bmf_cli.reading.dataset import Dataset
from bmf_cli.reading.options import ReadOptions


def _factor_in_passes(run: Run, starts: Starts) -> Factorization:
    name = run.dataset.name
    if run.settings.distributed and not importlib.util.find_spec("distributed"):
        raise missing_extra("Running on workers", "distributed")
    require(
        run.settings.goal is not Goal.COVER,
        f"{name} does not fit in memory, as a cover needs. Use a factoring command and --stream.",
    )
    require(
        not run.settings.holds_all_rows,
        f"{name} does not fit in memory, as --update, --attributes and --min-factor-rows need. Leave them out.",
    )
    require(
        run.settings.coreset != "none",
        f"{name} does not fit in memory, so only a coreset of it can be kept. Leave out --coreset none.",
    )
    require(
        not run.settings.distributed or run.dataset.is_on_disk,
        f"Workers read their parts from files, which {name} is not. Save it as one, or use --stream.",
    )
    with run.loading():
        from bmf_cli.pipeline.runners.stream import StreamRunner
    if not run.settings.distributed:
        return StreamRunner(run).factor(starts)
    run.watch.begin("starting the cluster")
    from bmf_cli.pipeline.runners.cluster import ClusterRunner
    from bmf_cli.pipeline.runners.connection import connected

    with connected(run.settings) as connection:
        return ClusterRunner(run, connection).factor(starts)


def _with_absent_columns(run: Run) -> Run:
    if not run.absent_columns:
        return run
    names = [*(run.dataset.names or ()), *run.absent_columns]
    return replace(run, dataset=run.dataset.with_columns(names, len(names), str(run.settings.keep), is_lenient=True))


def factor_opened(
    run: Run, held: tuple[Block, Report] | None, starts: Starts, below: Factorization | None = None
) -> Factorization:
    """Factor an input that has been opened.

    `held` is the matrix from `read_whole`, or None to stream. `below` is a result for this same matrix to start from.
    """
    streamed_names = None if run.dataset.options.transpose else run.dataset.names
    absent = absent_columns(starts, run.settings, held[0].names if held else streamed_names, run.dataset)
    run = replace(run, absent_columns=absent)
    if held is None:
        run = _with_absent_columns(run)
        return _factor_in_passes(with_exclusive(run, run.dataset.names, run.dataset.columns), starts)
    whole, facts = held
    if absent:
        names = [*(whole.names or ()), *absent]
        whole = replace(whole, matrix=in_best_form(widened(whole.matrix, len(names))), names=names)
    shape = whole.matrix.rows, whole.matrix.columns
    starts = spelled_like(starts, whole.labels, run.dataset.options)
    start = below or matched_start(starts, run.settings, whole.labels, whole.names, shape)
    run = with_exclusive(run, whole.names, shape[1])
    check_kept(run, start, whole.names)
    check_limits(whole, run.settings, start)
    if table := read_attributes(run.settings.attributes, run.settings.attribute_columns):
        run = replace(run, attributes=table.joined(whole.labels or numbered(shape[0])), old=starts.get("update"))
    with run.loading():
        from bmf_cli.pipeline.runners.memory import run_in_memory
    if start and run.settings.update:
        with run.loading():
            from bmf_cli.pipeline.update import revise
        run, whole, start = revise(run, whole, facts, starts["update"], start)
        run = with_exclusive(run, whole.names, whole.matrix.columns)
    return run_in_memory(run, whole, facts | {"columns": whole.matrix.columns}, start)


def factor(
    given: Any,
    settings: Settings,
    reading: ReadOptions,
    starts: Starts,
    watch: Watch,
    check: Callable[[Dataset, int], None] | None = None,
) -> Factorization:
    """Read the input and factor it.

    `check` may refuse the run once the number of columns is known, which a transposed stream learns only after a pass.
    """
    clock = Clock()
    with thread_pool(settings.threads) as pool:
        with clock.timing("read"):
            dataset = Dataset.open(given, reading, pool, categories_of(starts), may_lack=columns_of(starts))
            import_compiler = functools.partial(pool.aside, importlib.import_module, "numba")
            held = None if settings.in_passes else read_whole(dataset, pool, watch, import_compiler)
        if check and held:
            check(dataset, held[0].matrix.columns)
        elif check:
            check(dataset, 0 if reading.transpose else dataset.columns)
        return factor_opened(Run(dataset, settings, pool, watch, clock, check), held, starts)
