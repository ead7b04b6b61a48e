"""`bmf sweep`: a grid of runs on one reading of the input, which resumes where it was killed."""

import csv
import hashlib
import io
import itertools
import json
import math
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, is_dataclass, replace
from pathlib import Path
from typing import Any

from bmf_cli.core import bits
from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block
from bmf_cli.core.control import Watch
from bmf_cli.core.errors import InputError
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.locks import locked
from bmf_cli.core.matrix import Matrix, packed
from bmf_cli.core.options import ALWAYS_KEYED, stored_fields
from bmf_cli.core.settings import Settings
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.core.threads import Pool
from bmf_cli.pipeline.factor import factor_whole
from bmf_cli.pipeline.run import Run
from bmf_cli.reading.dataset import Dataset
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.whole import read_whole
from bmf_cli.solvers.methods import method_of
from bmf_cli.storage.atomic import check_writable, delivering
from bmf_cli.storage.load import SWEEP_REPORT, load
from bmf_cli.storage.save import check_destination, save
from bmf_cli.storage.tables import json_bytes
from bmf_cli.version import SCHEMA_VERSION, VERSION

TABLE = "sweep.csv"
SCORES = {"mdl": "description_length", "holdout": "held_out_cost"}
FROM_REPORT = ("product", "p", "frobenius_error", "wrong_cells", "lower_bound", "optimal", "stopped_by")
BITS = ("description_bits", "baseline_bits")
PACKED_KEY_CELLS = 1 << 32
TABLE_SECONDS = 2  # between updates of the table


@dataclass(frozen=True)
class Grid:
    """The runs of a sweep, how a rank is selected, and where the results go."""

    chains: list[list[Settings]]  # for each command and seed, the ranks in rising order
    select: str
    folder: Path
    output_format: str

    def folder_of(self, settings: Settings) -> Path:
        return self.folder / f"{settings.command}-k{settings.rank}-seed{settings.seed}"


