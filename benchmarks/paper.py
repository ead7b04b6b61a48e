"""The paper's two tables and its coreset figure. Errors are Frobenius norms, as there."""

import csv
import re
from pathlib import Path

import numpy as np

import bmf_cli
from benchmarks.common import COMMANDS, Bench, read_matrix
from bmf_cli.tools.generate import Generator, Recipe
from bmf_cli.tools.plots import BLUE, GREEN, ORANGE, new_figure, save_figure

MATRICES = 10
SEARCH_EFFORT = 0.03  # the table has thousands of runs
SHARES = [0.001, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]


def _generated(name: str, seed: int, rows: int = 250) -> np.ndarray:
    given = {key: float(value) for key, value in re.findall(r"(\w+)=([\d.]+)", name)}
    rank = int(given["r"]) if "r" in given else None
    generator = Generator(Recipe(rows, 50, rank, rank and "gf2", given["p"], given.get("noise", 0), seed))
    return np.vstack([cells for cells, _ in generator.matrix().blocks()])


def _matrices(bench: Bench, name: str) -> list[np.ndarray]:
    if "=" in name:
        return [_generated(name, seed) for seed in range(MATRICES)]
    paths = sorted(bench.data.glob("orl_*.csv")) if name == "orl" else [bench.path(name)] * MATRICES
    return list(map(read_matrix, paths))


def _errors(matrices: list[np.ndarray], rank: int, **options: object) -> np.ndarray:
    results = (bmf_cli.factorize(a, rank, seed=seed, **options) for seed, a in enumerate(matrices))
    return np.array([result.report["frobenius_error"] for result in results])


def _tables(bench: Bench) -> None:
    with Path(__file__).with_name("paper_errors.tsv").open() as file:
        rows = list(csv.DictReader((line for line in file if line[0] != "#"), delimiter="\t"))
    bench.say(f"{'':34}{'k':>3} {'kBMF+':>7} {'(paper)':>8} {'best':>7} {'(paper)':>8}")
    verdicts = []
    for row in rows:
        if not bench.wants(row["data"]) or not (bench.data or "=" in row["data"]):
            continue
        matrices, rank = _matrices(bench, row["data"]), int(row["k"])
        kbmf = _errors(matrices, rank, method="kbmf-plus", product="gf2").mean()
        searched = {product: _errors(matrices, rank, product=product, effort=SEARCH_EFFORT) for product in COMMANDS}
        product = min(searched, key=lambda product: searched[product].mean())
        ours, noise = searched[product].mean(), 2 * searched[product].std(ddof=1) / len(matrices) ** 0.5
        theirs, binary = (min(float(row[name]) for name in ("kBMF", "kBMF+", "MP", *more)) for more in (["Zh"], []))
        verdict = "ok" if round(ours, 1) <= theirs else "within noise" if ours - noise <= theirs else "SHORT"
        if verdict == "SHORT" and "=" not in row["data"] and ours <= binary:
            verdict = "only Zh is lower"  # whose factors were not always binary
        verdicts.append(verdict)
        bench.say(
            f"{row['data']:34}{rank:3} {kbmf:7.1f} {row['kBMF+']:>8} {ours:7.1f} {theirs:8} {product:8} {verdict}"
        )
    bench.say(", ".join(f"{verdict}: {verdicts.count(verdict)}" for verdict in dict.fromkeys(verdicts)))


def _coreset_figure(bench: Bench) -> None:
    data = {"low rank, 5000 x 50": _generated("r=5 p=0.5 noise=0.0005", 0, 5000)}
    data |= {name: read_matrix(bench.path(name)) for name in ("congress", "thyroid") if bench.data}
    figure = new_figure(4 * len(data), 3.6)
    for axes, (name, a) in zip(np.atleast_1d(figure.subplots(1, len(data))), data.items(), strict=True):
        for rank, colour in ((2, BLUE), (5, ORANGE), (10, GREEN)):
            common = {"method": "kbmf-plus", "product": "gf2"}
            axes.axhline(
                _errors([a] * MATRICES, rank, **common).mean(), color=colour, linestyle=":", label=f"k={rank}, all rows"
            )
            for kind, style in (("sensitivity", "-"), ("lightweight", "--")):
                sizes = (max(round(share * len(a)), 1) for share in SHARES)
                errors = [
                    _errors([a] * MATRICES, rank, coreset=kind, coreset_size=size, **common).mean() for size in sizes
                ]
                axes.plot(SHARES, errors, style, color=colour, label=f"k={rank}, {kind}")
        axes.set(title=name, xscale="log", xlabel="coreset size / rows", ylabel="Frobenius error of kBMF+")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right", frameon=False, fontsize=8)
    save_figure(figure, bench.out / "coresets.png")


def run(bench: Bench) -> None:
    bench.has_data()
    _tables(bench)
    if bench.wants("figure"):
        _coreset_figure(bench)
