"""The commands that factor a matrix."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bmf_cli.cli import options
from bmf_cli.cli.destinations import output_folder, protecting_other_data
from bmf_cli.cli.process import announce, watching
from bmf_cli.core.options import options_of, take_options
from bmf_cli.core.settings import AUTO, INHERITED_OPTIONS, TABLE_OPTIONS
from bmf_cli.pipeline.options import resolved
from bmf_cli.reading.options import ReadOptions
from bmf_cli.solvers.methods import method_names
from bmf_cli.storage.file_names import REPORT

if TYPE_CHECKING:
    from bmf_cli.reading.dataset import Dataset


class _Rank(click.ParamType):
    name = "integer"

    def convert(self, value: Any, *place: Any) -> int | str:
        return AUTO if value == AUTO else click.INT.convert(value, *place)


def _is_updated(folder: Path, update: str | None) -> bool:
    return update is not None and Path(update).resolve() in (folder.resolve(), folder.resolve() / REPORT)


def _run(
    command: str,
    inputs: tuple[str, ...],
    output: Path | None,
    output_format: str,
    overwrite: bool,
    quiet: bool,
    **given: Any,
) -> None:
    said = options.on_command_line(take_options(given, (*options_of(ReadOptions), *INHERITED_OPTIONS)))
    settings, reading = resolved(command, list(inputs), given | said, given.get("update"))
    folder = output_folder(output, inputs, command, *[f"k{settings.rank}"] * bool(settings.rank))
    from bmf_cli.pipeline.factor import factor
    from bmf_cli.pipeline.start import read_starts
    from bmf_cli.storage.given import factor_files_among, plain_checksums
    from bmf_cli.storage.overwriting import Destination
    from bmf_cli.storage.save import save
    from bmf_cli.storage.tables import check_parquet_width

    files_read = [*inputs, *factor_files_among((settings.init, settings.keep, settings.update))]
    files_read += filter(None, (settings.attributes, settings.exclusive))
    destination = Destination(folder, output_format, overwrite, files_read, plain_checksums(settings.update))
    if output is None and not _is_updated(folder, settings.update):
        destination = protecting_other_data(destination, inputs, reading.key)

    def check(dataset: "Dataset", columns: int) -> None:
        if dataset.paths != [*inputs]:  # a folder has been entered
            replace(destination, inputs=dataset.paths).check()
        if output_format == "parquet":
            check_parquet_width(columns)

    destination.check()
    with watching(quiet) as watch:
        result = factor(list(inputs), settings, reading, read_starts(settings, given), watch, check)
        watch.begin("writing")
        result = replace(result, report=save(result, destination))
    announce(result.report, lambda summaries: summaries.of_result(result), quiet)


def _solving(name: str, *own: options.Decorator, **changes: dict[str, Any]) -> options.Decorator:
    methods = method_names(name)
    changes["rank"] = {"required": True, "type": _Rank()}
    changes["size_weights"] = {"type": str, "default": "1,1,1"}
    changes |= {option: {"type": click.Path(readable=False)} for option in ("init", "keep", "update", *TABLE_OPTIONS)}
    changes["method"] = {
        "metavar": f"[{'|'.join(methods)}]",
        "shell_complete": lambda _, __, start: [method for method in methods if method.startswith(start)],
    }
    first = options.command(name), options.inputs(), options.of_run(name, **changes), *own
    return options.together(*first, options.output_folder, options.json, options.quiet, options.reading)


@_solving("frobenius")
def frobenius(**given: Any) -> None:
    """Least squared error, with the integer product.

    \b
    Example:
      bmf frobenius votes.csv -k 10 -o result
    """
    _run("frobenius", **given)


@_solving("lp", p={"default": 1, "help": "The power, from 1 to 100.  [default: 1]"})
def lp(**given: Any) -> None:
    """Least sum of |error|^p, with the integer product.

    \b
    Example:
      bmf lp votes.csv -k 10 -p 1.5 -o result
    """
    _run("lp", **given)


@_solving("gf2")
def gf2(**given: Any) -> None:
    """Fewest wrong cells, with the product modulo 2.

    \b
    Example:
      bmf gf2 bitmasks.npz -k 8 --time-limit 30 -o result
    """
    _run("gf2", **given)


@_solving("boolean")
def boolean(**given: Any) -> None:
    """Fewest wrong cells, with the Boolean product (OR of ANDs).

    \b
    Examples:
      bmf boolean baskets.csv -k auto -o themes
      bmf boolean permissions.csv -k 5 -o roles
      bmf boolean access.csv --long user,permission -k auto --attributes staff.csv -o roles
      bmf boolean orders.csv --long order,item -k 200 --miss-cost 10 --output-format pairs | jq .cost
    """
    _run("boolean", **given)


@_solving(
    "kbmf-plus",
    options.option("--baseline", is_flag=True, help="The paper's kBMF: each row gets only its nearest factor."),
)
def kbmf_plus(baseline: bool, **given: Any) -> None:
    """The paper's kBMF+: k-means for V, then the exact U.

    \b
    Example:
      bmf kbmf-plus votes.csv -k 10 --product gf2 -o result
    """
    _run("kbmf-plus", method="kbmf" if baseline else "kbmf-plus", **given)


@_solving("cover", product={"default": "boolean", "help": "How factors combine.  [default: boolean]"})
def cover(**given: Any) -> None:
    """Fewest or smallest factors that cover the ones and no zero.

    The size of a cover is its number of factors, and the ones of U and of V.

    \b
    Examples:
      bmf cover access.csv --long user,permission --output-format pairs -o roles
      bmf cover access.csv --long user,permission --size-weights 1,1,1,1 -o roles
      bmf cover december.csv --long user,permission --update roles --max-row-factors 5 -o roles-december
      bmf cover baskets.txt --format baskets --coverage 0.9 --time-limit 60
    """
    _run("cover", **given)


COMMANDS = [frobenius, lp, gf2, boolean, kbmf_plus, cover]
