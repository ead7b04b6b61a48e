import os
import resource
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support.files import BMF, contents, read_factors

import bmf_cli


@pytest.mark.parametrize("renames", [0, 1, 2])
def test_a_kill_leaves_whole_files_and_the_checksums_tell(bmf, tall, renames):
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
    assert (len(u), v.shape[1]) == tall.shape
    assert bmf("verify r a.csv").status == (1 if renames else 0)
    bmf("kbmf-plus a.csv -k 2 -o r")
    assert sorted(os.listdir("r")) == ["U.csv", "V.csv", "report.json"]


def test_a_full_disk_leaves_the_earlier_result(bmf, tall):
    bmf("kbmf-plus a.csv -k 2 -o r")
    before = contents("r")
    done = subprocess.run(
        [*BMF, *["kbmf-plus", "a.csv", "-k", "9", "-o", "r"]],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        capture_output=True,
    )
    assert (done.returncode, done.stderr.count(b"\n")) == (1, 1) and b"Cannot write to r" in done.stderr
    assert contents("r") == before


def test_runs_into_one_folder_do_not_interleave(tall):
    results = [bmf_cli.factorize(tall, rank, method="kbmf-plus") for rank in range(1, 5)]

    def save_and_load(turn):
        results[turn % 4].save("r", ["csv", "npz"][turn % 2])
        return bmf_cli.load("r").cost

    with ThreadPoolExecutor(4) as threads:
        assert set(threads.map(save_and_load, range(40))) <= {result.cost for result in results}
    assert len(os.listdir("r")) <= 3


def test_only_its_own_files_are_touched(bmf, tall):
    bmf("kbmf-plus a.csv -k 2 -o r")
    Path("r/notes.txt").write_text("mine")
    Path("r/V.parquet").write_text("mine too")
    assert bmf("kbmf-plus r/U.csv -k 1 -o r --output-format npz").refused("is an input")
    bmf("kbmf-plus a.csv -k 2 -o r --output-format npz")
    assert sorted(os.listdir("r")) == ["V.parquet", "factors.npz", "notes.txt", "report.json"]
    assert bmf("kbmf-plus a.csv -k 2 -o a.csv/below").refused("Cannot write")
    Path("report.json").write_text('{"of": "another tool"}')
    assert bmf("kbmf-plus a.csv -k 2 -o .").refused("not a report of bmf")


@pytest.mark.parametrize("output_format", ["csv", "npz"])
def test_a_rerun_keeps_a_result_private(bmf, tall, output_format):
    bmf("kbmf-plus a.csv -k 2 -o r")
    for path in Path("r").iterdir():
        path.chmod(0o600)
    bmf(f"kbmf-plus a.csv -k 3 -o r --output-format {output_format}")
    assert {path.stat().st_mode & 0o777 for path in Path("r").iterdir()} == {0o600}
