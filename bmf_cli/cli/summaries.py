"""What each command tells a person at a terminal."""

import math
import os
import textwrap
from collections.abc import Sequence

import numpy as np

from bmf_cli.analysis.show import title_of
from bmf_cli.analysis.sweeps.table import RunTable
from bmf_cli.cli.listings import NAMED_COLUMNS, records_sentence, run_lines
from bmf_cli.cli.screen import Screen, aligned, number
from bmf_cli.core.blocks import Block
from bmf_cli.core.errors import listing
from bmf_cli.core.factorization import Factorization, Report, numbered
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.noise_model import common_flags, stored_model, telling_columns
from bmf_cli.core.options import flag_of
from bmf_cli.reading.options import LAYOUT_OPTIONS, ReadOptions

LEADING_FACTORS = 12
RULE_LENGTH = 50
NAMED_SUGGESTIONS = 4
CORNER = 8
CORNER_LABEL_LENGTH = 20
CORNER_NAME_LENGTH = 12
STOPS = {"signal": "A signal stopped it.", "time_limit": "The time limit stopped it."}


def _reading(facts: Report, options: Report) -> list[str]:
    paths = facts["paths"]
    name = "standard input" if paths == ["-"] else paths[0] + (f" and {len(paths) - 1:,} more" * (len(paths) > 1))
    layouts = [
        f"{flag_of(option)} {given if isinstance(given, str) else ','.join(given)}"
        for option in LAYOUT_OPTIONS
        if (given := options.get(option))
    ]
    has_labels = facts["row_labels"] and facts["label_name"] != "line"
    parts = [
        *layouts,
        *["a header"] * facts["header"],
        *["row labels"] * has_labels,
        *["transposed"] * facts["transposed"],
    ]
    missing = f" and {facts['missing']:,} missing cells" if facts["missing"] else ""
    how = f" ({', '.join(parts)})" if parts else ""
    size = f"{facts['rows']:,} x {facts['columns']:,} with {facts['ones']:,} ones{missing}"
    notes = [f"Note: {listing(facts['notes'], 3)}."] if facts["notes"] else []
    return [f"Read {name} as {facts['format']}{how}: {size}.", *notes]


def _share(part: int, whole: int) -> str:
    """Rounded down, so that 100% means all."""
    return f"{1000 * part // whole / 10:g}%" if whole else "100%"


def _explained(report: Report, ones: int) -> str:
    share = _share(ones - report["missed_ones"], ones)
    return (
        f"explains {share} of the ones, misses {report['missed_ones']:,} and covers {report['covered_zeros']:,} zeros."
    )


def _fit(report: Report, ones: int) -> str:
    cost = number(report["cost"])
    return f"Rank {report['rank']:,}, {report['product']} product: cost {cost}. It {_explained(report, ones)}"


def _description(report: Report) -> str:
    found, baseline = report["description_bits"], report["baseline_bits"]
    common_count = sum(common_flags(report))
    last = "The last factor only lists" if common_count == 1 else f"The last {common_count:,} factors only list"
    common = f" {last} columns that are mostly ones." if common_count else ""
    if report.get("notes"):
        return f"{report['notes'][0]}{common}"
    saving = f"{baseline - found:,.0f} of the {baseline:,.0f} bits that the rows' and the columns' own rates need"
    if "kept" in report:  # given factors stay whether they pay or not
        return f"These factors save {saving}.{common}" if found < baseline else f"These factors save no bits.{common}"
    count = report["rank"] - common_count
    return f"Found {'1 factor, which saves' if count == 1 else f'{count:,} factors, which save'} {saving}.{common}"


