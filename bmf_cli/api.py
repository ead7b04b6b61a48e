"""The Python API: the same pipeline that the commands run."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow
from numpy.typing import NDArray

from bmf_cli.analysis.diff import diff as compare
from bmf_cli.analysis.matching import Matched
from bmf_cli.core.control import Clock, Watch
from bmf_cli.core.errors import LOG, InputError, listing, require, require_whole
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.objective import Objective
from bmf_cli.core.options import FACTORING, options_of, take_options
from bmf_cli.core.settings import INHERITED_OPTIONS, command_of, run_options, take_objective
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.core.threads import thread_pool
from bmf_cli.pipeline.factor import factor
from bmf_cli.pipeline.options import resolved
from bmf_cli.pipeline.start import START_OPTIONS, read_starts
from bmf_cli.pipeline.stored_options import Request
from bmf_cli.reading.attributes import read_attributes
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.suggestions import readings_after
from bmf_cli.solvers.methods import method_names
from bmf_cli.storage.atomic import write_file
from bmf_cli.storage.given import factor_files_among, plain_checksums, read_given
from bmf_cli.storage.load import load as load_folder
from bmf_cli.storage.overwriting import Destination, check_file
from bmf_cli.storage.save import label_heading, save

if TYPE_CHECKING:
    import pandas

    from bmf_cli.analysis.predictions.predictor import Predictor


def _plain(options: dict[str, Any]) -> dict[str, Any]:
    """numpy's scalars as Python's."""
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in options.items()}


def _read_options(options: dict[str, Any]) -> dict[str, Any]:
    reading = take_options(options, options_of(ReadOptions))
    if options:
        raise InputError(f"There is no option {listing(sorted(options))}. docs/python.md lists those there are.")
    return reading


@contextmanager
def _offering_readings() -> Iterator[None]:
    """A refusal ends with the arguments that have been tried, and work."""
    try:
        yield
    except InputError as error:
        readings = readings_after(error)
        lines = [str(error)]
        for reading in readings:
            arguments = ", ".join(f"{name}={value!r}" for name, value in reading.options.given().items())
            lines += [f"  {reading.described()}", f"    {arguments}"]
        error.args = ("\n".join(lines),)
        raise


def _has_only_text(rows: list[list[Any]]) -> bool:
    return any(rows) and all(isinstance(cell, str) for row in rows for cell in row)


def _pairs(matrix: SparseMatrix) -> NDArray[np.int32]:
    return np.column_stack([matrix.entry_rows(), matrix.items])


class Result:
    """Factors as arrays, and their report: the part of a factorization that is promised to programs.

    `factorize`, `cover` and `load` make these.
    """

    def __init__(self, factorization: Factorization, updated: dict[Path, str] | None = None) -> None:
        self._factorization = factorization
        self._updated = updated or {}  # the plain files that it is the update of, which `save` may replace

    @cached_property
    def U(self) -> NDArray[np.uint8]:
        """n x k."""
        return self._factorization.u.matrix.cells()

    @cached_property
    def V(self) -> NDArray[np.uint8]:
        """k x d."""
        return self._factorization.v_transposed.matrix.transposed().cells()

    @cached_property
    def U_pairs(self) -> NDArray[np.int32]:
        """The ones of U, each as [row, factor] from 0: for a U that is too large to hold whole."""
        return _pairs(as_sparse(self._factorization.u.matrix))

    @cached_property
    def V_pairs(self) -> NDArray[np.int32]:
        """The ones of V, each as [factor, column] from 0."""
        return _pairs(as_sparse(self._factorization.v_transposed.matrix).transposed())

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

    @property
    def factor_names(self) -> list[str]:
        return self._factorization.factor_names

    def to_frames(self) -> tuple["pandas.DataFrame", "pandas.DataFrame"]:
        """U and V as pandas frames, with their names. Rows and columns without names are numbered from 0."""
        try:
            import pandas
        except ImportError:
            raise InputError("to_frames needs pandas. Install it: pip install pandas") from None
        factors = pandas.Index(self.factor_names, name="factor")
        u = pandas.DataFrame(self.U, self.row_labels, factors, copy=True)
        u.index.name = label_heading(self.report) or None
        return u, pandas.DataFrame(self.V, factors, self.column_names, copy=True)

    def transform(self, A: Any, *, threads: int | None = None, **options: Any) -> NDArray[np.uint8]:
        """The best U of new rows for this V. Reading options are this result's, unless given here."""
        return self._applied(A, threads, options).u.matrix.cells()

    @contextmanager
    def _matching(
        self, A: Any, threads: int | None, options: dict[str, Any], is_to_assign: bool = True
    ) -> Iterator[Matched]:
        request = Request(A, _read_options(_plain(options)), is_to_assign=is_to_assign)
        with _offering_readings(), thread_pool(threads) as pool:
            yield Matched(request, self._factorization, "the result", pool, Watch())

    def _applied(self, A: Any, threads: int | None, options: dict[str, Any]) -> Factorization:
        from bmf_cli.analysis.apply import apply

        with self._matching(A, threads, options) as matched:
            return _logging_warnings(apply(self._factorization, matched, Clock()))

    @contextmanager
    def _predicting(self, A: Any, threads: int | None, options: dict[str, Any]) -> Iterator["Predictor"]:
        from bmf_cli.analysis.predictions.predictor import Predictor

        with self._matching(A, threads, options) as matched:
            yield Predictor(self._factorization, matched)

    def probabilities(self, A: Any, *, threads: int | None = None, **options: Any) -> NDArray[np.float32]:
        """The probability of a one in each cell of A. The columns are those of V, followed by any that it lacks."""
        with self._predicting(A, threads, options) as predictor:
            return np.concatenate([cells for cells, _ in predictor.probability_table().blocks()])

    def memberships(self, A: Any, *, threads: int | None = None, **options: Any) -> NDArray[np.float32]:
        """The probability that each row of A belongs to each factor, as n x k."""
        with self._predicting(A, threads, options) as predictor:
            return np.concatenate([predictor.memberships(block.matrix) for block in predictor.blocks(predictor.v.rows)])

    def suggest(
        self,
        A: Any,
        top: int | None = None,
        *,
        attributes: Any = None,
        attribute_columns: Sequence[str] | str = (),
        threads: int | None = None,
        **options: Any,
    ) -> list[dict[str, Any]]:
        """What `bmf suggest` lists, as dicts with `row`, `column`, `probability` and `reason`.

        A may also be a list of baskets, each of which is a list of the names of its items.
        """
        from bmf_cli.analysis.predictions.explained import Explained
        from bmf_cli.analysis.predictions.suggestions import Suggester

        require_whole("top", top, 1)
        if isinstance(A, list) and all(isinstance(row, list) for row in A) and _has_only_text(A):
            A, options = pyarrow.table({"items": A}), {"items": "items"} | options
        with self._predicting(A, threads, options) as predictor:
            explained = Explained.of(predictor, read_attributes(attributes, attribute_columns))
            return [cell._asdict() for cell in Suggester(predictor, explained, top)]

    def review(
        self,
        A: Any,
        top: int | None = None,
        *,
        attributes: Any = None,
        attribute_columns: Sequence[str] | str = (),
        exclusive: Any = None,
        threads: int | None = None,
        **options: Any,
    ) -> list[dict[str, Any]]:
        """What `bmf review` lists, as dicts with `kind`, `row`, `column`, `score` and `reason`."""
        from bmf_cli.analysis.predictions.review import KINDS, review_of

        require_whole("top", top, 1)
        with self._matching(A, threads, options) as matched:
            found = review_of(self._factorization, matched, read_attributes(attributes, attribute_columns), exclusive)
        return [finding._asdict() for kind in KINDS for finding in found.findings(kind, top)]

    def rules(self, attributes: Any, attribute_columns: Sequence[str] | str = ()) -> list[dict[str, Any] | None]:
        """The rule of each factor, as `bmf show --attributes` gives it: `text`, `precision` and `recall`, or None."""
        from bmf_cli.analysis.show import attributes_of, describe_factors

        joined = attributes_of(self._factorization, read_attributes(attributes, attribute_columns))
        return [factor.get("rule") for factor in describe_factors(self._factorization, None, joined)[0]["factors"]]

    def export(
        self,
        A: Any,
        path: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        threads: int | None = None,
        **options: Any,
    ) -> None:
        """Write what `bmf export` would: a page if `path` ends in .html, and AnnData if it ends in .h5ad.

        A is the input of this result. The options are `attributes`, `attribute_columns`, `exclusive`, `since`, `title`,
        `factors` and those for reading.
        """
        from bmf_cli.analysis.export.exporting import Extras, check_suffix, exporter

        path, options = Path(path), options | {"since": _factors_of(options.get("since"))}
        extras = Extras.taken_from(options)
        check_suffix(path)
        with self._matching(A, threads, options, is_to_assign=False) as matched:
            check_file(path, "export", [*matched.dataset.paths, *extras.files], overwrite)
            write_file(path, exporter(self._factorization, matched, A, path, extras), "export")

    def annotate(self, adata: Any, *, threads: int | None = None, **options: Any) -> None:
        """Add this result to the AnnData object that it was made from, as `bmf export` does to a file."""
        from bmf_cli.analysis.export.annotated import annotate

        require(hasattr(adata, "obs_names"), "annotate takes an AnnData object. For other input, use export.")
        with self._matching(adata, threads, options, is_to_assign=False) as matched:
            annotate(adata, self._factorization, matched, None)

    def save(self, folder: str | os.PathLike[str], output_format: str = "csv", overwrite: bool = False) -> None:
        """Write the folder that the commands would: 'csv', 'parquet', 'npz' or 'pairs'.

        Without `overwrite`, it replaces only an unchanged result of bmf, or the factors that this one is an update of.
        """
        given = factor_files_among(self.report["options"][name] for name in START_OPTIONS)
        inputs = [*self.report["input"]["paths"], *given]
        destination = Destination(Path(folder), output_format, overwrite, inputs, self._updated)
        destination.check()
        self.report.update(save(self._factorization, destination))

    def __reduce__(self) -> tuple[Any, ...]:
        """Factors that lie in a temporary file travel as arrays."""
        held = self._factorization
        return Result, (Factorization([held.u], [held.v_transposed], held.report), self._updated)

    def __repr__(self) -> str:
        report = self.report
        shape = "{rows} x {columns}".format(**report["input"])
        return f"<Result {shape}, {report['product']}, rank {report['rank']}, cost {self.cost}>"


