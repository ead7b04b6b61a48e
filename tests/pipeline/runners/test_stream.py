import gzip
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import oracle
from support.files import csv_rows, read_factors, write_matrix, write_table
from support.samples import SMALL

from bmf_cli.pipeline.runners import jobs, stream


@pytest.mark.parametrize("source", ["a.csv", "a.gz", "a.npy", "a.npz", "a.parquet", "one.csv two.csv", "-"])
def test_every_source_streams(bmf, planted, source, monkeypatch):
    monkeypatch.setattr(jobs, "BATCH_CELLS", 64 * 300)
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


def test_a_change_between_passes_is_caught_even_with_the_same_size_and_date(bmf, planted, monkeypatch):
    solve, stamp = stream.solve, os.stat("a.csv").st_mtime_ns

    def solve_and_change(*arguments):
        write_matrix("a.csv", planted[0][::-1])
        os.utime("a.csv", ns=(stamp, stamp))
        return solve(*arguments)

    monkeypatch.setattr(stream, "solve", solve_and_change)
    assert bmf(f"boolean a.csv {SMALL} --stream -o r").refused("a.csv changed")
    assert not Path("r").exists()


@pytest.mark.parametrize("command,rank", [("gf2", 32), ("boolean", 30), ("frobenius", 70)])
def test_a_stream_is_no_worse_than_its_start(bmf, command, rank):
    bmf("generate full -n 150 -d 200 -o r.csv")
    first = bmf(f"{command} r.csv -k {rank} --effort 0.05 -o first").report["cost"]
    for more in ("", "--coreset-size 40"):
        assert bmf(f"{command} r.csv -k {rank} --effort 0.001 --init first --stream {more}").report["cost"] <= first


def test_too_many_columns_for_parquet_are_refused_before_the_solve(bmf, tall, monkeypatch):
    monkeypatch.setattr("bmf_cli.storage.tables.MAX_PARQUET_COLUMNS", 100)
    line = "boolean a.csv -k 9 --time-limit 3000 --stream --transpose --output-format parquet -o r"
    assert bmf(line).refused("Parquet output") and not Path("r").exists()


def test_forked_children_can_read_a_streamed_result(planted):
    program = """
        import multiprocessing, bmf_cli, bmf_cli.core.spool, bmf_cli.pipeline.runners.jobs as jobs
        bmf_cli.core.spool.HELD_BYTES, jobs.BATCH_CELLS = 0, 640
        result = bmf_cli.factorize("a.csv", 4, method="kbmf-plus", stream=True)
        def ones(_):
            return int(result.U.sum())
        with multiprocessing.get_context("fork").Pool(4, maxtasksperchild=1) as pool:
            assert set(pool.map(ones, range(12), 1)) == {ones(0)}
    """
    subprocess.run([sys.executable, "-c", textwrap.dedent(program)], check=True)
