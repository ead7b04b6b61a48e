"""Streaming, and the same passes on Dask."""

import gzip
import os
import signal
import socket
import sys
from pathlib import Path

import distributed
import numpy as np
import oracle
import pandas as pd
import pytest
from files import csv_rows, read_factors, write_matrix, write_table

from bmf_cli.formats import dataset
from bmf_cli.pipeline import cluster, passes, summary

SMALL = "-k 4 --effort 0.02 --coreset-size 200"


@pytest.fixture
def planted(monkeypatch):
    """A file that is read in many parts."""
    monkeypatch.setattr(dataset, "PART_BYTES", 60_000)
    a, flips = oracle.planted(np.random.default_rng(0), 6000, 40, 4, "boolean", 0.3, 0.03)
    write_matrix("a.csv", a)
    return a, flips


@pytest.fixture(scope="module")
def client():
    with cluster._local_cluster(2) as local, distributed.Client(local, set_as_default=False) as connection:
        yield connection


@pytest.mark.parametrize("source", ["a.csv", "a.gz", "a.npy", "a.npz", "a.parquet", "one.csv two.csv", "-"])
def test_every_source_streams(bmf, planted, source, monkeypatch):
    monkeypatch.setattr(summary, "BATCH_WORDS", 300)
    (a, flips), text = planted, Path("a.csv").read_bytes()
    Path("a.gz").write_bytes(gzip.compress(text))
    Path("one.csv").write_bytes(text[:8000]), Path("two.csv").write_bytes(text[8000:])
    np.save("a.npy", a), np.savez("a.npz", a)
    pd.DataFrame(a).rename(columns=str).to_parquet("a.parquet", row_group_size=1000)
    report = bmf(f"boolean {source} {SMALL} --stream -o r", stdin=text).report
    u, v = read_factors("r")
    assert report["cost"] == oracle.cost(a, u, v, "boolean", 1) <= flips
    assert report["streamed"] and report["stream"]["passes"] == 2 and report["lower_bound"] is None
    assert report["coreset"]["rows"] <= 200


@pytest.mark.parametrize("product,p", oracle.OBJECTIVES)
def test_a_third_pass_solves_v_exactly(bmf, product, p):
    a, _ = oracle.planted(rng := np.random.default_rng(0), 900, 30, 3, product, 0.4, 0.15)
    a[rng.random(a.shape) < 0.1] = np.nan
    write_matrix("a.csv", a)
    line = f"kbmf-plus a.csv -k 3 --product {product} -p {p} --coreset-size 12 --stream"
    two, three = bmf(f"{line} -o two").report, bmf(f"{line} --passes 3 -o three").report
    best_for_that_u = oracle.best_row_costs(a.T, read_factors("two")[0].T, product, p).sum()
    assert three["cost"] <= best_for_that_u + 1e-6 < two["cost"]
    assert three["cost"] == pytest.approx(oracle.cost(a, *read_factors("three"), product, p))


def test_few_distinct_rows_stream_without_loss(bmf):
    a = np.tile(oracle.random_matrix(np.random.default_rng(0), 20, 5), (50, 1))
    write_matrix("a.csv", a)
    report = bmf("gf2 a.csv -k 2 --stream --method exact").report
    assert report["optimal"] and report["coreset"] is None
    assert report["cost"] == 50 * oracle.optimum(a[:20], 2, "gf2", 1)


@pytest.mark.parametrize("output_format", ["csv", "parquet", "npz"])
def test_columns_may_arrive_as_lines(bmf, planted, output_format):
    a, flips = planted
    write_table("turned.csv", a, [f"line{i}" for i in range(6000)], [f"cell{j}" for j in range(40)])
    report = bmf(f"boolean turned.csv {SMALL} --stream --transpose -o r --output-format {output_format}").report
    assert (report["input"]["rows"], report["input"]["columns"]) == (40, 6000)
    assert report["cost"] == oracle.cost(a.T, *read_factors("r"), "boolean", 1) <= flips
    assert bmf("verify r turned.csv").report["ok"]
    assert output_format != "csv" or csv_rows("r/V.csv")[0][-1] == "line5999"