def _command_for(objective: Objective, method: str) -> str:
    if method in method_names("kbmf-plus"):
        return "kbmf-plus"
    if objective.is_frobenius and method in {*method_names("lp")} - {*method_names("frobenius")}:
        return "lp"
    return command_of(objective)


def _factors_of(given: Any) -> Any:
    return given._factorization if isinstance(given, Result) else given


def _take_starts(options: dict[str, Any]) -> dict[str, Any]:
    """What the options for factors were given. In `options`, they become the names that a report can hold."""
    starts = {name: _factors_of(options[name]) for name in START_OPTIONS if options.get(name) is not None}
    for name, given in starts.items():
        options[name] = os.fspath(given) if isinstance(given, str | os.PathLike) else "the given factors"
    return starts


def _run(A: Any, command: str, chosen: dict[str, Any], reading: dict[str, Any], starts: dict[str, Any]) -> Result:
    """`chosen` has the options of the run, and `reading` all others. None means that one was not given."""
    said = {name: value for name, value in chosen.items() if value is not None or name not in INHERITED_OPTIONS}
    settings, options = resolved(command, A, said | _read_options(reading), starts.get("update"))
    updated = plain_checksums(starts.get("update"))
    with _offering_readings():
        return Result(_logging_warnings(factor(A, settings, options, read_starts(settings, starts), Watch())), updated)


