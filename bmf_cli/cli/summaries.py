"""What each command tells a person at a terminal."""

import os
import textwrap
from collections.abc import Sequence

import numpy as np

from bmf_cli.analysis import sentences
from bmf_cli.analysis.show import title_of
from bmf_cli.analysis.sweeps.table import RunTable
from bmf_cli.cli.listings import NAMED_COLUMNS, run_lines
from bmf_cli.cli.screen import Screen, aligned
from bmf_cli.core.blocks import Block
from bmf_cli.core.errors import listing
from bmf_cli.core.factorization import Factorization, Report, numbered
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.noise_model import stored_model, telling_columns
from bmf_cli.core.text import number
from bmf_cli.reading.options import ReadOptions

LEADING_FACTORS = 12
RULE_LENGTH = 50
NAMED_SUGGESTIONS = 4
CORNER = 8
CORNER_LABEL_LENGTH = 20
CORNER_NAME_LENGTH = 12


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
    wrote = f"Wrote {', '.join(report['files'])} and report.json to {report['output']}"
    return Screen(
        sentences.of_run(report),
        _leading_factors(result),
        [wrote],
        report["rank"],
        _next_show(report["output"], report["input"]),
    )


def of_inspection(facts: Report, corner: Block, options: ReadOptions, inputs: Sequence[str]) -> Screen:
    matrix = corner.matrix.take_rows(slice(CORNER)).take_columns(np.arange(min(CORNER, corner.matrix.columns)))
    marks = np.where(matrix.known_cells(), matrix.cells().astype(str), "?").tolist()
    names = [name[:CORNER_NAME_LENGTH] for name in (corner.names or numbered(matrix.columns))[: matrix.columns]]
    labels = corner.labels or numbered(matrix.rows)
    rows = [[label[:CORNER_LABEL_LENGTH], *row] for label, row in zip(labels, marks, strict=False)]
    density = f"{facts['ones'] / max(facts['rows'] * facts['columns'] - facts['missing'], 1):.3%}"
    command = ["bmf", "boolean", *inputs, *options.flags(), "-k", "auto"]
    top = [*sentences.reading(facts, options.listed()), f"{density} of the known cells are ones."]
    return Screen(top, aligned([["", *names], *rows]), table_rows=facts["rows"], command=command)


def of_verdict(report: Report, result: str | None) -> Screen:
    if not report["ok"]:
        return Screen([f"{len(report['problems'])} of the checks failed."])  # the error that follows names them
    ones = round(report["baseline_cost"] / report["miss_cost"])
    if result is None:
        return Screen([sentences.fit(report, ones)])
    checked = f"{result} checks out: its files match their checksums, and its figures match the input."
    return Screen([checked, sentences.fit(report, ones)], command=["bmf", "show", result])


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
    read = sentences.reading(facts[0], options.listed()) if len(facts) == 1 else [f"Read {len(facts):,} data sets."]
    lines = run_lines(table)
    return Screen(
        [*read, verdict, *table.notes()],
        aligned([line[:-1] for line in lines], range(2, len(lines[0]))),
        [wrote],
        0,
        command,
    )


def of_diff(report: Report) -> Screen:
    top, entries = sentences.of_diff(report, NAMED_COLUMNS)
    return Screen([top], bottom=["--json lists every factor, row and column."] * bool(entries), entries=entries)


def of_file(report: Report) -> Screen:
    return Screen([f"Wrote {report['output']}, for a matrix of {report['rows']:,} x {report['columns']:,}."])


def of_build(report: Report) -> Screen:
    processor = "any processor with AVX2" if report["portable"] else "this processor"
    return Screen([f"All {report['kernels']} kernels are compiled for {processor}, in {report['folder']}"])
