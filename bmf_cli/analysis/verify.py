"""`bmf verify`: costs worked out afresh from files."""

import functools
import math
from dataclasses import asdict
from pathlib import Path

import numpy as np

from bmf_cli.analysis.matching import Matched
from bmf_cli.analysis.witnesses import cover_problems
from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block
from bmf_cli.core.control import Watch
from bmf_cli.core.errors import InputError, Mismatch, quote
from bmf_cli.core.factorization import Factorization, Report, numbered, weighted_size
from bmf_cli.core.limits import MAX_LIMIT
from bmf_cli.core.locks import read_between_writes
from bmf_cli.core.matrix import Matrix, as_sparse, smaller
from bmf_cli.core.objective import RELATIVE_ROUNDING, Objective
from bmf_cli.core.options import flag_of
from bmf_cli.core.threads import Pool
from bmf_cli.pipeline.cell_counts import CellCounts
from bmf_cli.pipeline.stored_options import Request
from bmf_cli.reading.exclusive import numbered_pairs
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.noise.description import Description
from bmf_cli.storage.file_names import REPORT
from bmf_cli.storage.load import altered_files, read_factors, read_report, result_folder

BITS_ROUNDING = 0.011  # another machine may round the last digit the other way


def _figures(result: Factorization, matched: Matched) -> tuple[CellCounts, Report]:
    """The costs, the size, and whichever of its relatives the report has."""
    u, v, stated = result.u.matrix, smaller(matched.v.transposed()), result.report
    stored = Description.of_report(stated)
    description = stored and stored.on_columns(matched.kept, v.columns)

    def count(pair: tuple[Block, Matrix]) -> tuple[CellCounts, Array]:
        sides = pair[0].matrix, pair[1], v, result.objective
        return CellCounts.of(*sides), description.row_bits(*sides) if description else np.zeros(2)

    counted = matched.pool.map(count, matched.beside(result.u, matched.name))
    cell_counts, row_bits = functools.reduce(lambda sums, part: (sums[0] + part[0], sums[1] + part[1]), counted)
    figures: Report = cell_counts.figures(result.objective)
    parts = u.columns, u.count_ones(), matched.v.count_ones()
    figures["size"] = sum(parts)
    if "weighted_size" in stated:
        figures["weighted_size"] = weighted_size(stated["options"]["size_weights"], *parts, figures["missed_ones"])
    if description:
        figures |= description.bits(v, u.rows, row_bits)
    return cell_counts, figures


def _differences(found: Report, stated: Report, prefix: str = "") -> list[str]:
    def agree(key: str, value: float, other: object) -> bool:
        if isinstance(value, int) or not isinstance(other, int | float):
            return value == other
        return math.isclose(value, other, rel_tol=RELATIVE_ROUNDING, abs_tol=BITS_ROUNDING * key.endswith("_bits"))

    return [
        f"{prefix}{key} is {value}, and the report says {stated.get(key)}."
        for key, value in found.items()
        if not agree(key, value, stated.get(key))
    ]


def _excess(cell_counts: CellCounts, objective: Objective, is_from_below: bool) -> list[str]:
    is_wrong = is_from_below and cell_counts.is_above(objective)
    return ["The factors should be from below, and their product exceeds a known cell."] if is_wrong else []


def _broken_limits(result: Factorization) -> list[str]:
    options = result.report["options"]
    heights, widths = (WeightedMatrix.of(side.matrix).column_counts[1] for side in (result.u, result.v_transposed))
    is_bound = np.arange(len(heights)) >= result.report.get("kept", 0)
    is_used = is_bound & (heights > 0)
    found = {
        "max_row_factors": result.u.matrix.row_sizes().max(),
        "max_factor_columns": widths[is_bound].max(initial=0),
        "min_factor_rows": heights[is_used].min(initial=MAX_LIMIT),
        "min_factor_columns": widths[is_used].min(initial=MAX_LIMIT),
    }
    return [
        f"{flag_of(name)} is {options[name]}, and the factors reach {count}."
        for name, count in found.items()
        if options.get(name) and (count > options[name] if name.startswith("max") else count < options[name])
    ]


def _broken_pairs(result: Factorization) -> list[str]:
    holders = as_sparse(result.v_transposed.matrix)
    names = result.v_transposed.labels or numbered(holders.rows)
    return [
        f"{quote(result.factor_names[factor])} has {quote(names[first])} and {quote(names[second])}, an exclusive pair."
        for first, second in numbered_pairs(result.report.get("exclusive", []), names)
        for factor in np.intersect1d(holders.row(first), holders.row(second))
    ]


def _read_stored(folder: Path) -> tuple[Report, list[str], Factorization | None, list[str]]:
    """The report, the files that were altered, the factors if they can be read, and the problems so far."""
    stated = read_report(folder)
    altered = altered_files(folder, stated)
    problems = [f"{folder / name} does not match its checksum." for name in altered]
    try:
        return stated, altered, read_factors(folder, stated), problems
    except InputError as error:
        return stated, altered, None, [*problems, str(error)]


def verify_result(folder: Path, request: Request, pool: Pool, watch: Watch) -> Report:
    folder = result_folder(folder)
    stated, altered, result, problems = read_between_writes(folder / REPORT, lambda: _read_stored(folder))
    figures: Report = {"cost": None}
    try:
        if result:
            matched = Matched(request, result, str(folder), pool, watch)
            cell_counts, figures = _figures(result, matched)
            counts = matched.reading.counts
            counted = {"ones": counts.ones, "missing": counts.missing}
            problems += _differences(figures, stated) + _differences(counted, stated["input"], "input.")
            problems += _excess(cell_counts, result.objective, result.objective.from_below or "coverage" in stated)
            problems += _broken_limits(result) + _broken_pairs(result)
            if "coverage" in stated:
                problems += cover_problems(stated, figures["missed_ones"], matched)
    except Mismatch as error:
        problems.append(str(error))
    verdict = {"ok": not problems, "problems": problems, "checksums_ok": not altered, "reported_cost": stated["cost"]}
    return verdict | asdict(Objective.of_report(stated)) | {"rank": stated["rank"]} | figures


def score_factors(plain: Factorization, matched: Matched) -> Report:
    """Count the cost and the size of plain factors, which any tool may have made."""
    objective = plain.objective
    cell_counts, figures = _figures(matched.aligned(plain), matched)
    rank = plain.report["rank"]
    size = rank + plain.u.matrix.count_ones() + plain.v_transposed.matrix.count_ones()  # with lines that A lacks
    problems = _excess(cell_counts, objective, objective.from_below)
    verdict = {"ok": not problems, "problems": problems}
    return verdict | asdict(objective) | {"rank": rank} | figures | {"size": size}