def _logging_warnings(result: Factorization) -> Factorization:
    for warning in result.report.get("warnings", ()):
        LOG.warning("%s", warning)
    return result


def factorize(
    A: Any,
    k: int | str,
    *,
    product: str | None = None,
    p: float | None = None,
    method: str = "search",
    seed: int = 0,
    effort: float | None = None,
    time_limit: float | None = None,
    init: Any = None,
    threads: int | None = None,
    miss_cost: float | None = None,
    from_below: bool | None = None,
    **options: Any,
) -> Result:
    """Find 0/1 matrices U and V of rank k whose product is close to A. With k="auto", the rank is found.

    A is a numpy array (NaN or masked for missing), a scipy sparse matrix, a pandas or Arrow table, an AnnData
    object, a path, or a list of paths.
    `product` is 'integer' (with the loss |error|^p, p = 2 by default), 'boolean' or 'gf2'.
    `init`, `keep` and `update` are each a Result, a V or a path. With `update`, the product is 'boolean' by default,
    and the costs, limits and options for reading are those of the run that is updated. Other options are those of
    the commands, with underscores.
    """
    product = product or ("integer" if options.get("update") is None else "boolean")
    options |= {"rank": k, "product": Objective(product).product, "p": p, "seed": seed, "effort": effort}
    options |= {"time_limit": time_limit, "threads": threads, "miss_cost": miss_cost, "from_below": from_below}
    options = _plain(options | {"method": method, "init": init})
    starts = _take_starts(options)
    chosen = take_options(options, (name for command in FACTORING for name in run_options(command)))
    objective = take_objective("kbmf-plus", {name: value for name, value in chosen.items() if value is not None})
    return _run(A, _command_for(objective, method), chosen | {"p": objective.p}, options, starts)


def cover(
    A: Any,
    *,
    product: str = "boolean",
    coverage: float | None = None,
    minimize: str | None = None,
    size_weights: Sequence[float] | str | None = None,
    seed: int = 0,
    effort: float | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
    **options: Any,
) -> Result:
    """Find the fewest factors whose product has at least that share of A's ones, and exceeds A nowhere.

    With minimize="size", find the smallest instead. A and the options for reading are as for `factorize`, but a
    missing cell is a zero unless missing_as="missing".
    """
    options |= {"product": product, "coverage": coverage, "seed": seed, "effort": effort}
    options = _plain(options | {"time_limit": time_limit, "threads": threads})
    options |= {"minimize": minimize, "size_weights": size_weights}
    starts = _take_starts(options)
    return _run(A, "cover", take_options(options, run_options("cover")), options, starts)


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a folder that a command or `Result.save` wrote, after checking its checksums."""
    return Result(load_folder(Path(folder)))


def diff(old: Any, new: Any) -> dict[str, Any]:
    """What `bmf diff` prints. Each side is a Result, a V or a path."""
    return compare(read_given(_factors_of(old)), read_given(_factors_of(new)))
