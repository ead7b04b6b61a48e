"""Signals, kills, full disks, closed pipes and bare environments."""

import json
import os
import pty
import resource
import shutil
import signal
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import oracle
import pytest
from files import BMF, DISHES, contents, read_factors, write_matrix

import bmf_cli
from bmf_cli.kernels.cache import cache_root
from bmf_cli.machine import usable_cores, usable_memory


@pytest.fixture
def a():
    matrix = oracle.random_matrix(np.random.default_rng(0), 3000, 60)
    write_matrix("a.csv", matrix)
    return matrix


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
def test_a_signal_leaves_the_best_factors_so_far(a, number, method):
    process, wait_for = on_terminal(f"gf2 a.csv -k 6 --time-limit 3000 -o r --method {method}")
    wait_for(b"cost ")
    process.send_signal(number)
    wait_for(b"Wrote U.csv")
    report = json.loads(process.communicate(timeout=60)[0])
    assert (process.returncode, report["stopped_by"]) == (128 + number, "signal")
    assert report["cost"] == oracle.cost(a, *read_factors("r"), "gf2", 1) < report["baseline_cost"]


def test_a_signal_while_reading_leaves_nothing():
    os.mkfifo("pipe")
    process = subprocess.Popen([*BMF, "gf2", "pipe", "-k", "2", "-o", "r"], stderr=subprocess.PIPE)
    with open("pipe", "w"):
        process.terminate()
        assert process.communicate(timeout=60)[1] == b"bmf: Interrupted.\n"
    assert process.returncode == 143 and not Path("r").exists()


def test_a_time_limit_is_reported(bmf, a):
    assert bmf("boolean a.csv -k 5 --time-limit 0.2").report["stopped_by"] == "time_limit"


def test_passes_show_their_rate_on_a_terminal(a):
    process, wait_for = on_terminal("kbmf-plus a.csv -k 3 --stream")
    wait_for(b"rows/s")
    assert json.loads(process.communicate(timeout=60)[0])["streamed"]


@pytest.mark.parametrize("renames", [0, 1, 2])
def test_a_kill_leaves_whole_files_and_the_checksums_tell(bmf, a, renames):
    bmf("kbmf-plus a.csv -k 2 -o r")
    program = f"""
        import os, pathlib, itertools
        from bmf_cli.cli.main import run
        count, replace = itertools.count(), pathlib.Path.replace
        pathlib.Path.replace = lambda *paths: os.kill(os.getpid(), 9) if next(count) == {renames} else replace(*paths)
        run("kbmf-plus a.csv -k 3 -o r".split())
    """
    assert subprocess.run([sys.executable, "-c", textwrap.dedent(program)]).returncode == -9
    u, v = read_factors("r")
    assert (len(u), v.shape[1]) == a.shape
    assert bmf("verify r a.csv").status == (1 if renames else 0)
    bmf("kbmf-plus a.csv -k 2 -o r")
    assert sorted(os.listdir("r")) == ["U.csv", "V.csv", "report.json"]


def test_a_full_disk_leaves_the_earlier_result(bmf, a):
    bmf("kbmf-plus a.csv -k 2 -o r")
    before = contents("r")
    done = subprocess.run(
        [*BMF, *["kbmf-plus", "a.csv", "-k", "9", "-o", "r"]],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        capture_output=True,
    )
    assert (done.returncode, done.stderr.count(b"\n")) == (1, 1) and b"Cannot write to r" in done.stderr
    assert contents("r") == before


def test_a_closed_pipe_is_no_reason_to_lose_the_result(bmf, a):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*BMF, *["kbmf-plus", "a.csv", "-k", "2", "-o", "r"]], stdout=writing, stderr=subprocess.PIPE)
    assert (done.returncode, done.stderr) == (141, b"")
    assert bmf("verify r a.csv").status == 0


def test_runs_into_one_folder_do_not_interleave(a):
    results = [bmf_cli.factorize(a, rank, method="kbmf-plus") for rank in range(1, 5)]

    def save_and_load(turn):
        results[turn % 4].save("r", ["csv", "npz"][turn % 2])
        return bmf_cli.load("r").cost

    with ThreadPoolExecutor(4) as threads:
        assert set(threads.map(save_and_load, range(40))) <= {result.cost for result in results}
    assert len(os.listdir("r")) <= 3


def test_only_its_own_files_are_touched(bmf, a):
    bmf("kbmf-plus a.csv -k 2 -o r")
    Path("r/notes.txt").write_text("mine")
    Path("r/V.parquet").write_text("mine too")
    assert bmf("kbmf-plus r/U.csv -k 1 -o r --output-format npz").refused("is an input")
    bmf("kbmf-plus a.csv -k 2 -o r --output-format npz")
    assert sorted(os.listdir("r")) == ["V.parquet", "factors.npz", "notes.txt", "report.json"]
    assert bmf("kbmf-plus a.csv -k 2 -o a.csv/below").refused("Cannot write")
    Path("report.json").write_text('{"of": "another tool"}')
    assert bmf("kbmf-plus a.csv -k 2 -o .").refused("not a report of bmf")


def test_it_runs_with_no_home_and_no_locale(bmf):
    Path("ü.csv").write_text(",é,名\nα,1,0\nβ,0,1\n", encoding="utf-8")
    environment = {
        "LC_ALL": "C",
        "PYTHONCOERCECLOCALE": "0",
        "NUMBA_CACHE_DIR": str(cache_root().parent.parent),
    }
    done = subprocess.run([*BMF, "kbmf-plus", "ü.csv", "-k", "2", "-o", "r"], env=environment, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert bmf_cli.load("r").column_names == ["é", "名"]


def test_the_compile_cache_survives_races_damage_and_upgrades(tmp_path):
    """On a copy of the package, with one small kernel."""
    shutil.copytree(Path(bmf_cli.__file__).parent, "bmf_cli")
    program = (
        "import numpy as np; from bmf_cli.kernels.lines import spread_codes;"
        "spread_codes(np.array([0, 1], np.uint64), out := np.zeros((1, 1), np.uint64)); print(out[0, 0])"
    )

    def answer(_=None):
        done = subprocess.run([sys.executable, "-c", program], env={"TMPDIR": str(tmp_path)}, capture_output=True)
        return done.stdout + done.stderr

    with ThreadPoolExecutor(4) as threads:
        assert set(threads.map(answer, range(4))) == {b"2\n"}
    compiled = list(tmp_path.glob("bmf-cache-*/**/*.nbc"))
    assert compiled
    for path in compiled:
        path.write_bytes(path.read_bytes()[:100])
    assert answer() == b"2\n"
    callee = Path("bmf_cli/kernels/words.py")
    callee.write_text(callee.read_text().replace("ONE << np.uint64(position)", "ONE << np.uint64(position + 1)"))
    assert answer() == b"4\n"


def test_a_container_s_limits_count(tmp_path):
    (tmp_path / "cpu.max").write_text("50000 100000\n")
    (tmp_path / "memory.max").write_text("123456789\n")
    assert (usable_cores(tmp_path), usable_memory(tmp_path)) == (1, 123456789)


@pytest.mark.parametrize(
    "line,absent", [("--help", "numpy"), (f"inspect {DISHES}", "numba"), ("gf2 absent -k 1", "numba")]
)
def test_quick_commands_do_not_wait_for_heavy_imports(line, absent):
    program = f"import sys; from bmf_cli.cli.main import run; run({line.split()}); sys.exit({absent!r} in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0
