"""Comparing users' text."""

import unicodedata


def caseless(name: str) -> str:
    """Fold letter case, and normalize accents, which macOS stores apart from their letters."""
    return unicodedata.normalize("NFC", name.casefold())
