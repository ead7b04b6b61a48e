"""Opening a stored result or plain factors with the input that a command names beside them."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from bmf_cli.cli import options
from bmf_cli.cli.process import watching
from bmf_cli.core.errors import require
from bmf_cli.core.settings import TABLE_OPTIONS, take_objective
from bmf_cli.storage.file_names import ALL_FACTOR_FILES, REPORT

if TYPE_CHECKING:
    from bmf_cli.analysis.matching import Matched
    from bmf_cli.core.factorization import Factorization
    from bmf_cli.pipeline.stored_options import Request


def request_of(inputs: tuple[str, ...], given: dict[str, Any]) -> "Request":
    from bmf_cli.pipeline.stored_options import Request

    reading = options.take_reading(given)
    require(inputs or not reading, "The options for reading need an INPUT. Name one, or leave them out.")
    takes_new_rows = click.get_current_context().command.name in ("apply", "suggest", "review")
    return Request(list(inputs), reading, not given["no_stored_options"], is_to_assign=takes_new_rows)


def check_own_objective(given: dict[str, Any]) -> None:
    require(
        given["product"] is None and given["p"] is None and take_objective("verify", given).is_symmetric,
        "A result is used with the product and the costs in its report. "
        "Leave out --product, -p, --miss-cost and --from-below.",
    )


def _with_objective(factors: "Factorization", name: object, given: dict[str, Any]) -> "Factorization":
    """Plain factors take it from the options."""
    if not factors.is_plain:
        check_own_objective(given)
        return factors
    require(
        given["product"],
        f"{name} has no report to say how its factors combine. Give --product, and for roles --from-below too.",
    )
    return replace(factors, report=factors.report | asdict(take_objective("verify", given)))


@contextmanager
def matching(
    factors: "Factorization", name: object, inputs: tuple[str, ...], given: dict[str, Any]
) -> Iterator[tuple["Factorization", Any]]:
    """The factors, and the input matched to them if there is one."""
    from bmf_cli.analysis.matching import Matched
    from bmf_cli.core.threads import thread_pool

    request = request_of(inputs, given)
    factors = _with_objective(factors, name, given)
    with watching(given["quiet"] or not inputs) as watch, thread_pool(given["threads"]) as pool:
        yield factors, Matched(request, factors, str(name), pool, watch) if inputs else None


def opened(
    result: Path, inputs: tuple[str, ...], given: dict[str, Any]
) -> AbstractContextManager[tuple["Factorization", Any]]:
    from bmf_cli.storage.given import read_given

    return matching(read_given(result), result, inputs, given)


def source_files(
    result: Path, stored: "Factorization", matched: "Matched | None", given: dict[str, Any]
) -> list[str | Path]:
    """The files of the factors, the data that they were found in, the input, and the tables that go with it."""
    folder = result if result.is_dir() else result.parent
    own = (
        [folder / name for name in (*ALL_FACTOR_FILES, REPORT)]
        if result.is_dir() or result.name == REPORT
        else [result]
    )
    tables = filter(None, map(given.get, TABLE_OPTIONS))
    return [*own, *tables, *stored.report["input"].get("paths", ()), *(matched.dataset.paths if matched else ())]


def of_plain_factors(command: str) -> options.Decorator:
    about = {"default": None, "help": "How plain factors combine. A result has its own product and costs."}
    return options.of_run(command, product=about)
