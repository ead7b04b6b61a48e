"""The Python API: the same pipeline that the commands run."""

import os
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bmf_cli.control import Watch
from bmf_cli.errors import InputError, listing
from bmf_cli.formats import loading, saving
from bmf_cli.objective import Objective
from bmf_cli.pipeline.clock import Clock
from bmf_cli.pipeline.initial import initial_from
from bmf_cli.pipeline.matching import Matched, Request
from bmf_cli.pipeline.run import factor, thread_pool
from bmf_cli.result import Factorization
from bmf_cli.settings import METHODS, ReadOptions, Settings, command_of, objective_of

RUN_OPTIONS = ("eps", "coreset", "coreset_size", "stream", "passes", "workers", "scheduler")


def _plain(options: dict[str, Any]) -> dict[str, Any]:
    """numpy's scalars as Python's."""
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in options.items()}


def _read_options(options: dict[str, Any]) -> dict[str, Any]:
    reading = ReadOptions.take_from(options)
    if options:
        raise InputError(f"There is no option {listing(sorted(options))}. docs/python.md lists those there are.")
    return reading


class Result:
    """Factors and their report. `factorize` and `load` make these."""

    def __init__(self, factorization: Factorization) -> None:
        self._factorization = factorization

    @cached_property
    def U(self) -> NDArray[np.uint8]:
        """n x k."""
        return self._factorization.u.matrix.cells()

    @cached_property
    def V(self) -> NDArray[np.uint8]:
        """k x d."""
        return self._factorization.v_transposed.matrix.transposed().cells()

    @property
    def report(self) -> dict[str, Any]:
        return self._factorization.report

    @property
    def cost(self) -> int | float:
        return self.report["cost"]

    @property
    def row_labels(self) -> list[str] | None:
        return self._factorization.u.labels

    @property
    def column_names(self) -> list[str] | None:
        return self._factorization.v_transposed.labels

    def transform(self, A: Any, *, threads: int | None = None, **options: Any) -> NDArray[np.uint8]:
        """The best U of new rows for this V. Reading options are this result's, unless given here."""
        from bmf_cli.pipeline.apply import apply

        request = Request(A, _read_options(_plain(options)))
        with thread_pool(threads) as pool:
            matched = Matched(request, self._factorization, "the result", pool, Watch())
            return apply(self._factorization, matched, Clock()).u.matrix.cells()

    def save(self, folder: str | os.PathLike[str], output_format: str = "csv") -> None:
        """Write the folder that the commands would: 'csv', 'parquet' or 'npz'."""
        saving.check_destination(Path(folder), output_format, self.report["input"]["paths"])
        self.report.update(saving.save(self._factorization, Path(folder), output_format))

    def __reduce__(self) -> tuple[Any, ...]:
        """Factors that lie in a temporary file travel as arrays."""
        held = self._factorization
        return Result, (Factorization([held.u], [held.v_transposed], held.report),)

    def __repr__(self) -> str:
        report, shape = self.report, "{rows} x {columns}".format(**self.report["input"])
        return f"<Result {shape}, {report['product']}, rank {report['rank']}, cost {self.cost}>"


def factorize(
    A: Any,
    k: int,
    *,
    product: str = "integer",
    p: float | None = None,
    method: str = "search",
    seed: int = 0,
    effort: float | None = None,
    time_limit: float | None = None,
    init: Any = None,
    threads: int | None = None,
    **options: Any,
) -> Result:
    """Find 0/1 matrices U and V of rank k whose product is close to A.

    A is a numpy array (NaN or masked for missing), a scipy sparse matrix, a pandas or Arrow table, a path, or a
    list of paths. `product` is 'integer' (with the loss |error|^p, p = 2 by default), 'boolean' or 'gf2'.
    `init` is a Result, a V or a path. Other options are those of the commands, with underscores.
    """
    options = _plain(
        options | {"rank": k, "p": p, "seed": seed, "effort": effort, "time_limit": time_limit, "threads": threads}
    )
    objective = objective_of("kbmf-plus", Objective(product).product, options.pop("p"))
    command = "kbmf-plus" if method in METHODS["kbmf-plus"] else command_of(objective)
    if method == "bicriteria" and command == "frobenius":
        command = "lp"
    is_path = isinstance(init, str | os.PathLike)
    chosen = {
        name: options.pop(name)
        for name in (*RUN_OPTIONS, "rank", "seed", "effort", "time_limit", "threads")
        if name in options
    }
    named = None if init is None else os.fspath(init) if is_path else "the given factors"
    settings = Settings(command, objective=objective, method=method, init=named, **chosen)
    initial = (
        None if init is None else initial_from(init._factorization if isinstance(init, Result) else init, settings)
    )
    return Result(factor(A, settings, ReadOptions(**_read_options(options)), initial, Watch()))


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a folder that a command or `Result.save` wrote, after checking its checksums."""
    return Result(loading.load(Path(folder)))
