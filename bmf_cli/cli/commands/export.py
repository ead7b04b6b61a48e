"""The command that hands a result over."""

from pathlib import Path
from typing import Any

from bmf_cli.cli import options
from bmf_cli.cli.destinations import checked_file
from bmf_cli.cli.opening import of_plain_factors, opened, source_files
from bmf_cli.cli.process import write_data


@options.command()
@options.together(options.result, options.inputs())
@options.option(
    "-o", "--output", type=options.PATH, required=True, metavar="FILE", help="A page (.html), or AnnData (.h5ad)."
)
@options.option("--since", type=options.PATH, metavar="OLD", help="Also say what has changed since this result.")
@options.attributes("A table with a record for each row, for rules, findings and filters.")
@options.together(options.picture, options.exclusive, options.overwrite, of_plain_factors("export"))
@options.together(options.json, options.means, options.stored_reading)
def export(result: Path, inputs: tuple[str, ...], output: Path, **given: Any) -> None:
    """Write a page to hand over, or AnnData with the result in it.

    INPUT is the data of RESULT. The page needs no other file.

    \b
    Examples:
      bmf export roles access.csv --attributes staff.csv --since last-month -o roles.html
      bmf export programs cells.h5ad -o annotated.h5ad
    """
    from bmf_cli.analysis.export.exporting import Extras, check_suffix, exporter

    check_suffix(output)
    extras = Extras.taken_from(given)
    with opened(result, inputs, given) as (stored, matched):
        sources = [*source_files(result, stored, matched, given), *extras.files]
        path = checked_file(output, "export", given["overwrite"], sources)
        write = exporter(stored, matched, inputs, output, extras)
    facts = {"command": "export", "rows": matched.describe()["rows"], "columns": matched.v.rows}
    write_data(path, write, lambda: facts)
