"""The three steps on a matrix that is streamed."""

import functools
import itertools
import math
import operator
from collections.abc import Iterator
from dataclasses import replace

from bmf_cli.core import bits
from bmf_cli.core.errors import require
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.matrix import in_best_form
from bmf_cli.core.objective import Cost, is_lower
from bmf_cli.core.settings import Goal
from bmf_cli.core.spool import Spool
from bmf_cli.pipeline.assign import Assigner, Totals
from bmf_cli.pipeline.limits import check_kept
from bmf_cli.pipeline.loading import load_solver, steps_loaded
from bmf_cli.pipeline.report import conclude
from bmf_cli.pipeline.run import Run
from bmf_cli.pipeline.runners.jobs import Emit, Job, JobResult
from bmf_cli.pipeline.start import Starts, matched_start
from bmf_cli.pipeline.summarize import summarizer_for
from bmf_cli.reading.dataset import Counts
from bmf_cli.reading.sources import changed_message
from bmf_cli.solvers.base.basis import Basis, Candidate
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.dispatch import solve
from bmf_cli.solvers.noise.description import Description
from bmf_cli.solvers.proofs import neighbours
from bmf_cli.solvers.proofs.argument import CELL_WORK, CHEAP_SHARE
from bmf_cli.solvers.starts.densest import Densest

LEAST_PASSES = 2  # one to summarize, and one to assign


