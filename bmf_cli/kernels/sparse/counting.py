"""Counting the cells that sparse factors cover. Like `kernels/counting.py`, it shares nothing with the exact step."""

from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.runtime.jit import inline, kernel
from bmf_cli.kernels.runtime.signatures import Bytes, Flags, IntCube, IntRows, Items
from bmf_cli.kernels.sparse.csr import Csr, mark_line


@kernel(Group.SPARSE)
def count_sparse_cells(rows: Csr, u: Csr, v: Csr, values: Bytes, covers: Items, counts: IntCube) -> int:
    """Add to counts[f, c, a] the cells of value a that c > 0 factors cover, factor f among them.

    The last f stands for all cells, and a may be MISSING. values[column] and covers[column] are workspace that starts
    as zeros. Returns the highest c. If `counts` is too short for that, the counts are wrong.
    """
    all_cells = len(counts) - 1
    deepest = 0
    for row in range(len(u.starts) - 1):
        factors = u.items[u.starts[row] : u.starts[row + 1]]
        mark_line(rows, row, values, True)
        for factor in factors:
            for column in v.items[v.starts[factor] : v.starts[factor + 1]]:
                covers[column] += 1
                deepest = max(deepest, covers[column])
        for factor in factors:
            for column in v.items[v.starts[factor] : v.starts[factor + 1]]:
                covers[column] = min(covers[column], counts.shape[1] - 1)
                counts[factor, covers[column], values[column]] += 1
        for factor in factors:
            for column in v.items[v.starts[factor] : v.starts[factor + 1]]:
                counts[all_cells, covers[column], values[column]] += covers[column] > 0
                covers[column] = 0
        mark_line(rows, row, values, False)
    return deepest


@inline
def _add_depths(v: Csr, factors: Items, step: int, depths: Items) -> None:
    """Add `step` to depths[column] for each of these factors that has the column."""
    for factor in factors:
        for column in v.items[v.starts[factor] : v.starts[factor + 1]]:
            depths[column] += step


@kernel(Group.UPDATING | Group.ANNEALING)
def count_covered(rows: Csr, u: Csr, v: Csr, values: Bytes, depths: Items, counts: IntRows) -> None:
    """Add to counts[value, column] the cells that some factor covers.

    values[column] and depths[column] are workspace, and must be zeros.
    """
    for row in range(len(rows.starts) - 1):
        mark_line(rows, row, values, True)
        used = u.items[u.starts[row] : u.starts[row + 1]]
        _add_depths(v, used, 1, depths)
        for factor in used:
            for column in v.items[v.starts[factor] : v.starts[factor + 1]]:
                counts[values[column], column] += depths[column] > 0
                depths[column] = 0
        mark_line(rows, row, values, False)


@kernel(Group.UPDATING)
def count_factor_cells(
    rows: Csr, u: Csr, v: Csr, values: Bytes, depths: Items, by_row: IntCube, by_column: IntCube
) -> None:
    """Count the cells of each row of each factor, and those of each of its columns.

    Adds to by_row[is_alone, value, entry of u] and by_column[is_alone, value, entry of v]. `is_alone` is 1 for a cell
    that no other factor covers. values[column] and depths[column] are workspace, and must be zeros.
    """
    for row in range(len(rows.starts) - 1):
        mark_line(rows, row, values, True)
        used = u.items[u.starts[row] : u.starts[row + 1]]
        _add_depths(v, used, 1, depths)
        for u_entry in range(u.starts[row], u.starts[row + 1]):
            for v_entry in range(v.starts[u.items[u_entry]], v.starts[u.items[u_entry] + 1]):
                column = v.items[v_entry]
                is_alone = int(depths[column] == 1)
                by_row[is_alone, values[column], u_entry] += 1
                by_column[is_alone, values[column], v_entry] += 1
        _add_depths(v, used, -1, depths)
        mark_line(rows, row, values, False)


@kernel(Group.UPDATING)
def flag_covered(rows: Csr, u: Csr, v: Csr, marks: Bytes, is_covered: Flags) -> None:
    """Set is_covered[entry of rows] to whether a factor covers that cell. marks[column] must be zeros."""
    for row in range(len(rows.starts) - 1):
        used = u.items[u.starts[row] : u.starts[row + 1]]
        for factor in used:
            mark_line(v, factor, marks, True)
        for entry in range(rows.starts[row], rows.starts[row + 1]):
            is_covered[entry] = marks[rows.items[entry]] != 0
        for factor in used:
            mark_line(v, factor, marks, False)
