"""The options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from bmf_cli.cli.destinations import DATA_FORMATS
from bmf_cli.cli.help import COSTS, DIALECT, LARGE, LAYOUT, MAIN, OTHER, SEARCH, VALUES, Command, Option
from bmf_cli.cli.process import WANTS_JSON
from bmf_cli.core.objective import PRODUCTS
from bmf_cli.core.read_options import FILLS, FORMATS, REPEATS, ReadOptions
from bmf_cli.core.settings import CORESETS, OUTPUT_FORMATS

Decorator = Callable[[Any], Any]
PATH = click.Path(path_type=Path, readable=False)


def command(name: str | None = None) -> Decorator:
    return click.command(name, cls=Command)


def option(*flags: str, under: str = MAIN, **settings: Any) -> Decorator:
    return click.option(*flags, cls=Option, heading=under, **settings)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _words(_: Any, __: Any, given: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(word for argument in given for word in argument.split(","))


def _values(flag: str, meaning: str) -> Decorator:
    about = f"Other values that mean {meaning}."
    return option(flag, under=VALUES, metavar="A,B", multiple=True, callback=_words, help=about)


def inputs(required: bool = True) -> Decorator:
    metavar = "INPUT..." if required else "[INPUT]..."
    return click.argument("inputs", metavar=metavar, nargs=-1, required=required, type=click.Path(readable=False))


def take_reading(options: dict[str, Any]) -> dict[str, Any]:
    """Move the reading options out of `options`, and return those that the user gave."""
    source = click.get_current_context().get_parameter_source
    taken = ReadOptions.take_from(options)
    return {name: value for name, value in taken.items() if source(name) == click.core.ParameterSource.COMMANDLINE}


def _note_json(context: click.Context, _: Any, is_given: bool) -> None:
    context.meta[WANTS_JSON] = is_given


result = click.argument("result", type=PATH)
rank = option(
    "-k",
    "--rank",
    type=int,
    required=True,
    help="The number of factors, up to 10,000. Over GF(2) and for the paper's methods, up to 64.",
)
output_folder = together(
    option(
        "-o", "--output", type=PATH, metavar="DIR", help="The folder for the result.  [default: named from the input]"
    ),
    option(
        "--output-format",
        type=click.Choice(OUTPUT_FORMATS),
        default="csv",
        show_default=True,
        help="How U and V are written.",
    ),
)
output_file = together(
    option("-o", "--output", type=PATH, metavar="FILE", help="Where to write.  [default: standard output]"),
    option("--output-format", type=click.Choice(DATA_FORMATS), help="[default: from the name of FILE, else csv]"),
)
seed = option(
    "--seed", under=SEARCH, type=int, default=0, show_default=True, help="The same seed gives the same bytes."
)
product = option("--product", type=click.Choice(PRODUCTS), help="How factors combine.  [default: integer]")
costs = together(
    option(
        "--miss-cost",
        under=COSTS,
        type=float,
        default=1,
        metavar="W",
        help="What a missed one costs, beside 1 for a covered zero.  [default: 1]",
    ),
    option(
        "--from-below", under=COSTS, is_flag=True, help="Never cover a zero, and miss the fewest ones. Not over GF(2)."
    ),
)
json = option(
    "--json",
    under=OTHER,
    is_flag=True,
    expose_value=False,
    callback=_note_json,
    help="Print the report on a terminal too, and no summary.",
)
means = together(
    option("--threads", under=OTHER, type=int, help="The cores to use.  [default: all that are allowed]"),
    option("-q", "--quiet", under=OTHER, is_flag=True, help="No progress or summary, even on a terminal."),
)
budget = together(
    option("--time-limit", type=float, metavar="SECONDS", help="End the solve by then. Without --effort, use it all."),
    option("--effort", under=SEARCH, type=float, help="Scales the work that is done.  [default: 1.0]"),
)
coreset = together(
    option(
        "--coreset",
        under=LARGE,
        type=click.Choice(CORESETS),
        help="Solve on a weighted sample.  [default: only if the rows are many]",
    ),
    option("--coreset-size", under=LARGE, type=int, metavar="ROWS", help="The most rows in that sample."),
)
passes = together(
    option("--stream", under=LARGE, is_flag=True, help="Read the input twice, and never hold it."),
    option("--passes", under=LARGE, type=int, help="Each pass beyond two solves V again on all rows.  [default: 2]"),
    option("--workers", under=LARGE, type=int, metavar="N", help="Share the passes among N local Dask workers."),
    option("--scheduler", under=LARGE, metavar="ADDRESS", help="Share them on an existing Dask cluster."),
)
_layout = together(
    option(
        "--long",
        under=LAYOUT,
        metavar="ROW,COLUMN[,VALUE]",
        help="One cell on each line, in these fields: names, or numbers from 1.",
    ),
    option("--items", under=LAYOUT, metavar="FIELD", help="That field lists each row's items: a|b, a;b or ['a', 'b']."),
    option("--bits", under=LAYOUT, metavar="FIELD", help="That field has each row's cells, as in 00101."),
    option(
        "--format",
        under=LAYOUT,
        type=click.Choice(FORMATS),
        metavar="FORMAT",
        help=f"One of {', '.join(FORMATS)}. Only baskets and edges need to be named.",
    ),
    option("--label-column", under=LAYOUT, metavar="FIELD", help="The field with the row labels."),
    option("--columns", under=LAYOUT, metavar="A,B,C..F", multiple=True, help="Keep only these. C..F is a range."),
    option("--drop-columns", under=LAYOUT, metavar="A,B", multiple=True, help="Leave these columns or items out."),
    option(
        "--drop-rows",
        under=LAYOUT,
        metavar="A,B",
        multiple=True,
        help="Leave these rows out: by label, or else by number.",
    ),
    option("--transpose", under=LAYOUT, is_flag=True, help="The lines of the file are the columns of the matrix."),
)
_value_options = together(
    option(
        "--threshold",
        under=VALUES,
        type=float,
        metavar="T",
        help="Read every number above T as 1, and the others as 0.",
    ),
    option("--filled", under=VALUES, is_flag=True, help="Any filled cell is 1, and an empty one is 0."),
    option(
        "--one-hot", under=VALUES, is_flag=True, help="Turn each column that is not binary into one for each value."
    ),
    _values("--true", "1"),
    _values("--false", "0"),
    _values("--missing", "unknown"),
    option(
        "--missing-as",
        under=VALUES,
        type=click.Choice(FILLS),
        help="Fill the missing cells, or confirm that they are missing.",
    ),
    option(
        "--repeats", under=VALUES, type=click.Choice(REPEATS), help="What counts when a pair comes with several values."
    ),
    option("--as-is", under=VALUES, is_flag=True, help="Ask nothing about what looks like totals, ids or NULL."),
)
_dialect = together(
    option("--header/--no-header", under=DIALECT, default=None, help="Whether the first line holds column names."),
    option("--header-lines", under=DIALECT, type=int, metavar="N", help="The header has N lines."),
    option("--row-labels/--no-row-labels", under=DIALECT, default=None, help="Whether the first column holds labels."),
    option("--delimiter", under=DIALECT, metavar="CHAR", help="What separates cells: a character, 'tab' or 'space'."),
    option("--item-separator", under=DIALECT, metavar="TEXT", help="What separates the items of --items."),
    option(
        "--encoding", under=DIALECT, metavar="NAME", help="The text's code page, if it is not Unicode or Windows-1252."
    ),
    option("--key", under=DIALECT, metavar="NAME", help="The array, variable or sheet to read."),
)
reading = together(_layout, _value_options, _dialect)
stored_reading = together(
    reading,
    option(
        "--no-stored-options",
        under=DIALECT,
        is_flag=True,
        help="Do not read the input with the options of RESULT's own run.",
    ),
)
