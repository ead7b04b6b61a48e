"""One run from input to factors. Everything that can be refused is looked at before the kernels are loaded."""

import functools
import importlib.util
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from bmf_cli.core.blocks import Block
from bmf_cli.core.clock import Clock
from bmf_cli.core.control import Watch
from bmf_cli.core.errors import missing_extra, require
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.matrix import Matrix
from bmf_cli.core.read_options import ReadOptions
from bmf_cli.core.settings import Settings
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.core.threads import thread_pool
from bmf_cli.pipeline.run import Run
from bmf_cli.reading.dataset import Dataset
from bmf_cli.reading.whole import read_whole


@contextmanager
def loading_kernels(run: Run, walks: bool) -> Iterator[None]:
    """Ahead of the solve, so that compiling never counts against a time limit."""
    run.watch.begin("loading kernels (they compile on the first run)")
    with run.clock.timing("load"), ExitStack() as stack:
        if walks and run.pool.threads > 1:
            from bmf_cli.kernels.runtime.cache import compiling_aside

            stack.enter_context(compiling_aside("bmf_cli.kernels.search.walk", "run_walk"))
        from bmf_cli.kernels.argmin.forms import load_forms

        load_forms(run.settings.objective)
        importlib.import_module("bmf_cli.pipeline.runners.stream")
        yield


def _load_kernels(run: Run, matrix: Matrix | None) -> None:
    is_sparse = run.dataset.is_sparse if matrix is None else isinstance(matrix, SparseMatrix)
    with loading_kernels(run, walks=run.settings.searches or run.settings.method == "bicriteria"):
        methods = importlib.import_module("bmf_cli.solvers.methods")
        if is_sparse or run.settings.rank > methods.POPULATION_RANK:
            importlib.import_module("bmf_cli.kernels.sparse.best_lists")
            importlib.import_module("bmf_cli.kernels.sparse.counting")
            if run.settings.searches:
                importlib.import_module("bmf_cli.solvers.neighbourhoods.method")
        if run.settings.searches and not methods.takes_neighbourhoods(run.settings, matrix):
            importlib.import_module("bmf_cli.solvers.proofs.prover")  # before the walk, which may still be compiling
        methods.load_method(run.settings, matrix)


def factor_whole(run: Run, whole: Block, start: Factorization | None) -> Factorization:
    """For a matrix that has been read into memory."""
    _load_kernels(run, whole.matrix)
    from bmf_cli.pipeline.runners.memory import run_in_memory

    return run_in_memory(run, whole, start)


def _factor_in_passes(run: Run, start: Factorization | None) -> Factorization:
    name = run.dataset.name
    require(
        run.settings.coreset != "none",
        f"{name} does not fit in memory, so only a coreset of it can be kept. Leave out --coreset none.",
    )
    require(
        not run.settings.distributed or run.dataset.is_on_disk,
        f"Workers read their parts from files, which {name} is not. Save it as one, or use --stream.",
    )
    _load_kernels(run, None)
    if not run.settings.distributed:
        from bmf_cli.pipeline.runners.stream import StreamRunner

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
            dataset = Dataset(given, reading, pool)
            import_compiler = functools.partial(pool.aside, importlib.import_module, "numba")
            whole = None if settings.in_passes else read_whole(dataset, pool, watch, import_compiler)
        if check and whole:
            check(dataset, whole.matrix.columns)
        elif check:
            check(dataset, 0 if reading.transpose else dataset.columns)
        run = Run(dataset, settings, pool, watch, clock, check)
        return factor_whole(run, whole, start) if whole else _factor_in_passes(run, start)
