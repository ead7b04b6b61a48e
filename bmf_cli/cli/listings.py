"""What `bmf show` prints for a person: tables of any length."""

import statistics

from bmf_cli.analysis import sentences
from bmf_cli.analysis.show import is_chance_factor, title_of
from bmf_cli.analysis.sweeps.table import RunTable, grouped
from bmf_cli.cli.screen import print_table
from bmf_cli.core.errors import listing, printable
from bmf_cli.core.factorization import Report
from bmf_cli.core.text import number

NAMED_COLUMNS = 30
# The headings of a factor's figures, and how they are written.
FIGURES = {
    "rows": ("rows", number),
    "cost_without": ("cost without", number),
    "fill": ("fill", lambda fill: f"{int(100 * fill)}%"),  # rounded down, so that 100% means all
    "bits_saved": ("bits saved", lambda bits: f"{bits:,.0f}" if abs(bits) >= 1 else f"{bits:g}"),
}


def _columns_text(factor: Report) -> str:
    mark = "(chance) " if is_chance_factor(factor) else "(common) " if factor.get("is_common") else ""
    return mark + (listing(factor["columns"], NAMED_COLUMNS) or "(unused)")


def _rule_text(rule: Report | None) -> str:
    if rule is None:
        return "-"
    precision, recall = (FIGURES["fill"][1](rule[key]) for key in ("precision", "recall"))
    return rule["text"] if precision == recall == "100%" else f"{rule['text']} (precision {precision}, recall {recall})"


def print_factors(described: Report) -> None:
    factors = described["factors"]
    keys = [key for key in FIGURES if any(factor.get(key) is not None for factor in factors)]
    has_rules = "rule" in factors[0]
    rows = (
        [
            title_of(place, factor),
            *("-" if factor[key] is None else FIGURES[key][1](factor[key]) for key in keys),
            *[_rule_text(factor.get("rule"))] * has_rules,
            _columns_text(factor),
        ]
        for place, factor in enumerate(factors, 1)
    )
    cost = "" if described["cost"] is None else f", cost {number(described['cost'])}"
    print(f"Rank {described['rank']}, {described['product']} product{cost}")
    headings = ["factor", *(FIGURES[key][0] for key in keys), *["rule"] * has_rules, "columns"]
    print_table(headings, rows, right=range(len(keys) + 1))
    if "attributes" in described:
        print(printable(sentences.records(described["attributes"])))
    if described.get("common_columns"):
        print(printable(f"Common columns, which nearly every row has: {listing(described['common_columns'])}."))
    if any(factor.get("is_common") for factor in factors):
        print("(common): it only lists columns that most rows have.")
    if any(map(is_chance_factor, factors)):
        print("(chance): noise with the same row and column totals explains it as well, so it is no finding.")
    elif "fill" not in factors[0] and described["command"] != "cover":
        print("Name the input too, to see which factors do no better than chance.")


def run_lines(table: RunTable) -> list[list[str]]:
    """The headings, and a line for each rank of each group."""
    has_scores = any(table.score_of(rows) is not None for rows in table.groups.values())
    scores = (["bits", "baseline"] if table.select == "mdl" else ["held out", "baseline"]) * has_scores
    lines = [["runs", "", "rank", "lowest cost", *scores, "seconds"]]
    for name, rows in table.groups.items():
        for (rank,), runs in sorted(grouped(rows, "rank").items()):
            figures = [table.score_of(runs, is_baseline) for is_baseline in (False, True)] * has_scores
            lines.append(
                [
                    name,
                    "suggested" if table.suggested.get(name) == rank else "",
                    str(rank),
                    number(min(run["cost"] for run in runs)),
                    *("-" if figure is None else f"{figure:,.1f}" for figure in figures),
                    f"{statistics.fmean(run['seconds'] for run in runs):,.2f}",
                ]
            )
    return lines


def print_runs(table: RunTable) -> None:
    headings, *rows = run_lines(table)
    print_table(headings, rows, right=range(2, len(headings)))
    for note in table.notes() if table.is_complete else ["The sweep is not complete: run it again to go on."]:
        print(printable(note))
