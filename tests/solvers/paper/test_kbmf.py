import numpy as np
from support.files import read_factors, write_matrix


def test_kbmf_takes_rows_of_the_matrix_as_factors(bmf, a):
    plain = bmf("kbmf-plus a.csv -k 5 --baseline -o plain").report
    u, v = read_factors("plain")
    assert (u.sum(axis=1) == 1).all()
    assert {tuple(row) for row in v} <= {tuple(row) for row in np.nan_to_num(a)}
    assert plain["cost"] == np.nansum(np.abs(a[:, None] - v), axis=2).min(axis=1).sum()
    assert bmf("kbmf-plus a.csv -k 5 -o plus").report["cost"] <= plain["cost"]
    assert sorted(map(tuple, read_factors("plus")[1])) == sorted(map(tuple, v))


def test_a_row_of_only_missing_cells_is_not_nearest_to_every_centre(bmf):
    write_matrix("a.csv", [[1, 1, 0, 0]] * 5 + [[0, 0, 1, 1]] * 5 + [[np.nan] * 4])
    assert bmf("kbmf-plus a.csv -k 2").report["cost"] == 0