class StreamRunner:
    """Runs the jobs of each pass here, one after another. A subclass may run them elsewhere."""

    def __init__(self, run: Run) -> None:
        self.run = run
        dataset = run.dataset
        self.jobs = [Job(part, number, dataset.columns, run.settings) for number, part in enumerate(dataset.parts())]
        self.counts = Counts()  # of the first pass, which the others must match
        self.passes = 0
        self.pass_costs: list[Cost] = []
        self._first_seen: dict[int, tuple[int, int]] = {}  # each part's rows and checksum
        self._densest: Densest | None = None
        self._bound = 0.0
        self._is_short_of_time = False  # the best bitmasks for all rows would take longer than the time limit

    def run_jobs(self, jobs: list[Job], emit: Emit) -> Iterator[JobResult]:
        """Results come, and rows of U are emitted, in the order of the jobs."""
        return (job.run(self.run.pool, self.run.watch, emit) for job in jobs)

    def details(self) -> Report:
        return {"mode": "stream"}

    def _pass(self, assigner: Assigner | None, emit: Emit) -> Iterator[JobResult]:
        dataset = self.run.dataset
        self.passes += 1
        self.run.watch.begin(f"pass {self.passes}")
        dataset.check_unchanged()
        jobs = self.jobs
        if assigner is not None:
            ends = list(itertools.accumulate((rows for rows, _ in self._first_seen.values()), initial=0))
            jobs = [replace(job, assigner=assigner.take_rows(slice(*ends[job.number :][:2]))) for job in jobs]
        for job, result in zip(jobs, self.run_jobs(jobs, emit), strict=True):
            seen = result.counts.rows, result.checksum
            require(self._first_seen.setdefault(job.number, seen) == seen, changed_message(job.part.reader.table.name))
            yield result
        dataset.check_unchanged()

    def _summarize(self) -> tuple[WeightedMatrix, bool]:
        """The summary, and whether it is complete."""
        run = self.run
        summarizer = summarizer_for(run.settings, run.dataset.columns, run.dataset.is_sparse, run.pool, len(self.jobs))
        for result in self._pass(None, lambda _: None):
            self.counts += result.counts
            summarizer.is_complete &= result.is_complete
            if result.summary is not None:
                summarizer.add(result.summary)
            if result.densest is not None:
                self._densest = self._densest + result.densest if self._densest else result.densest
        run.dataset.check(self.counts)
        summary = summarizer.finish()
        assert summary is not None
        return summary.in_form(in_best_form), summarizer.is_complete

    def _assign(self, assigner: Assigner) -> tuple[Spool, Totals]:
        u = Spool()
        assigner = replace(assigner, is_hasty=self._is_short_of_time or bool(self.run.watch.stop))
        parts = (result.totals for result in self._pass(assigner, u.append) if result.totals is not None)
        return u, functools.reduce(operator.add, parts)

    def _better_alternative(self, alternatives: tuple[Candidate, ...], totals: Totals) -> Candidate | None:
        """Return a V that costs less on all the rows, if there is one.

        That happens when the coreset has misled the search.
        """
        objective = self.run.settings.objective
        costs = [
            (cell_counts.cost(objective), alternative)
            for cell_counts, alternative in zip(totals.alternatives, alternatives, strict=True)
        ]
        if self._densest is not None:
            costs.append((self._densest.missed_ones * objective.loss(1, 0), self._densest.candidate()))
            self._densest = None
        cost, alternative = min(costs, key=lambda pair: pair[0], default=(math.inf, None))
        return alternative if is_lower(cost, totals.cell_counts.cost(objective)) else None

    def _proof(self) -> tuple[int, int] | None:
        """The rank and the size of the sets for the neighbour bound in pass two, or None.

        Without --eps it is computed only if it is cheap.
        """
        settings = self.run.settings
        if self.passes > 1 or self.run.watch.stop or not self.run.method.has_budget or self.run.method.samples_evenly:
            return None
        columns = self.run.dataset.columns
        size = neighbours.size_for(min(settings.given_rank, neighbours.MOST_RANK), settings.eps)
        work = neighbours.set_work(size, size, bits.words_for(columns))
        is_cheap = work <= CHEAP_SHARE * LEAST_PASSES * CELL_WORK * size * columns
        is_wanted = is_cheap or settings.eps is not None
        return (settings.given_rank, size) if is_wanted and settings.given_rank <= neighbours.MOST_RANK else None

    def _assign_and_refine(
        self, candidate: Candidate, alternatives: tuple[Candidate, ...], description: Description | None
    ) -> tuple[Basis, Spool, Totals]:
        """Run pass two and any further ones, and return the best of their results."""
        settings = self.run.settings
        objective = settings.objective
        wanted = LEAST_PASSES if self.run.watch.stop else settings.passes or LEAST_PASSES
        best = None
        best_cost = math.inf
        while True:
            u, totals = self._assign(
                Assigner(candidate, objective, alternatives, self.passes + 1 < wanted, self._proof(), description)
            )
            self._bound = max(self._bound, totals.bound)
            cost = totals.cell_counts.cost(objective)
            self.pass_costs.append(cost)
            if best is None or is_lower(cost, best_cost):
                best = candidate.basis, u, totals
                best_cost = cost
            if alternative := self._better_alternative(alternatives, totals):
                candidate = alternative
            elif totals.bitmask_counts and not self.run.watch.stop:
                v = totals.bitmask_counts.best_v(candidate.basis, objective, self.run.pool)
                candidate = Candidate(Basis.of_bitmasks(v, settings.given_rank))
            else:
                return best
            alternatives = ()

    def _stream_facts(self) -> Report:
        settings = self.run.settings
        facts: Report = {
            "automatic": not settings.in_passes,
            "parts": len(self.jobs),
            "passes": self.passes,
            "pass_costs": self.pass_costs,
        }
        if self.passes < (settings.passes or LEAST_PASSES) and not self.run.watch.stop:
            facts["note"] = (
                "no further pass was made: the rows use too many different sets of factors to keep counts for each"
            )
        return facts

    def factor(self, starts: Starts) -> Factorization:
        run = self.run
        settings = run.settings
        dataset = run.dataset
        swapped = dataset.options.transpose
        require(
            not (swapped and settings.goal is Goal.DESCRIPTION),
            "-k auto gives each column a rate of its own, and a transposed stream never holds the columns. "
            "Save the matrix the other way round, or give -k a number.",
        )
        require(
            not (swapped and settings.init),
            "--init needs V whole, and a transposed stream never holds it. Leave one out.",
        )
        require(
            not (swapped and settings.has_constraints),
            "Limits and --keep need V whole, and a transposed stream never holds it. Leave one out.",
        )
        early = matched_start(starts, settings, None, dataset.names, (0, dataset.columns))  # refuses before any pass
        check_kept(self.run, early, dataset.names)

        with steps_loaded(run, dataset.is_sparse):
            with run.clock.timing("read"), dataset.reading():
                summary, is_complete = self._summarize()
            if swapped and run.check:
                run.check(dataset, self.counts.rows)
            require(
                is_complete or not run.method.needs_all_rows,
                f"{dataset.name} has too many distinct rows for --method {settings.method} in passes. "
                "Use --method search.",
            )
            load_solver(run, summary.matrix)
        start = matched_start(starts, settings, None, dataset.names, (self.counts.rows, dataset.columns))
        with run.solving() as stop:
            problem = Problem(summary, settings.given_rank, settings.objective, run.pool, stop, run.watch, is_complete)
            solution = solve(problem, settings, start and replace(start, rows=[]))
        pass_seconds = problem.step_seconds() * self.counts.rows / summary.matrix.rows
        self._is_short_of_time = pass_seconds > (settings.time_limit or math.inf)

        alternatives = tuple(
            alternative for alternative in solution.alternatives if not alternative.basis.has_v_of(solution.basis)
        )
        if start is not None and run.method.searches:
            # Rows that are not proved best can match the given factors only with their U as warm start.
            alternatives += (Candidate.of_start(start, settings.given_rank),)
        with run.clock.timing("read"):
            basis, u, totals = self._assign_and_refine(Candidate(solution.basis), alternatives, solution.description)
        if self._bound > solution.bound:
            solution = replace(solution, bound=self._bound, bound_by="neighbours")
        details = solution.details | self.details() | {"streamed": True, "stream": self._stream_facts()}
        return conclude(
            run,
            replace(solution, basis=basis, details=details),
            u,
            dataset.names,
            totals,
            dataset.describe(self.counts),
            start,
            swapped=swapped,
        )