def _proof(report: Report) -> str:
    if report["command"] == "apply":
        return (
            "Proved: each row has its best factors." if report["rows_exact"] else "Some rows may have better factors."
        )
    if report.get("options", {}).get("minimize") == "size":
        weighted = f", or {number(report['weighted_size'])} as weighted" if "weighted_size" in report else ""
        return f"Its size is {report['size']:,}{weighted}. Nothing is proved about the least size."
    if "rank_optimal" in report:
        least = f"at least {report['rank_lower_bound']:,} factors are needed"
        proved = "no cover has fewer factors" if report["rank_optimal"] else least
        return f"Proved: {proved}. Its size is {report['size']:,}."
    if report["optimal"]:
        return "Proved: no factors of this rank cost less."
    verdict = {True: " Certified.", False: " Not certified.", None: ""}[report["certified"]]
    if not report["lower_bound"]:
        return f"Nothing is proved about the best possible cost.{verdict}"
    ratio = math.ceil(100 * report["proved_ratio"]) / 100
    bound = number(report["lower_bound"])
    return f"Proved: the best cost is at least {bound}, so this is at most {ratio:,g} times the best.{verdict}"


def _leading_factors(result: Factorization) -> list[str]:
    factors = result.report["factors"][:LEADING_FACTORS]
    v = as_sparse(result.v_transposed.matrix).transposed()
    shares = np.array([factor["rows"] for factor in result.report["factors"]]) / result.report["input"]["rows"]
    labels = result.v_transposed.labels
    members = [
        [labels[column] if labels else str(column + 1) for column in columns[:NAMED_COLUMNS]]
        for columns in telling_columns(v, shares, stored_model(result.report))[:LEADING_FACTORS]
    ]
    has_rules = "rule" in factors[0]
    rows = [
        [
            title_of(place, factor),
            number(factor["rows"]),
            number(factor["columns"]),
            *[textwrap.shorten(factor["rule"]["text"], RULE_LENGTH, placeholder=" ...") if factor.get("rule") else "-"]
            * has_rules,
            ", ".join(names) + ", ..." * (len(names) < factor["columns"]) or "(unused)",
        ]
        for place, (factor, names) in enumerate(zip(factors, members, strict=True), 1)
    ]
    headings = ["factor", "rows", "columns", *["rule"] * has_rules, "" if result.is_named else "by number"]
    return aligned([headings, *rows], right=(0, 1, 2))


def of_result(result: Factorization) -> Screen:
    report = result.report
    top, ones = _reading(report["input"], report["options"]), report["input"]["ones"]
    if "attributes" in report:
        doubted = len(report["attributes"]["doubted_rows"])
        doubts = f" The cells of {doubted:,} rows disagree with their records." * bool(doubted)
        top.append(records_sentence(report["attributes"]) + doubts)
    if "description_bits" in report:
        top += [_description(report), f"The product {_explained(report, ones)}"]
    else:
        top += [_fit(report, ones), _proof(report)]
    top[-1] += f" {STOPS.get(report['stopped_by'], '')}"
    wrote = f"Wrote {', '.join(report['files'])} and report.json to {report['output']}"
    return Screen(top, _leading_factors(result), [wrote], report["rank"], _next_show(report["output"], report["input"]))


def of_inspection(facts: Report, corner: Block, options: ReadOptions, inputs: Sequence[str]) -> Screen:
    matrix = corner.matrix.take_rows(slice(CORNER)).take_columns(np.arange(min(CORNER, corner.matrix.columns)))
    marks = np.where(matrix.known_cells(), matrix.cells().astype(str), "?").tolist()
    names = [name[:CORNER_NAME_LENGTH] for name in (corner.names or numbered(matrix.columns))[: matrix.columns]]
    labels = corner.labels or numbered(matrix.rows)
    rows = [[label[:CORNER_LABEL_LENGTH], *row] for label, row in zip(labels, marks, strict=False)]
    density = f"{facts['ones'] / max(facts['rows'] * facts['columns'] - facts['missing'], 1):.3%}"
    command = ["bmf", "boolean", *inputs, *options.flags(), "-k", "auto"]
    top = [*_reading(facts, options.listed()), f"{density} of the known cells are ones."]
    return Screen(top, aligned([["", *names], *rows]), table_rows=facts["rows"], command=command)


