"""Bringing a stored report up to the form that this version writes.

Every report is upgraded as it is loaded. A key that its version did not write is derived, or else set to None. The
files on disk are never changed. `tests/stored/` holds a sample of each earlier form.
"""

import hashlib

from bmf_cli.core.factorization import Report, data_name
from bmf_cli.core.objective import Objective
from bmf_cli.core.options import default_values
from bmf_cli.core.settings import Settings
from bmf_cli.reading.escapes import csv_bytes
from bmf_cli.reading.options import ReadOptions
from bmf_cli.storage.file_names import SWEEP_TABLE

LATER_SWEEP_COLUMNS = ("description_bits", "baseline_bits", "data", "method", "held_out_baseline")


def upgraded(report: Report) -> Report:
    """Return the report of a run or of a sweep, with the keys that its version did not write yet."""
    return _upgraded_sweep(report) if report["command"] == "sweep" else _upgraded_run(report)


def _upgraded_run(report: Report) -> Report:
    ones_in_factors = sum(factor["rows"] + factor["columns"] for factor in report["factors"])
    added = default_values(Objective) | {"size": report["rank"] + ones_in_factors, "bound_by": None}
    options = default_values(Objective, Settings, ReadOptions)
    del options["product"], options["p"]  # these stand at the top of a report
    run = _completed(report, added) | {"options": _completed(report["options"], options)}
    if "unlisted" not in report["options"]:
        run["input"] = report["input"] | {"reread_with": _lenient_reading(report)}
    if "description_bits" in report:  # without the models, the bits are those of an earlier formula
        run = _completed(run, dict.fromkeys(("noise_model", "baseline_model")))
    if "sweep" in report:
        run["sweep"] = _completed(report["sweep"], dict.fromkeys(("digest", "directory", "held_out_baseline")))
    return run


def _lenient_reading(report: Report) -> Report:
    """The options that now read the report's own input as its version did.

    Before --unlisted existed, the reader warned where it now refuses, and it guessed encodings.
    """
    options: Report = {"as_is": True}
    facts = report["input"]
    notes = facts.get("notes", ())
    if facts.get("encoding") in ("utf-16-le", "utf-16-be", "utf-32"):
        options["encoding"] = facts["encoding"]
    if "text that is not UTF-8 was read as Windows-1252" in notes:
        options["encoding"] = "cp1252"
    if "rows of empty cells were read as missing" in notes:
        options["missing"] = [*report["options"]["missing"], ""]
    return options


def _table_checksum(runs: list[Report]) -> str:
    """Return the checksum of a sweep's table, for a report that stored none. The report has every cell of the table."""
    table = csv_bytes([runs[0] if runs else (), *(run.values() for run in runs)])
    return f"sha256:{hashlib.sha256(table).hexdigest()}"


def _upgraded_sweep(report: Report) -> Report:
    runs = report["runs"]
    added: Report = {"files": report.get("files") or {SWEEP_TABLE: _table_checksum(runs)}, "varied": []}
    later = dict.fromkeys(LATER_SWEEP_COLUMNS) | {"data": data_name(report["input"])}
    return _completed(report, added) | {
        "runs": [
            _completed(run, later | {"method": "kbmf-plus" if run["command"] == "kbmf-plus" else "search"})
            for run in runs
        ]
    }


def _completed(stored: Report, defaults: Report) -> Report:
    """The stored keys keep their order, and those that were lacking follow."""
    return stored | {name: value for name, value in defaults.items() if name not in stored}
