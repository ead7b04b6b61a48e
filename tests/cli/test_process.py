import json
import os
import pty
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import oracle
from support.files import BMF, DISHES, read_factors


def on_terminal(line):
    """A process whose standard error is a terminal, and a function that waits for some text there."""
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    process = subprocess.Popen([*BMF, *line.split()], stdout=subprocess.PIPE, stderr=theirs, env=environment)
    os.close(theirs)

    def wait_for(text, seen=b""):
        while text not in seen:
            seen += os.read(ours, 4096)

    return process, wait_for


@pytest.mark.parametrize(
    "number,method",
    [(signal.SIGINT, "search"), (signal.SIGTERM, "search --stream"), (signal.SIGINT, "exact")],
)
def test_a_signal_leaves_the_best_factors_so_far(tall, number, method):
    process, wait_for = on_terminal(f"gf2 a.csv -k 6 --time-limit 3000 -o r --method {method}")
    wait_for(b"cost ")
    process.send_signal(number)
    wait_for(b"Wrote U.csv")
    report = json.loads(process.communicate(timeout=60)[0])
    assert (process.returncode, report["stopped_by"]) == (128 + number, "signal")
    assert report["cost"] == oracle.cost(tall, *read_factors("r"), "gf2", 1) < report["baseline_cost"]


def test_a_signal_while_reading_leaves_nothing():
    os.mkfifo("pipe")
    process = subprocess.Popen([*BMF, "gf2", "pipe", "-k", "2", "-o", "r"], stderr=subprocess.PIPE)
    with open("pipe", "w"):
        process.terminate()
        assert process.communicate(timeout=60)[1] == b"bmf: Interrupted.\n"
    assert process.returncode == 143 and not Path("r").exists()


def test_a_time_limit_is_reported(bmf, tall):
    assert bmf("boolean a.csv -k 5 --time-limit 0.2").report["stopped_by"] == "time_limit"


def test_passes_show_their_rate_on_a_terminal(tall):
    process, wait_for = on_terminal("kbmf-plus a.csv -k 3 --stream")
    wait_for(b"rows/s")
    assert json.loads(process.communicate(timeout=60)[0])["streamed"]


def test_a_closed_pipe_is_no_reason_to_lose_the_result(bmf, tall):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*BMF, *["kbmf-plus", "a.csv", "-k", "2", "-o", "r"]], stdout=writing, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (141, b"")
    assert bmf("verify r a.csv").status == 0


@pytest.mark.parametrize(
    "line,absent", [("--help", "numpy"), (f"inspect {DISHES}", "numba"), ("gf2 absent -k 1", "numba")]
)
def test_quick_commands_do_not_wait_for_heavy_imports(line, absent):
    program = f"import sys; from bmf_cli.cli.main import run; run({line.split()}); sys.exit({absent!r} in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0
