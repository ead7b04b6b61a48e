"""What a sweep does with the earlier runs in its folder: which it may replace, and which it may reuse."""

import hashlib
import json
import os
from collections.abc import Iterable
from pathlib import Path

from bmf_cli.analysis.sweeps.grid import Chain
from bmf_cli.core.blocks import Block
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.objective import Objective
from bmf_cli.core.options import flag_of
from bmf_cli.core.settings import LIMIT_OPTIONS, Settings
from bmf_cli.core.threads import Pool
from bmf_cli.pipeline.cell_counts import CellCounts
from bmf_cli.pipeline.run import Run
from bmf_cli.pipeline.start import Starts
from bmf_cli.storage.file_names import FACTOR_FILES, SWEEP_REPORT, SWEEP_TABLE
from bmf_cli.storage.overwriting import (
    Paths,
    check_unchanged,
    known_checksums,
    other_data,
    own_report,
    spare_inputs,
)
from bmf_cli.version import VERSION

COMPARED_FACTS = ("paths", "rows", "columns", "ones", "missing")  # of a report's `input`


def digest(blocks: Iterable[Block], *facts: object) -> str:
    """A hash of the blocks' cells and names, and of any facts that JSON can hold."""
    hashed = hashlib.sha256(json.dumps(facts).encode())
    for block in blocks:
        hashed.update(json.dumps([block.labels, block.names]).encode())
        for array in block.matrix.arrays:
            hashed.update(array.tobytes())
    return hashed.hexdigest()


def run_digest(input_digest: str, starts: Starts, below: Factorization | None) -> str:
    """Hash what a run's options do not state: its data, and the factors that are given or come from the rank below."""
    sides = (side for start in starts.values() for side in (*start.rows, *start.columns))
    names = [start.factor_names for start in starts.values()]
    return digest(sides, input_digest, names, below.report["files"] if below else None)


def has_options_of(stored: Factorization, run: Run, select: str, output_format: str) -> bool:
    """Whether the stored run was asked for just what `run` is. The number of threads changes no result."""
    report, settings = stored.report, run.settings
    wanted = settings.listed() | run.dataset.options.listed()
    return (
        (report["version"], report["command"], stored.objective) == (VERSION, settings.command, settings.objective)
        and all(report["options"][name] == value for name, value in wanted.items() if name != "threads")
        and {*report["files"]} == {*FACTOR_FILES[output_format]}
        and (report["sweep"]["held_out_cost"] is not None) == (select == "holdout")
    )


def fits_input(stored: Factorization, whole: Block, facts: Report, pool: Pool) -> bool:
    """For a run that has no digest: whether its names, its counts and its costs all hold for this input."""
    report, u, v = stored.report, stored.u, stored.v_transposed
    has_same_facts = all(report["input"][name] == facts[name] for name in COMPARED_FACTS)
    if not has_same_facts or (u.labels, v.labels) != (whole.labels, whole.names):
        return False
    cell_counts = CellCounts.of(whole.matrix, u.matrix, v.matrix.transposed(), stored.objective, pool)
    cost = cell_counts.cost(stored.objective)
    costs_without = [cost + gain for gain in cell_counts.gains(stored.objective)]
    has_same_figures = all(report[name] == value for name, value in cell_counts.figures(stored.objective).items())
    return has_same_figures and costs_without == [factor["cost_without"] for factor in report["factors"]]


def directory_from(run_folder: Path) -> str:
    """The working directory as a run's report stores it, so that relative inputs can be found from anywhere."""
    return os.path.relpath(Path.cwd(), run_folder.resolve())


def difference(report: Report, folder: Path, chain: Chain, settings: Settings) -> str | None:
    """How the stored run's problem differs from the new one, or None. Another effort does not make it differ."""
    directory = report["sweep"]["directory"] if "sweep" in report else None
    if other := other_data(report, chain.inputs, folder / directory if directory else Path()):
        return other
    stored = report["options"] | {"method": report["method"]} | vars(Objective.of_report(report))
    wanted = {name: getattr(settings, name) for name in ("method", *LIMIT_OPTIONS)} | vars(settings.objective)
    wanted |= chain.reading.listed()
    changed = [name for name, value in wanted.items() if stored[name] != value]
    return f"with another {'-p' if changed[0] == 'p' else flag_of(changed[0])}" if changed else None


def check_table(folder: Path, inputs: Paths) -> None:
    """Refuses a sweep.csv or a sweep.json that is not as a sweep left it."""
    table = folder / SWEEP_TABLE
    spare_inputs((table, folder / SWEEP_REPORT), inputs)
    report = own_report(folder / SWEEP_REPORT)
    check_unchanged(table, known_checksums(folder, report).get(SWEEP_TABLE, []))
