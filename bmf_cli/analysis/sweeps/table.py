"""The table of some runs, whether a sweep made them or not, and the rank that it suggests for each group."""

import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from bmf_cli.core.errors import listing
from bmf_cli.core.factorization import Report, data_name
from bmf_cli.core.objective import Objective
from bmf_cli.core.options import flag_of, options_of
from bmf_cli.core.settings import Settings, run_options
from bmf_cli.reading.escapes import csv_bytes
from bmf_cli.reading.options import ReadOptions

SCORES = {"mdl": "description_length", "holdout": "held_out_cost"}
BASELINES = {"mdl": "baseline_bits", "holdout": "held_out_baseline"}
FROM_REPORT = ("product", "p", "frobenius_error", "wrong_cells", "lower_bound", "optimal", "stopped_by")
BITS = ("description_bits", "baseline_bits")
# Scripts count the columns, so new ones go last.
COLUMNS = (
    *("command", "rank", "seed", "cost", "seconds", "path", *FROM_REPORT, *SCORES.values(), "reused", *BITS),
    *("data", "method", "held_out_baseline"),
)
NAMED_GROUPS = 3  # in a note
KIND = ("data", "command", "method", "product", "p")
OPTIONS = [name for name in options_of(Objective, Settings, ReadOptions) if name not in COLUMNS]


def _options_of(report: Report) -> Report:
    """The options that the report's command takes, each as one cell of the table."""
    taken = run_options(report["command"]) | options_of(ReadOptions)
    values = {name: report["options"][name] for name in OPTIONS if name in taken}
    return {
        name: ",".join(map(str, value)) or None if isinstance(value, list) else value for name, value in values.items()
    }


def row_of(report: Report, folder: Path, reused: bool | None = None) -> Report:
    """Every column that a table may have."""
    own = report.get("sweep", {})
    return _options_of(report) | {
        "command": report["command"],
        "rank": report["rank_requested"],
        "seed": report["seed"],
        "cost": report["cost"],
        "seconds": round(report["seconds"]["total"] - report["seconds"]["load"], 4),
        "path": str(folder.absolute()),
        **{name: report.get(name) for name in (*FROM_REPORT, *BITS, "method")},
        "description_length": report.get("description_bits"),
        **{name: own.get(name) for name in ("held_out_cost", "held_out_baseline")},
        "reused": reused,
        "data": data_name(report["input"]),
    }


def _differs(rows: Iterable[Report], name: str, within: str = "") -> bool:
    """Whether the rows differ in the column `name`. With `within`, only rows that agree in that column are compared."""
    pairs = {(row.get(within), row[name]) for row in rows if name in row}
    return len(pairs) > len({kind for kind, _ in pairs})


def varying_options(rows: Sequence[Report]) -> list[str]:
    """The options that differ between the runs.

    Options for reading are compared only within one data set, and the threads never count.
    """
    return [
        name
        for name in OPTIONS
        if name != "threads" and _differs(rows, name, "data" if name in options_of(ReadOptions) else "")
    ]


def setting(name: str, value: Any) -> str:
    """An option and its value, as the name of a group shows them."""
    if name in ("data", "command", "method", "product"):
        return str(value)
    text = str(value).lower() if isinstance(value, bool) else str(value)
    return f"{'k' if name == 'rank' else flag_of(name)[2:]}={text.removesuffix('.0')}"


def grouped(rows: Iterable[Report], *names: str) -> dict[tuple[Any, ...], list[Report]]:
    groups: dict[tuple[Any, ...], list[Report]] = {}
    for row in rows:
        groups.setdefault(tuple(row.get(name) for name in names), []).append(row)
    return groups


@dataclass(frozen=True)
class RunTable:
    """A group is the runs that differ only in rank and seed. Nothing is suggested until the table `is_complete`."""

    rows: list[Report]
    varied: Sequence[str]
    select: str
    is_complete: bool = True

    @cached_property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*COLUMNS, *self.varied]))

    @cached_property
    def traits(self) -> list[str]:
        """The columns that tell the groups apart."""
        is_telling = {"data": _differs(self.rows, "data"), "command": True}
        return [
            name
            for name in dict.fromkeys([*KIND, *self.varied])
            if is_telling.get(name, name not in KIND or _differs(self.rows, name, "command"))
        ]

    def title_of(self, row: Report, traits: Sequence[str]) -> str:
        """The product and p go without saying where the command fixes them."""
        said = [name for name in traits if name not in options_of(Objective) or name in run_options(row["command"])]
        return " ".join(dict.fromkeys(setting(name, row[name]) for name in said if row.get(name) is not None))

    @cached_property
    def groups(self) -> dict[str, list[Report]]:
        """The runs of each group, under its name. In a plain sweep, that name is the command."""
        return {self.title_of(rows[0], self.traits): rows for rows in grouped(self.rows, *self.traits).values()}

    def score_of(self, runs: list[Report], is_baseline: bool = False) -> float | None:
        """The score of runs that differ in their seed: the least bits, or the mean held-out cost.

        It is None if a run has no score.
        """
        scores = [run[(BASELINES if is_baseline else SCORES)[self.select]] for run in runs]
        if None in scores:
            return None
        return min(scores) if self.select == "mdl" else statistics.fmean(scores)

    @cached_property
    def suggested(self) -> dict[str, int]:
        found = {}
        for name, rows in self.groups.items() if self.is_complete else ():
            if self.score_of(rows) is not None:
                found[name] = min((self.score_of(runs), rank) for (rank,), runs in grouped(rows, "rank").items())[1]
        return found

    def _caveat(self, name: str, rank: int) -> str | None:
        by_rank = grouped(self.groups[name], "rank")
        score, baseline = (self.score_of(by_rank[rank,], is_baseline) for is_baseline in (False, True))
        if score is not None and baseline is not None and score >= baseline:
            return "no rank beats having no factors: nothing beats the rows' and the columns' own rates."
        edge = "highest" if (rank,) == max(by_rank) else "lowest" if (rank,) == min(by_rank) and rank > 1 else None
        return edge and f"the suggested rank is the {edge} that was tried, so a better one may lie beyond. Try -k auto."

    def notes(self) -> list[str]:
        by_caveat: dict[str, list[str]] = {}
        for name, rank in self.suggested.items():
            if caveat := self._caveat(name, rank):
                by_caveat.setdefault(caveat, []).append(name)
        return [f"For {listing(names, NAMED_GROUPS)}, {caveat}" for caveat, names in by_caveat.items()]

    def listed(self, rows: Iterable[Report] | None = None) -> list[Report]:
        """All rows or those that are given, with this table's columns."""
        return [{name: row.get(name) for name in self.columns} for row in (self.rows if rows is None else rows)]

    def report(self) -> Report:
        groups = [
            {"name": name, **{key: rows[0].get(key) for key in (*KIND, *self.varied)}}
            | {"suggested_rank": self.suggested.get(name)}
            for name, rows in self.groups.items()
        ]
        return {
            "select": self.select,
            "suggested_rank": self.suggested if self.is_complete else None,
            "notes": self.notes(),
            "varied": list(self.varied),
            "groups": groups,
            "runs": self.listed(),
        }

    def csv(self) -> bytes:
        return csv_bytes([self.columns, *(row.values() for row in self.listed())])
