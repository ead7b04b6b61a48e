"""On a real pseudo-terminal."""

import contextlib
import fcntl
import json
import os
import pty
import re
import shlex
import struct
import subprocess
import termios

import numpy as np
import pytest
from support.files import BMF, DISHES, write_table

from bmf_cli.cli.main import bmf as group


def at_terminal(line):
    """The lines that standard output shows on 80 x 24."""
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    environment = {name: value for name, value in os.environ.items() if name not in ("COLUMNS", "LINES")}
    streams = {"stdin": theirs, "stdout": theirs, "stderr": subprocess.PIPE}
    with subprocess.Popen([*BMF, *shlex.split(line)], env=environment | {"TERM": "xterm"}, **streams) as process:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # the end of a terminal's output is an error
            while more := os.read(ours, 4096):
                shown += more
        assert (process.stderr.read(), process.wait()) == (b"", 0)
    os.close(ours)
    return shown.decode().splitlines()


@pytest.mark.parametrize(
    "line,words",
    [
        ("boolean {} -k 5 -o new", ["20 x 16", "a header", "cost 7", "% of the ones", "garlic, olive oil", "to new"]),
        ("cover {}", ["no cover has fewer factors", "100% of the ones"]),
        ("inspect {} --drop-columns egg", ["20 x 15", "pizza", "--drop-columns egg"]),
        ("verify r {}", ["checks out", "Rank 5"]),
        ("apply r {}", ["each row has its best factors"]),
        ("sweep {} --ranks 1-30 --commands kbmf-plus", ["Suggested rank", "more", "30 runs"]),
    ],
)
def test_a_command_ends_with_one_screen_and_a_next_step(bmf, line, words):
    os.symlink(DISHES, "d.csv")
    bmf("kbmf-plus d.csv -k 5 -o r")
    lines = at_terminal(line.format("d.csv"))
    assert len(lines) <= 23 and max(map(len, lines)) <= 80
    assert [word for word in words if word not in " ".join(lines)] == []
    assert bmf(lines[-1].removeprefix("Next: bmf ")).status == 0


def test_json_gives_the_report_at_a_terminal():
    assert json.loads("".join(at_terminal(f"kbmf-plus {DISHES} -k 5 --json")))["rank"] == 5


def test_names_stay_text_and_within_the_screen():
    names = [f"[red]\x1b[2J名前\n{j}" * 9 for j in range(60)]
    write_table("a.csv", np.random.default_rng(0).random((50, 60)) < 0.5, range(50), names)
    lines = at_terminal("kbmf-plus a.csv -k 40")
    assert len(lines) <= 23 and "\x1b" not in "".join(lines) and "[red]" in "".join(lines)
    assert max(len(line) + len(re.findall("[名前]", line)) for line in lines) <= 80


@pytest.mark.parametrize("name", group.commands)
def test_help_starts_with_the_few_main_options_and_ends_with_an_example(bmf, name):
    sections = bmf(f"{name} --help").out.decode().strip().split("\n\n")
    assert sections[-1].startswith("Example") and f"bmf {name} " in sections[-1]
    assert all(len(re.findall(r"^  -", section, re.MULTILINE)) <= 11 for section in sections)


def test_names_cannot_command_the_terminal(bmf):
    title = "\x1b]0;title\x07"
    write_table("a.csv", np.eye(2), [f"r{title}", "s"], ["\x9b2J", "d"])
    bmf("boolean a.csv -k 2 -o r")
    line = "reconstruct r -o -"
    shown = "\n".join(at_terminal(line))
    assert "\\x1b]0;title\\x07" in shown and not {*shown} & {*"\x1b\x07\x9b"}
    assert title.encode() in bmf(line).out
