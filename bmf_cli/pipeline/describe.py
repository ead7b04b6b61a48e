"""`bmf show` and `bmf inspect`: what a result or an input holds."""

from typing import Any

import numpy as np

from bmf_cli.control import Pool, Watch
from bmf_cli.formats.dataset import Census, Dataset, transposed
from bmf_cli.matrix import Block, join_blocks
from bmf_cli.pipeline.matching import Matched
from bmf_cli.result import Factorization, Report, numbered
from bmf_cli.settings import ReadOptions

EXAMPLE_ROWS = 5
CORNER_ROWS = 10


def _members(block: Block, factor: int) -> Any:
    return np.flatnonzero(block.matrix.ones[:, factor // 64] >> np.uint64(factor % 64) & np.uint64(1))


def describe_factors(result: Factorization, matched: Matched | None) -> Report:
    """The costs are the report's, or those on the input if there is one."""
    stated, v = result.report, result.v_transposed
    cost, costs_without = stated["cost"], [factor["cost_without"] for factor in stated["factors"]]
    if matched:
        from bmf_cli.pipeline.verify import tally_of

        tally = tally_of(result, matched, matched.name)
        cost = tally.cost(result.objective)
        costs_without = [cost + tally.gain_of(factor, result.objective) for factor in range(stated["rank"])]
    names, labels, factors = v.labels or numbered(v.matrix.rows), result.u.labels, []
    for factor, cost_without in enumerate(costs_without):
        rows = _members(result.u, factor)
        described = {"name": stated["factors"][factor]["name"], "rows": len(rows), "cost_without": cost_without}
        described["columns"] = [names[column] for column in _members(v, factor)]
        described["example_rows"] = [labels[row] if labels else str(row + 1) for row in rows[:EXAMPLE_ROWS]]
        factors.append(described)
    return {key: stated[key] for key in ("command", "product", "p", "rank")} | {"cost": cost, "factors": factors}


def inspect(given: Any, reading: ReadOptions, pool: Pool, watch: Watch) -> tuple[Report, Block, list[str] | None]:
    """The report's `input` object, and the first rows of the matrix with its column names."""
    dataset, census, first = Dataset(given, reading, pool), Census(), []
    watch.begin("reading")
    for block in dataset.blocks(pool):
        if census.rows < CORNER_ROWS:
            first.append(next(block.split(CORNER_ROWS)))
        census += Census.of(block)
        watch.advance(block.share, block.matrix.rows)
    dataset.check(census)
    corner = join_blocks(first), dataset.names
    return dataset.describe(census), *(transposed(*corner) if reading.transpose else corner)
