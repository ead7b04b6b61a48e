"""`bmf show`: what each factor of a result means, and what it gains."""

from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from bmf_cli.analysis.matching import Matched
from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block
from bmf_cli.core.errors import require
from bmf_cli.core.factorization import Factorization, Report, numbered
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.noise_model import common_flags, stored_model, telling_columns
from bmf_cli.core.objective import BOOLEAN
from bmf_cli.core.rules import stored_rules
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.reading.attributes import AttributeTable, Joined
from bmf_cli.solvers.rules.learning import RuleLearner

if TYPE_CHECKING:
    from bmf_cli.analysis.evidence import Evidence

COMMON_SHARE = 0.9  # of the rows: a column or a factor that so many have is common
COMMON_FACTOR_FILL = 0.5  # a factor that most rows have is common only if its columns are mostly ones
BITS_DIGITS = 2
EXAMPLE_ROWS = 5
FILL_DIGITS = 6


def is_cover(result: Factorization) -> bool:
    """Whether the factors are a cover. Each is there because a one needs it, so they are not tested against chance."""
    return "coverage" in result.report or (result.report["command"] in (None, "apply") and result.objective.from_below)


def _figures(result: Factorization, v: SparseMatrix, found: "Evidence") -> list[Report]:
    """What the input shows of each factor."""
    objective, cell_counts = result.objective, found.cell_counts
    cost, gains = cell_counts.cost(objective), cell_counts.gains(objective)
    is_real = found.beats_noise & (v.lengths() > 1)  # one column alone ties nothing together, except to a rule
    is_real |= (v.lengths() == 1) & [bool(rule and rule.is_binding) for rule in stored_rules(result.report)]
    is_widespread = cell_counts.users >= COMMON_SHARE * result.u.matrix.rows
    column_ones, column_cells = (v.weighted_lengths(np.rint(each).astype(np.int64)) for each in found[-2:])
    is_common = is_widespread & (column_ones > COMMON_FACTOR_FILL * column_cells) & ~is_real
    is_common |= common_flags(result.report)
    factors = []
    for factor, saved in enumerate(found.bits_saved.tolist()):
        zeros, ones = cell_counts.counts[factor].sum(axis=0).tolist()
        factors.append(
            {
                "cost_without": cost + gains[factor],
                "fill": round(ones / (zeros + ones), FILL_DIGITS) if zeros + ones else None,
                "bits_saved": round(saved, BITS_DIGITS) + 0 if objective.kind == BOOLEAN else None,
                "is_chance": None if is_cover(result) else not (is_real[factor] or is_common[factor]),
                "is_common": bool(is_common[factor]),
            }
        )
    return factors


def attributes_of(result: Factorization, table: AttributeTable | None) -> Joined | None:
    """Join the table of --attributes, if there is one, to the rows of a result."""
    if table is None:
        return None
    require(result.rows, "These factors have no U, so there are no rows to explain. Let bmf apply find it.")
    return table.joined(result.u.labels or numbered(result.u.matrix.rows))


def _rules(result: Factorization, takers: SparseMatrix, joined: Joined | None) -> list[Report]:
    """The key `rule` for each factor: learnt from the attributes, or else as it is stored, or else left out."""
    rules = stored_rules(result.report)
    if joined:
        learner = RuleLearner(joined.of_rows, takers.rows)
        rules = [learner.learn(takers.row(factor))[0] for factor in range(takers.rows)]
    return [{"rule": rule and rule.shown()} if joined or any(rules) else {} for rule in rules]


def describe_factors(
    result: Factorization, matched: Matched | None, joined: Joined | None = None
) -> tuple[Report, Array | None]:
    """The report; and given an input, the ones in each of its columns."""
    stated = result.report
    columns = Block(matched.v, matched.names) if matched else result.v_transposed
    u = result.u if result.rows else Block(SparseMatrix.zeros(0, columns.matrix.columns))
    takers, v = (as_sparse(side.matrix).transposed() for side in (u, columns))
    names = columns.labels or numbered(v.columns)
    overall = {"cost": stated["cost"], "rows": u.matrix.rows or None}
    figures = [
        {"cost_without": factor["cost_without"]} | ({"is_common": True} if is_common else {})
        for factor, is_common in zip(stated["factors"], common_flags(stated), strict=True)
    ]
    model, column_ones = stored_model(stated), None
    if matched:
        from bmf_cli.analysis.evidence import weigh_factors

        found = weigh_factors(result, matched)
        figures, model, column_ones = _figures(result, v, found), found.model, found.column_ones
        common = np.flatnonzero((column_ones > 0) & (column_ones >= COMMON_SHARE * found.column_cells - 1e-6))
        overall |= {
            "cost": found.cell_counts.cost(result.objective),
            "common_columns": [names[each] for each in common],
        }
    members = telling_columns(v, takers.lengths() / u.matrix.rows if result.rows else np.full(v.rows, 0.5), model)
    rules = _rules(result, takers, joined)
    overall |= {"attributes": joined.facts} if joined else {}
    factors = [
        {
            "name": name,
            "rows": len(takers.row(factor)) if result.rows else None,
            **own,
            **rule,
            "columns": [names[column] for column in members[factor]],
            "example_rows": [u.labels[row] if u.labels else str(row + 1) for row in takers.row(factor)[:EXAMPLE_ROWS]],
        }
        for factor, (name, own, rule) in enumerate(zip(result.factor_names, figures, rules, strict=True))
    ]
    described = {"command": stated["command"], **asdict(result.objective), "rank": stated["rank"], **overall}
    return described | {"factors": factors}, column_ones


def title_of(place: int, factor: Report) -> str:
    """What a factor is called on screen: its own name, or else its number from 1."""
    return str(place) if factor["name"] == f"factor_{place}" else factor["name"]


def is_chance_factor(factor: Report) -> bool:
    """Whether it is in use, and does no better than chance."""
    return bool(factor.get("is_chance") and factor["rows"] and factor["columns"])
