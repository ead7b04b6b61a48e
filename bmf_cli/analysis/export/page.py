"""The page: one HTML file that fetches nothing. `page.html` is its template, in which every value is escaped."""

import base64
import hashlib
import io
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import PIL.Image

from bmf_cli.analysis import sentences
from bmf_cli.analysis.diff import diff
from bmf_cli.analysis.export.search_data import ScriptData, findings_of, searchable
from bmf_cli.analysis.matching import Matched
from bmf_cli.analysis.plots.picture import picture_of
from bmf_cli.analysis.plots.selection import Selection
from bmf_cli.analysis.predictions.review import review_of
from bmf_cli.analysis.show import attributes_of, describe_factors, is_chance_factor
from bmf_cli.core.bits import Array
from bmf_cli.core.errors import printable, require, shell_line
from bmf_cli.core.factorization import Factorization, Report, data_name
from bmf_cli.core.objective import BOOLEAN, Objective
from bmf_cli.core.options import default_values, options_of
from bmf_cli.core.settings import UNNAMED_TABLE, Settings, run_options
from bmf_cli.core.text import number
from bmf_cli.reading.attributes import AttributeTable
from bmf_cli.reading.options import ReadOptions, flags_for
from bmf_cli.storage.given import read_given
from bmf_cli.version import VERSION

LISTED_NAMES = 100_000  # of columns, in the table of factors; the script has the rest
FEWEST_NAMES, MOST_NAMES = 5, 40  # for each factor
NAMED_CHANGES = 40
MOST_CHANGES = 2000
PALETTE = 255  # colours of the picture, which make its file a third of the size
UNSAID_OPTIONS = ("threads", "workers", "scheduler")  # they change no result, and may name the user's machines


def command_of(report: Report) -> str:
    """The command line that repeats a run."""
    command, options = report["command"], report["options"] | {"product": report["product"], "p": report["p"]}
    defaults = default_values(Objective, Settings, ReadOptions) | {"effort": None if options["time_limit"] else 1.0}
    defaults |= {"p": 1 if command == "lp" else 2, "product": "boolean" if command == "cover" else "integer"}
    words = [
        "bmf",
        command,
        *[report.get("source", "")] * (command == "apply"),
        *(report["input"]["paths"] or ["INPUT"]),
    ]
    if command == "kbmf-plus" and options["method"] == "kbmf":
        words.append("--baseline")
    own = [name for name in run_options(command) if name not in UNSAID_OPTIONS]
    for name in ["max_row_factors"] if command == "apply" else own:
        if options[name] not in (defaults[name], None, UNNAMED_TABLE) and not (
            name == "p" and report["product"] != "integer"
        ):
            words += [{"--rank": "-k", "--p": "-p"}.get(word, word) for word in flags_for(name, options[name])]
    return shell_line(words + ReadOptions(**{name: options[name] for name in options_of(ReadOptions)}).flags())


def _summary(result: Factorization, matched: Matched, described: Report) -> list[str]:
    if result.is_plain:
        found = [
            f"These factors came without a report. On {matched.dataset.name} their cost is {number(described['cost'])}."
        ]
    else:
        found = sentences.of_run(result.report)
        if result.report["options"]["rank"] == "auto" and not result.report.get("notes"):
            found.append(f"Nothing is proved about the number of factors, which is {described['rank']:,}.")
    if chance := sum(map(is_chance_factor, described["factors"])):
        found.append(f"Chance explains {chance:,} of the factors as well.")
    return found


def _png(image: Array) -> str:
    picture = PIL.Image.fromarray(np.rint(255 * image).astype(np.uint8)).quantize(
        PALETTE, PIL.Image.Quantize.MAXCOVERAGE
    )
    picture.save(file := io.BytesIO(), "png")
    return f"data:image/png;base64,{base64.b64encode(file.getvalue()).decode()}"


def _template() -> jinja2.Template:
    def shown(value: Any) -> Any:
        return printable(value) if type(value) is str else value

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True, finalize=shown
    )
    environment.filters |= {"png": _png, "number": number, "percent": lambda share: f"{int(100 * share)}%"}
    environment.tests["chance"] = is_chance_factor
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.from_string(_asset("page.html"))


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def page_of(
    result: Factorization,
    matched: Matched,
    table: AttributeTable | None,
    exclusive: Any,
    since: Any,
    title: str | None,
    factors: Sequence[str],
) -> bytes:
    """`table` is that of --attributes. The last four arguments are what the options of those names were given."""
    is_boolean = result.objective.kind == BOOLEAN
    require(is_boolean or exclusive is None, "--exclusive is for the Boolean product. Leave it out.")
    changes = None if since is None else sentences.of_diff(diff(read_given(since), result), NAMED_CHANGES)
    joined = attributes_of(result, table)
    records = joined.of_rows if joined else None
    described, _ = describe_factors(result, matched, joined)
    selection = Selection(described, None, factors)
    search, findings = searchable(result, matched), ScriptData({"findings": [], "fields": []}, [])
    in_use = (described["factors"][place] for place in selection.in_use)
    has_real_factor = any(not (is_chance_factor(factor) or factor["is_common"]) for factor in in_use)
    if is_boolean and (has_real_factor or exclusive is not None or "exclusive" in result.report):
        findings = findings_of(review_of(result, matched, table, exclusive), records, bool(table and table.wanted))
    left_out = search.left_out + findings.left_out
    if changes and len(changes[1]) > MOST_CHANGES:
        left_out.append(f"Only {MOST_CHANGES:,} of the changes are here. bmf diff lists all.")
    script = _asset("page.js")
    page = _template().render(
        title=title or f"Factors of {data_name({'paths': [Path(path).name for path in matched.dataset.paths]})}",
        summary=_summary(result, matched, described),
        command=None if result.is_plain else command_of(result.report),
        run_version=result.report.get("version"),
        version=VERSION,
        described=described,
        records=sentences.records(joined.facts) if joined and "attributes" not in result.report else None,
        listed=int(np.clip(LISTED_NAMES // described["rank"], FEWEST_NAMES, MOST_NAMES)),
        picture=picture_of(selection, result, matched, records) if selection.in_use else None,
        changes=changes and (changes[0], changes[1][:MOST_CHANGES]),
        left_out=left_out,
        data=search.data | findings.data,
        style=_asset("page.css"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    return page.encode()
