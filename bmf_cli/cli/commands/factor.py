"""The five commands that factor a matrix."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bmf_cli.cli import options
from bmf_cli.cli.destinations import default_folder
from bmf_cli.cli.process import announce, watching
from bmf_cli.core.settings import METHODS, ReadOptions, Settings, objective_of

if TYPE_CHECKING:
    from bmf_cli.reading.dataset import Dataset


def _run(
    command: str, inputs: tuple[str, ...], output: Path | None, output_format: str, quiet: bool, **given: Any
) -> None:
    reading = ReadOptions(**options.take_reading(given))
    objective = objective_of(command, given.pop("product", None), given.pop("p", None))
    settings = Settings(command, objective=objective, **given)
    folder = output or default_folder(inputs, command, f"k{settings.rank}")

    from bmf_cli.pipeline.factor import factor
    from bmf_cli.pipeline.start import read_start
    from bmf_cli.storage.save import check_destination, save
    from bmf_cli.storage.tables import check_parquet_width

    def check(dataset: "Dataset", columns: int) -> None:
        check_destination(folder, output_format, dataset.paths)
        if output_format == "parquet":
            check_parquet_width(columns)

    check_destination(folder, output_format, inputs)
    with watching(quiet) as watch:
        start = read_start(settings.init, settings) if settings.init else None
        result = factor(list(inputs), settings, reading, start, watch, check)
        watch.begin("writing")
        report = save(result, folder, output_format)
    announce(report, quiet)


def _factoring(name: str, *own: options.Decorator) -> options.Decorator:
    shared = (
        options.inputs(),
        options.rank,
        options.output_folder,
        *own,
        options.seed,
        options.coreset,
        options.passes,
    )
    return options.together(click.command(name), *shared, options.means, options.reading)


def _searching(name: str, *own: options.Decorator) -> options.Decorator:
    methods = METHODS[name]
    return _factoring(
        name,
        *own,
        click.option(
            "--method",
            default="search",
            metavar=f"[{'|'.join(methods)}]",
            shell_complete=lambda _, __, start: [m for m in methods if m.startswith(start)],
            help="How to solve.  [default: search]",
        ),
        options.budget,
        click.option(
            "--eps",
            type=float,
            metavar="E",
            help="Work until the cost is proved within 1 + E. Also sizes sketches and bicriteria groups.",
        ),
        click.option(
            "--init", metavar="PATH", type=click.Path(readable=False), help="Start from a result folder or a V file."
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


@_searching("lp", click.option("-p", "p", type=float, default=1, show_default=True, help="The power, from 1 to 100."))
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
    Example:
      bmf boolean permissions.csv -k 5 -o roles | jq .cost
    """
    _run("boolean", **given)


@_factoring(
    "kbmf-plus",
    options.product,
    click.option("-p", "p", type=float, help="The power of the integer product's loss.  [default: 2]"),
    click.option("--baseline", is_flag=True, help="The paper's kBMF: each row gets only its nearest factor."),
)
def kbmf_plus(baseline: bool, **given: Any) -> None:
    """The paper's kBMF+: k-means for V, then the exact U.

    \b
    Example:
      bmf kbmf-plus votes.csv -k 10 --product gf2 -o result
    """
    _run("kbmf-plus", method="kbmf" if baseline else "kbmf-plus", **given)


COMMANDS = [frobenius, lp, gf2, boolean, kbmf_plus]
