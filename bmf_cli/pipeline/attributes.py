"""The end of a run with --attributes: each factor gets its rule, and the rows of roles follow theirs."""

from dataclasses import dataclass

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block
from bmf_cli.core.errors import listing, quote
from bmf_cli.core.factorization import Factorization, Report, numbered
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.rules import Rule, stored_rules
from bmf_cli.core.settings import Settings
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.pipeline.run import Run
from bmf_cli.solvers.base.factor_cells import count_cells
from bmf_cli.solvers.rules.following import completed_rules, fills_of, follow, scored


@dataclass(frozen=True)
class Ruled:
    u: SparseMatrix
    rules: list[Rule | None]
    details: Report


def _trusted(old: Factorization | None, labels: list[str]) -> Array:
    """Flag the rows whose records agreed with their cells in the run under update.

    If such a row now lacks the role that its record calls for, it has moved, and its cells have yet to follow.
    """
    if old is None or "attributes" not in old.report or old.u.labels is None:
        return np.zeros(len(labels), np.bool_)
    known = {*old.u.labels} - {*old.report["attributes"]["doubted_rows"]}
    return np.array([label in known for label in labels])


def _within_limits(
    matrix: SparseMatrix, held: SparseMatrix, wanted: SparseMatrix, v: SparseMatrix, settings: Settings
) -> SparseMatrix:
    """Return the U `wanted`, but for those changes from the U `held` that could break a limit."""
    is_new = ~wanted.is_among(held)
    is_barred = np.zeros(len(is_new), np.bool_)
    if settings.objective.from_below:
        is_barred |= count_cells(matrix, wanted, v)[0].zeros > 0
    if settings.max_row_factors:
        is_barred |= (held.lengths() + wanted.row_sums(is_new) > settings.max_row_factors)[wanted.entry_rows()]
    rows, before = wanted.keep(~(is_new & is_barred)).transposed(), held.transposed()
    too_small = np.flatnonzero(rows.lengths() < (settings.min_factor_rows or 0)).tolist()
    return rows.with_rows({factor: before.row(factor) for factor in too_small}).transposed()


def with_rules(run: Run, whole: Block, u: SparseMatrix, v: SparseMatrix, start: Factorization | None) -> Ruled:
    """`start` has the given factors, which stand first in U and V."""
    assert run.attributes
    matrix, labels, settings = as_sparse(whole.matrix), whole.labels or numbered(u.rows), run.settings
    attributes, holders = run.attributes.of_rows, u.transposed()
    given = stored_rules(start.report) if start and settings.init is None else []
    known = [*given, *[None] * (v.rows - len(given))]
    rules = completed_rules(known, attributes, holders, fills_of(matrix, u, v))
    followed = follow(matrix, holders, v, rules, attributes, _trusted(run.old, labels))
    u = _within_limits(matrix, u, followed.likeliest.transposed(), v, settings)
    holders = u.transposed()
    doubted = [labels[row] for row in np.flatnonzero(followed.is_doubted).tolist()]
    details: Report = {"attributes": run.attributes.facts | {"doubted_rows": doubted}}
    pairs = zip(known, rules, strict=True)
    if outdated := [quote(before.text) for before, now in pairs if before and before.is_binding and now is not before]:
        details["warnings"] = [f"These rules no longer fit their factors, and were replaced: {listing(outdated, 3)}."]
    return Ruled(
        u, [rule and scored(rule, attributes, holders.row(place)) for place, rule in enumerate(rules)], details
    )
