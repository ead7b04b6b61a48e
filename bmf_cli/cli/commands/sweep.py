"""The command that tries many ranks and seeds."""

import re
from pathlib import Path
from typing import Any

import click

from bmf_cli.cli import options
from bmf_cli.cli.destinations import default_folder
from bmf_cli.cli.process import announce, watching
from bmf_cli.core.errors import quote, require, require_choice
from bmf_cli.core.options import FACTORING, flag_of
from bmf_cli.core.settings import Settings, run_options
from bmf_cli.reading.options import ReadOptions
from bmf_cli.solvers.methods import method_names, settings_for

MAX_VALUES = 10_000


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


def _chains(commands: list[str], ranks: list[int], seeds: list[int], given: dict[str, Any]) -> list[list[Settings]]:
    for name, option in run_options("sweep").items():
        takers = [command for command in FACTORING if command in option.commands]
        flag = (*option.flags, flag_of(name))[0]
        message = f"{flag} is for {', '.join(takers)}, and --commands names none of them. Leave it out."
        require(given[name] is None or len(takers) == len(FACTORING) or {*takers} & {*commands}, message)
    chains = []
    for command in commands:
        require_choice("--commands", command, FACTORING)
        own = {name: value for name, value in given.items() if name in run_options(command)}
        own["method"] = method_names(command)[0]
        chains += [[settings_for(command, rank=rank, seed=seed, **own) for rank in ranks] for seed in seeds]
    return chains


@options.command()
@options.inputs()
@options.option("--ranks", required=True, metavar="1-12", help="The ranks to try.")
@options.option("--seeds", default="0", metavar="0-4", show_default=True, help="The seeds to try at each rank.")
@options.option(
    "--commands", default="frobenius", metavar="A,B", show_default=True, help="The factoring commands to run."
)
@options.output_folder
@options.option(
    "--select",
    type=click.Choice(("mdl", "holdout")),
    default="mdl",
    show_default=True,
    help="Suggest a rank by description length, or by the cost on hidden cells.",
)
@options.of_run("sweep", p={"default": None, "help": "The power for lp and kbmf-plus."})
@options.together(options.json, options.quiet, options.reading)
def sweep(
    inputs: tuple[str, ...],
    ranks: str,
    seeds: str,
    commands: str,
    output: Path | None,
    output_format: str,
    select: str,
    quiet: bool,
    **given: Any,
) -> None:
    """Try many ranks and seeds, and suggest a rank.

    Writes one folder for each run, and sweep.csv. Run it again to resume. The budget is for each run.

    \b
    Example:
      bmf sweep votes.csv --ranks 1-12 --seeds 0-4 --commands frobenius,boolean -o sweep
    """
    reading = ReadOptions(**options.take_reading(given))
    names = [name.strip() for name in commands.split(",")]
    chains = _chains(list(dict.fromkeys(names)), _numbers("--ranks", ranks), _numbers("--seeds", seeds), given)

    from bmf_cli.core.threads import thread_pool
    from bmf_cli.tools import sweep as sweeps

    grid = sweeps.Grid(chains, select, output or default_folder(inputs, "sweep"), output_format)
    with watching(quiet) as watch, thread_pool(given["threads"]) as pool:
        report = sweeps.sweep(list(inputs), grid, reading, pool, watch)
    announce(report, lambda summaries: summaries.of_sweep(report, reading), quiet)
