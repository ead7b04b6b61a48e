"""The solve step: from weighted rows to V, by the method that was asked for."""

import importlib
import math
import time
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from bmf_cli.bits import Array
from bmf_cli.control import GRACE, Stop, Watch
from bmf_cli.settings import DEFAULT_EPS, Settings
from bmf_cli.solvers.alternation import Problem
from bmf_cli.solvers.basis import Basis
from bmf_cli.solvers.coreset import Sample, Sampling
from bmf_cli.solvers.kbmf import kbmf_v
from bmf_cli.solvers.spectral import spectral_bound, spectral_work
from bmf_cli.solvers.weighted import Factors

BOUND_SHARE = 0.05  # of a method's work, for a bound that nobody asked for
PROOF_SHARES = {"search": 1.0, "exact": 6.0}  # when somebody did


class Start(NamedTuple):
    """Given factors, as codes. U is known only if they were made from the same rows."""

    v: Array
    u: Array | None = None


@dataclass(frozen=True)
class Solution:
    basis: Basis
    stopped_by: str = "finished"
    bound: float = 0.0  # holds only if the solver saw all the data
    hints: Array | None = None  # a good code for each of the rows that it saw
    rivals: tuple[Array, ...] = ()  # each a V that must not cost less on all the data
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Task:
    problem: Problem
    settings: Settings
    watch: Watch
    is_complete: bool = True  # the problem holds all the data, and not a coreset
    start: Start | None = None


def load_kernels(settings: Settings) -> None:
    """The search's kernels take the longest to load, so kbmf-plus does without them."""
    if settings.command != "kbmf-plus":
        importlib.import_module("bmf_cli.solvers.search")


def _kbmf(task: Task, sample: Sample) -> Solution:
    problem, small = task.problem, task.problem.on(sample.data)
    v = kbmf_v(small, task.settings.seed)
    work = (
        10 * sample.data.matrix.count_ones() * problem.rank / 4
        + problem.step_work(problem.data.rows)
        + 500_000
    )
    is_cheap = task.is_complete and spectral_work(problem) < BOUND_SHARE * work
    basis = Basis.of_codes(v, problem.rank, one_factor_each=task.settings.method == "kbmf")
    return Solution(basis, bound=is_cheap and spectral_bound(problem) or 0)


def _search(task: Task, sample: Sample, proves: bool = True) -> Solution:
    from bmf_cli.solvers.search import EXACT_WORK, Goal, search
    from bmf_cli.solvers.workspace import Workspace

    problem, settings = task.problem, task.settings
    with problem.stop.branch(problem.stop.seconds_left() / 3) as hurried:
        v = kbmf_v(replace(problem, data=sample.data, stop=hurried), settings.seed)
    started = time.monotonic()
    starts = [problem.fit_u(v)]
    goal = Goal(
        settings.effort_scale, settings.seed, step_seconds=time.monotonic() - started, watch=task.watch
    )
    if task.start:
        # Without its U, only an exact step can keep the promise of ending no worse, whatever the time.
        patient = replace(problem, stop=Stop()) if task.start.u is None else problem
        starts.insert(0, patient.fit_u(*task.start))
    if not task.is_complete:
        goal = replace(goal, proof_share=0)
    elif proves and (settings.eps is not None or settings.method == "exact"):
        proof_work = EXACT_WORK if settings.method == "exact" else 0
        goal = replace(
            goal, eps=settings.eps, proof_share=PROOF_SHARES[settings.method], proof_work=proof_work
        )
    best, bound, stopped_by = search(
        Workspace(problem, sample, settings.seed, settings.coreset != "none"), starts, goal
    )
    rivals = tuple(start.v for start in starts)
    return Solution(Basis.of_codes(best.v, problem.rank), stopped_by, bound, best.u, rivals)


def _sketch(task: Task, sample: Sample) -> Solution:
    from bmf_cli.solvers.bounds import Prover
    from bmf_cli.solvers.sketch import WORK, solve_by_sketch

    problem, settings = task.problem, task.settings
    reserve = GRACE + 3e-9 * problem.step_work(problem.data.rows)
    with problem.stop.branch(problem.stop.seconds_left() - reserve) as stop:
        small = replace(problem, data=sample.data, stop=stop)
        best, tried_all, details = solve_by_sketch(
            small, settings.eps or DEFAULT_EPS, settings.effort_scale, settings.seed, task.watch
        )
        stopped_by, bound = stop.reason or ("finished" if tried_all else "effort"), 0.0
        if task.is_complete and sample.data is problem.data:
            prover = Prover(small)
            prover.advance(best, 0 if tried_all else BOUND_SHARE * WORK * (settings.effort or 1))
            bound = best.cost if tried_all else prover.bound
    hints = best.u if sample.data is problem.data else None
    return Solution(
        Basis.of_codes(best.v, problem.rank), stopped_by, bound, hints, details={"sketch": details}
    )


def _bicriteria(task: Task, sample: Sample) -> Solution:
    """Half of a time limit goes to the rank-k search, and the blocks share the rest."""
    from bmf_cli.solvers.bicriteria import solve_in_blocks
    from bmf_cli.solvers.search import Goal, search
    from bmf_cli.solvers.workspace import Workspace

    problem, settings = task.problem, task.settings
    with problem.stop.branch() as first_half:
        first_half.deadline -= max(problem.stop.seconds_left() / 2, 0) if settings.time_limit else 0
        whole = _search(replace(task, problem=replace(problem, stop=first_half)), sample, proves=False)
    seconds = 0.7 * problem.stop.seconds_left() - GRACE

    def solve_block(block: Problem, share: float) -> Factors:
        with block.stop.branch(seconds * share if seconds < math.inf else None) as stop:
            block = replace(block, stop=stop)
            workspace = Workspace(block, Sample(block.data, np.arange(block.data.matrix.rows)), settings.seed)
            goal = Goal(settings.effort_scale * min(2 * share, 1), settings.seed)
            return search(workspace, [block.fit_u(np.zeros(block.data.matrix.columns, np.uint64))], goal).best

    with problem.stop.branch(seconds) as stop:
        sampling = Sampling.of(settings, sample.data.matrix.rows)
        small, eps = replace(problem, data=sample.data, stop=stop), settings.eps or DEFAULT_EPS
        basis = solve_in_blocks(small, whole.basis.codes, eps, sampling, settings.seed, solve_block)
    return replace(whole, basis=basis, rivals=())


METHODS = {"kbmf": _kbmf, "kbmf-plus": _kbmf, "search": _search, "exact": _search}
METHODS |= {"sketch": _sketch, "bicriteria": _bicriteria}


def solve(task: Task) -> Solution:
    data, sampling = task.problem.data, Sampling.of(task.settings, task.problem.data.matrix.columns)
    sample = sampling.rows(task.problem, np.random.default_rng([task.settings.seed, 1]))
    is_sampled = sample.data is not data or not task.is_complete
    solution = METHODS[task.settings.method](task, sample)
    coreset = {"kind": sampling.kind, "rows": sample.data.matrix.rows} if is_sampled else None
    return replace(solution, details={"coreset": coreset} | solution.details)
