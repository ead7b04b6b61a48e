"""`bmf sweep`: a grid of runs on one reading of each data set, which resumes where it was killed."""

import functools
import itertools
import math
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path

from bmf_cli.analysis.sweeps.collect import results_beneath
from bmf_cli.analysis.sweeps.grid import Chain, Grid
from bmf_cli.analysis.sweeps.reuse import (
    check_table,
    difference,
    digest,
    directory_from,
    fits_input,
    has_options_of,
    run_digest,
)
from bmf_cli.analysis.sweeps.table import RunTable, row_of, setting
from bmf_cli.core.blocks import Block
from bmf_cli.core.control import Watch
from bmf_cli.core.errors import InputError, listing, require, shell_line
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.locks import locked, read_between_writes
from bmf_cli.core.settings import Settings
from bmf_cli.core.threads import Pool, thread_pool
from bmf_cli.pipeline.factor import factor_opened
from bmf_cli.pipeline.limits import with_exclusive
from bmf_cli.pipeline.run import Run
from bmf_cli.pipeline.start import START_OPTIONS, Starts, columns_of, read_starts
from bmf_cli.pipeline.whole_input import read_whole
from bmf_cli.reading.dataset import Dataset
from bmf_cli.reading.options import ReadOptions
from bmf_cli.solvers.methods import method_of
from bmf_cli.storage.atomic import check_writable, delivering
from bmf_cli.storage.file_names import SWEEP_REPORT, SWEEP_TABLE
from bmf_cli.storage.load import load
from bmf_cli.storage.overwriting import Destination
from bmf_cli.storage.save import save
from bmf_cli.storage.tables import json_bytes
from bmf_cli.version import SCHEMA_VERSION, VERSION

TABLE_SECONDS = 2  # between updates of the table
NAMED_SKIPS = 5  # in warnings


@dataclass(frozen=True)
class _Held:
    """A data set in memory."""

    dataset: Dataset
    whole: Block
    facts: Report
    digest: str


def _starts_of(settings: Settings) -> Starts:
    return read_starts(settings, {name: getattr(settings, name) for name in START_OPTIONS})


def _with_scores(result: Factorization, run: Run, held: _Held, select: str) -> Factorization:
    """Add the scores that the report lacks: the bits of its description, and the held-out cost of having no factors."""
    report, own = result.report, result.report["sweep"]
    if report.get("baseline_model") is None:
        from bmf_cli.analysis.sweeps.scores import description_of

        report = report | description_of(result, held.whole.matrix, run.pool)
    own = own | {"description_length": report["description_bits"]}
    if select == "holdout" and own["held_out_baseline"] is None:
        from bmf_cli.analysis.sweeps.scores import held_out_baseline, hide_cells

        own["held_out_baseline"] = held_out_baseline(
            *hide_cells(held.whole.matrix, run.settings.seed), result.objective
        )
    return replace(result, report=report | {"sweep": own})


def _held_out_cost(run: Run, held: _Held, starts: Starts) -> float:
    from bmf_cli.analysis.sweeps.scores import held_out_cost, hide_cells

    shown, test = hide_cells(held.whole.matrix, run.settings.seed)
    again = Run(run.dataset, run.settings, run.pool, run.watch)
    return held_out_cost(factor_opened(again, (replace(held.whole, matrix=shown), held.facts), starts), test)


def _skip_warnings(skipped: list[Report]) -> list[str]:
    lines = []
    for skip in skipped[:NAMED_SKIPS]:
        own = (setting(name, value) for name, value in skip.items() if name not in ("ranks", "reason"))
        lines.append(f"Skipped {' '.join(own)} at k = {listing(list(map(str, skip['ranks'])), 3)}: {skip['reason']}")
    more = len(skipped) - len(lines)
    return lines + [f"{SWEEP_REPORT} lists {more:,} more under 'skipped'."] * (more > 0)


