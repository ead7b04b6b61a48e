"""Random mixes of options on tiny inputs: each is refused in one line, or gives a result that keeps every promise.

BMF_MIXES=5000 tries more of them.
"""

import csv
import itertools
import os
import random
from pathlib import Path

import numpy as np
import pytest
from support import oracle
from support.files import write_matrix, write_table

import bmf_cli

MIXES = int(os.environ.get("BMF_MIXES", 150))
LIMITS = ("max-row-factors", "max-factor-columns", "min-factor-rows", "min-factor-columns")
ODD_LABELS = ["%x", "a\rb", "nul\0", "=1", "#2", "a,b", 'q"']


def tiny_matrix(draw, rows, columns):
    """Often with equal rows or columns, or with one that is all ones, all zeros or all missing."""
    rng = np.random.default_rng(draw.getrandbits(32))
    a = oracle.random_matrix(rng, rows, columns, draw.choice([0.2, 0.5, 0.9]), draw.choice([0, 0, 0.2]))
    for side in (a, a.T):
        if draw.random() < 0.4:
            side[:] = side[rng.integers(max(len(side) // 2, 1), size=len(side))]
        if draw.random() < 0.3:
            side[draw.randrange(len(side))] = draw.choice([0, 1, 1, np.nan])
    return a


class Mix:
    """A matrix in a.csv, any factors for it in given.csv, and the options of a run."""

    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        self.a = tiny_matrix(draw, draw.choice([1, 2, 3, 4, 6, 9, 30]), draw.choice([1, 2, 3, 4, 6]))
        self.is_named = draw.random() < 0.6
        self.labels = [f"{draw.choice(ODD_LABELS)}{'r' * row}" for row in range(len(self.a))]
        self.columns = [f"c{column}" for column in range(self.a.shape[1])]
        self.command = draw.choice(["frobenius", "lp", "gf2", "kbmf-plus", *["boolean", "cover"] * 4])
        self.options = {"output-format": draw.choice(["csv", "parquet", "npz", "pairs"]), "seed": draw.randrange(9)}
        self.maybe(0.7, "missing-as", "missing", "missing", "0", "1")
        self.write("a.csv", self.a)
        self.given = np.nan_to_num(tiny_matrix(draw, draw.randint(1, 3), len(self.columns)))
        write_table("given.csv", self.given, [f"role-{factor}" for factor in range(len(self.given))], self.columns)
        if self.command == "cover":
            self.choose_for_a_cover()
        else:
            self.choose_for_a_rank()
        if self.command != "kbmf-plus":
            self.options["effort"] = 0.002
            self.maybe(0.1, "time-limit", 0.0001)
        if self.command in ("boolean", "cover") and self.options.get("product", "boolean") == "boolean":
            for limit in LIMITS:
                self.maybe(0.15, limit, 1, 2, 3)
            self.maybe(0.3, "keep", "given.csv")
            self.maybe(0.2, "update", "given.csv")
            self.choose_tables()

    def choose_tables(self):
        names = self.columns if self.is_named else range(1, len(self.columns) + 1)
        pairs = [pair for pair in itertools.combinations(names, 2) if self.draw.random() < 0.3]
        Path("pairs.csv").write_text("".join(f"{first},{second}\n" for first, second in [("first", "second"), *pairs]))
        self.maybe(0.3 * bool(pairs), "exclusive", "pairs.csv")
        labels = self.labels if self.is_named else range(1, len(self.a) + 1)
        with open("records.csv", "w", newline="") as file:
            records = ([label, row[0], self.draw.choice("ab ")] for label, row in zip(labels, self.a, strict=True))
            csv.writer(file, quoting=csv.QUOTE_ALL).writerows([["id", "first", "any"], *records])
        self.maybe(0.6 * (self.options.get("rank") == "auto"), "attributes", "records.csv")

    def maybe(self, chance, name, *values):
        if self.draw.random() < chance:
            self.options[name] = self.draw.choice(values) if values else True

    def choose_for_a_cover(self):
        self.maybe(0.2, "product", "integer", "gf2")
        self.maybe(0.3, "coverage", 0.5, 0.8)
        self.maybe(0.5, "size-weights", "1,1,1,1", "1,1,1,1", "0,2,1,1", "3,0,1", "1,1,1,0.5")
        self.maybe(0.2, "minimize", "size")

    def choose_for_a_rank(self):
        self.options["rank"] = self.draw.choice([1, 2, 3, 5, *["auto", "auto"] * (self.command != "kbmf-plus")])
        self.maybe(0.15, "miss-cost", 0.3, 4)
        self.maybe(0.3 * (self.command != "gf2"), "from-below")
        self.maybe(0.15, "stream")
        self.maybe(0.1, "coreset-size", 1, 3)
        if self.command == "kbmf-plus":
            self.maybe(0.7, "product", "boolean", "gf2")
            return
        self.maybe(0.15, "method", "exact", "sketch", "bicriteria")
        self.maybe(0.05, "eps", 0.3)
        self.maybe(0.1, "init", "given.csv")

    def write(self, name, a):
        if self.is_named:
            cells = (["NA" if np.isnan(cell) else int(cell) for cell in row] for row in a)
            with open(name, "w", newline="") as file:
                rows = ([label, *row] for label, row in zip(self.labels, cells, strict=True))
                csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows([["", *self.columns], *rows])
        else:
            write_matrix(name, a)

    @property
    def reading(self):
        return ["--header", "--row-labels"] if self.is_named else ["--no-header", "--no-row-labels"]

    @property
    def flags(self):
        return [f"--{name}" if value is True else f"--{name}={value}" for name, value in self.options.items()]

    def as_read(self, a):
        fill = self.options.get("missing-as", "0" if self.command == "cover" else "missing")
        return a if fill == "missing" else np.nan_to_num(a, nan=int(fill))


def succeeds(done):
    """Or else it has been refused as bad input is."""
    return done.status == 0 or not done.refused()


def check_result(bmf, mix, folder, data, a):
    result = bmf_cli.load(folder)
    report = result.report
    a = np.pad(a, ((0, 0), (0, len(report.get("absent_columns", ())))))
    costs = {"miss_cost": report["miss_cost"], "from_below": report["from_below"]}
    assert result.cost == pytest.approx(oracle.cost(a, result.U, result.V, report["product"], report["p"], **costs))
    assert bmf("verify", folder, data).report["ok"]
    assert result.row_labels == (mix.labels if mix.is_named else None)
    assert len({*result.factor_names}) == len(result.V)
    if isinstance(mix.options.get("rank"), int) and report["method"] != "bicriteria":
        assert len(result.V) == mix.options["rank"]
    if "keep" in mix.options:
        assert np.array_equal(result.V[: len(mix.given)].sum(axis=1), mix.given.sum(axis=1))
    return result


def check_update(old, new):
    def duplicates(result):
        used = [factor.tobytes() for factor in result.V if factor.any()]
        return len(used) - len({*used})

    named = {name for name, factor in zip(old.factor_names, old.V, strict=True) if factor.any()}
    assert named <= {*new.factor_names} and duplicates(new) <= duplicates(old)
    assert new.report["from_below"] == old.report["from_below"]


@pytest.mark.parametrize("seed", range(MIXES))
def test_a_mix_of_options(bmf, monkeypatch, seed):
    monkeypatch.setattr("bmf_cli.core.matrix.SMALL_BYTES", 1 << 20 if seed % 4 else 0)  # some are solved as sparse
    mix = Mix(seed)
    if not succeeds(bmf(f"{mix.command} a.csv -o r", *mix.flags, *mix.reading)):
        assert not Path("r").exists()
        return
    result = check_result(bmf, mix, "r", "a.csv", mix.as_read(mix.a))
    assert "keep" not in mix.options or np.array_equal(result.V[: len(mix.given)], mix.given)
    assert bmf("show r a.csv").report["cost"] == pytest.approx(result.cost)
    assert bmf("reconstruct r a.csv --errors").status == 0
    if result.report["product"] == "boolean":
        records = ["--attributes=records.csv"] * ("attributes" in mix.options)
        assert bmf("review r a.csv", *records).status == bmf("suggest r a.csv", *records).status == 0

    changed = np.where(np.random.default_rng(seed).random(mix.a.shape) < 0.25, 1 - mix.a, mix.a)
    mix.write("b.csv", changed)
    if succeeds(bmf("apply r b.csv -o applied")):
        applied = bmf_cli.load("applied")
        assert np.array_equal(applied.V, result.V) and bmf("verify applied b.csv").report["ok"]

    if mix.command in ("boolean", "cover") and result.report["product"] == "boolean":
        rank = [f"--rank={mix.options['rank']}"] if "rank" in mix.options else []
        rank += records
        if mix.is_named and seed % 2:  # a column and a row have gone, and others have come
            mix.columns[-1], mix.labels[0] = "new", "new"
            mix.write("b.csv", changed)
        if succeeds(bmf(f"{mix.command} b.csv --update r --effort 0.002 -o updated", *rank)):
            check_update(result, check_result(bmf, mix, "updated", "b.csv", mix.as_read(changed)))
            assert bmf("diff r updated").status == 0
