"""The options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from bmf_cli.core.objective import PRODUCTS
from bmf_cli.core.settings import CORESETS, FILLS, FORMATS, OUTPUT_FORMATS, ReadOptions

Decorator = Callable[[Any], Any]
PATH = click.Path(path_type=Path, readable=False)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _words(_: Any, __: Any, given: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(word for argument in given for word in argument.split(","))


def _values(flag: str, meaning: str) -> Decorator:
    return click.option(flag, metavar="A,B", multiple=True, callback=_words, help=f"Other values that mean {meaning}.")


def inputs(required: bool = True) -> Decorator:
    metavar = "INPUT..." if required else "[INPUT]..."
    return click.argument("inputs", metavar=metavar, nargs=-1, required=required, type=click.Path(readable=False))


def take_reading(options: dict[str, Any]) -> dict[str, Any]:
    """Move the reading options out of `options`, and return those that the user gave."""
    source = click.get_current_context().get_parameter_source
    taken = ReadOptions.take_from(options)
    return {name: value for name, value in taken.items() if source(name) == click.core.ParameterSource.COMMANDLINE}


result = click.argument("result", type=PATH)
rank = click.option(
    "-k",
    "--rank",
    type=int,
    required=True,
    help="The number of factors, up to 10,000. Over GF(2) and for the paper's methods, up to 64.",
)
output_format = click.option(
    "--output-format",
    type=click.Choice(OUTPUT_FORMATS),
    default="csv",
    show_default=True,
    help="How U and V are written.",
)
output_folder = together(
    click.option(
        "-o", "--output", type=PATH, metavar="DIR", help="The folder for the result.  [default: named from the input]"
    ),
    output_format,
)
seed = click.option("--seed", type=int, default=0, show_default=True, help="The same seed gives the same bytes.")
product = click.option("--product", type=click.Choice(PRODUCTS), help="How factors combine.  [default: integer]")
costs = together(
    click.option(
        "--miss-cost",
        type=float,
        default=1,
        metavar="W",
        help="What a missed one costs, beside 1 for a covered zero.  [default: 1]",
    ),
    click.option("--from-below", is_flag=True, help="Never cover a zero, and miss the fewest ones. Not over GF(2)."),
)
means = together(
    click.option("--threads", type=int, help="The cores to use.  [default: all that are allowed]"),
    click.option("-q", "--quiet", is_flag=True, help="No progress or summary, even on a terminal."),
)
budget = together(
    click.option("--effort", type=float, help="Scales the work that is done.  [default: 1.0]"),
    click.option(
        "--time-limit", type=float, metavar="SECONDS", help="End the solve by then. Without --effort, use it all."
    ),
)
coreset = together(
    click.option(
        "--coreset",
        type=click.Choice(CORESETS),
        help="Solve on a weighted sample.  [default: only if the rows are many]",
    ),
    click.option("--coreset-size", type=int, metavar="ROWS", help="The most rows in that sample."),
)
passes = together(
    click.option("--stream", is_flag=True, help="Read the input twice, and never hold it."),
    click.option("--passes", type=int, help="Each pass beyond two solves V again on all rows.  [default: 2]"),
    click.option("--workers", type=int, metavar="N", help="Share the passes among N local Dask workers."),
    click.option("--scheduler", metavar="ADDRESS", help="Share them on an existing Dask cluster."),
)
reading = together(
    click.option(
        "--format",
        type=click.Choice(FORMATS),
        metavar="FORMAT",
        help=f"One of {', '.join(FORMATS)}. Only baskets and edges need to be named.",
    ),
    click.option("--transpose", is_flag=True, help="The lines of the file are the columns of the matrix."),
    click.option("--header/--no-header", default=None, help="Whether the first line holds column names."),
    click.option("--row-labels/--no-row-labels", default=None, help="Whether the first column holds labels."),
    click.option("--delimiter", metavar="CHAR", help="What separates cells: a character, 'tab' or 'space'."),
    click.option("--encoding", metavar="NAME", help="The text's code page, if it is not Unicode or Windows-1252."),
    click.option("--key", metavar="NAME", help="The array, variable or sheet to read."),
    _values("--true", "1"),
    _values("--false", "0"),
    _values("--missing", "unknown"),
    click.option(
        "--missing-as", type=click.Choice(FILLS), help="Fill the missing cells, or confirm that they are missing."
    ),
    click.option(
        "--drop-columns",
        metavar="A,B",
        multiple=True,
        help="Leave these out: by name, or by number if there are no names.",
    ),
    click.option("--one-hot", is_flag=True, help="Turn each column that is not binary into one for each value."),
    click.option("--threshold", type=float, metavar="T", help="Read every number above T as 1, and the others as 0."),
)
stored_reading = together(
    reading,
    click.option(
        "--no-stored-options", is_flag=True, help="Do not read the input with the options of RESULT's own run."
    ),
)