def test_an_input_that_will_not_fit_streams_unasked(bmf, planted, monkeypatch):
    monkeypatch.setenv("BMF_MEMORY_LIMIT", "1000000")
    report = bmf(f"boolean a.csv {SMALL}").report
    assert report["stream"]["automatic"] and report["cost"] <= planted[1]


def test_a_bad_cell_in_the_last_part_names_its_line(bmf, planted, client):
    with open("a.csv", "a") as file:
        file.write("0," * 39 + "7\n")
    for mode in ("--stream", f"--scheduler {client.scheduler.address}"):
        assert bmf(f"boolean a.csv {SMALL} {mode} -o r").refused("a.csv, line 6001, column 40")
    assert not Path("r").exists()


def test_a_change_between_passes_is_caught_even_with_the_same_size_and_date(bmf, planted, monkeypatch):
    solve, stamp = passes.solve, os.stat("a.csv").st_mtime_ns

    def solve_and_change(task):
        write_matrix("a.csv", planted[0][::-1])
        os.utime("a.csv", ns=(stamp, stamp))
        return solve(task)

    monkeypatch.setattr(passes, "solve", solve_and_change)
    assert bmf(f"boolean a.csv {SMALL} --stream -o r").refused("a.csv changed")
    assert not Path("r").exists()


def test_workers_give_the_bytes_of_a_stream(bmf, planted):
    report = bmf(f"gf2 a.csv {SMALL} --passes 3 --workers 1").report
    assert report["files"] == bmf(f"gf2 a.csv {SMALL} --passes 3 --stream").report["files"]
    assert (report["distributed"]["parts"], report["distributed"]["rounds"]) == (8, 3)
    assert all(sent > 0 for sent in report["distributed"]["bytes_sent"])


@pytest.mark.parametrize("doomed", [3, 11])
def test_a_killed_worker_changes_nothing(bmf, planted, client, monkeypatch, doomed):
    """The worker that gets one job of round one, or of round two, dies in it."""
    remote, marker, submitted = cluster._remote_function(), Path("killed").absolute(), iter(range(99))

    def dying(payload):
        if not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return remote(payload)

    monkeypatch.setattr(cluster, "_remote_function", lambda: dying if next(submitted) == doomed else remote)
    report = bmf(f"boolean a.csv {SMALL} --scheduler {client.scheduler.address}").report
    assert marker.exists()
    assert report["files"] == bmf(f"boolean a.csv {SMALL} --stream").report["files"]


def test_a_worker_with_another_version_is_named(bmf, planted, client, monkeypatch):
    monkeypatch.setattr(cluster, "VERSION", "9.9")
    done = bmf(f"boolean a.csv {SMALL} --scheduler {client.scheduler.address}")
    assert done.status == 1 and "A worker has bmf-cli" in done.err and "9.9" in done.err


def test_a_worker_that_cannot_see_the_file_says_so(bmf, planted, client, monkeypatch):
    count_threads = cluster.ClusterRunner._count_threads
    monkeypatch.setattr(
        cluster.ClusterRunner,
        "_count_threads",
        lambda self: Path("a.csv").unlink(True) or count_threads(self),
    )
    assert bmf(f"boolean a.csv {SMALL} --scheduler {client.scheduler.address}").refused("worker cannot see", "a.csv")


def test_an_absent_scheduler_or_extra_is_explained(bmf, planted, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        done = bmf(f"boolean a.csv -k 2 --scheduler tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert done.status == 1 and "No Dask scheduler" in done.err
    assert bmf("boolean - -k 2 --workers 1", stdin=b"0,1\n1,0\n").refused("--stream")
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert bmf("boolean a.csv -k 2 --workers 1").refused("[distributed]")
