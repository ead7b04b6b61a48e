"""The three steps on a matrix that is held whole."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bmf_cli.control import GRACE, Pool, Stop, Watch
from bmf_cli.matrix import Block
from bmf_cli.pipeline.assign import Totals
from bmf_cli.pipeline.holding import Held
from bmf_cli.pipeline.initial import Initial
from bmf_cli.pipeline.report import Outcome
from bmf_cli.pipeline.tally import Tally
from bmf_cli.settings import Settings
from bmf_cli.solvers.alternation import Problem
from bmf_cli.solvers.solve import solve
from bmf_cli.solvers.task import Start, Task
from bmf_cli.solvers.weighted import WeightedMatrix, leaders_of


@contextmanager
def solving(settings: Settings, watch: Watch, reserve: float = 0) -> Iterator[Stop]:
    """The stop of the solve step, whose deadline is `reserve` seconds before the time limit."""
    watch.begin("solving")
    with watch.stop.branch() as stop:
        if settings.time_limit:
            seconds = max(settings.time_limit - reserve, settings.time_limit / 2) + GRACE
            stop.deadline = min(stop.deadline, time.monotonic() + seconds)
        watch.can_wind_down = True
        yield stop


def run_in_memory(held: Held, settings: Settings, initial: Initial | None, pool: Pool, watch: Watch) -> Outcome:
    matrix = held.block.matrix
    v = initial.v_for(held.names, matrix.columns) if initial else None
    tally_seconds = 1e-8 * matrix.ones.size * settings.rank / pool.threads
    with solving(settings, watch, tally_seconds) as stop:
        data, groups = WeightedMatrix.of(matrix).merge_rows()
        u = initial.u_for(matrix.rows) if initial else None
        start = None if v is None else Start(v, None if u is None else np.array(u[leaders_of(groups)]))
        solution = solve(
            Task(Problem(data, settings.rank, settings.objective, pool, stop), settings, watch, True, start)
        )
        codes, exact = solution.basis.encode(data.rows, settings.objective, pool, solution.hints, stop)
    rows = Block(codes.take_rows(groups), held.block.labels)
    tally = Tally.of(matrix, rows.matrix, solution.basis.v_transposed.transposed(), pool)
    if watch.stop.reason == "signal":
        solution = replace(solution, stopped_by="signal")
    return Outcome(solution, [rows], held.names, Totals(tally, exact), held.census)
