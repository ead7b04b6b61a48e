"""One run from input to factors, whatever its goal.

A runner is imported only once the input has been accepted, since that imports numba.
"""

import functools
import importlib.util
from collections.abc import Callable
from typing import Any

from bmf_cli.core.blocks import Block
from bmf_cli.core.clock import Clock
from bmf_cli.core.control import Watch
from bmf_cli.core.errors import missing_extra, require
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.settings import Goal, Settings
from bmf_cli.core.threads import thread_pool
from bmf_cli.pipeline.run import Run
from bmf_cli.reading.dataset import Dataset
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.whole import read_whole


def factor_whole(run: Run, whole: Block, facts: Report, start: Factorization | None) -> Factorization:
    """For a matrix that has been read into memory. `facts` is the report's `input` object."""
    with run.loading():
        from bmf_cli.pipeline.runners.memory import run_in_memory
    return run_in_memory(run, whole, facts, start)


def _factor_in_passes(run: Run, start: Factorization | None) -> Factorization:
    name = run.dataset.name
    require(
        run.settings.goal is not Goal.COVER,
        f"{name} does not fit in memory, as a cover needs. Use a factoring command and --stream.",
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
        return StreamRunner(run).factor(start)
    run.watch.begin("starting the cluster")
    from bmf_cli.pipeline.runners.cluster import ClusterRunner
    from bmf_cli.pipeline.runners.connection import connected

    with connected(run.settings) as connection:
        return ClusterRunner(run, connection).factor(start)


def factor(
    given: Any,
    settings: Settings,
    reading: ReadOptions,
    start: Factorization | None,
    watch: Watch,
    check: Callable[[Dataset, int], None] | None = None,
) -> Factorization:
    """`check` may refuse the run once the number of columns is known. A transposed stream knows it late."""
    if settings.distributed and not importlib.util.find_spec("distributed"):
        raise missing_extra("Running on workers", "distributed")
    clock = Clock()
    with thread_pool(settings.threads) as pool:
        with clock.timing("read"):
            dataset = Dataset.open(given, reading, pool)
            import_compiler = functools.partial(pool.aside, importlib.import_module, "numba")
            held = None if settings.in_passes else read_whole(dataset, pool, watch, import_compiler)
        if check and held:
            check(dataset, held[0].matrix.columns)
        elif check:
            check(dataset, 0 if reading.transpose else dataset.columns)
        run = Run(dataset, settings, pool, watch, clock, check)
        return factor_whole(run, *held, start) if held else _factor_in_passes(run, start)
