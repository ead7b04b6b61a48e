"""`bmf show`: what each factor of a result means."""

from dataclasses import asdict

from bmf_cli.core.blocks import Block
from bmf_cli.core.factorization import Factorization, Report, numbered
from bmf_cli.core.matrix import listed
from bmf_cli.core.objective import Cost
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.tools.matching import Matched

EXAMPLE_ROWS = 5


def _costs(result: Factorization, matched: Matched | None) -> tuple[Cost | None, list[Cost]]:
    """The cost, and that without each factor: the report's, or those on the input if there is one."""
    if matched is None:
        return result.report["cost"], [factor["cost_without"] for factor in result.report["factors"]]
    from bmf_cli.tools.verify import tally_of

    tally = tally_of(result, matched, matched.name)
    cost = tally.cost(result.objective)
    return cost, [cost + tally.gain_of(factor, result.objective) for factor in range(result.report["rank"])]


def describe_factors(result: Factorization, matched: Matched | None) -> Report:
    stated = result.report
    v = result.v_transposed
    u = result.u if result.rows else Block(SparseMatrix.zeros(0, v.matrix.columns))
    names = v.labels or numbered(v.matrix.rows)
    cost, costs_without = _costs(result, matched)
    takers, members = (listed(side.matrix).transposed() for side in (u, v))
    factors = []
    for factor, cost_without in enumerate(costs_without):
        rows = takers.row(factor)
        factors.append(
            {
                "name": stated["factors"][factor]["name"],
                "rows": len(rows) if result.rows else None,
                "cost_without": cost_without,
                "columns": [names[column] for column in members.row(factor)],
                "example_rows": [u.labels[row] if u.labels else str(row + 1) for row in rows[:EXAMPLE_ROWS]],
            }
        )
    return {"command": stated["command"], **asdict(result.objective), "rank": stated["rank"]} | {
        "cost": cost,
        "factors": factors,
    }
