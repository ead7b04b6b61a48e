"""Comparing users' text, and writing numbers for them."""

import unicodedata


def caseless(name: str) -> str:
    """Fold letter case, and normalize accents, which macOS stores apart from their letters."""
    return unicodedata.normalize("NFC", name.casefold())


def number(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) and value < 10**15 else f"{value:,.10g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
