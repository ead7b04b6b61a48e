"""--init, --keep and --update: factors that exist already, laid out like the input."""

from dataclasses import replace
from typing import Any

import numpy as np

from bmf_cli.core.blocks import Block
from bmf_cli.core.errors import listing, quote, require, shell_line
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.limits import MAX_RANK, WORD_RANK
from bmf_cli.core.matrix import listed, smaller, stack
from bmf_cli.core.objective import GF2
from bmf_cli.core.settings import Goal, Settings
from bmf_cli.reading.base.fields import names_in
from bmf_cli.reading.names import laid_out, names_to_match
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.spellings import Spellings
from bmf_cli.storage.given import read_given

Starts = dict[str, Factorization]  # by the option that gave them
START_OPTIONS = ("init", "keep", "update")
NAMES_SHOWN = 5  # in a warning, which has to stay one readable line


def read_starts(settings: Settings, given: dict[str, Any]) -> Starts:
    """`given` has what each option was given: a path, a result or a V."""
    starts = {option: read_given(given[option]) for option in START_OPTIONS if given.get(option) is not None}
    found = len({name for start in starts.values() for name in start.factor_names})
    most = WORD_RANK if settings.objective.kind == GF2 else MAX_RANK
    names = " with ".join(getattr(settings, option) for option in starts)
    remedy = "Raise -k, or start from a lower rank." if settings.given_rank else "Start from a lower rank."
    require(
        settings.goal is Goal.COVER or found <= (settings.given_rank or most),
        f"{names} has {found} factors, and -k is {settings.rank}. {remedy}",
    )
    return starts


def columns_of(starts: Starts) -> set[str]:
    return {name for start in starts.values() for name in start.v_transposed.labels or ()}


def absent_columns(starts: Starts, names: list[str] | None, reading: ReadOptions) -> list[str]:
    """Those that kept factors have and the input lacks, unless they are dropped. They join it as zeros."""
    v = starts["keep"].v_transposed if "keep" in starts else None
    if v is None or v.labels is None or names is None:
        return []
    used = (v.labels[column] for column in np.flatnonzero(v.matrix.row_sizes()))
    present = {*names, *names_in(reading.drop_columns)}
    return [name for name in used if name not in present]


def spelled_like(starts: Starts, labels: list[str] | None, reading: ReadOptions) -> Starts:
    """Under --ignore-case, a row is the same though another of its spellings now comes first."""
    if not reading.ignore_case or labels is None:
        return starts
    spellings = Spellings(True, labels)
    return {
        option: replace(start, rows=[replace(u, labels=u.labels and spellings.of(u.labels)) for u in start.rows])
        for option, start in starts.items()
    }


def absence_warning(absent: list[str], owner: str, reading: ReadOptions) -> str:
    dropped = shell_line(replace(ReadOptions(), drop_columns=(*reading.drop_columns, *absent[:NAMES_SHOWN])).flags())
    more = " ..." if len(absent) > NAMES_SHOWN else ""
    them, they_are = ("it", "it is") if len(absent) == 1 else ("them", "they are")
    return (
        f"The input lacks {listing(list(map(quote, absent)), NAMES_SHOWN)}, which counts against every factor of "
        f"{owner} that has {them}. If {they_are} retired, add {dropped}{more}"
    )


def _matched(
    start: Factorization, name: str, labels: list[str] | None, names: list[str] | None, shape: tuple[int, int]
) -> Factorization:
    """Lines are matched by name where both sides have names. U is given up if it cannot be for these rows."""
    v = start.v_transposed
    if wanted := names_to_match(v.labels, names, shape[1]):
        require(
            not {*wanted}.isdisjoint(v.labels or ()),
            f"The input shares no column with {name}. Check both, and how the input is read.",
        )
        v = laid_out(v, wanted)
    require(
        v.matrix.rows == shape[1],
        f"{name} is for {v.matrix.rows:,} columns, and the input has {shape[1]:,}. "
        "Give factors that fit, or name the columns in both.",
    )
    rows = []
    if start.rows and (wanted := names_to_match(start.u.labels, labels, shape[0])):
        rows = [laid_out(start.u, wanted)]
    elif start.rows and start.u.matrix.rows == shape[0]:
        rows = [start.u]
    return Factorization(rows, [v], start.report)


def _joined(kept: Factorization, old: Factorization) -> Factorization:
    """The kept factors, with the rows that they have in the old ones; and then the other old ones."""
    names = list(dict.fromkeys(kept.factor_names + old.factor_names))
    others = np.array([place for place, name in enumerate(old.factor_names) if name not in kept.factor_names], np.int64)
    v = stack([kept.v_transposed.matrix.transposed(), listed(old.v_transposed.matrix).transposed().take_rows(others)])
    rows = [laid_out(Block(old.u.matrix.transposed(), old.factor_names), names).transposed()] if old.rows else []
    return Factorization(rows, [Block(smaller(v.transposed()))], {"factors": [{"name": name} for name in names]})


def matched_start(
    starts: Starts, settings: Settings, labels: list[str] | None, names: list[str] | None, shape: tuple[int, int]
) -> Factorization | None:
    """All of them as one. Its report has the names, the number that are `kept`, and any factor of `common` columns."""
    matched = {
        option: _matched(start, getattr(settings, option), labels, names, shape) for option, start in starts.items()
    }
    kept = matched.pop("keep", None)
    start = next(iter(matched.values()), None)
    stored_prices = start.report.get("prices", {}).get("factors", []) if start else []
    common = start.factor_names[-1] if start and stored_prices[-1:] == [None] else None
    if kept is not None:
        start = replace(kept, rows=[]) if start is None else _joined(kept, start)
    if start is None:
        return None
    report: Report = {"factors": start.report["factors"], "kept": len(kept.factor_names) if kept else 0}
    if common is not None and start.factor_names.index(common) >= report["kept"]:
        report["common"] = start.factor_names.index(common)
    return replace(start, report=report)
