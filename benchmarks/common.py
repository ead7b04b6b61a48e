"""Running the installed command, and checking its costs with nothing but numpy."""

import csv
import gzip
import json
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import scipy.sparse

BMF = str(Path(sys.executable).with_name("bmf"))
COMMANDS = {"integer": "frobenius", "boolean": "boolean", "gf2": "gf2"}


class Case(NamedTuple):
    data: str
    product: str
    rank: int
    target: int
    source: str = ""
    optimal: str = ""

    def __str__(self) -> str:
        return f"{self.data} {self.product} k={self.rank}"


class Run(NamedTuple):
    report: dict[str, Any]
    seconds: float  # of the whole process
    megabytes: float

    @property
    def cost(self) -> int:
        return self.report["cost"]

    @property
    def solving(self) -> float:
        return self.report["seconds"]["solve"]


def cpu_name() -> str:
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    found = re.search(r"model name\s*: (.*)", info)
    wide = ", AVX-512" if "avx512_vpopcntdq" in info else ""
    return f"{found[1] if found else platform.processor()}{wide}, {os.cpu_count()} cores"


def best_time(function: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        function()
        times.append(time.perf_counter() - started)
    return min(times)


@cache
def read_matrix(path: Path) -> np.ndarray:
    """With NaN for an empty cell."""
    return np.load(path) if path.suffix == ".npy" else np.genfromtxt(path, delimiter=",", dtype=np.float32, ndmin=2)


def multiply(u: np.ndarray, v: np.ndarray, product: str) -> np.ndarray:
    counts = u.astype(np.float32) @ v.astype(np.float32)
    return counts if product == "integer" else counts % 2 if product == "gf2" else np.minimum(counts, 1)


def cost_of(a: np.ndarray, u: np.ndarray, v: np.ndarray, product: str) -> int:
    return int(np.nansum(np.square(a - multiply(u, v, product)), dtype=np.float64))


def listed_cost(a: Any, u: Any, v: Any, product: str, miss_cost: int = 1) -> int:
    """The same for scipy's sparse arrays."""
    counts = u.astype(np.int64) @ v.astype(np.int64)
    errors = ((counts if product == "integer" else (counts > 0).astype(np.int64)) - a.astype(np.int64)).data
    return int(np.sum(errors**2 * np.where(errors < 0, miss_cost, 1)))


def _read_lists(path: Path) -> scipy.sparse.csr_array:
    if path.name == "groceries.csv":
        lines = [line.rstrip(",").split(",") for line in path.read_text().splitlines()]
        items = np.unique([item for line in lines for item in line], return_inverse=True)[1]
        return scipy.sparse.csr_array((np.ones(len(items), np.uint8), items, np.cumsum([0, *map(len, lines)])))
    if path.suffix == ".csv":
        return scipy.sparse.csr_array(read_matrix(path).astype(np.uint8))
    with gzip.open(path, "rt") if path.suffix == ".gz" else path.open() as file:
        lists = [np.unique(np.array(line.split(), np.int64)) for line in file if line.strip()]
    items = np.unique(np.concatenate(lists), return_inverse=True)[1]
    return scipy.sparse.csr_array((np.ones(len(items), np.uint8), items, np.cumsum([0, *map(len, lists)])))


def _read_pairs(path: Path, shape: tuple[int, int]) -> scipy.sparse.csr_array:
    numbers = np.array(re.findall("[0-9]+", path.read_text()), np.int64).reshape(-1, 2) - 1
    return scipy.sparse.csr_array((np.ones(len(numbers), np.uint8), tuple(numbers.T)), shape)


def python_seconds(program: str) -> float:
    """Of a whole process."""
    return best_time(lambda: subprocess.run([sys.executable, "-c", program], check=True), 1)


def bmf(*arguments: object, **environment: str) -> Run:
    # A small helper starts the command, since a child's peak memory starts at that of its parent.
    helper = (
        "import os, sys, time; t = time.perf_counter(); pid = os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ);"
        "_, status, usage = os.wait4(pid, 0); print(time.perf_counter() - t, usage.ru_maxrss, file=sys.stderr);"
        "sys.exit(status > 0)"
    )
    command = [sys.executable, "-S", "-c", helper, BMF, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode:
        raise RuntimeError(f"bmf {arguments} failed: {done.stderr}")
    seconds, kilobytes = map(float, done.stderr.split()[-2:])
    return Run(json.loads(done.stdout) if done.stdout.startswith("{") else {}, seconds, kilobytes / 1000)


def curveball(a: np.ndarray, rng: np.random.Generator, rounds: int = 30) -> np.ndarray:
    """A shuffle that keeps the totals of the rows and of the columns (Strona and others, 2014)."""
    a = a > 0
    for _ in range(rounds):
        first, second = rng.permutation(len(a))[: len(a) // 2 * 2].reshape(2, -1)
        differ, both = a[first] ^ a[second], a[first] & a[second]
        places = np.where(differ, rng.random(differ.shape), 2).argsort(axis=1).argsort(axis=1)
        dealt = places < (a[first] & differ).sum(axis=1, keepdims=True)
        a[first], a[second] = both | dealt, both | (differ & ~dealt)
    return a


@dataclass
class Bench:
    data: Path | None
    out: Path
    scratch: Path
    only: str
    log: IO[str]
    beside: Path | None = None  # a checkout of another version

    def say(self, line: str) -> None:
        print(line, flush=True)
        print(line, file=self.log, flush=True)

    def figure(self, name: object, measured: str, target: object, is_met: bool) -> None:
        self.say(f"{name!s:58} {measured:44} target {target!s:18} {'ok' if is_met else 'SHORT'}")

    def wants(self, name: object) -> bool:
        return bool(re.search(self.only, str(name)))

    def other_version(self, *arguments: object) -> Run | None:
        """The same run by the checkout of --beside, if there is one."""
        return bmf(*arguments, PYTHONPATH=str(self.beside.resolve())) if self.beside else None

    def has_data(self) -> bool:
        if self.data is None:
            self.say("The figures on public data are skipped. Give --data, or DATA= to make.")
        return self.data is not None

    def path(self, name: str) -> Path:
        assert self.data
        return self.data / (name if "." in name else f"{name}.csv")

    def table(self, name: str) -> list[list[str]]:
        """The rows that are wanted."""
        with self.path(name).open() as file:
            return [row for row in list(csv.reader(file, delimiter="\t"))[1:] if self.wants(" ".join(row))]

    def cases(self, name: str = "targets.tsv") -> list[Case]:
        with self.path(name).open() as file:
            rows = list(csv.reader(file, delimiter="\t"))[1:]
        cases = (Case(data, product, int(rank), int(cost), *rest) for data, product, rank, cost, *rest in rows)
        return [case for case in cases if self.wants(case)]

    def listed(self, name: str, shuffled: bool = False) -> Path:
        """A data set as a sparse NPZ file."""
        assert self.data
        files = (self.data / form.format(name) for form in ("{}", "{}.dat", "sparse/{}.dat.gz"))
        a = _read_lists(next(filter(Path.exists, files)))
        if shuffled:
            rows, columns = map(np.random.default_rng(0).permutation, a.shape)
            a = a[rows][:, columns]
        scipy.sparse.save_npz(self.scratch / "listed.npz", a)
        return self.scratch / "listed.npz"

    def run_listed(self, command: str, path: Path, *options: object) -> Run:
        """As `factor`, for a sparse NPZ file."""
        folder = self.scratch / "result"
        run = bmf(command, path, "-o", folder, "--output-format", "pairs", *options)
        a, report = scipy.sparse.load_npz(path), run.report
        u = _read_pairs(folder / "U.pairs.csv", (a.shape[0], report["rank"]))
        v = _read_pairs(folder / "V.pairs.csv", (report["rank"], a.shape[1]))
        if report["size"] != report["rank"] + u.nnz + v.nnz:
            raise RuntimeError(f"The report's size is not that of the files, for {command} {options}")
        if listed_cost(a, u, v, report["product"], report["miss_cost"]) != run.cost:
            raise RuntimeError(f"The report's cost is not that of the files, for {command} {options}")
        return run

    def factor(self, path: Path, product: str, rank: int, *options: object, command: str = "") -> Run:
        """A run whose cost has been worked out again from the files that it wrote."""
        folder = self.scratch / "result"
        run = bmf(command or COMMANDS[product], path, "-k", rank, "-o", folder, *options)
        u, v = (np.loadtxt(folder / name, delimiter=",", ndmin=2) for name in ("U.csv", "V.csv"))
        if cost_of(read_matrix(path), u, v, product) != run.cost:
            raise RuntimeError(f"The report's cost is not that of the files, for {path} at rank {rank}")
        return run

    def plant(self, name: str, rows: int, columns: int, rank: int = 10, **recipe: object) -> tuple[Path, int]:
        """A noisy matrix, and its number of flipped cells."""
        recipe = {"product": "boolean", "density": 0.2, "noise": 0.01} | recipe
        flags = [part for flag, value in recipe.items() for part in (f"--{flag}", value)]
        (self.scratch / name).unlink(missing_ok=True)  # bmf would not replace a file that a suite has changed
        run = bmf("generate", "noisy", "-n", rows, "-d", columns, "-k", rank, *flags, "-o", self.scratch / name)
        return self.scratch / name, run.report["flips"]
