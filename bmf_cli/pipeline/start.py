"""--init, --keep and --update: factors that exist already, laid out like the input."""

from dataclasses import replace
from typing import Any

import numpy as np

from bmf_cli.core.blocks import Block
from bmf_cli.core.errors import require
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.limits import MAX_RANK, WORD_RANK
from bmf_cli.core.matrix import as_sparse, smaller, stack, used_columns
from bmf_cli.core.names import laid_out, names_to_match
from bmf_cli.core.objective import GF2
from bmf_cli.core.settings import Goal, Settings
from bmf_cli.pipeline.lacking_columns import lacking, require_columns, require_shared_column
from bmf_cli.reading.dataset import Dataset
from bmf_cli.reading.options import ReadOptions
from bmf_cli.reading.reader import Categories
from bmf_cli.reading.spellings import Spellings
from bmf_cli.storage.given import read_given

Starts = dict[str, Factorization]  # by the option that gave them
START_OPTIONS = ("init", "keep", "update")


def read_starts(settings: Settings, given: dict[str, Any]) -> Starts:
    """`given` has what each option was given: a path, a result or a V."""
    starts = {option: read_given(given[option]) for option in START_OPTIONS if given.get(option) is not None}
    found = len({name for start in starts.values() for name in start.factor_names})
    most = WORD_RANK if settings.objective.kind == GF2 else MAX_RANK
    names = " with ".join(getattr(settings, option) for option in starts)
    advice = "Raise -k, or start from a lower rank." if settings.given_rank else "Start from a lower rank."
    require(
        settings.goal is Goal.COVER or found <= (settings.given_rank or most),
        f"{names} has {found} factors, and -k is {settings.rank}. {advice}",
    )
    return starts


def columns_of(starts: Starts) -> set[str]:
    return {name for start in starts.values() for name in start.v_transposed.labels or ()}


def categories_of(starts: Starts) -> Categories:
    """The categories that the runs of the given factors had, so that --one-hot makes the same columns again."""
    stored = (start.report["input"].get("categories", {}) for option, start in starts.items() if option != "init")
    return {name: values for categories in stored for name, values in categories.items()}


def _inherited_kept(starts: Starts, settings: Settings) -> int:
    """How many of the factors under update were kept by their own run, and so stay kept."""
    inherits = "update" in starts and "keep" not in starts and not settings.no_stored_options
    return starts["update"].report.get("kept", 0) if inherits else 0


def _columns_used(factors: Factorization, count: int | None = None) -> list[str]:
    """The names of the columns that the first `count` factors have, or any factor."""
    v = factors.v_transposed
    used = used_columns(as_sparse(v.matrix).transposed().take_rows(slice(count)))
    return [v.labels[column] for column in used] if v.labels else []


def absent_columns(starts: Starts, settings: Settings, names: list[str] | None, dataset: Dataset) -> list[str]:
    """The columns that kept or updated factors have and the input lacks, unless they are dropped.

    They join the input as zeros.
    """
    if names is None:
        return []
    used = []
    for option, start in starts.items():
        owner, columns = getattr(settings, option), start.v_transposed.labels
        if columns:
            require_shared_column(dataset, columns, names, owner)
        fixed = columns if option == "keep" else _columns_used(start, _inherited_kept(starts, settings))
        require_columns(dataset, fixed or [], names, owner, start.report)
        used += [] if option == "init" else _columns_used(start)
    return lacking(dataset, list(dict.fromkeys(used)), names)


def spelled_like(starts: Starts, labels: list[str] | None, reading: ReadOptions) -> Starts:
    """Under --ignore-case, respell the given factors' row labels as the input now spells them."""
    if not reading.ignore_case or labels is None:
        return starts
    spellings = Spellings(True, labels)
    return {
        option: replace(start, rows=[replace(u, labels=u.labels and spellings.of(u.labels)) for u in start.rows])
        for option, start in starts.items()
    }


def _matched(
    start: Factorization, name: str, labels: list[str] | None, names: list[str] | None, shape: tuple[int, int]
) -> Factorization:
    """Lay given factors out like the input, by name where both have names.

    Their U is dropped if it cannot be for these rows.
    """
    v = start.v_transposed
    if wanted := names_to_match(v.labels, names, shape[1]):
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
    """Return the kept factors, with the rows that they have among the old ones, followed by the other old factors."""
    names = list(dict.fromkeys(kept.factor_names + old.factor_names))
    others = np.array([place for place, name in enumerate(old.factor_names) if name not in kept.factor_names], np.int64)
    v = stack(
        [kept.v_transposed.matrix.transposed(), as_sparse(old.v_transposed.matrix).transposed().take_rows(others)]
    )
    rows = [laid_out(Block(old.u.matrix.transposed(), old.factor_names), names).transposed()] if old.rows else []
    factors = {factor["name"]: factor for factor in (*kept.report["factors"], *old.report["factors"])}
    return Factorization(rows, [Block(smaller(v.transposed()))], {"factors": [factors[name] for name in names]})


def matched_start(
    starts: Starts, settings: Settings, labels: list[str] | None, names: list[str] | None, shape: tuple[int, int]
) -> Factorization | None:
    """Join all given factors into one start, laid out like the input.

    Its report has their names, and the number that are `kept`.
    """
    matched = {
        option: _matched(start, getattr(settings, option), labels, names, shape) for option, start in starts.items()
    }
    kept = matched.pop("keep", None)
    start = next(iter(matched.values()), None)
    if kept is not None:
        start = replace(kept, rows=[]) if start is None else _joined(kept, start)
    if start is None:
        return None
    count = len(kept.factor_names) if kept else _inherited_kept(starts, settings)
    return replace(start, report={"factors": start.report["factors"], "kept": count})
