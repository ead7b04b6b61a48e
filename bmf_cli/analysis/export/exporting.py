"""Choosing the kind of export by the file's name, and checking what was asked of it."""

import functools
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import IO, Any

from bmf_cli.analysis.matching import Matched
from bmf_cli.core.errors import require
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.options import flag_of, split_names, take_options
from bmf_cli.reading.attributes import read_attributes
from bmf_cli.storage.given import factor_files_among

PAGE_SUFFIXES = (".html", ".htm")
PAGE_OPTIONS = ("exclusive", "since", "title", "factors")


@dataclass(frozen=True)
class Extras:
    """What the options of `bmf export` were given."""

    attributes: Any = None
    attribute_columns: Sequence[str] | str = ()
    exclusive: Any = None
    since: Any = None
    title: str | None = None
    factors: tuple[str, ...] = ()

    @staticmethod
    def taken_from(options: dict[str, Any]) -> "Extras":
        given = take_options(options, (field.name for field in fields(Extras)))
        given["factors"] = split_names(given.get("factors"))
        return Extras(**given)

    @property
    def files(self) -> list[Any]:
        tables = [each for each in (self.attributes, self.exclusive) if isinstance(each, str | os.PathLike)]
        return [*tables, *factor_files_among([self.since] if isinstance(self.since, str | os.PathLike) else [])]


def check_suffix(path: Path) -> None:
    is_known = path.suffix.lower() in (*PAGE_SUFFIXES, ".h5ad")
    require(is_known, f"export writes a page or AnnData, and {path} is named like neither. End it in .html or .h5ad.")


def exporter(
    result: Factorization, matched: Matched, given: Any, path: Path, extras: Extras
) -> Callable[[IO[bytes]], object]:
    """Do the work, and return the function that writes the file. `given` is the input as the user gave it."""
    is_input = path.exists() and any(os.path.exists(each) and path.samefile(each) for each in matched.dataset.paths)
    require(not is_input, f"{path} is the input, which export never changes. Choose another -o.")
    result, table = matched.aligned(result), read_attributes(extras.attributes, extras.attribute_columns)
    if path.suffix.lower() in PAGE_SUFFIXES:
        from bmf_cli.analysis.export.page import page_of

        page = page_of(result, matched, table, extras.exclusive, extras.since, extras.title, extras.factors)
        return lambda stream: stream.write(page)
    for name in PAGE_OPTIONS:
        is_left_out = getattr(extras, name) is None or (name == "factors" and not extras.factors)
        require(is_left_out, f"{flag_of(name)} is for a page. Leave it out, or end -o in .html.")
    from bmf_cli.analysis.export.annotated import annotated, write_h5ad
    from bmf_cli.analysis.show import attributes_of

    return functools.partial(write_h5ad, data=annotated(result, matched, given, attributes_of(result, table)))
