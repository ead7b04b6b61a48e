"""The commands that use a stored result."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from bmf_cli.cli import options
from bmf_cli.cli.destinations import checked_file, format_of, output_folder, protecting_other_data
from bmf_cli.cli.opening import check_own_objective, matching, of_plain_factors, opened, request_of, source_files
from bmf_cli.cli.process import announce, is_terminal, print_report, warn_of, watching, write_data
from bmf_cli.core.errors import BmfError, require

PLOT_SUFFIXES = (".png", ".svg", ".pdf")


@options.command()
@options.together(
    options.result,
    options.inputs(),
    options.output_folder,
    of_plain_factors("apply"),
    options.json,
    options.means,
    options.stored_reading,
)
def apply(result: Path, inputs: tuple[str, ...], output: Path | None, output_format: str, **given: Any) -> None:
    """Find the best U of new rows for a stored V.

    Columns are matched by name where there are names.

    \b
    Example:
      bmf apply roles new-staff.csv -o new-roles
    """
    from bmf_cli.core.control import Clock
    from bmf_cli.storage.overwriting import Destination
    from bmf_cli.storage.save import save

    clock = Clock()
    folder = output_folder(output, inputs, "apply")
    with opened(result, inputs, given) as (stored, matched):
        sources = [*inputs, *source_files(result, stored, matched, given)]
        destination = Destination(folder, output_format, given["overwrite"], sources)
        if output is None:
            destination = protecting_other_data(destination, inputs, matched.dataset.options.key)
        destination.check()
        with clock.timing("load"):
            from bmf_cli.analysis.apply import apply as apply_to_input
        applied = apply_to_input(stored, matched, clock, given["max_row_factors"])
        applied = replace(applied, report=save(applied, destination))
    announce(applied.report, lambda summaries: summaries.of_result(applied), given["quiet"])


@options.command()
@click.argument("paths", metavar="[RESULT] INPUT...", nargs=-1, required=True, type=click.Path(readable=False))
@options.option("--u", metavar="FILE", type=click.Path(readable=False), help="Score this U, rows x k, and no RESULT.")
@options.option("--v", metavar="FILE", type=click.Path(readable=False), help="Score this V, k x columns.")
@of_plain_factors("verify")
@options.together(options.json, options.means, options.stored_reading)
def verify(paths: tuple[str, ...], u: str | None, v: str | None, **given: Any) -> None:
    """Check a result, or score any tool's factors.

    Exits with 1 if a checksum or a figure does not match.

    \b
    Examples:
      bmf verify roles permissions.csv
      bmf verify permissions.csv --u W.csv --v H.csv --product boolean
    """
    require(
        bool(u) == bool(v) and (given["product"] or not u),
        "To score other factors, give all of --u, --v and --product.",
    )
    require(u or len(paths) > 1, "Name the result folder and then the input: bmf verify RESULT INPUT.")
    from bmf_cli.analysis.verify import score_factors, verify_result
    from bmf_cli.core.threads import thread_pool
    from bmf_cli.storage.given import has_report, read_given, read_plain

    is_foreign = bool(u) or not has_report(Path(paths[0]))
    if is_foreign:
        factors, name, inputs = (read_plain(u, v), v, paths) if u else (read_given(paths[0]), paths[0], paths[1:])
        with matching(factors, name, inputs, given) as (plain, matched):
            report = score_factors(plain, matched)
    else:
        check_own_objective(given)
        with watching(given["quiet"]) as watch, thread_pool(given["threads"]) as pool:
            report = verify_result(Path(paths[0]), request_of(paths[1:], given), pool, watch)
    is_quiet = given["quiet"] or not is_terminal()
    announce(report, lambda summaries: summaries.of_verdict(report, None if is_foreign else paths[0]), is_quiet)
    if not report["ok"]:
        raise BmfError(f"{paths[0]} does not check out. {' '.join(report['problems'])}")


@options.command()
@options.together(options.result, options.inputs(required=False))
@options.output_file
@options.option("--fill", is_flag=True, help="Write INPUT with only its missing cells filled in.")
@options.option("--probabilities", is_flag=True, help="Write the probability of a one for every cell of INPUT.")
@options.option("--errors", is_flag=True, help="List the cells of INPUT that the product gets wrong, as CSV.")
@of_plain_factors("reconstruct")
@options.together(options.json, options.means, options.stored_reading)
def reconstruct(
    result: Path,
    inputs: tuple[str, ...],
    output: Path | None,
    output_format: str | None,
    fill: bool,
    probabilities: bool,
    errors: bool,
    **given: Any,
) -> None:
    """Write UV or probabilities, fill in missing cells, or list errors.

    After a Boolean result that is no cover, --fill writes the likelier value. Otherwise it writes the product's.

    \b
    Examples:
      bmf reconstruct roles -o product.csv
      bmf reconstruct roles permissions.csv --errors
    """
    uses_input = fill or errors or probabilities
    require(
        not (errors and (fill or probabilities)), "--errors goes with neither --fill nor --probabilities. Give one."
    )
    require(inputs or not uses_input, "--fill, --probabilities and --errors need the input. Name it after RESULT.")
    require(uses_input or not inputs, "Say what to do with the input: --fill, --probabilities or --errors.")
    kind = format_of(output, output_format)
    require(kind == "csv" or not errors, "--errors writes CSV only. End -o in .csv.")

    from bmf_cli.analysis.reconstruct import filled_table, product_table, write_errors
    from bmf_cli.storage.tables import WRITERS

    given["quiet"] |= output is None
    with opened(result, inputs, given) as (stored, matched):
        if fill or not probabilities:  # those are for any rows, and the others for the rows of U
            require(stored.rows, f"{result} has no U. Add one, or let bmf apply find it.")
            stored = matched.aligned(stored) if matched else stored
        path = checked_file(output, "reconstruct", given["overwrite"], source_files(result, stored, matched, given))
        facts = {"command": "reconstruct"} | {key: stored.report["input"][key] for key in ("rows", "columns")}
        if errors:
            write = functools.partial(write_errors, result=stored, matched=matched)
            return write_data(path, write, lambda: facts | {"written": "errors"})
        if fill:
            written, table = "filled", filled_table(stored, matched)
        elif probabilities:
            from bmf_cli.analysis.predictions.predictor import Predictor

            written, table = "probabilities", Predictor(stored, matched).probability_table()
            facts["rows"], facts["columns"] = table.shape
        else:
            written, table = "product", product_table(stored)
        return write_data(path, functools.partial(WRITERS[kind], table=table), lambda: facts | {"written": written})


def _show_factors(
    result: Path, inputs: tuple[str, ...], plot: Path | None, view: str, given: dict[str, Any]
) -> dict[str, Any]:
    from bmf_cli.analysis.plots.factors import plot_factors
    from bmf_cli.analysis.plots.matrix import plot_matrix
    from bmf_cli.analysis.plots.picture import picture_of
    from bmf_cli.analysis.plots.selection import Selection
    from bmf_cli.analysis.show import attributes_of, describe_factors
    from bmf_cli.core.blocks import Block
    from bmf_cli.reading.attributes import read_attributes

    require(inputs or view != "matrix", "--view matrix draws the input's cells. Name the input after RESULT.")
    with opened(result, inputs, given) as (stored, matched):
        path = checked_file(plot, "show", given["overwrite"], source_files(result, stored, matched, given))
        stored = matched.aligned(stored) if matched else stored
        joined = attributes_of(stored, read_attributes(given["attributes"], given["attribute_columns"]))
        report, column_ones = describe_factors(stored, matched, joined)
        selection = Selection(report, given["title"], given["factors"])
        if path and view == "matrix":
            plot_matrix(picture_of(selection, stored, matched, joined.of_rows if joined else None), path)
        elif path:
            v = Block(matched.v, matched.names) if matched else stored.v_transposed
            plot_factors(selection, v, column_ones, path)
    return report


@options.command()
@options.together(options.result, options.inputs(required=False))
@options.option(
    "--plot", type=options.PATH, metavar="FILE", help="Draw a picture, as .png, .svg or .pdf. Needs the extra 'plot'."
)
@options.overwrite
@options.option(
    "--view",
    type=click.Choice(("factors", "matrix")),
    help="Draw the factors against their columns, or the cells.  [default: matrix if there is an INPUT]",
)
@options.picture
@options.option("--text/--json", default=None, help="[default: text on a terminal, else JSON]")
@options.option("--csv", is_flag=True, help="Print the table of all results beneath a folder.")
@options.attributes("A table with a record for each row. Each factor gets a rule over its fields, if one beats chance.")
@of_plain_factors("show")
@options.together(options.means, options.stored_reading)
def show(
    result: Path,
    inputs: tuple[str, ...],
    plot: Path | None,
    view: str | None,
    text: bool | None,
    csv: bool,
    **given: Any,
) -> None:
    """Describe each factor of a result, or the runs in a folder.

    With the INPUT, it also tells which factors do no better than chance.

    \b
    Examples:
      bmf show roles permissions.csv
      bmf show roles --attributes staff.csv
      bmf show roles --plot roles.png --view factors
      bmf show experiments --csv --plot costs.png
    """
    require(plot is None or plot.suffix.lower() in PLOT_SUFFIXES, f"--plot is {plot}. End it in .png, .svg or .pdf.")
    is_drawing = view or given["title"] or given["factors"]
    require(plot or not is_drawing, "--view, --title and --factors say what --plot draws. Add --plot FILE.")
    require(not csv or text is None, "Give only one of --csv, --text and --json.")

    from bmf_cli.analysis.sweeps.collect import collect
    from bmf_cli.cli import listings

    if collected := collect(result):
        is_for_one = is_drawing or given["attributes"]
        require(not is_for_one, f"{result} holds many results, and your options are for one. Name its folder.")
        table, report = collected
        warn_of(report)
        if plot and checked_file(plot, "show", given["overwrite"], inputs):
            from bmf_cli.analysis.plots.runs import plot_runs

            plot_runs(table, plot)
        if csv:
            return write_data(None, lambda stream: stream.write(table.csv()), dict)
        print_text = functools.partial(listings.print_runs, table)
    else:
        require(
            not csv or not result.exists(),
            f"--csv lists the results beneath a folder. Name the one that holds {result}.",
        )
        report = _show_factors(result, inputs, plot, view or ("matrix" if inputs else "factors"), given)
        print_text = functools.partial(listings.print_factors, report)
    if is_terminal() if text is None else text:
        return print_text()
    return print_report(report)


@options.command()
@click.argument("old", type=options.PATH)
@click.argument("new", type=options.PATH)
@options.together(options.json, options.quiet)
def diff(old: Path, new: Path, quiet: bool) -> None:
    """Compare two results, factor by factor.

    Factors are matched by name, and the others by the cells that they share. Either may be plain factor files.

    \b
    Example:
      bmf diff roles-november roles-december
    """
    from bmf_cli.analysis.diff import diff as compare
    from bmf_cli.storage.given import read_given

    report = compare(read_given(old), read_given(new))
    announce(report, lambda summaries: summaries.of_diff(report), quiet or not is_terminal())


COMMANDS = [show, apply, diff, verify, reconstruct]
