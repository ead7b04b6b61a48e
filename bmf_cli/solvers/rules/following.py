"""Which rows have a role, once its rule is known.

Somebody who has moved and kept the old role fits it perfectly, so only the rule can tell that it is a leftover. But
records are wrong too. A record is *doubted* in a field if its row lacks a role that this field calls for. Roles that
depend on the field then go by the row's cells.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bmf_cli.core.attributes import Attributes
from bmf_cli.core.bits import Array
from bmf_cli.core.rules import Rule
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.solvers.base.factor_cells import count_cells
from bmf_cli.solvers.rules.learning import RuleLearner

# A rule is binding if its factor is as full as a role, and the two agree on most rows. Wrong records and leftovers
# are a large share of a small role, so this asks for no more.
ROLE_FILL = 0.9
ROLE_AGREEMENT = 0.65
FEWEST_JUDGES = 5  # rows of a role, for them to overrule its stored rule
FEWEST_LACKED = 2  # columns of a role, for a row to lack the role and not just a grant


def scored(rule: Rule, attributes: Attributes, members: Array) -> Rule:
    """The rule with its precision and recall for these rows."""
    meets = attributes.meets(rule)
    both = int(meets[members].sum())
    return replace(rule, precision=both / max(int(meets.sum()), 1), recall=both / max(len(members), 1))


def fills_of(matrix: SparseMatrix, u: SparseMatrix, v: SparseMatrix) -> Array:
    """The share of ones in each factor's known cells."""
    _, cells = count_cells(matrix, u, v)
    return v.row_sums(cells.ones) / np.maximum(v.row_sums(cells.ones + cells.zeros), 1)


def _agrees(rule: Rule, attributes: Attributes, members: Array) -> bool:
    meets = attributes.meets(rule)
    both, failing = meets[members].sum(), attributes.fails(rule)[members].sum()
    return bool(both >= ROLE_AGREEMENT * max(meets.sum(), both + failing))


def completed_rules(
    known: list[Rule | None], attributes: Attributes, holders: SparseMatrix, fills: Array
) -> list[Rule | None]:
    """Keep each binding rule that still agrees with its factor, and learn the others anew.

    `holders` lists each factor's rows, and `fills` has its share of ones.
    """
    learner = RuleLearner(attributes, holders.rows)

    def rule_of(factor: int) -> Rule | None:
        rule, members = known[factor], holders.row(factor)
        if rule and rule.is_binding and (len(members) < FEWEST_JUDGES or _agrees(rule, attributes, members)):
            return rule
        rule, _ = learner.learn(members)
        is_binding = rule is not None and fills[factor] >= ROLE_FILL and _agrees(rule, attributes, members)
        return rule and replace(rule, is_binding=bool(is_binding))

    return list(map(rule_of, range(holders.rows)))


def meeting_rows(rules: list[Rule | None], attributes: Attributes) -> SparseMatrix:
    """For each factor, the rows that meet its rule if that is binding."""
    lists = [np.flatnonzero(attributes.meets(rule) if rule and rule.is_binding else ()) for rule in rules]
    return SparseMatrix.from_lists(lists, attributes.rows)


class Followed(NamedTuple):
    """Each matrix lists rows for each factor. A factor without a binding rule keeps its holders in both."""

    by_records: SparseMatrix  # if every record is right
    likeliest: SparseMatrix  # if the doubted ones are wrong
    is_doubted: Array  # [row]


def follow(
    matrix: SparseMatrix,
    holders: SparseMatrix,
    v: SparseMatrix,
    rules: list[Rule | None],
    attributes: Attributes,
    is_trusted: Array,
) -> Followed:
    """`holders` lists the rows that have each factor by their cells. A record that `is_trusted` is never doubted."""
    u = meeting_rows(rules, attributes).transposed()
    cells, _ = count_cells(matrix, u, v)
    is_lacked = (cells.zeros > cells.ones) & (cells.zeros >= FEWEST_LACKED) & ~is_trusted[u.entry_rows()]
    meeting, lacking = u.transposed(), u.keep(is_lacked).transposed()
    binding = {factor: rule for factor, rule in enumerate(rules) if rule and rule.is_binding}
    doubts = {field: np.zeros(matrix.rows, np.bool_) for rule in binding.values() for field in rule.fields}
    for factor, rule in binding.items():
        for field in rule.fields:
            doubts[field][lacking.row(factor)] = True
    by_records, likeliest = {}, {}
    for factor, rule in binding.items():
        held = holders.row(factor)
        by_records[factor] = np.union1d(meeting.row(factor), held[~attributes.fails(rule)[held]])
        excused = held[np.any([doubts[field][held] for field in rule.fields], axis=0)]
        likeliest[factor] = np.union1d(np.setdiff1d(by_records[factor], lacking.row(factor)), excused)
    return Followed(holders.with_rows(by_records), holders.with_rows(likeliest), lacking.column_sums() > 0)
