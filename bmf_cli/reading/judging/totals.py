"""Totals, which pass for data when every number above a threshold is a one. It takes the numbers to show them."""

import re
from typing import NamedTuple, NoReturn

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.errors import Doubt, Remedy, quote
from bmf_cli.reading.base.cells import Cells
from bmf_cli.reading.options import AS_IS, ReadOptions

SUM_WORDS = (
    r"(grand|sub|row|col|column)?[ _.-]?(totals?|sums?)|.+[ _.](totals?|sum)|totals?[ _.].+|all|\(all\)|margins?|Σ"
    r"|gesamt.*|summe|totaal|eindtotaal|totale|summa|razem|итого|всего|合计|总计|合計|総計|richness|count|n"
)
MEAN_WORDS = r"(row|col)?[ _.]?(means?|average|avg|median|std|sd)"
SUMMARY_NAME = re.compile(rf"^(?:(?P<mean>{MEAN_WORDS})|{SUM_WORDS}):?$", re.IGNORECASE | re.MULTILINE)
TOLERANCE = 0.002  # a table that is rounded does not quite add up
FIELDS_SUMMED = 16
LEAST_TERMS = 4  # rows; fewer add up by chance too often
LEAST_PROOFS = 3  # lines in which a sum has several terms
MOSTLY = 0.8


def without_row(options: ReadOptions, label: str) -> Remedy:
    return Remedy({"drop_rows": (*options.drop_rows, label)}, f"without the row {quote(label, 20)}")


def _is_total_column(name: str, column: Array, others: Array) -> bool:
    named = SUMMARY_NAME.fullmatch(name)
    if named and named["mean"]:
        return bool(column.any()) and np.allclose(column, others.mean(axis=1), rtol=0.05, atol=0.05)
    terms = np.count_nonzero(others, axis=1)
    if named and column.max() > 1 and ((column >= others.max(axis=1)).all() or (column == terms).all()):
        return True
    has_proofs = others.shape[1] > 2 and np.count_nonzero(terms > 1) >= LEAST_PROOFS
    return bool(has_proofs and np.allclose(column, others.sum(axis=1), rtol=TOLERANCE))


def total_columns(names: list[str], numbers: Array) -> list[int]:
    """Among columns of numbers, with zeros for their gaps: those that sum the others up."""
    named = [place for place, name in enumerate(names) if SUMMARY_NAME.fullmatch(name)]
    found = []
    for place in dict.fromkeys([*named, len(names) - 1, 0]):
        others = np.delete(numbers, [place, *named], axis=1)
        if others.shape[1] > 1 and _is_total_column(names[place], numbers[:, place], others):
            found.append(place)
    return sorted(found)


class RowSums(NamedTuple):
    """Of some rows, in a few of their fields."""

    ends: Array  # the first row and the last
    end_labels: tuple[str, str] | None
    total: Array
    terms: Array  # the cells that are not zero
    rows: int
    passed: int  # rows, with those that were left out
    suspect: str | None  # the label of a row that is named like a summary, and looks like one

    @staticmethod
    def of(cells: Cells, fields: Array, rows: Array) -> "RowSums":
        spread = fields[:: max(len(fields) // FIELDS_SUMMED, 1)]
        values = np.column_stack([cells.values(field)[rows] for field in spread])
        values = np.nan_to_num(values, posinf=0, neginf=0).clip(-1e100, 1e100)
        labels = cells.labels and (cells.labels if len(rows) == len(cells.labels) else [cells.labels[i] for i in rows])
        return RowSums(
            values[[0, -1]],
            (labels[0], labels[-1]) if labels else None,
            values.sum(axis=0),
            np.count_nonzero(values, axis=0),
            len(rows),
            int(rows[-1]) + 1,
            _named_summary(labels, values) if labels else None,
        )


def _named_summary(labels: list[str], values: Array) -> str | None:
    for found in SUMMARY_NAME.finditer("\n".join(labels)):
        if found[0] in labels:
            row = labels.index(found[0])
            if found["mean"]:
                if (values[row] % 1).any() and row >= len(labels) - LEAST_TERMS:
                    return found[0]
            elif values[row].max() > 1 and _stands_out(values, row):
                return found[0]
    return None


def _stands_out(values: Array, row: int) -> bool:
    """Whether a row is at least as high as the two before it, or the two after it, as their total would be."""
    sides = values[max(row - 2, 0) : row], values[row + 1 : row + 3]
    is_long = len(values[row]) > 3 * LEAST_TERMS  # then a few fields may hold something else
    shares = [(values[row] >= side.max(axis=0)).mean() for side in sides if len(side)]
    return max(shares, default=1) >= (MOSTLY if is_long else 1)


class TotalRows:
    """Looks for a row of totals among those of a span, as their sums come in."""

    def __init__(self, name: str, options: ReadOptions) -> None:
        self._name = name
        self._options = options
        self._sums: RowSums | None = None

    def _refuse(self, label: str | None) -> NoReturn:
        row = "the last row" if label is None else f"the row {quote(label)}"
        raise Doubt(
            f"{self._name}: {row} looks like totals, and would count as data. Use --drop-rows, or --as-is.",
            *([] if label is None else [without_row(self._options, label)]),
            AS_IS,
        )

    def add(self, more: RowSums | None) -> None:
        if more is not None and more.suspect is not None:
            self._refuse(more.suspect)
        sums = self._sums
        if sums is None or more is None:
            self._sums = sums or more
            return
        labels = sums.end_labels and more.end_labels and (sums.end_labels[0], more.end_labels[1])
        ends = np.array([sums.ends[0], more.ends[1]])
        counts = sums.rows + more.rows, sums.passed + more.passed
        self._sums = RowSums(ends, labels, sums.total + more.total, sums.terms + more.terms, *counts, None)

    def check_ends(self, is_whole: bool) -> None:
        """Whatever its name, a first or last row is one if it adds the others up. A span may hold just some of them."""
        sums = self._sums
        if sums is None or sums.rows <= LEAST_TERMS or np.count_nonzero(sums.terms > 2) < 2:
            return
        for end, row in enumerate(sums.ends):
            others = sums.total - row
            adds_up = np.isclose(row, others, rtol=TOLERANCE) if is_whole else row >= others
            if adds_up[sums.terms > 2].mean() >= MOSTLY:
                number = str((1, sums.passed)[end]) if is_whole else None
                self._refuse(sums.end_labels[end] if sums.end_labels else number)
