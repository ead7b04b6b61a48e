"""One run from input to factors. Everything that can be refused is looked at before the kernels are loaded."""

import importlib.util
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from bmf_cli.control import Pool, Watch
from bmf_cli.errors import missing_extra, require
from bmf_cli.formats.dataset import Dataset
from bmf_cli.limits import MAX_THREADS
from bmf_cli.machine import usable_cores
from bmf_cli.pipeline.clock import Clock
from bmf_cli.pipeline.holding import Held, hold
from bmf_cli.pipeline.initial import Initial
from bmf_cli.result import Factorization
from bmf_cli.settings import ReadOptions, Settings, require_whole


def thread_pool(threads: int | None) -> Pool:
    require_whole("--threads", threads, 1, MAX_THREADS)
    return Pool(threads or usable_cores())


def _load_kernels(settings: Settings, watch: Watch, clock: Clock) -> None:
    watch.begin("loading kernels (they compile on the first run)")
    with clock.timing("load"), ExitStack() as stack:
        if settings.method in ("search", "exact", "bicriteria") and (settings.threads or usable_cores()) > 1:
            from bmf_cli.kernels.cache import compiling_aside

            stack.enter_context(compiling_aside("bmf_cli.kernels.walk", "run_walk"))
        importlib.import_module("bmf_cli.pipeline.passes")
        importlib.import_module("bmf_cli.solvers.solve").load_method(settings.method)


def factor_held(
    held: Held, dataset: Dataset, settings: Settings, initial: Initial | None, pool: Pool, watch: Watch, clock: Clock
) -> Factorization:
    _load_kernels(settings, watch, clock)
    from bmf_cli.pipeline.memory import run_in_memory
    from bmf_cli.pipeline.report import conclude

    with clock.timing("solve"):
        outcome = run_in_memory(held, settings, initial, pool, watch)
    return conclude(outcome, dataset, settings, clock)


def _factor_in_passes(
    dataset: Dataset, settings: Settings, initial: Initial | None, pool: Pool, watch: Watch, clock: Clock
) -> Factorization:
    require(
        settings.coreset != "none",
        f"{dataset.name} does not fit in memory, so only a coreset of it can be kept. Leave out --coreset none.",
    )
    require(
        not settings.distributed or dataset.is_on_disk,
        f"Workers read their parts from plain files, which {dataset.name} is not. Save it as one, or use --stream.",
    )
    _load_kernels(settings, watch, clock)
    from bmf_cli.pipeline.cluster import connected
    from bmf_cli.pipeline.passes import Runner, run_in_passes
    from bmf_cli.pipeline.report import conclude

    if settings.distributed:
        watch.begin("starting the cluster")
        with connected(settings, pool, watch) as runner:
            outcome = run_in_passes(dataset, settings, initial, runner, clock)
    else:
        outcome = run_in_passes(dataset, settings, initial, Runner(pool, watch), clock)
    return conclude(outcome, dataset, settings, clock)


def factor(
    given: Any,
    settings: Settings,
    reading: ReadOptions,
    initial: Initial | None,
    watch: Watch,
    check: Callable[[Dataset, int], None] | None = None,
) -> Factorization:
    """`check` may refuse the run once the number of columns is known."""
    if settings.distributed and not importlib.util.find_spec("distributed"):
        raise missing_extra("Running on workers", "distributed")
    clock = Clock()
    with thread_pool(settings.threads) as pool:
        with clock.timing("read"):
            dataset = Dataset(given, reading, pool)
            held = None if settings.in_passes else hold(dataset, pool, watch)
            if check:
                check(dataset, held.block.matrix.columns if held else 0 if reading.transpose else dataset.columns)
        if held:
            return factor_held(held, dataset, settings, initial, pool, watch, clock)
        return _factor_in_passes(dataset, settings, initial, pool, watch, clock)
