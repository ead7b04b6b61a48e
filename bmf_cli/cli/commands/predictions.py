"""The commands that list cells by their probability: suggestions, and findings to review."""

import functools
import itertools
from pathlib import Path
from typing import Any

from bmf_cli.cli import options
from bmf_cli.cli.destinations import checked_file, format_of
from bmf_cli.cli.opening import of_plain_factors, opened, source_files
from bmf_cli.cli.process import is_terminal, write_data
from bmf_cli.core.errors import require, require_whole

SHOWN_SUGGESTIONS = 200  # on a terminal
SHOWN_FINDINGS = 15  # of each kind


def _listing_command(name: str, top_help: str, *own: options.Decorator) -> options.Decorator:
    return options.together(
        options.command(name),
        options.result,
        options.inputs(),
        options.option("--top", type=int, metavar="N", help=top_help),
        options.option(
            "-o", "--output", type=options.PATH, metavar="FILE", help="Where to write CSV.  [default: standard output]"
        ),
        *own,
        options.overwrite,
        of_plain_factors(name),
        options.json,
        options.means,
        options.stored_reading,
    )


def _check(command: str, top: int | None, output: Path | None, given: dict[str, Any]) -> None:
    require_whole("--top", top, 1)
    require(format_of(output, None) == "csv", f"{command} writes CSV only. End -o in .csv.")
    given["quiet"] |= output is None


@_listing_command(
    "suggest",
    "The suggestions for each row.  [default: 10, or all for a row that only --attributes has]",
    options.attributes("A table with a record for each row. A record without a row gets the columns of its rules."),
)
def suggest(result: Path, inputs: tuple[str, ...], top: int | None, output: Path | None, **given: Any) -> None:
    """List the likeliest columns that each row lacks.

    RESULT must be Boolean. INPUT may be the data of RESULT, new rows, or a single basket.

    \b
    Examples:
      bmf suggest themes baskets.txt --top 3 -o suggestions.csv
      echo flour,sugar | bmf suggest themes - --format baskets
      bmf suggest roles access.csv --attributes staff.csv -o due.csv
    """
    _check("suggest", top, output, given)
    from bmf_cli.analysis.predictions.explained import Explained
    from bmf_cli.analysis.predictions.predictor import Predictor
    from bmf_cli.analysis.predictions.suggestions import SuggestedCell, Suggester
    from bmf_cli.cli.screen import print_table
    from bmf_cli.reading.attributes import read_attributes
    from bmf_cli.storage.tables import write_records

    with opened(result, inputs, given) as (stored, matched):
        path = checked_file(output, "suggest", given["overwrite"], source_files(result, stored, matched, given))
        table = read_attributes(given["attributes"], given["attribute_columns"])
        predictor = Predictor(stored, matched)
        suggester = Suggester(predictor, Explained.of(predictor, table), top)
        if path or not is_terminal():
            facts = {"command": "suggest", "top": suggester.top, "rows": predictor.rows, "columns": matched.v.rows}
            write = functools.partial(write_records, header=SuggestedCell._fields, records=suggester)
            return write_data(path, write, lambda: facts)
        found = list(itertools.islice(suggester, SHOWN_SUGGESTIONS + 1))
    lines = ([row, column, f"{chance:.3f}", reason] for row, column, chance, reason in found[:SHOWN_SUGGESTIONS])
    print_table(SuggestedCell._fields, lines, right=[2])
    if len(found) > SHOWN_SUGGESTIONS:
        print(f"These are the first {SHOWN_SUGGESTIONS}. To get them all, add -o FILE.")
    return None


@_listing_command(
    "review",
    f"The findings of each kind.  [default: all, or {SHOWN_FINDINGS} on a terminal]",
    options.attributes("A table with a record for each row. The rules of roles then say what each row should have."),
    options.exclusive,
)
def review(result: Path, inputs: tuple[str, ...], top: int | None, output: Path | None, **given: Any) -> None:
    """List the cells that deserve a look, with a reason for each.

    RESULT must be Boolean. An `extra` cell is a one that is not expected, and a `missing` one is a zero where a one is.
    A `conflict` is a row with both columns of an exclusive pair.

    \b
    Examples:
      bmf review roles access.csv --attributes staff.csv --exclusive duties.csv -o findings.csv
      bmf review clones calls.csv --top 20
    """
    _check("review", top, output, given)
    from bmf_cli.analysis.predictions.review import KINDS, Finding, review_of
    from bmf_cli.cli.screen import print_table
    from bmf_cli.reading.attributes import read_attributes
    from bmf_cli.storage.tables import write_records

    with opened(result, inputs, given) as (stored, matched):
        path = checked_file(output, "review", given["overwrite"], source_files(result, stored, matched, given))
        table = read_attributes(given["attributes"], given["attribute_columns"])
        found = review_of(stored, matched, table, given["exclusive"])
    is_table = is_terminal() and not path
    top = top or (SHOWN_FINDINGS if is_table else None)
    findings = (finding for kind in KINDS for finding in found.findings(kind, top))
    if not is_table:
        facts = {"command": "review", "rows": len(found.labels), "columns": matched.v.rows, "findings": found.counts}
        write = functools.partial(write_records, header=Finding._fields, records=findings)
        return write_data(path, write, lambda: facts)
    print_table(Finding._fields, ([*each[:3], f"{each.score:.2f}", each.reason] for each in findings), right=[3])
    counts = ", ".join(f"{count:,} {kind}" for kind, count in found.counts.items())
    print(f"In all: {counts}." + " To get them all, add -o FILE." * (max(found.counts.values()) > (top or 0)))
    return None


COMMANDS = [suggest, review]
