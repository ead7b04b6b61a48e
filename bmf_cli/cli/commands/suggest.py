"""The command that suggests columns for rows."""

import functools
import itertools
from pathlib import Path
from typing import Any

from bmf_cli.cli import options
from bmf_cli.cli.destinations import checked_file, format_of
from bmf_cli.cli.opening import of_plain_factors, opened, source_files
from bmf_cli.cli.process import is_terminal, write_data
from bmf_cli.core.errors import require, require_whole

SHOWN_LINES = 200  # on a terminal


@options.command()
@options.together(options.result, options.inputs())
@options.option("--top", type=int, default=10, show_default=True, metavar="N", help="The suggestions for each row.")
@options.option(
    "-o", "--output", type=options.PATH, metavar="FILE", help="Where to write CSV.  [default: standard output]"
)
@options.together(options.overwrite, of_plain_factors("suggest"), options.json, options.means, options.stored_reading)
def suggest(result: Path, inputs: tuple[str, ...], top: int, output: Path | None, **given: Any) -> None:
    """List the likeliest columns that each row lacks.

    RESULT must be Boolean. INPUT may be the data of RESULT, new rows, or a single basket.

    \b
    Examples:
      bmf suggest themes baskets.txt --top 3 -o suggestions.csv
      echo flour,sugar | bmf suggest themes - --format baskets
    """
    require_whole("--top", top, 1)
    require(format_of(output, None) == "csv", "suggest writes CSV only. End -o in .csv.")
    from bmf_cli.analysis.predictions.predictor import Predictor
    from bmf_cli.analysis.predictions.suggestions import SuggestedCell, Suggester, write_suggestions
    from bmf_cli.cli.screen import print_table

    given["quiet"] |= output is None
    with opened(result, inputs, given) as (stored, matched):
        path = checked_file(output, "suggest", given["overwrite"], source_files(result, stored, matched))
        suggester = Suggester(Predictor(stored, matched), top)
        if path or not is_terminal():
            facts = {"command": "suggest", "top": top, "rows": suggester.predictor.rows, "columns": matched.v.rows}
            return write_data(path, functools.partial(write_suggestions, suggester=suggester), lambda: facts)
        found = list(itertools.islice(itertools.chain.from_iterable(suggester), SHOWN_LINES + 1))
    lines = ([row, column, f"{probability:.3f}", reason] for row, column, probability, reason in found[:SHOWN_LINES])
    print_table(SuggestedCell._fields, lines, right=[2])
    if len(found) > SHOWN_LINES:
        print(f"These are the first {SHOWN_LINES}. To get them all, add -o FILE.")
    return None
