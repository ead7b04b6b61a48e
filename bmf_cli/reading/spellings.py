"""Names that are one though they are spelled differently: by the blanks around them, or by letter case."""

import unicodedata
from collections.abc import Iterable

from bmf_cli.core.errors import Ambiguity, Suggestion, quote
from bmf_cli.core.text import caseless


class Spellings:
    """The first spelling of each name, starting with those that are `known`."""

    def __init__(self, ignores_case: bool, known: Iterable[str] = ()) -> None:
        self._ignores_case = ignores_case
        self._known = set(known)
        self._firsts = {self._key(name): name for name in sorted(self._known)}

    def _key(self, name: str) -> str:
        return caseless(name.strip()) if self._ignores_case else name.strip()

    def of(self, names: Iterable[str]) -> list[str]:
        return [name if name in self._known else self._firsts.setdefault(self._key(name), name) for name in names]


def check_case(file: str, names: list[str]) -> None:
    """Refuses names that may be one, since they differ only in letter case or in how an accent is encoded."""
    joined = "".join(names)
    is_uniform = joined in (joined.casefold(), joined.upper()) and unicodedata.is_normalized("NFC", joined)
    if is_uniform or len({*map(caseless, names)}) == len({*names}):
        return
    first, second = next(pair for pair in zip(Spellings(True).of(names), names, strict=True) if pair[0] != pair[1])
    how = "letter case" if first.casefold() == second.casefold() else "the encoding of an accent"
    raise Ambiguity(
        f"{file} has names that differ only in {how}, such as {quote(first)} and {quote(second)}. "
        "If they are one, use --ignore-case. If they are different, use --as-is.",
        Suggestion({"ignore_case": True}, f"{quote(first, 20)} and {quote(second, 20)} are one"),
    )
