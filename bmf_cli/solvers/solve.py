"""The solve step: from weighted rows to V, by the method that was asked for."""

import importlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bmf_cli.solvers.coreset import Sample, Sampling
from bmf_cli.solvers.task import Solution, Task

MODULES = {"kbmf": "kbmf", "kbmf-plus": "kbmf", "search": "search", "exact": "search"}
MODULES |= {"sketch": "sketch", "bicriteria": "bicriteria"}
STEPS_TO_FINISH = 12  # exact steps on all the data that a time limit should have room for

Method = Callable[[Task, Sample], Solution]


def load_method(name: str) -> Method:
    """Importing a method loads its kernels, so a run pays only for its own."""
    return importlib.import_module(f"bmf_cli.solvers.{MODULES[name]}").solve


def _in_a_hurry(method: Method, task: Task, sample: Sample) -> Solution:
    """Work on the coreset alone, as a stream does, and leave what time there is to the assign step."""
    stop, step = task.problem.stop, task.problem.step_seconds()
    with stop.branch(stop.seconds_left() - min(2 * step, 0.7 * stop.seconds_left())) as sooner:
        task = replace(task, problem=replace(task.problem, data=sample.data, stop=sooner), is_complete=False)
        return replace(method(task, Sample.whole(sample.data)), hints=None)


def solve(task: Task) -> Solution:
    problem, method = task.problem, load_method(task.settings.method)
    sampling = Sampling.of(task.settings, problem.data.matrix.columns)
    sample = sampling.rows(problem, np.random.default_rng([task.settings.seed, 1]))
    is_sampled = sample.data is not problem.data
    if is_sampled and not task.start and problem.stop.seconds_left() < STEPS_TO_FINISH * problem.step_seconds():
        solution = _in_a_hurry(method, task, sample)
    else:
        solution = method(task, sample)
    coreset = {"kind": sampling.kind, "rows": sample.data.matrix.rows} if is_sampled or not task.is_complete else None
    return replace(solution, details={"coreset": coreset} | solution.details)
