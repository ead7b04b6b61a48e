"""A role model in use: next month's export, new rows, and kept factors."""

import csv
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.common import Bench, bmf
from benchmarks.sizes import plant_with_strays

Pairs = set[tuple[str, str]]
TURNOVER = 0.05
MOST_CHANGED = 0.02
APPLY_MARGIN = 1.05


def _named(matrix: np.ndarray, first: str, second: str) -> Pairs:
    return {(f"{first}{row}", f"{second}{column}") for row, column in np.argwhere(matrix)}


def _write(path: Path, header: str, pairs: Iterable[tuple[str, str]]) -> Path:
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([header, *map(",".join, sorted(pairs)), ""]))
    return path


def _read(path: Path) -> Pairs:
    with path.open() as file:
        return {(first, second) for first, second in list(csv.reader(file))[1:]}


def _next_month(bench: Bench, shape: tuple[int, int], rank: int, share: float) -> None:
    u, v, strays = (part.toarray() > 0 for part in plant_with_strays(shape, rank, share))
    rng = np.random.default_rng(1)
    v[rng.random(rank) < 0.5, 0] = True  # the common permission
    turnover = int(TURNOVER * shape[0])
    users = np.arange(shape[0])[:, None]
    in_june, in_july = users >= turnover, users < shape[0] - turnover
    next_v = v.copy()
    next_v[:, 0] = False
    next_v[rng.choice(rank, 3, replace=False), rng.choice(np.arange(1, shape[1]), 3)] = True
    strays[:, 0] = False
    options = ["--long", "user,permission", "--output-format", "pairs", *(["--size-weights", "1,1,1,1"] * (share > 0))]

    def cover(name: str, roles: np.ndarray, present: np.ndarray, *more: object) -> Path:
        grants = ((u.astype(np.float32) @ roles > 0) | strays) & present
        export = _write(bench.scratch / "export.csv", "user,permission", _named(grants, "u", "p"))
        report = bmf("cover", export, *options, *more, "-o", bench.scratch / name).report
        if report["covered_zeros"] or (report["cost"] and not share):
            raise RuntimeError(f"The cover of {name} is not exact")
        return bench.scratch / name

    june = cover("june", v, in_june)
    (june / "report.json").unlink()
    before = {(user, f"role-{factor}") for user, factor in _read(june / "U.pairs.csv")}
    _write(june / "U.pairs.csv", "row,factor", before)
    _write(june / "V.pairs.csv", "factor,column", {(f"role-{f}", item) for f, item in _read(june / "V.pairs.csv")})
    case = f"{rank} roles in {shape[0]:,} x {shape[1]:,}, {share:.0%} strays"
    same = bmf("diff", june, cover("again", v, in_june, "--update", june)).report["factors"]
    changed = sum(factor["jaccard"] < 1 or factor["old"] != factor["new"] for factor in same)
    bench.figure(f"{case}, unchanged", f"{changed} roles change", 0, changed == 0)

    july = cover("july", next_v, in_july, "--update", june)
    factors = bmf("diff", june, july).report["factors"]
    staying = {f"u{user}" for user in np.flatnonzero(in_june & in_july)}
    moved = sum(user in staying for user, _ in before ^ _read(july / "U.pairs.csv"))
    moved_share = moved / sum(user in staying for user, _ in before)
    renamed = sum(factor["old"] != factor["new"] for factor in factors)
    added = sum(len(factor["columns_added"]) for factor in factors)
    removed = {item for factor in factors for item in factor["columns_removed"]}
    measured = f"{renamed} renamed, {moved_share:.2%} moved, {added} added, {len(removed)} retired"
    is_met = (renamed, added, removed) == (0, (next_v > v).sum(), {"p0"}) and moved_share <= MOST_CHANGED
    bench.figure(f"{case}, a month later", measured, "0, 2%, 3, 1", is_met)


def _in_use(bench: Bench, name: str) -> None:
    path = bench.listed(name, shuffled=True)
    folder = bench.scratch / "result"
    cover = bench.run_listed("cover", path).report
    applied = bmf("apply", folder, path, "--output-format", "pairs", "-o", bench.scratch / "applied").report
    own, given = (sum(factor["rows"] for factor in report["factors"]) for report in (cover, applied))
    bench.figure(f"{name}, apply", f"{given} assignments", own, given <= APPLY_MARGIN * own and applied["cost"] == 0)
    two_thirds = {(factor, item) for factor, item in _read(folder / "V.pairs.csv") if int(factor.split("_")[1]) % 3}
    kept = _write(bench.scratch / "kept.csv", "factor,column", two_thirds)
    rank = bmf("cover", path, "--keep", kept, "--output-format", "pairs", "-o", bench.scratch / "rest").report["rank"]
    bench.figure(f"{name}, two thirds kept", f"rank {rank}", cover["rank"], rank <= cover["rank"])


def run(bench: Bench) -> None:
    for shape, rank in (((400, 300), 25), ((3000, 1500), 150)) if bench.wants("month") else ():
        for share in (0, 0.02):
            _next_month(bench, shape, rank, share)
    if bench.has_data():
        for name, *_ in bench.table("sizes.tsv"):
            _in_use(bench, name)
