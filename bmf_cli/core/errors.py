"""The errors that the package raises on purpose. Each message names the cause and the remedy."""

from collections.abc import Sequence


class BmfError(Exception):
    """A run failed for a reason that the message explains."""


class InputError(BmfError, ValueError):
    """The input or an option is wrong."""


class Mismatch(InputError):
    """Two things that should describe the same matrix do not."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def missing_extra(purpose: str, extra: str) -> InputError:
    return InputError(
        f"{purpose} needs the extra '{extra}'. Install it from a clone of bmf-cli: pip install '.[{extra}]'"
    )


def quote(text: object, limit: int = 40) -> str:
    """A user's text as it appears in a message: quoted, short, and free of control characters."""
    shown = str(text)
    return repr(shown if len(shown) <= limit else shown[:limit] + "...")


def printable(text: str) -> str:
    """Text that a terminal will only show."""
    return "".join(character if character.isprintable() else repr(character)[1:-1] for character in text)


def listing(items: Sequence[str], limit: int = 60) -> str:
    rest = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + rest
