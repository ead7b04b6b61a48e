"""Probabilities of hidden cells, filling them in, and suggestions."""

import csv
from pathlib import Path

import numpy as np
import scipy.sparse

from benchmarks.common import Bench, bmf, read_matrix
from benchmarks.sparse import plant_roles

LOG_LOSSES = {"animals": 0.392, "paleo": 0.095, "lastfm": 0.144}  # of ridge logistic PCA, tuned on further cells
WRONG_SHARES = {"votes": 0.225, "zoo": 0.125, "paleo": 0.052, "dblp": 0.12}
HIDDEN_SHARE = 0.2
CALIBRATION = 0.025


def _factored(bench: Bench, a: np.ndarray) -> tuple[Path, Path]:
    """Return the result of `-k auto`, and its input."""
    np.save(path := bench.scratch / "shown.npy", a)
    bmf("boolean", path, "-k", "auto", "-o", folder := bench.scratch / "result")
    return folder, path


def _reconstructed(bench: Bench, factored: tuple[Path, Path], option: str) -> np.ndarray:
    bmf("reconstruct", *factored, option, "-o", path := bench.scratch / "cells.npy", "--overwrite")
    return np.load(path)


def _calibration_gap(probabilities: np.ndarray, values: np.ndarray) -> float:
    """The mean gap between probability and frequency over ten bins, each weighted by its cells."""
    return np.abs(np.bincount((probabilities * 10).astype(int), probabilities - values)).sum() / len(values)


def _log_losses(bench: Bench) -> None:
    for name, target in LOG_LOSSES.items():
        split = np.load(bench.path(f"splits/{name}.npz"))
        factored = _factored(bench, np.where(split["train"], split["Y"], np.nan))
        is_test = split["test"] > 0
        found, values = _reconstructed(bench, factored, "--probabilities")[is_test], split["Y"][is_test]
        loss, gap = -np.log(np.where(values, found, 1 - found)).mean(), _calibration_gap(found, values)
        measured = f"{loss:.4f}, calibrated to {gap:.3f}"
        bench.figure(f"log loss, {name}", measured, f"{target}, {CALIBRATION}", loss <= target and gap <= CALIBRATION)


def _filling(bench: Bench) -> None:
    """Over three choices of the hidden cells, since one is too few cells to tell on a small matrix."""
    for name, target in WRONG_SHARES.items():
        truth, parts = read_matrix(bench.path(name)), []
        for seed in range(3):
            is_hidden = (np.random.default_rng(seed).random(truth.shape) < HIDDEN_SHARE) & ~np.isnan(truth)
            factored = _factored(bench, shown := np.where(is_hidden, np.nan, truth))
            majority = np.broadcast_to(np.nanmean(shown, axis=0) > 0.5, truth.shape)
            filled, probabilities = (_reconstructed(bench, factored, each) for each in ("--fill", "--probabilities"))
            parts.append([cells[is_hidden] for cells in (truth, majority, filled, probabilities)])
        values, majority, filled, probabilities = map(np.concatenate, zip(*parts, strict=True))
        wrong, usual = np.mean(filled != values), np.mean(majority != values)
        gap = _calibration_gap(probabilities, values)
        measured = f"{wrong:.1%}, by majority {usual:.1%}, calibrated to {gap:.3f}"
        is_met = wrong <= min(target, usual) and gap <= CALIBRATION
        bench.figure(f"filled wrongly, {name}", measured, f"{target:.1%}, {CALIBRATION}", is_met)


def _held_out_items(bench: Bench) -> None:
    """One item is taken out of every third basket that has two or more, before the run."""
    rng = np.random.default_rng(0)
    a = scipy.sparse.load_npz(bench.listed("wild/groceries.csv")).toarray()
    rows = np.flatnonzero(a.sum(axis=1) >= 2)[::3]
    items = np.array([rng.choice(np.flatnonzero(a[row])) for row in rows])
    a[rows, items] = 0
    bmf("suggest", *_factored(bench, a), "-o", path := bench.scratch / "suggestions.csv")
    with path.open() as file:
        suggested = {(int(line["row"]) - 1, int(line["column"]) - 1) for line in csv.DictReader(file)}
    hits = np.mean([cell in suggested for cell in zip(rows, items, strict=True)])
    popular = np.argsort(-np.where(a[rows], -1, a.sum(axis=0, dtype=np.int64)), axis=1)[:, :10]
    usual = (popular == items[:, None]).any(axis=1).mean()
    measured = f"{hits:.1%}, by popularity {usual:.1%}"
    bench.figure("a held-out item of groceries among ten", measured, "a point more", hits >= usual + 0.01)


def _memory(bench: Bench) -> None:
    plant_roles(path := bench.scratch / "planted.npz", (200_000, 50_000), 1000, (10, 40), (1, 3), is_noisy=True)
    bmf(
        "boolean",
        path,
        "-k",
        1000,
        "--effort",
        0.2,
        "--output-format",
        "pairs",
        "-o",
        folder := bench.scratch / "large",
    )
    done = bmf("suggest", folder, path, "-o", bench.scratch / "many.csv")
    measured = f"{done.megabytes:.0f} MB, {done.seconds:.0f} s"
    bench.figure("suggest on 200,000 x 50,000, k=1000", measured, "1000 MB", done.megabytes <= 1000)


def run(bench: Bench) -> None:
    measures = {"loss": _log_losses, "fill": _filling, "groceries": _held_out_items} if bench.has_data() else {}
    for name, measure in (measures | {"memory": _memory}).items():
        if bench.wants(name):
            measure(bench)
