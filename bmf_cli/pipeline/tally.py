"""Every cost in a report, from counts of cells by their value and by the number of factors that cover them."""

import math
from dataclasses import dataclass

import numpy as np

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.limits import MAX_RANK
from bmf_cli.core.matrix import BitMatrix
from bmf_cli.core.objective import Cost, Objective
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.kernels.counting import column_counts, tally_cells
from bmf_cli.kernels.lines import Lines, take


@dataclass(frozen=True)
class Tally:
    """How factors cover some rows. The tallies of different rows add up."""

    counts: Array  # [factor, number of factors that cover the cell, its value]; the last "factor" is all cells
    users: Array  # the rows that use each factor

    @staticmethod
    def of(matrix: BitMatrix, u: BitMatrix, v: BitMatrix, pool: Pool = SERIAL) -> "Tally":
        rows = Lines.of_rows(matrix).packed
        u_words = bits.writable(u.ones)
        v_words = bits.writable(v.ones)
        rank = v.rows
        # No cell is covered by more factors than its column has.
        deepest = rank if rank <= MAX_RANK else int(v.transposed().row_sizes().max())

        def count(span: slice) -> Tally:
            codes = u_words[span]
            counts = np.zeros((rank + 1, deepest + 1, 2), np.int64)
            used = np.empty(rank, np.int64)
            planes = np.empty(deepest + 2, np.uint64)
            tally_cells(take(rows, span), codes, v_words, used, planes, counts)
            _, users = column_counts(BitMatrix(codes, rank), np.ones(len(codes), np.int64))
            return Tally(counts, users)

        first, *others = pool.each(count, bits.row_spans(matrix.rows, matrix.columns // 2))
        return sum(others, first)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.counts + other.counts, self.users + other.users)

    def _cells(self, factor: int = -1) -> list[tuple[int, int, int]]:
        """(value, covering factors, number of such cells), in Python's integers, which cannot overflow."""
        plane = self.counts[factor]
        return [(int(cell), int(count), int(plane[count, cell])) for count, cell in np.argwhere(plane)]

    def cost(self, objective: Objective) -> Cost:
        cost = sum(cells * objective.loss(cell, count) for cell, count, cells in self._cells())
        return cost if objective.whole_costs else float(cost)

    def gain_of(self, factor: int, objective: Objective) -> Cost:
        """How much more the cost would be without a factor, with all else as it is."""
        loss = objective.loss
        return sum(cells * (loss(cell, count - 1) - loss(cell, count)) for cell, count, cells in self._cells(factor))

    def figures(self, objective: Objective) -> dict[str, Cost]:
        errors = [(objective.value(count) - cell, cell, cells) for cell, count, cells in self._cells()]
        return {
            "cost": self.cost(objective),
            "frobenius_error": math.sqrt(sum(cells * error**2 for error, _, cells in errors)),
            "wrong_cells": sum(cells for error, _, cells in errors if error),
            "missed_ones": sum(cells for error, _, cells in errors if error < 0),
            "covered_zeros": sum(cells for error, cell, cells in errors if error and not cell),
            "baseline_cost": sum(cells for _, cell, cells in errors if cell),
        }
