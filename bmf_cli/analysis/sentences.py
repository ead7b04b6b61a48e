"""What a report says, in sentences. The terminal and the page both use them."""

import math

from bmf_cli.core.errors import listing
from bmf_cli.core.factorization import Report
from bmf_cli.core.noise_model import common_flags
from bmf_cli.core.options import flag_of
from bmf_cli.core.text import number
from bmf_cli.reading.options import LAYOUT_OPTIONS

STOPS = {"signal": "A signal stopped it.", "time_limit": "The time limit stopped it."}


def reading(facts: Report, options: Report) -> list[str]:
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


def fit(report: Report, ones: int) -> str:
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


def _row_changes(factor: Report) -> list[str]:
    signs = ("+", "rows_added"), ("-", "rows_removed")
    counts = [f"{sign}{len(factor[key]):,}" for sign, key in signs if factor[key]]
    return [f"rows {' '.join(counts)}"] if counts else []


def _column_changes(factor: Report, named: int) -> list[str]:
    added, removed = ("has" if factor["old"] is None else "gains"), ("had" if factor["new"] is None else "loses")
    verbs = (added, "columns_added"), (removed, "columns_removed")
    return [f"{verb} {listing(factor[key], named)}" for verb, key in verbs if factor[key]]


def _change(factor: Report, named: int) -> str:
    old, new = factor["old"], factor["new"]
    if old is None or new is None:
        title = f"{new} (new)" if old is None else f"{old} (gone)"
    else:
        title = old if old == new else f"{old} -> {new}"
    return f"{title}: {'; '.join(_column_changes(factor, named) + _row_changes(factor)) or 'the same cells'}"


def records(facts: Report) -> str:
    """How the attributes were joined."""
    lacking = facts["rows_without_record"]
    found = f"{lacking:,} of the rows have no record" if lacking else "every row has a record"
    return f"Attributes {listing(facts['fields'], 6)}, joined by {facts['label_field']}: {found}."


def of_run(report: Report) -> list[str]:
    """What was read, what was found, and what is proved."""
    top, ones = reading(report["input"], report["options"]), report["input"]["ones"]
    if "attributes" in report:
        doubted = len(report["attributes"]["doubted_rows"])
        doubts = f" The cells of {doubted:,} rows disagree with their records." * bool(doubted)
        top.append(records(report["attributes"]) + doubts)
    if "description_bits" in report:
        top += [_description(report), f"The product {_explained(report, ones)}"]
    else:
        top += [fit(report, ones), _proof(report)]
    top[-1] += f" {STOPS.get(report['stopped_by'], '')}"
    return top


def of_diff(report: Report, named: int) -> tuple[str, list[str]]:
    """The totals of `bmf diff`, and a sentence for each factor that has changed, with up to `named` of its columns."""
    factors = report["factors"]
    changed = [factor for factor in factors if factor["jaccard"] < 1 or factor["old"] != factor["new"]]
    new, gone = (sum(factor[side] is None for factor in factors) for side in ("old", "new"))
    same, altered = len(factors) - len(changed), len(changed) - new - gone
    changed.sort(key=lambda factor: (not (factor["columns_added"] or factor["columns_removed"]), factor["jaccard"]))
    totals = f"Factors: {same:,} the same, {altered:,} changed, {new:,} new, {gone:,} gone."
    return totals, [_change(factor, named) for factor in changed]
