"""The parameters of the noise model, and the bits that it takes to write them down. docs/noise.md has the formulas.

It is a Rasch model with two rates for each column, one outside the product UV and one inside it:

    log2 odds(A[i, j] = 1) = activity of row i + rate of column j

Without factors, that is the usual background that keeps both the row and the column totals.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.factorization import Report
from bmf_cli.core.matrix import Matrix, as_sparse
from bmf_cli.core.sparse import SparseMatrix

ACTIVITIES = np.arange(-6, 7) / 2  # from an eighth of the usual odds to eight times them; more would imitate a block
UNSEEN_RATE = -24.0  # of a column that the model was not fitted to


def probability(log2_odds: Array) -> Array:
    return 1 / (1 + np.exp2(-log2_odds))


def subset_bits(total: int, chosen: int) -> float:
    """The bits that it takes to say how many of `total` things are chosen, and which."""
    return (math.lgamma(total + 2) - math.lgamma(chosen + 1) - math.lgamma(total - chosen + 1)) / math.log(2)


def parameter_bits(observations: Array | float) -> Array:
    """The bits of one fitted number, at the precision that so many observations justify (Rissanen, 1978)."""
    return np.log2(2 * observations + 2) / 2


def activity_bits(count: int, rows: int) -> float:
    """The bits that say which `count` activities are in use, and what they weigh."""
    return (
        1.0
        if count == 1
        else 1 + subset_bits(len(ACTIVITIES), count) + (count - 1) * parameter_bits(rows / count).item()
    )


def covered_shares(v: SparseMatrix, shares: Array) -> Array:
    """The share of the rows that have a factor with each column, if rows take factors independently."""
    lacking = np.log1p(-np.minimum(shares, 1 - 1e-12))
    return -np.expm1(np.bincount(v.items, lacking[v.entry_rows()], v.columns))


@dataclass(frozen=True)
class NoiseModel:
    """What is fitted beside V. Activities and rates are log2 odds."""

    activities: Array  # those of ACTIVITIES that are in use
    weights: Array  # [activity]: the share of the rows that have it
    outside: Array  # [column]: its rate outside the product
    inside: Array  # [column]: its rate inside the product, which is never the lower one
    usual_inside: float  # the rate inside of every column that has none of its own
    shares: Array  # [factor]: the share of the rows that have it; 0 for a factor that is no part of the model

    @staticmethod
    def of_report(stored: Report) -> "NoiseModel":
        arrays = {name: np.array(stored[name], np.float64) for name in ("activities", "weights", "outside", "shares")}
        inside = np.maximum(arrays["outside"], stored["usual_inside"])
        inside[stored["own_columns"]] = stored["own_inside"]
        return NoiseModel(**arrays, inside=inside, usual_inside=stored["usual_inside"])

    def listed(self) -> Report:
        """The model as a report stores it."""
        own = np.flatnonzero(self.has_own_inside)
        listed = {name: np.asarray(value).tolist() for name, value in vars(self).items() if name != "inside"}
        return listed | {"own_columns": own.tolist(), "own_inside": self.inside[own].tolist()}

    @property
    def has_own_inside(self) -> Array:
        return self.inside != np.maximum(self.outside, self.usual_inside)

    @property
    def usual_activity(self) -> float:
        return float(self.activities[self.weights.argmax()])

    def nearest_activities(self, posteriors: Array) -> Array:
        """For each row of posteriors[row, activity], the activity that is nearest to its expected one."""
        expected = np.einsum("ra,a->r", posteriors, self.activities)
        return self.activities[np.searchsorted((self.activities[1:] + self.activities[:-1]) / 2, expected)]

    def on_columns(self, places: Array, columns: int) -> "NoiseModel":
        """The model for a matrix that has the columns at `places`, and then unseen ones up to that many."""
        unseen = np.full(columns - len(places), UNSEEN_RATE)
        inside = np.append(self.inside[places], np.maximum(unseen, self.usual_inside))
        return replace(self, outside=np.append(self.outside[places], unseen), inside=inside)

    def with_shares(self, shares: Array) -> "NoiseModel":
        return replace(self, shares=shares)

    def modelled(self, v: Matrix) -> SparseMatrix:
        """V, with the factors that are no part of the model left empty."""
        lists = as_sparse(v)
        return lists.keep((self.shares > 0)[lists.entry_rows()])

    def factor_bits(self, v: SparseMatrix, rows: int) -> Array:
        """The bits of each factor's columns, and of its share."""
        each = [subset_bits(v.columns, width) for width in v.lengths().tolist()] + parameter_bits(rows)
        return each * (self.shares > 0)

    def own_inside_bits(self, v: SparseMatrix, rows: int) -> Array:
        """What a rate of its own inside the product would cost each column."""
        return parameter_bits(rows * covered_shares(v, self.shares))

    def bits(self, v: Matrix, rows: int) -> float:
        """The bits of V and of every parameter, for a matrix with so many rows."""
        v = self.modelled(v)
        rank = int(np.count_nonzero(self.shares))
        bits = math.log2((rank + 1) * (rank + 2)) + activity_bits(len(self.activities), rows)
        bits += v.columns * parameter_bits(rows).item()
        if rank:
            is_used = v.column_sums() > 0
            own = self.own_inside_bits(v, rows)[self.has_own_inside & is_used]
            bits += self.factor_bits(v, rows).sum() + parameter_bits(rows * self.shares @ v.lengths()).item()
            bits += subset_bits(int(is_used.sum()), len(own)) + own.sum()
        return float(bits)


def common_flags(report: Report) -> list[bool]:
    """Which factors `boolean -k auto` made for the columns that are mostly ones."""
    return [price is None for price in report["prices"]["factors"]] if "prices" in report else [False] * report["rank"]


def stored_model(report: Report) -> NoiseModel | None:
    return NoiseModel.of_report(report["noise_model"]) if report.get("noise_model") else None


def telling_columns(v: SparseMatrix, shares: Array, model: NoiseModel | None) -> list[Array]:
    """The columns of each factor, with the most telling first: those that its rows have, and other rows lack.

    `shares` are those of the rows that have each factor. Without a model, the product stands in for the data.
    """
    inside, outside = (1.0, 0.0) if model is None else (probability(model.inside), probability(model.outside))
    covered = covered_shares(v, shares)
    overall = covered * inside + (1 - covered) * outside
    information = (inside * np.log2(inside / np.maximum(overall, 1e-12))).round(6)
    return np.split(v.items[np.lexsort((-information[v.items], v.entry_rows()))], v.starts[1:-1])
