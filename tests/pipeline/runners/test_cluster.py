import os
import signal
import socket
import sys
from pathlib import Path

import distributed
import pytest
from support.samples import SMALL

from bmf_cli.pipeline.runners import cluster


@pytest.fixture(scope="module")
def client():
    with cluster._local_cluster(2) as local, distributed.Client(local, set_as_default=False) as connection:
        yield connection


def test_a_bad_cell_in_the_last_part_names_its_line(bmf, planted, client):
    with open("a.csv", "a") as file:
        file.write("0," * 39 + "7\n")
    for mode in ("--stream", f"--scheduler {client.scheduler.address}"):
        assert bmf(f"boolean a.csv {SMALL} {mode} -o r").refused("a.csv, line 6001, column 40")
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