def of_verdict(report: Report, result: str | None) -> Screen:
    if not report["ok"]:
        return Screen([f"{len(report['problems'])} of the checks failed."])  # the error that follows names them
    ones = round(report["baseline_cost"] / report["miss_cost"])
    if result is None:
        return Screen([_fit(report, ones)])
    checked = f"{result} checks out: its files match their checksums, and its figures match the input."
    return Screen([checked, _fit(report, ones)], command=["bmf", "show", result])


def _next_show(result: str, facts: Report) -> list[str]:
    """The `bmf show` command to suggest.

    It names the input if that can be read again, so that factors are tested against chance.
    """
    paths = facts["paths"]
    is_handy = len(paths) == 1 and os.path.isfile(paths[0]) and not paths[0].startswith(("-", "/dev/"))
    return ["bmf", "show", result, *paths * is_handy]


def of_sweep(report: Report, table: RunTable, options: ReadOptions) -> Screen:
    choices = listing([f"{rank} for {name}" for name, rank in table.suggested.items()], NAMED_SUGGESTIONS)
    verdict = f"Suggested rank, by {table.select}: {choices}." if choices else "Not complete: run it again to go on."
    wrote = f"Wrote {len(table.rows):,} runs, sweep.csv and sweep.json to {report['output']}"
    command = ["bmf", "show", report["output"]]
    if len(table.groups) == len(table.suggested) == 1:
        runs = (run for run in table.rows if run["rank"] in table.suggested.values())
        folder = os.path.basename(min(runs, key=lambda run: run["cost"])["path"])
        command = _next_show(os.path.join(report["output"], folder), report["input"])
    facts = report["inputs"]
    read = _reading(facts[0], options.listed()) if len(facts) == 1 else [f"Read {len(facts):,} data sets."]
    lines = run_lines(table)
    return Screen(
        [*read, verdict, *table.notes()],
        aligned([line[:-1] for line in lines], range(2, len(lines[0]))),
        [wrote],
        0,
        command,
    )


def _row_changes(factor: Report) -> list[str]:
    signs = ("+", "rows_added"), ("-", "rows_removed")
    counts = [f"{sign}{len(factor[key]):,}" for sign, key in signs if factor[key]]
    return [f"rows {' '.join(counts)}"] if counts else []


def _column_changes(factor: Report) -> list[str]:
    added, removed = ("has" if factor["old"] is None else "gains"), ("had" if factor["new"] is None else "loses")
    verbs = (added, "columns_added"), (removed, "columns_removed")
    return [f"{verb} {listing(factor[key], NAMED_COLUMNS)}" for verb, key in verbs if factor[key]]


def _change(factor: Report) -> str:
    old, new = factor["old"], factor["new"]
    if old is None or new is None:
        title = f"{new} (new)" if old is None else f"{old} (gone)"
    else:
        title = old if old == new else f"{old} -> {new}"
    return f"{title}: {'; '.join(_column_changes(factor) + _row_changes(factor)) or 'the same cells'}"


def of_diff(report: Report) -> Screen:
    factors = report["factors"]
    changed = [factor for factor in factors if factor["jaccard"] < 1 or factor["old"] != factor["new"]]
    new, gone = (sum(factor[side] is None for factor in factors) for side in ("old", "new"))
    same, altered = len(factors) - len(changed), len(changed) - new - gone
    top = f"Factors: {same:,} the same, {altered:,} changed, {new:,} new, {gone:,} gone."
    changed.sort(key=lambda factor: (not _column_changes(factor), factor["jaccard"]))
    bottom = ["--json lists every factor, row and column."] * bool(changed)
    return Screen([top], bottom=bottom, entries=list(map(_change, changed)))


def of_file(report: Report) -> Screen:
    return Screen([f"Wrote {report['output']}, for a matrix of {report['rows']:,} x {report['columns']:,}."])


def of_build(report: Report) -> Screen:
    processor = "any processor with AVX2" if report["portable"] else "this processor"
    return Screen([f"All {report['kernels']} kernels are compiled for {processor}, in {report['folder']}"])
