"""--attributes: roles and their rules, the findings of a review, new hires, and updates."""

from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse

from benchmarks.common import Bench, bmf

MINING = "--long", "user,entitlement", "-k", "auto", "--output-format", "pairs"
BAD_CELLS = {"extra": ("leftover", "stray"), "missing": ("missing",)}


def _table(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def _pairs(table: pd.DataFrame) -> set[tuple[str, str]]:
    return {*map(tuple, table.to_numpy()[:, :2])}


def _column_sets(path: Path) -> list[frozenset[str]]:
    return [frozenset(columns) for _, columns in _table(path).groupby("factor")["column"]]


def _with_wrong_values(records: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    records = records.copy()
    for field in records.columns[1:]:
        is_wrong = rng.random(len(records)) < 0.02
        records.loc[is_wrong, field] = rng.choice(records[field].unique(), is_wrong.sum())
    return records


def _untidy(records: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """With useless fields, other letter cases, 3% of the cells empty and 3% of the records gone."""
    records, count = records.copy(), len(records)
    for field in records.columns[1:]:
        records.loc[rng.random(count) < 0.1, field] = records[field].str.upper()
        records.loc[rng.random(count) < 0.03, field] = ""
    records.insert(0, "phone", [f"+44 {number}" for number in rng.integers(1e9, size=count)])
    records = records.assign(salary=rng.integers(30_000, 120_000, count), age=rng.integers(20, 65, count))
    return records[rng.random(count) > 0.03]


def _right_findings(bench: Bench, month: Path, roles: Path, *options: object, first: int = 0) -> list[float]:
    """For each kind, the share right among the `first` findings, or among as many as there are bad cells."""
    bmf("review", roles, month / "access.csv.gz", *options, "-o", path := bench.scratch / "findings.csv")
    findings, truth, shares = _table(path), _table(month / "truth_cells.csv.gz"), []
    for kind, causes in BAD_CELLS.items():
        bad = _pairs(truth[truth["kind"].isin(causes)])
        top = findings[findings["kind"] == kind].head(first or len(bad))
        shares.append(len(bad & _pairs(top[["row", "column"]])) / (first or len(bad)))
    return shares


def _mined(bench: Bench, name: str, month: Path, records: Path, fewest: int, *options: object) -> Path:
    roles = bench.scratch / name
    done = bmf("boolean", month / "access.csv.gz", *MINING, "--attributes", records, "-o", roles, *options)
    truth, found = _column_sets(month / "truth_V.csv.gz"), _column_sets(roles / "V.pairs.csv")
    exact = sum(role in found for role in truth)
    measured = f"{exact} of {len(truth)} in {len(found)} factors, {done.seconds:.0f} s"
    bench.figure(f"roles, {name}", measured, f"{fewest}, in 56", exact >= fewest and len(found) <= 56)
    extra, missing = _right_findings(bench, month, roles, "--attributes", records)
    bench.figure(f"review, {name}", f"extra {extra:.1%}, missing {missing:.1%}", "95%", min(extra, missing) >= 0.95)
    return roles


def _new_hires(bench: Bench, company: Path, roles: Path) -> None:
    path = bench.scratch / "due.csv"
    bmf("suggest", roles, company / "m0/access.csv.gz", "--attributes", company / "m1/hr.csv.gz", "-o", path)
    events = _table(company / "m1/events.csv.gz")
    joiners = {*events[events["event"] == "joiner"]["user"]}
    found, truth = (
        {pair for pair in _pairs(_table(each)) if pair[0] in joiners} for each in (path, company / "m1/access.csv.gz")
    )
    precision, recall = len(found & truth) / len(found), len(found & truth) / len(truth)
    measured = f"precision {precision:.1%}, recall {recall:.1%}"
    bench.figure("the grants of next month's new hires", measured, "95%", min(precision, recall) >= 0.95)


def _company(bench: Bench) -> None:
    company, rng = bench.path("made/company/."), np.random.default_rng(0)
    first, records = company / "m0", _table(company / "m0/hr.csv.gz")
    roles = _mined(bench, "right records", first, first / "hr.csv.gz", 47)
    _new_hires(bench, company, roles)
    for month in ("m1", "m2", "m3"):
        roles = _mined(bench, f"update {month}", company / month, company / month / "hr.csv.gz", 47, "--update", roles)
    for name, change, fewest in (("2% wrong", _with_wrong_values, 42), ("untidy", _untidy, 47)):
        change(records, rng).to_csv(path := bench.scratch / "hr.csv", index=False)
        _mined(bench, name, first, path, fewest)
    bmf("boolean", first / "access.csv.gz", *MINING, "-o", roles := bench.scratch / "plain")
    extra, missing = _right_findings(bench, first, roles, first=50)
    measured = f"extra {extra:.0%}, missing {missing:.0%}"
    bench.figure("review without attributes, the first 50", measured, "90%", min(extra, missing) >= 0.9)


def _labelled(bench: Bench) -> None:
    for name in ("senate109", "pbmc"):
        bmf("boolean", bench.path(f"labelled/{name}.csv.gz"), "-k", "auto", "-o", folder := bench.scratch / name)
        records = _table(bench.path(f"labelled/{name}.rows.csv.gz"))
        records.assign(id=np.random.default_rng(0).permutation(records["id"])).to_csv(
            shuffled := bench.scratch / "shuffled.csv", index=False
        )
        real, chance = (
            [factor["rule"] for factor in bmf("show", folder, "--attributes", path).report["factors"]]
            for path in (bench.path(f"labelled/{name}.rows.csv.gz"), shuffled)
        )
        measured = f"{sum(map(bool, real))} of {len(real)}; shuffled {sum(map(bool, chance))}"
        bench.figure(f"factors with a rule, {name}", measured, "none if shuffled", any(real) and not any(chance))
        for rule in filter(None, real):
            bench.say(f"    {rule['text']} ({rule['precision']:.2f}, {rule['recall']:.2f})")


def run(bench: Bench) -> None:
    for name, measure in {"company": _company, "labelled": _labelled}.items() if bench.has_data() else ():
        if bench.wants(name):
            measure(bench)


def large(bench: Bench) -> None:
    """500 roles follow four of 20 fields. The roles are given as plain factors, so no search is timed."""
    rng, rows, folder = np.random.default_rng(0), 100_000, bench.scratch / "roles"
    sizes = {"department": 50, "title": 250, "location": 100, "team": 100}
    codes = {field: rng.integers(size, size=rows) for field, size in sizes.items()}
    records = {field: np.char.add(field[0], values.astype(str)) for field, values in codes.items()}
    records |= {f"text{n}": np.char.add("v", rng.integers(3 * 3**n, size=rows).astype(str)) for n in range(9)}
    records |= {f"number{n}": rng.integers(10 ** (n + 1), size=rows) for n in range(7)}
    pd.DataFrame({"id": np.arange(1, rows + 1), **records}).to_csv(table := bench.scratch / "hr.csv", index=False)
    roles = (np.column_stack([*codes.values()]) + np.cumsum([0, *sizes.values()])[:-1]).ravel()
    u = scipy.sparse.csr_array((np.ones(len(roles)), roles, np.arange(rows + 1) * len(sizes)))
    a = scipy.sparse.csr_array(u @ scipy.sparse.kron(scipy.sparse.eye(500), np.ones((1, 8))))
    a.data[rng.random(a.nnz) < 0.01] = 0
    a = (a + scipy.sparse.random_array(a.shape, density=1e-4, rng=rng) > 0).astype(np.uint8)
    scipy.sparse.save_npz(path := bench.scratch / "access.npz", a)
    folder.mkdir()
    columns = np.arange(a.shape[1])
    pd.DataFrame({"factor": columns // 8, "column": columns + 1}).to_csv(folder / "V.pairs.csv", index=False)
    bmf(
        "apply",
        folder,
        path,
        "--product",
        "boolean",
        "--output-format",
        "pairs",
        "-o",
        result := bench.scratch / "result",
    )
    shown = bmf("show", result, "--attributes", table)
    right = sum(bool(factor["rule"] and factor["rule"]["precision"] > 0.99) for factor in shown.report["factors"])
    bench.figure(
        "rules of 500 factors", f"{right} right, {shown.seconds:.1f} s", "10 s", right == 500 and shown.seconds < 10
    )
    done = bmf("review", result, path, "--attributes", table, "-o", bench.scratch / "findings.csv")
    bench.figure("their review", f"{done.megabytes:.0f} MB, {done.seconds:.0f} s", "1000 MB", done.megabytes < 1000)
