"""Prints docs/reference.md from the commands themselves. `make docs` runs it."""

from collections import Counter

import click

from bmf_cli.cli.main import bmf

INTRODUCTION = """# Option reference

Generated from the commands by `make docs`. `INPUT` is a file, `-` for standard input, or several files or a
folder that hold the rows in order. `RESULT` is a folder that a run wrote.
"""


def options_of(command: click.Command) -> list[tuple[str, str]]:
    options = (option for option in command.params if isinstance(option, click.Option))
    return [record for option in options if (record := option.get_help_record(click.Context(command)))]


def table(options: list[tuple[str, str]]) -> str:
    rows = [("Option", "Meaning"), ("---", "---"), *((f"`{flag}`", " ".join(text.split())) for flag, text in options)]
    return "".join("| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |\n" for row in rows)


def reference() -> str:
    uses = Counter(option for command in bmf.commands.values() for option in options_of(command))
    shared, sections = [option for option, count in uses.items() if count > 3], [INTRODUCTION]
    for name, command in bmf.commands.items():
        usage = " ".join(command.collect_usage_pieces(click.Context(command)))
        about = " ".join(str(command.help).split())
        own = [option for option in options_of(command) if option not in shared]
        flags = [f"`{option[0].split()[0].rstrip(',')}`" for option in options_of(command) if option in shared]
        sections += [f"## bmf {name}\n", f"`bmf {name} {usage}`\n", about + "\n"]
        sections += [table(own)] * bool(own) + [f"Shared options: {', '.join(flags)}.\n"] * bool(flags)
    return "\n".join([*sections, "## Shared options\n", table(shared)])


if __name__ == "__main__":
    print(reference(), end="")
