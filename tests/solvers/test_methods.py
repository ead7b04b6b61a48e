import pytest
from support import oracle
from support.files import read_factors
from support.samples import COMMANDS


@pytest.mark.parametrize(
    "line",
    [
        "boolean -k 6 --effort 0.1",
        "lp -p 1.5 -k 24 --effort 0.05 --output-format npz",
        "gf2 -k 5 --effort 0.05 --coreset-size 30 --output-format parquet",
        "frobenius -k 3 --method sketch --effort 0.02",
        "lp -k 2 --method bicriteria --effort 0.05",
        "gf2 -k 3 --method exact --effort 0.002",
        "kbmf-plus -k 9",
    ],
)
def test_threads_do_not_change_the_bytes(bmf, a, line):
    one, two, five = (bmf(f"{line} a.csv --threads {threads} -o r").report for threads in (1, 2, 5))
    assert one["files"] == two["files"] == five["files"]
    assert one["lower_bound"] == two["lower_bound"] == five["lower_bound"]


@pytest.mark.parametrize("command,product,p", COMMANDS[:1] + COMMANDS[4:6])
@pytest.mark.parametrize("rank", [1, 21, 63, 64])
def test_every_rank_works_and_beats_kbmf_plus(bmf, a, command, product, p, rank):
    report = bmf(f"{command} a.csv -k {rank} -o r --effort 0.005 --seed 3").report
    assert report["cost"] == oracle.cost(a, *read_factors("r"), product, p)
    assert report["cost"] <= bmf(f"kbmf-plus a.csv -k {rank} --product {product} --seed 3").report["cost"]
