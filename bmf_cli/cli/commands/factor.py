"""The commands that factor a matrix."""

import functools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bmf_cli.cli import options
from bmf_cli.cli.destinations import default_folder
from bmf_cli.cli.help import SEARCH
from bmf_cli.cli.process import announce, watching
from bmf_cli.core.objective import PRODUCTS
from bmf_cli.core.read_options import ReadOptions
from bmf_cli.core.settings import METHODS, Settings, take_objective

if TYPE_CHECKING:
    from bmf_cli.core.control import Watch
    from bmf_cli.core.factorization import Factorization
    from bmf_cli.reading.dataset import Dataset


def _deliver(
    inputs: tuple[str, ...],
    folder: Path,
    output_format: str,
    quiet: bool,
    solve: Callable[["Watch", Any], "Factorization"],
) -> None:
    """`solve` gets a watch, and a check of the destination to call once the input is open."""
    from bmf_cli.storage.save import check_destination, save
    from bmf_cli.storage.tables import check_parquet_width

    def check(dataset: "Dataset", columns: int) -> None:
        check_destination(folder, output_format, dataset.paths)
        if output_format == "parquet":
            check_parquet_width(columns)

    check_destination(folder, output_format, inputs)
    with watching(quiet) as watch:
        result = solve(watch, check)
        watch.begin("writing")
        result = replace(result, report=save(result, folder, output_format))
    announce(result.report, lambda summaries: summaries.of_result(result), quiet)


def _run(
    command: str, inputs: tuple[str, ...], output: Path | None, output_format: str, quiet: bool, **given: Any
) -> None:
    reading = ReadOptions(**options.take_reading(given))
    settings = Settings(command, objective=take_objective(command, given), **given)

    def solve(watch: "Watch", check: Any) -> "Factorization":
        from bmf_cli.pipeline.factor import factor
        from bmf_cli.pipeline.start import read_start

        start = read_start(settings.init, settings) if settings.init else None
        return factor(list(inputs), settings, reading, start, watch, check)

    _deliver(inputs, output or default_folder(inputs, command, f"k{settings.rank}"), output_format, quiet, solve)


def _factoring(name: str, *own: options.Decorator) -> options.Decorator:
    shared = (
        options.inputs(),
        options.rank,
        options.output_folder,
        *own,
        options.costs,
        options.seed,
        options.coreset,
        options.passes,
    )
    return options.together(options.command(name), *shared, options.json, options.means, options.reading)


def _searching(name: str, *own: options.Decorator) -> options.Decorator:
    methods = METHODS[name]
    return _factoring(
        name,
        *own,
        options.option(
            "--method",
            under=SEARCH,
            default="search",
            metavar=f"[{'|'.join(methods)}]",
            shell_complete=lambda _, __, start: [m for m in methods if m.startswith(start)],
            help="How to solve.  [default: search]",
        ),
        options.budget,
        options.option(
            "--eps",
            under=SEARCH,
            type=float,
            metavar="E",
            help="Work until the cost is proved within 1 + E. Also sizes sketches and bicriteria groups.",
        ),
        options.option(
            "--init",
            under=SEARCH,
            metavar="PATH",
            type=click.Path(readable=False),
            help="Start from a result folder or a V file.",
        ),
    )


@_searching("frobenius")
def frobenius(**given: Any) -> None:
    """Least squared error, with the integer product.

    \b
    Example:
      bmf frobenius votes.csv -k 10 -o result
    """
    _run("frobenius", **given)


@_searching("lp", options.option("-p", "p", type=float, default=1, show_default=True, help="The power, from 1 to 100."))
def lp(**given: Any) -> None:
    """Least sum of |error|^p, with the integer product.

    \b
    Example:
      bmf lp votes.csv -k 10 -p 1.5 -o result
    """
    _run("lp", **given)


@_searching("gf2")
def gf2(**given: Any) -> None:
    """Fewest wrong cells, with the product modulo 2.

    \b
    Example:
      bmf gf2 codes.npz -k 8 --time-limit 30 -o result
    """
    _run("gf2", **given)


@_searching("boolean")
def boolean(**given: Any) -> None:
    """Fewest wrong cells, with the Boolean product (OR of ANDs).

    \b
    Examples:
      bmf boolean permissions.csv -k 5 -o roles
      bmf boolean orders.csv --long order,item -k 200 --miss-cost 10 --output-format pairs | jq .cost
    """
    _run("boolean", **given)


@_factoring(
    "kbmf-plus",
    options.product,
    options.option("-p", "p", type=float, help="The power of the integer product's loss.  [default: 2]"),
    options.option("--baseline", is_flag=True, help="The paper's kBMF: each row gets only its nearest factor."),
)
def kbmf_plus(baseline: bool, **given: Any) -> None:
    """The paper's kBMF+: k-means for V, then the exact U.

    \b
    Example:
      bmf kbmf-plus votes.csv -k 10 --product gf2 -o result
    """
    _run("kbmf-plus", method="kbmf" if baseline else "kbmf-plus", **given)


@options.command()
@options.together(options.inputs(), options.output_folder)
@options.option(
    "--product", type=click.Choice(PRODUCTS), default="boolean", show_default=True, help="How factors combine."
)
@options.option(
    "--coverage", type=float, default=1.0, show_default=True, help="The share of the ones that must be covered."
)
@options.together(options.budget, options.seed, options.json, options.means, options.reading)
def cover(inputs: tuple[str, ...], output: Path | None, output_format: str, quiet: bool, **given: Any) -> None:
    """Fewest factors that cover the ones and no zero.

    It stops as soon as it has proved that no fewer will do.

    \b
    Examples:
      bmf cover access.csv --long user,permission --output-format pairs -o roles
      bmf cover baskets.txt --format baskets --coverage 0.9 --time-limit 60
    """
    from bmf_cli.pipeline import cover as covers

    reading = ReadOptions(**options.take_reading(given))
    settings = covers.cover_settings(**given)
    solve = functools.partial(covers.cover, list(inputs), settings, given["coverage"], reading)
    _deliver(inputs, output or default_folder(inputs, "cover"), output_format, quiet, solve)


COMMANDS = [frobenius, lp, gf2, boolean, kbmf_plus, cover]
