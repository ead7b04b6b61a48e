"""The three steps on a matrix that only passes by: streamed here, or part by part on a cluster."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from bmf_cli.control import Pool, Watch
from bmf_cli.errors import require
from bmf_cli.formats.dataset import Census, Dataset, Part, changed_message
from bmf_cli.formats.spool import Spool
from bmf_cli.matrix import Block
from bmf_cli.pipeline.assign import Assigner, Totals
from bmf_cli.pipeline.clock import Clock
from bmf_cli.pipeline.initial import Initial
from bmf_cli.pipeline.memory import solving
from bmf_cli.pipeline.report import Outcome
from bmf_cli.pipeline.summary import Reading, Summarizer, Summary
from bmf_cli.settings import Settings
from bmf_cli.solvers.alternation import Problem, is_lower
from bmf_cli.solvers.basis import Basis
from bmf_cli.solvers.solve import solve
from bmf_cli.solvers.task import Solution, Start, Task
from bmf_cli.solvers.weighted import WeightedMatrix

Emit = Callable[[Block], None]


@dataclass(frozen=True)
class PartResult:
    census: Census
    checksum: int
    summary: Summary | None = None
    totals: Totals | None = None


@dataclass(frozen=True)
class Job:
    """One pass over one part: it summarizes the rows or, given an assigner, assigns them."""

    part: Part
    number: int
    columns: int
    settings: Settings
    assigner: Assigner | None = None

    def run(self, pool: Pool, watch: Watch, emit: Emit) -> PartResult:
        reading = Reading(self.part, self.columns, pool)
        if self.assigner is None:
            summarizer = Summarizer(self.settings, self.columns, pool, self.number)
            for block in reading:
                summarizer.add(WeightedMatrix.of(block.matrix))
                watch.advance(block.share, block.matrix.rows)
            summary = summarizer.finish(self.part.weight * self.part.fraction)
            return PartResult(reading.census, reading.checksum, summary=summary)
        totals = None
        for u, more in pool.map(self.assigner.assign, reading):
            emit(u)
            totals = totals + more if totals else more
            watch.advance(u.share, u.matrix.rows)
        return PartResult(reading.census, reading.checksum, totals=totals)


class Runner:
    """Runs the jobs here, one after another."""

    def __init__(self, pool: Pool, watch: Watch) -> None:
        self.pool, self.watch = pool, watch

    def run(self, jobs: list[Job], emit: Emit) -> Iterator[PartResult]:
        """Results come, and rows of U are emitted, in the order of the jobs."""
        return (job.run(self.pool, self.watch, emit) for job in jobs)

    def details(self) -> dict[str, Any]:
        return {"mode": "stream"}


class Passes:
    def __init__(self, dataset: Dataset, settings: Settings, runner: Runner) -> None:
        self.dataset, self.settings, self.runner = dataset, settings, runner
        self.jobs = [Job(part, number, dataset.columns, settings) for number, part in enumerate(dataset.parts())]
        self.count, self.census = 0, Census()
        self._checksums: dict[int, tuple[int, int]] = {}

    def _pass(self, assigner: Assigner | None, emit: Emit) -> Iterator[PartResult]:
        self.count, self.census = self.count + 1, Census()
        self.runner.watch.begin(f"pass {self.count}")
        self.dataset.check_unchanged()
        jobs = [replace(job, assigner=assigner) for job in self.jobs]
        for job, result in zip(jobs, self.runner.run(jobs, emit), strict=True):
            seen = result.census.rows, result.checksum
            require(self._checksums.setdefault(job.number, seen) == seen, changed_message(job.part.reader.name))
            self.census += result.census
            yield result
        self.dataset.check_unchanged()

    def summarize(self) -> Summary:
        summarizer = Summarizer(self.settings, self.dataset.columns, self.runner.pool, len(self.jobs))
        summarizer.add_summaries(result.summary for result in self._pass(None, lambda _: None) if result.summary)
        self.dataset.check(self.census)
        return summarizer.finish()

    def assign(self, assigner: Assigner) -> tuple[Spool, Totals]:
        u, totals = Spool(), None
        for result in self._pass(assigner, u.append):
            totals = totals + result.totals if totals and result.totals else totals or result.totals
        require(totals, f"{self.dataset.name} has no rows. Give at least one row of 0s and 1s.")
        assert totals
        return u, totals


def _refine(passes: Passes, solution: Solution, has_rivals: bool) -> tuple[Basis, Spool, Totals, list[Any]]:
    """Pass two, and any further ones. Returns the best of them, and the cost after each."""
    settings, objective, basis = passes.settings, passes.settings.objective, solution.basis
    rivals = tuple(Basis.of_codes(v, settings.rank) for v in solution.rivals if has_rivals and (v != basis.codes).any())
    wanted, costs, best = 2 if passes.runner.watch.stop else settings.passes or 2, [], None
    while True:
        u, totals = passes.assign(Assigner(basis, objective, rivals, passes.count + 1 < wanted))
        costs.append(totals.tally.cost(objective))
        if best is None or is_lower(costs[-1], best[2].tally.cost(objective)):
            best = basis, u, totals
        rival_costs = [tally.cost(objective) for tally in totals.rivals]
        if rivals and is_lower(min(rival_costs), costs[-1]):
            basis = rivals[rival_costs.index(min(rival_costs))]  # the coreset misled the search
        elif totals.code_counts:
            basis = Basis.of_codes(totals.code_counts.best_v(basis, objective, passes.runner.pool), settings.rank)
        else:
            return *best, costs
        rivals = ()


def run_in_passes(
    dataset: Dataset, settings: Settings, initial: Initial | None, runner: Runner, clock: Clock
) -> Outcome:
    watch, swapped = runner.watch, dataset.options.transpose
    require(not (swapped and initial), "--init needs V whole, and a transposed stream never holds it. Leave one out.")
    start = Start(initial.v_for(dataset.names, dataset.columns)) if initial else None
    passes = Passes(dataset, settings, runner)
    with clock.timing("read"):
        summary = passes.summarize()
    require(
        summary.is_complete or settings.method != "exact",
        f"{dataset.name} has too many distinct rows for --method exact in passes. Use --method search.",
    )
    assert summary.data
    with clock.timing("solve"), solving(settings, watch) as stop:
        problem = Problem(summary.data, settings.rank, settings.objective, runner.pool, stop)
        solution = solve(Task(problem, settings, watch, summary.is_complete, start))
    watch.can_wind_down = False
    if watch.stop.reason == "signal":
        solution = replace(solution, stopped_by="signal")
    with clock.timing("read"):
        basis, u, totals, costs = _refine(passes, solution, has_rivals=not summary.is_complete)
    facts = {
        "automatic": not settings.in_passes,
        "parts": len(passes.jobs),
        "passes": passes.count,
        "pass_costs": costs,
    }
    if passes.count < (settings.passes or 2) and not watch.stop:
        facts["note"] = "no further pass was made: too many codes are in use to keep their counts"
    details = runner.details() | {"streamed": True, "stream": facts}
    return Outcome(replace(solution, basis=basis), u, dataset.names, totals, passes.census, swapped, details)
