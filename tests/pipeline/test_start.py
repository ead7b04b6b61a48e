import pytest
from support.files import DISHES


@pytest.mark.parametrize("output_format", ["csv", "parquet", "npz"])
def test_init_never_ends_worse(bmf, a, output_format):
    first = bmf(f"gf2 a.csv -k 5 -o first --effort 0.1 --output-format {output_format}").report
    v_file = f"first/{max(first['files'])}"
    for start, rank in (("first", 5), (v_file, 5), ("first", 30)):
        assert bmf(f"gf2 a.csv -k {rank} --init {start} --time-limit 1e-6 --seed 9").report["cost"] <= first["cost"]
    assert bmf("gf2 a.csv -k 4 --init first").refused("5 factors")
    assert bmf("gf2 -k 5 --init first", DISHES).refused("67 columns")
