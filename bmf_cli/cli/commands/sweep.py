"""The command that tries many ranks, seeds and options."""

import csv
import io
import re
from pathlib import Path
from typing import Any

import click

from bmf_cli.analysis.sweeps.grid import BASELINE, Choices, data_words, plan
from bmf_cli.cli import options
from bmf_cli.cli.destinations import output_folder, stem_of
from bmf_cli.cli.process import announce, watching
from bmf_cli.core.errors import quote, require
from bmf_cli.core.options import SEARCH, flag_of, options_of
from bmf_cli.core.settings import run_options
from bmf_cli.reading.options import ReadOptions

MAX_VALUES = 10_000
DEFAULT = "default"  # as a value of --vary


def _numbers(flag: str, text: str) -> list[int]:
    numbers: set[int] = set()
    for part in text.split(","):
        found = re.fullmatch(r"\s*([0-9]{1,18})(?:-([0-9]{1,18}))?\s*", part)
        span = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
        require(
            0 < len(span) <= MAX_VALUES, f"{flag} is {quote(text)}. Give numbers and rising ranges, such as 1-8,10,12."
        )
        numbers.update(span)
    return sorted(numbers)


def _value_of(parameter: click.Parameter, text: str) -> Any:
    """Parse one value of --vary as its own option would. 'default' gives None."""
    context = click.get_current_context()
    if text == DEFAULT:
        return None
    if isinstance(parameter.type, click.types.BoolParamType):
        return click.BOOL.convert(text, parameter, context)
    return parameter.process_value(context, [text] if parameter.multiple else text)


def _varied(texts: tuple[str, ...], fixed: dict[str, Any]) -> Choices:
    known = {*run_options("sweep"), *options_of(ReadOptions), BASELINE}
    parameters = {each.name: each for each in click.get_current_context().command.params if each.name in known}
    varied: Choices = {}
    for text in texts:
        word, _, listed = text.partition("=")
        name = word.strip().lstrip("-").replace("-", "_")
        require(
            name not in ("k", "rank", "seed", "command"),
            "Give those by --ranks, --seeds and --commands, not by --vary.",
        )
        require(
            name in parameters, f"--vary names {quote(word)}, which is not an option of a run. Try method, p or effort."
        )
        require(name not in fixed, f"{flag_of(name)} is both given and varied. Keep one.")
        texts_of_values = [each.strip() for line in csv.reader(io.StringIO(listed, newline="")) for each in line]
        require(texts_of_values and all(texts_of_values), f"--vary is {quote(text)}. Give NAME=A,B, such as p=1,2.")
        values = (_value_of(parameters[name], each) for each in texts_of_values)
        varied[name] = list(dict.fromkeys([*varied.get(name, ()), *values]))
    return varied


class _Power(click.ParamType):
    name = "float"

    def convert(self, value: Any, *place: Any) -> float:
        require("," not in str(value), f"-p takes one number. For several, give --vary p={value}")
        return click.FLOAT.convert(value, *place)


@options.command()
@options.inputs()
@options.option("--ranks", required=True, metavar="1-12", help="The ranks to try.")
@options.option("--seeds", default="0", metavar="0-4", show_default=True, help="The seeds to try at each rank.")
@options.option(
    "--commands", default="frobenius", metavar="A,B", show_default=True, help="The factoring commands to run."
)
@options.option(
    "--vary",
    multiple=True,
    metavar="NAME=A,B",
    help=f"Try each of these values of any option below; '{DEFAULT}' leaves it out. It may be repeated.",
)
@options.option("--each", is_flag=True, help="Each INPUT is a data set of its own.")
@options.output_folder
@options.option(
    "--select",
    type=click.Choice(("mdl", "holdout")),
    default="mdl",
    show_default=True,
    help="Suggest a rank by description length, or by the cost on hidden cells.",
)
@options.of_run("sweep", p={"default": None, "type": _Power(), "help": "The power for lp and kbmf-plus."})
@options.option("--baseline", under=SEARCH, is_flag=True, help="Let kbmf-plus run the paper's kBMF.")
@options.together(options.json, options.quiet, options.reading)
def sweep(
    inputs: tuple[str, ...],
    ranks: str,
    seeds: str,
    commands: str,
    vary: tuple[str, ...],
    each: bool,
    output: Path | None,
    output_format: str,
    overwrite: bool,
    select: str,
    quiet: bool,
    **given: Any,
) -> None:
    """Try many ranks, seeds and options, and suggest a rank.

    Writes one folder for each run, and sweep.csv. Run it again to resume. The budget is for each run.

    \b
    Examples:
      bmf sweep votes.csv --ranks 1-12 --seeds 0-4 --commands frobenius,boolean -o sweep
      bmf sweep votes.csv zoo.csv --each --ranks 2-5 --commands gf2,kbmf-plus --vary method=search,sketch -o methods
    """
    fixed = options.on_command_line(given)
    words = data_words({path: stem_of(path) for path in inputs})
    data: dict[str, tuple[str, ...]] = {word: (path,) for path, word in words.items()} if each else {"": inputs}
    names = list(dict.fromkeys(name.strip() for name in commands.split(",")))
    grid = plan(
        data, names, _numbers("--ranks", ranks), _numbers("--seeds", seeds), fixed, _varied(vary, fixed), select
    )

    from bmf_cli.analysis.sweeps.sweep import Sweep
    from bmf_cli.core.threads import thread_pool

    with watching(quiet) as watch, thread_pool(given["threads"]) as pool:
        running = Sweep(grid, output_folder(output, inputs, "sweep"), output_format, overwrite, watch)
        report = running.run(pool)
    announce(report, lambda summaries: summaries.of_sweep(report, running.table, grid.chains[0].reading), quiet)
