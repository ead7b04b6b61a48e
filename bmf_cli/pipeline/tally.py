"""Every cost in a report, from counts of cells by their value and by the number of factors that cover them."""

import math
from dataclasses import dataclass

import numpy as np

from bmf_cli import bits
from bmf_cli.bits import Array
from bmf_cli.control import SERIAL, Pool
from bmf_cli.kernels.lines import Lines, take
from bmf_cli.kernels.tally import count_by_group, tally_cells
from bmf_cli.limits import MAX_RANK
from bmf_cli.matrix import BitMatrix
from bmf_cli.objective import Cost, Objective


@dataclass(frozen=True)
class Tally:
    counts: Array  # [factor, number of factors that cover the cell, its value]; the last "factor" is all cells
    users: Array  # the rows that use each factor

    @staticmethod
    def of(matrix: BitMatrix, u: BitMatrix, v: BitMatrix, pool: Pool = SERIAL) -> "Tally":
        rows, u_words, v_words = Lines.of_rows(matrix).packed, bits.writable(u.ones), bits.writable(v.ones)
        # No cell is covered by more factors than its column has.
        depth = 1 + (v.rows if v.rows <= MAX_RANK else int(np.bitwise_count(v.transposed().ones).sum(axis=1).max()))

        def count(span: slice) -> Tally:
            counts, users = np.zeros((v.rows + 1, depth, 2), np.int64), np.zeros((1, v.rows), np.int64)
            used, planes, part = np.empty(v.rows, np.int64), np.empty(depth + 1, np.uint64), u_words[span]
            tally_cells(take(rows, span), part, v_words, used, planes, counts)
            count_by_group(part, np.zeros(len(part), np.int64), np.ones(len(part), np.int64), users)
            return Tally(counts, users[0])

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
