"""The search against the lowest known costs."""

import numpy as np

from benchmarks.common import Bench, Case, Run, read_matrix

SEEDS = range(5)


def _line(bench: Bench, case: Case, run: Run, limit: str = "") -> float:
    gap = 100 * (run.cost / case.target - 1)
    record = "below the lowest known" if gap < 0 else ""
    bench.say(f"{case!s:28} {run.cost:7} against {case.target:7} {gap:+7.2f}% {run.solving:6.1f} s {limit} {record}")
    return gap


def _timed_run(bench: Bench, case: Case, limit: float, seed: int = 0) -> Run:
    return bench.factor(bench.path(case.data), case.product, case.rank, "--time-limit", limit, "--seed", seed)


def run(bench: Bench) -> None:
    if not bench.has_data():
        return
    gaps = []
    seconds = {3: [0.0], 15: [0.0]}
    for case in bench.cases():
        done = bench.factor(bench.path(case.data), case.product, case.rank)
        gaps.append(_line(bench, case, done))
        seconds[3 if read_matrix(bench.path(case.data)).size <= 100_000 else 15].append(done.solving)
    above = np.maximum(gaps, 0)
    measured = f"{np.mean(gaps):+.3f}% ({above.mean():.3f}% without the gains)"
    bench.figure(f"mean gap of {len(gaps)} cases", measured, "0.3%", above.mean() <= 0.3)
    bench.figure("largest gap", f"{max(gaps):.2f}%; {np.sum(above == 0)} matched or beaten", "3%", max(gaps) <= 3)
    for limit, times in seconds.items():
        bench.figure(
            f"longest solve, {'small' if limit == 3 else 'large'} inputs",
            f"{max(times):.1f} s",
            f"{limit} s",
            max(times) <= limit,
        )


def _needed(bench: Bench, case: Case, limits: list[float]) -> float:
    """The first of the time limits at which the cost reaches the target."""
    for limit in limits:
        done = _timed_run(bench, case, limit)
        if done.cost <= case.target or limit == limits[-1]:
            _line(bench, case, done, f"of {limit} s")
            return limit if done.cost <= case.target else np.inf
    return np.inf


def timed(bench: Bench) -> None:
    if not bench.has_data():
        return
    for source, limits in (("published", [0.5, 3, 10, 120]), ("search", [0.5, 5, 30])):
        needed = np.array([_needed(bench, case, limits) for case in bench.cases() if case.source == source])
        counts = ", ".join(f"{np.sum(needed <= limit)} in {limit} s" for limit in limits)
        bench.figure(f"{len(needed)} {source} targets matched", counts, "all", np.isfinite(needed).all())


def high(bench: Bench) -> None:
    for case in bench.cases("high_rank.tsv") if bench.has_data() else ():
        costs = np.array([_timed_run(bench, case, 10, seed).cost for seed in SEEDS])
        bench.say(f"  {case}: {costs.tolist()} against {case.target}")
        gap = costs.mean() / case.target - 1
        spread = costs.max() / costs.min() - 1
        measured = f"mean {gap:+.2%}, seeds within {spread:.2%}"
        bench.figure(f"{case}, 10 s", measured, "0.5%, 1.5%", gap <= 0.005 and spread <= 0.015)


def long(bench: Bench) -> None:
    for case in bench.cases("high_rank.tsv") if bench.has_data() else ():
        cost = _timed_run(bench, case, 90).cost
        bench.figure(f"{case}, 90 s", f"{cost} ({cost / case.target - 1:+.2%})", case.target, cost <= case.target)


def _few_columns() -> dict[str, tuple[np.ndarray, int]]:
    from sklearn.datasets import load_digits

    rng = np.random.default_rng(0)
    opinions = rng.normal(size=(3000, 6)) @ rng.normal(size=(6, 48)) * rng.random(48) + rng.normal(size=(3000, 48))
    classes = (rng.random((30, 40)) ** 3)[rng.integers(30, size=1200)]
    return {
        "digits": (load_digits().data > 7, 32),
        "survey": (opinions > rng.normal(1, 1, 48), 24),
        "classes": (rng.random(classes.shape) < classes, 18),
    }


def few(bench: Bench) -> None:
    for name, (cells, rank) in _few_columns().items():
        if not bench.wants(name):
            continue
        np.save(path := bench.scratch / f"{name}.npy", cells)
        costs = np.array([bench.factor(path, "boolean", rank, "--time-limit", 10, "--seed", s).cost for s in SEEDS])
        longer = bench.factor(path, "boolean", rank, "--time-limit", 90).cost
        gaps = costs / min(longer, costs.min()) - 1
        measured = f"mean {gaps.mean():+.2%}, worst {gaps.max():+.2%}; {longer} in 90 s"
        bench.figure(f"{name} k={rank}, 10 s", measured, "0.5%, 2%", gaps.mean() <= 0.005 and gaps.max() <= 0.02)
