"""The options that a command takes over from the run that made its factors, unless the user gives others."""

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from bmf_cli.core.errors import require
from bmf_cli.core.factorization import Factorization, Report
from bmf_cli.core.objective import Objective
from bmf_cli.core.options import Inherited, options_of
from bmf_cli.core.rules import stored_rules
from bmf_cli.core.settings import AUTO, INHERITED_OPTIONS, run_options
from bmf_cli.reading.formats import FORMATS, LISTING_FORMATS
from bmf_cli.reading.opening import is_frame
from bmf_cli.reading.options import LAYOUT_OPTIONS, ReadOptions
from bmf_cli.storage.given import has_report
from bmf_cli.storage.load import read_report, result_folder

ARRAY_SUFFIXES = [f".{each.name}" for each in FORMATS if each.is_array]


@dataclass(frozen=True)
class Request:
    """An input, and the options that the user gave for it."""

    given: Any
    options: dict[str, Any]
    inherits: bool = True
    is_to_assign: bool = False  # its rows are to be given factors, and not to be compared with a stored U

    def read_options(self, report: Report) -> ReadOptions:
        if not self.is_to_assign and "reread_with" in report["input"]:  # new data is never read so leniently
            report = report | {"options": report["options"] | report["input"]["reread_with"]}
        options = self.with_stored(report)
        return options.for_cover() if self.is_to_assign and "coverage" in report else options

    def with_stored(self, report: Report) -> ReadOptions:
        """What the user left unsaid is as in the stored run. A file's dialect carries over only to its like."""
        if not self.inherits or "options" not in report:
            return ReadOptions(**self.options)
        stored = dict(report["options"])
        paths = report["input"]["paths"]
        kinds = {Inherited.ALWAYS, Inherited.WITH_FILE} if self._is_like(paths) else {Inherited.ALWAYS}
        if not self.options.keys().isdisjoint((*LAYOUT_OPTIONS, "format")):
            stored["format"] = None if stored["format"] in LISTING_FORMATS else stored["format"]
        elif self._is_like(paths) or self._has_fields():
            kinds.add(Inherited.WITH_FIELDS)
        if not self.options.keys().isdisjoint(("header", "header_lines")):
            stored |= {"header": None, "header_lines": None}
        if not report["input"]["row_labels"] and [self._path] != paths[:1]:
            stored["drop_rows"] = ()  # the numbers of one file's rows mean nothing in another
        names = [name for name, option in options_of(ReadOptions).items() if option.inherited in kinds]
        if stored["format"] in LISTING_FORMATS and str(self._path).endswith(".txt"):  # which names no format
            names.append("format")
        inherited = self.options.keys().isdisjoint(("columns", "drop_columns", "drop_rows"))
        options = {name: stored[name] for name in names} | self.options
        return ReadOptions(**options, inherited=inherited, knows_columns=inherited)

    @property
    def _path(self) -> str | None:
        first = self.given[0] if isinstance(self.given, list | tuple) and len(self.given) else self.given
        return os.fspath(first) if isinstance(first, str | os.PathLike) else None

    def _has_fields(self) -> bool:
        return is_frame(self.given) if self._path is None else Path(self._path).suffix not in ARRAY_SUFFIXES

    def _is_like(self, stored_paths: list[str]) -> bool:
        """Whether both are files, and their names do not end differently."""
        if not stored_paths or self._path is None:
            return False
        return len({Path(self._path).suffix, Path(stored_paths[0]).suffix} - {""}) < 2


def report_of(factors: Any) -> Report | None:
    """The report of given factors, or None if they are plain files."""
    if isinstance(factors, Factorization):
        return factors.report
    is_result = isinstance(factors, str | os.PathLike) and has_report(Path(factors))
    return read_report(result_folder(Path(factors))) if is_result else None


def require_records(given: dict[str, Any], report: Report) -> None:
    """Refuse to update roles without the rows' records. By the cells, somebody who has moved gets the old role back."""
    require(
        given.get("attributes") is not None or not any(rule and rule.is_binding for rule in stored_rules(report)),
        "The roles under --update follow rules, which need the rows' current records. Add --attributes to "
        "boolean -k auto, or add --no-stored-options to go by the cells alone.",
    )


def inherited_by_update(command: str, given: dict[str, Any], report: Report) -> dict[str, Any]:
    """The stored run's costs, limits and weights, as far as the command takes them and the user has not given them."""
    stored = report["options"] | asdict(Objective.of_report(report))
    stored["exclusive"] = report.get("exclusive")  # the pairs themselves, since their file may be gone
    unsuited = {"attribute_columns"} if given.get("attributes") is None else set()
    if given.get("rank") == AUTO:  # it finds what each error should cost by itself
        unsuited.add("miss_cost")
    implied_by_weights = "size" if len(stored["size_weights"]) == 4 else "rank"
    if "size_weights" in given and stored["minimize"] == implied_by_weights:
        unsuited.add("minimize")
    names = ({*INHERITED_OPTIONS} & run_options(command).keys()) - unsuited - given.keys()
    return {name: stored[name] for name in names}