@dataclass
class Sweep:
    """A grid, where its results go, and the table's row for each run that has ended."""

    grid: Grid
    folder: Path
    output_format: str
    overwrite: bool
    watch: Watch
    rows: list[Report] = field(default_factory=list)
    inputs: list[Report] = field(default_factory=list)  # the `input` object of each data set that has been read
    _paths: set[str] = field(default_factory=set)  # of all the inputs
    _has_lock: bool = False
    _table_written: float = -math.inf

    @property
    def table(self) -> RunTable:
        is_complete = len(self.rows) == sum(len(chain.runs) for chain in self.grid.chains)
        return RunTable(self.rows, self.grid.varied, self.grid.select, is_complete)

    def _reusable(
        self, folder: Path, run: Run, held: _Held, starts: Starts, below: Factorization | None
    ) -> Factorization | None:
        """The result in the folder, if running again would only repeat it."""
        try:
            stored = load(folder)
        except InputError:
            return None
        if "sweep" not in stored.report or not has_options_of(stored, run, self.grid.select, self.output_format):
            return None
        pairs = with_exclusive(run, held.whole.names, held.whole.matrix.columns).exclusive
        if stored.report.get("exclusive") != pairs:
            return None
        own = stored.report["sweep"]
        if own["digest"] is not None:
            return stored if own["digest"] == run_digest(held.digest, starts, below) else None
        has_same_start = not starts and own["started_from_rank"] == (below.report["rank"] if below else None)
        return stored if has_same_start and fits_input(stored, held.whole, held.facts, run.pool) else None

    def _compute(self, run: Run, held: _Held, starts: Starts, below: Factorization | None) -> Factorization:
        result = factor_opened(run, None if run.settings.in_passes else (held.whole, held.facts), starts, below)
        result.report["sweep"] = {
            "digest": run_digest(held.digest, starts, below),
            "started_from_rank": below.report["rank"] if below else None,
            "held_out_cost": _held_out_cost(run, held, starts) if self.grid.select == "holdout" else None,
            "held_out_baseline": None,
        }
        return result

    def _destination(self, chain: Chain, settings: Settings) -> Destination:
        folder = self.folder / chain.folder_of(settings)
        given = [path for name in START_OPTIONS if (path := getattr(settings, name))]
        differs = functools.partial(difference, folder=folder, chain=chain, settings=settings)
        return Destination(folder, self.output_format, self.overwrite, [*self._paths, *given], difference=differs)

    def _run_chain(self, chain: Chain, held: _Held, pool: Pool) -> None:
        """A search in memory starts from the rank below, unless it is given factors."""
        starts = _starts_of(chain.runs[0])
        below = None
        for settings in chain.runs:
            destination = self._destination(chain, settings)
            folder = destination.folder
            run = Run(held.dataset, settings, pool, self.watch)
            result = self._reusable(folder, run, held, starts, below)
            is_reused = result is not None
            if not is_reused and not held.dataset.is_on_disk:  # the runs of files were checked before the first one
                destination.check()
            if not is_reused and time.monotonic() > self._table_written + TABLE_SECONDS:
                self._write()
            result = result or self._compute(run, held, starts, below)
            if self.watch.stop:
                return
            result = _with_scores(result, run, held, self.grid.select)
            if not is_reused:
                result.report["sweep"]["directory"] = directory_from(folder)
                result = replace(result, report=save(result, destination))
            self.rows.append(row_of(result.report, folder, is_reused))
            below = result if method_of(settings).searches and not (starts or settings.in_passes) else None

    def _warnings(self) -> list[str]:
        own = {self.folder / chain.folder_of(settings) for chain in self.grid.chains for settings in chain.runs}
        others = len({*results_beneath(self.folder)} - own)
        runs = "1 earlier run" if others == 1 else f"{others:,} earlier runs"
        command = shell_line(["bmf", "show", str(self.folder), "--csv"])
        left_out = f"{self.folder} also holds {runs}, which {SWEEP_TABLE} leaves out. For the table of all: {command}"
        return _skip_warnings(self.grid.skipped) + [left_out] * bool(others)

    def _write(self, warnings: Sequence[str] = ()) -> Report:
        table = self.table
        report: Report = {"schema_version": SCHEMA_VERSION, "version": VERSION, "command": "sweep"}
        report |= {"complete": table.is_complete, "input": self.inputs[0], "inputs": self.inputs}
        report |= {"output": str(self.folder), "skipped": self.grid.skipped, **table.report()}
        report |= {"notes": [*report["notes"], *warnings], "warnings": list(warnings)}
        with delivering(self.folder, self._has_lock) as delivery:
            report["files"] = {SWEEP_TABLE: delivery.add(SWEEP_TABLE, lambda stream: stream.write(table.csv()))}
            delivery.add(SWEEP_REPORT, lambda stream: stream.write(json_bytes(report)))
        self._table_written = time.monotonic()
        return report

    def _open_all(self, pool: Pool) -> dict[tuple[tuple[str, ...], ReadOptions], Dataset]:
        """What can be refused is refused before the first run."""
        datasets: dict[tuple[tuple[str, ...], ReadOptions], Dataset] = {}
        given_columns = {name for chain in self.grid.chains for name in columns_of(_starts_of(chain.runs[0]))}
        for inputs, reading in dict.fromkeys((chain.inputs, chain.reading) for chain in self.grid.chains):
            require(
                all(dataset.is_on_disk for (earlier, _), dataset in datasets.items() if earlier == inputs),
                f"{inputs[0]} can be read only once, and so in only one way. Save it as a file.",
            )
            datasets[inputs, reading] = Dataset.open(list(inputs), reading, pool, may_lack=given_columns)
        self._paths = {path for (inputs, _), dataset in datasets.items() for path in (*inputs, *dataset.paths)}
        check_writable(self.folder, [SWEEP_TABLE, SWEEP_REPORT], self._paths)
        if not self.overwrite:
            read_between_writes(self.folder / SWEEP_REPORT, lambda: check_table(self.folder, self._paths))
        for chain in self.grid.chains:
            if datasets[chain.inputs, chain.reading].is_on_disk:  # a pipe must be read to see if its runs are reused
                for settings in chain.runs:
                    self._destination(chain, settings).check()
        return datasets

    def _read(self, dataset: Dataset, pool: Pool) -> _Held:
        found = read_whole(dataset, pool, self.watch)
        if found is None:
            raise InputError(
                f"{dataset.name} does not fit in memory, as a sweep needs. Sweep a sample, then use --stream."
            )
        whole, facts = found
        self.inputs.append(facts)
        return _Held(dataset, whole, facts, digest([whole], facts))

    def run(self, pool: Pool) -> Report:
        datasets = self._open_all(pool)
        with ExitStack() as stack:
            for data, chains in itertools.groupby(self.grid.chains, lambda chain: (chain.inputs, chain.reading)):
                held = self._read(datasets.pop(data), pool)
                if len(self.inputs) == 1:  # so that a refused input leaves nothing behind
                    self.folder.mkdir(parents=True, exist_ok=True)
                    self._has_lock = stack.enter_context(locked(self.folder))
                for chain in itertools.takewhile(lambda _: not self.watch.stop, chains):
                    with thread_pool(chain.runs[0].threads) as own_pool:
                        self._run_chain(chain, held, own_pool)
                if self.watch.stop:
                    break
            return self._write(self._warnings())