def _cells_to_digest(matrix: Matrix) -> Iterator[Array | None]:
    """As packed bits, which is what the keys of stored sweeps were made from, unless that would take long."""
    if isinstance(matrix, SparseMatrix) and matrix.rows * matrix.columns > PACKED_KEY_CELLS:
        yield from matrix.arrays
        return
    spans = list(bits.row_spans(matrix.rows, matrix.columns // 8))
    yield from (packed(matrix.take_rows(span)).ones for span in spans)
    yield from (packed(matrix.take_rows(span)).known_words() for span in spans) if matrix.has_gaps else [None]


def _options_to_digest(options: Any) -> Any:
    """Without the options that the keys of stored sweeps do not know, unless they are used."""
    if not is_dataclass(options):
        return options
    fields = stored_fields(options)
    return {
        name: _options_to_digest(value) for name, value, is_default in fields if name in ALWAYS_KEYED or not is_default
    }


def _digest(parts: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        digest.update(part.tobytes() if hasattr(part, "tobytes") else json.dumps(part).encode())
    return digest.hexdigest()


class Sweep:
    """A grid on a matrix in memory, and the table's row for each run that has ended."""

    def __init__(self, grid: Grid, dataset: Dataset, whole: Block, facts: Report, pool: Pool, watch: Watch) -> None:
        self.grid = grid
        self.dataset = dataset
        self.whole = whole
        self.facts = facts
        self.pool = pool
        self.watch = watch
        self.rows: list[Report] = []
        self._table_written = -math.inf
        shaping = [VERSION, grid.select, grid.output_format, _options_to_digest(dataset.options), facts]
        self._input_key = _digest(itertools.chain(_cells_to_digest(whole.matrix), [whole.labels, whole.names, shaping]))

    def _factor(self, whole: Block, settings: Settings, start: Factorization | None) -> Factorization:
        return factor_whole(Run(self.dataset, settings, self.pool, self.watch), whole, self.facts, start)

    def _compute(self, settings: Settings, start: Factorization | None, key: str) -> Factorization | None:
        """None if a signal cut it short."""
        from bmf_cli.tools.rank_choice import description_of, held_out_cost, hide_cells

        result = self._factor(self.whole, settings, start)
        held_out = None
        if self.grid.select == "holdout":
            shown, test = hide_cells(self.whole.matrix, settings.seed)
            held_out = held_out_cost(self._factor(replace(self.whole, matrix=shown), settings, None), test)
        if self.watch.stop:
            return None
        result.report.update(description_of(result, self.whole.matrix, self.pool))
        result.report["sweep"] = {
            "key": key,
            "started_from_rank": start.report["rank"] if start else None,
            "description_length": result.report["description_bits"],
            "held_out_cost": held_out,
        }
        return replace(result, report=save(result, self.grid.folder_of(settings), self.grid.output_format))

    def _stored(self, settings: Settings, key: str) -> Factorization | None:
        with suppress(InputError):
            result = load(self.grid.folder_of(settings))
            return self._described(result) if result.report.get("sweep", {}).get("key") == key else None
        return None

    def _described(self, stored: Factorization) -> Factorization:
        """An older release counted other bits. Its folder is left as it is."""
        if "description_bits" in stored.report:
            return stored
        from bmf_cli.tools.rank_choice import description_of

        described = description_of(stored, self.whole.matrix, self.pool)
        own = stored.report["sweep"] | {"description_length": described["description_bits"]}
        return replace(stored, report=stored.report | described | {"sweep": own})

    def _key(self, settings: Settings, start: Factorization | None) -> str:
        """Covers all that shapes a run, the factors that it starts from included."""
        return _digest(
            [
                self._input_key,
                _options_to_digest(replace(settings, threads=None)),
                start.report["files"] if start else None,
            ]
        )

    def _row(self, settings: Settings, report: Report, reused: bool) -> Report:
        return {
            "command": settings.command,
            "rank": settings.rank,
            "seed": settings.seed,
            "cost": report["cost"],
            "seconds": report["seconds"]["total"],
            "path": str(self.grid.folder_of(settings).absolute()),
            **{name: report[name] for name in FROM_REPORT},
            **{name: report["sweep"][name] for name in SCORES.values()},
            "reused": reused,
            **{name: report[name] for name in BITS},
        }

    def _run_chain(self, chain: list[Settings]) -> None:
        """A search starts from the rank below."""
        start = None
        for settings in chain:
            key = self._key(settings, start)
            result = self._stored(settings, key)
            reused = result is not None
            if not reused:
                if time.monotonic() > self._table_written + TABLE_SECONDS:
                    self._write(complete=False)
                result = self._compute(settings, start, key)
            if result is None:
                return
            self.rows.append(self._row(settings, result.report, reused))
            start = result if method_of(settings).searches else None

    def _suggestions(self) -> dict[str, int]:
        from bmf_cli.tools.rank_choice import suggested_rank

        scores: dict[str, dict[int, list[float]]] = {}
        for row in self.rows:
            scores.setdefault(row["command"], {}).setdefault(row["rank"], []).append(row[SCORES[self.grid.select]])
        return {command: suggested_rank(by_rank, self.grid.select) for command, by_rank in scores.items()}

    def _notes(self, suggestions: dict[str, int]) -> list[str]:
        from bmf_cli.tools.rank_choice import doubts_about

        notes = []
        for command, rank in suggestions.items():
            rows = [row for row in self.rows if row["command"] == command]
            saves_bits = self.grid.select != "mdl" or any(
                row["description_bits"] < row["baseline_bits"] for row in rows
            )
            notes += doubts_about(command, rank, [row["rank"] for row in rows], saves_bits)
        return notes

    def _write(self, complete: bool) -> Report:
        table = io.StringIO()
        columns = [
            "command",
            "rank",
            "seed",
            "cost",
            "seconds",
            "path",
            *FROM_REPORT,
            *SCORES.values(),
            "reused",
            *BITS,
        ]
        writer = csv.DictWriter(table, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.rows)
        suggestions = self._suggestions() if complete else None
        report = {
            "schema_version": SCHEMA_VERSION,
            "version": VERSION,
            "command": "sweep",
            "complete": complete,
            "select": self.grid.select,
            "suggested_rank": suggestions,
            "notes": self._notes(suggestions) if suggestions else [],
            "input": self.facts,
            "output": str(self.grid.folder),
            "runs": self.rows,
        }
        with delivering(self.grid.folder, is_locked=True) as delivery:
            delivery.add(TABLE, lambda stream: stream.write(table.getvalue().encode(errors="surrogateescape")))
            delivery.add(SWEEP_REPORT, lambda stream: stream.write(json_bytes(report)))
        self._table_written = time.monotonic()
        return report

    def run(self) -> Report:
        self.grid.folder.mkdir(parents=True, exist_ok=True)
        with locked(self.grid.folder):
            for chain in self.grid.chains:
                if self.watch.stop:
                    break
                self._run_chain(chain)
            return self._write(complete=len(self.rows) == sum(map(len, self.grid.chains)))


def sweep(given: list[str], grid: Grid, reading: ReadOptions, pool: Pool, watch: Watch) -> Report:
    dataset = Dataset.open(given, reading, pool)
    check_writable(grid.folder, [TABLE, SWEEP_REPORT], [*given, *dataset.paths])
    for settings in itertools.chain(*grid.chains):
        check_destination(grid.folder_of(settings), grid.output_format, dataset.paths)
    held = read_whole(dataset, pool, watch)
    if held is None:
        raise InputError(f"{dataset.name} does not fit in memory, as a sweep needs. Sweep a sample, then use --stream.")
    return Sweep(grid, dataset, *held, pool, watch).run()
