"""Flags and their help: those that follow from the declared options, and the command line's own."""

import dataclasses
import inspect
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from bmf_cli.cli.destinations import DATA_FORMATS
from bmf_cli.cli.process import WANTS_JSON
from bmf_cli.core.objective import Objective
from bmf_cli.core.options import DIALECT, HEADINGS, MAIN, OTHER, flag_of, options_of, split_names, take_options
from bmf_cli.core.settings import OUTPUT_FORMATS, Settings, run_options
from bmf_cli.reading.options import ReadOptions


class HeadedOption(click.Option):
    def __init__(self, *declarations: Any, heading: str = MAIN, **settings: Any) -> None:
        super().__init__(*declarations, **settings)
        self.heading = heading


class Command(click.Command):
    """What follows the marker \\b in its docstring is examples, which come last."""

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        about, marker, examples = str(self.help).partition("\b")
        self.help = about.rstrip()
        self.examples = inspect.cleandoc(marker + examples).lstrip("\b\n")

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading in HEADINGS:
            options = (option for option in self.get_params(ctx) if getattr(option, "heading", OTHER) == heading)
            if records := [record for option in options if (record := option.get_help_record(ctx))]:
                with formatter.section(heading):
                    formatter.write_dl(records)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        formatter.write(f"\n{self.examples}\n")


Decorator = Callable[[Any], Any]
PATH = click.Path(path_type=Path, readable=False)
FIELDS = {field.name: field for owner in (Objective, Settings, ReadOptions) for field in dataclasses.fields(owner)}


def command(name: str | None = None) -> Decorator:
    return click.command(name, cls=Command)


def option(*flags: str, under: str = MAIN, **settings: Any) -> Decorator:
    return click.option(*flags, cls=HeadedOption, heading=under, **settings)


def together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def declared(name: str, **changes: Any) -> Decorator:
    """The flag of a declared option. `changes` are click's settings, where a command words or defaults it otherwise."""
    field = FIELDS[name]
    facts = field.metadata["option"]
    flags = facts.flags or (flag_of(name),)
    kind = (*typing.get_args(field.type), field.type)[0]
    settings = {"under": facts.heading, "help": facts.help, "metavar": facts.metavar}
    if kind is not bool:
        settings |= {"type": click.Choice(facts.choices) if facts.choices else kind, "multiple": facts.is_repeated}
        settings |= {} if field.default in (None, ()) else {"default": field.default}
    elif field.default is None:
        flags = (f"{flag_of(name)}/{flag_of(f'no_{name}')}",)
        settings["default"] = None
    else:
        settings["is_flag"] = True
    if facts.parse:
        settings["callback"] = lambda _, __, given: facts.parse(given)
    return option(*flags, name, **settings | changes)


def of_run(command: str, **changes: dict[str, Any]) -> Decorator:
    """Declare all options of a run of that command.

    The product and p default to None, since their defaults depend on the command.
    """
    changes = {"product": {"default": None}, "p": {"default": None}} | changes
    names = sorted(run_options(command), key=lambda name: name != "rank")
    return together(*(declared(name, **changes.get(name, {})) for name in names))


def attributes(about: str) -> Decorator:
    """--attributes and --attribute-columns, for a command that uses a result."""
    table = declared("attributes", type=click.Path(readable=False), help=about)
    return together(table, declared("attribute_columns"))


def inputs(required: bool = True) -> Decorator:
    metavar = "INPUT..." if required else "[INPUT]..."
    return click.argument("inputs", metavar=metavar, nargs=-1, required=required, type=click.Path(readable=False))


def on_command_line(options: dict[str, Any]) -> dict[str, Any]:
    """The options that the user gave, without those that only have their defaults."""
    source = click.get_current_context().get_parameter_source
    return {name: value for name, value in options.items() if source(name) == click.core.ParameterSource.COMMANDLINE}


def take_reading(options: dict[str, Any]) -> dict[str, Any]:
    """Move the reading options out of `options`, and return those that the user gave."""
    return on_command_line(take_options(options, options_of(ReadOptions)))


def _note_json(context: click.Context, _: Any, is_given: bool) -> None:
    context.meta[WANTS_JSON] = is_given


result = click.argument("result", type=PATH)
overwrite = option(
    "--overwrite", under=OTHER, is_flag=True, help="Replace files that bmf would otherwise refuse to touch."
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
    overwrite,
)
output_file = together(
    option("-o", "--output", type=PATH, metavar="FILE", help="Where to write.  [default: standard output]"),
    option("--output-format", type=click.Choice(DATA_FORMATS), help="[default: from the name of FILE, else csv]"),
    overwrite,
)
json = option(
    "--json",
    under=OTHER,
    is_flag=True,
    expose_value=False,
    callback=_note_json,
    help="Print the report on a terminal too, and no summary.",
)
quiet = option("-q", "--quiet", under=OTHER, is_flag=True, help="No progress or summary, even on a terminal.")
exclusive = declared(
    "exclusive",
    type=click.Path(readable=False),
    help="Pairs of columns, under a header, that no row should hold together.  [default: those of RESULT]",
)
picture = together(
    option("--title", metavar="TEXT", help="The title.  [default: made from the result]"),
    option(
        "--factors",
        metavar="A,B",
        callback=lambda _, __, given: split_names(given),
        help="The factors to draw, by name or by number.  [default: those with the most evidence]",
    ),
)
means = together(declared("threads"), quiet)
reading = together(*map(declared, options_of(ReadOptions)))
stored_reading = together(
    reading,
    option(
        "--no-stored-options",
        under=DIALECT,
        is_flag=True,
        help="Do not read the input with the options of RESULT's own run.",
    ),
)
