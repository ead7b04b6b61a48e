"""`bmf sweep`: a grid of runs on one reading of the input, which resumes where it was killed."""

import csv
import hashlib
import io
import itertools
import json
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from bmf_cli.control import Pool, Watch
from bmf_cli.errors import InputError, require
from bmf_cli.formats.dataset import Dataset
from bmf_cli.formats.folder import check_writable, delivering, locked
from bmf_cli.formats.loading import SWEEP_REPORT, load
from bmf_cli.formats.saving import check_destination, save
from bmf_cli.formats.writers import json_bytes
from bmf_cli.pipeline.clock import Clock
from bmf_cli.pipeline.holding import Held, hold
from bmf_cli.pipeline.initial import Initial
from bmf_cli.pipeline.run import factor_held
from bmf_cli.result import Factorization, Report
from bmf_cli.settings import ReadOptions, Settings
from bmf_cli.version import SCHEMA_VERSION, VERSION

TABLE = "sweep.csv"
SCORES = {"mdl": "description_length", "holdout": "held_out_cost"}
FROM_REPORT = ("product", "p", "frobenius_error", "wrong_cells", "lower_bound", "optimal", "stopped_by")
TABLE_SECONDS = 2  # between updates of the table


@dataclass(frozen=True)
class Grid:
    chains: list[list[Settings]]  # for each command and seed, the ranks in rising order
    select: str
    folder: Path
    output_format: str

    def folder_of(self, settings: Settings) -> Path:
        return self.folder / f"{settings.command}-k{settings.rank}-seed{settings.seed}"


def _digest(*parts: Any) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if hasattr(part, "tobytes") else json.dumps(part).encode())
    return digest.hexdigest()


class Sweep:
    def __init__(self, grid: Grid, dataset: Dataset, held: Held, pool: Pool, watch: Watch) -> None:
        self.grid, self.dataset, self.held, self.pool, self.watch = grid, dataset, held, pool, watch
        self.rows: list[Report] = []
        matrix, self._table_written = held.block.matrix, -float("inf")
        facts = [VERSION, grid.select, grid.output_format, asdict(dataset.options), dataset.describe(held.census)]
        self.input_key = _digest(matrix.ones, matrix.known, held.block.labels, held.names, facts)

    def _factor(self, held: Held, settings: Settings, initial: Initial | None) -> Factorization:
        return factor_held(held, self.dataset, settings, initial, self.pool, self.watch, Clock())

    def _compute(self, settings: Settings, below: Factorization | None, key: str) -> Factorization | None:
        """None if a signal cut it short."""
        from bmf_cli.pipeline.selection import description_length, held_out_cost, hide_cells

        initial = None
        if below and settings.method in ("search", "exact"):
            initial = Initial("the rank below", below.v_transposed, below.u)
        result, held_out = self._factor(self.held, settings, initial), None
        if self.grid.select == "holdout":
            shown, test = hide_cells(self.held, settings.seed)
            held_out = held_out_cost(self._factor(shown, settings, None), test)
        if self.watch.stop:
            return None
        scores = {"description_length": round(description_length(result.report), 2), "held_out_cost": held_out}
        result.report["sweep"] = {"key": key, "started_from_rank": initial and below and below.report["rank"], **scores}
        return replace(result, report=save(result, self.grid.folder_of(settings), self.grid.output_format))

    def _stored(self, settings: Settings, key: str) -> Factorization | None:
        with suppress(InputError):
            result = load(self.grid.folder_of(settings))
            return result if result.report.get("sweep", {}).get("key") == key else None
        return None

    def _run_chain(self, chain: list[Settings]) -> None:
        below = None
        for settings in chain:
            # The key covers all that shapes the run, the factors that it starts from included.
            start = below.report["files"] if below and settings.method in ("search", "exact") else None
            key = _digest(self.input_key, asdict(replace(settings, threads=None)), start)
            stored = self._stored(settings, key)
            if not stored and time.monotonic() > self._table_written + TABLE_SECONDS:
                self._write(complete=False)
            if not (below := stored or self._compute(settings, below, key)):
                return
            report = below.report
            row = {"command": settings.command, "rank": settings.rank, "seed": settings.seed, "cost": report["cost"]}
            row |= {"seconds": report["seconds"]["total"], "path": str(self.grid.folder_of(settings).absolute())}
            row |= {name: report[name] for name in FROM_REPORT} | {
                name: report["sweep"][name] for name in SCORES.values()
            }
            self.rows.append(row | {"reused": bool(stored)})

    def _suggestions(self) -> dict[str, int]:
        from bmf_cli.pipeline.selection import suggested_rank

        scores: dict[str, dict[int, list[float]]] = {}
        for row in self.rows:
            scores.setdefault(row["command"], {}).setdefault(row["rank"], []).append(row[SCORES[self.grid.select]])
        return {command: suggested_rank(by_rank, self.grid.select) for command, by_rank in scores.items()}

    def _write(self, complete: bool) -> Report:
        table = io.StringIO()
        columns = ["command", "rank", "seed", "cost", "seconds", "path", *FROM_REPORT, *SCORES.values(), "reused"]
        writer = csv.DictWriter(table, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.rows)
        report = {"schema_version": SCHEMA_VERSION, "version": VERSION, "command": "sweep", "complete": complete}
        report |= {"select": self.grid.select, "suggested_rank": self._suggestions() if complete else None}
        report |= {"input": self.dataset.describe(self.held.census), "output": str(self.grid.folder), "runs": self.rows}
        with delivering(self.grid.folder, is_locked=True) as delivery:
            delivery.add(TABLE, lambda stream: stream.write(table.getvalue().encode(errors="surrogateescape")))
            delivery.add(SWEEP_REPORT, lambda stream: stream.write(json_bytes(report)))
        self._table_written = time.monotonic()
        return report

    def run(self) -> Report:
        self.grid.folder.mkdir(parents=True, exist_ok=True)
        with locked(self.grid.folder):
            for chain in itertools.takewhile(lambda _: not self.watch.stop, self.grid.chains):
                self._run_chain(chain)
            return self._write(complete=len(self.rows) == sum(map(len, self.grid.chains)))


def sweep(given: list[str], grid: Grid, reading: ReadOptions, pool: Pool, watch: Watch) -> Report:
    dataset = Dataset(given, reading, pool)
    check_writable(grid.folder, [TABLE, SWEEP_REPORT], [*given, *dataset.paths])
    for settings in itertools.chain(*grid.chains):
        check_destination(grid.folder_of(settings), grid.output_format, dataset.paths)
    held = hold(dataset, pool, watch)
    require(held, f"{dataset.name} does not fit in memory, as a sweep needs. Sweep a sample, then use --stream.")
    assert held
    return Sweep(grid, dataset, held, pool, watch).run()
