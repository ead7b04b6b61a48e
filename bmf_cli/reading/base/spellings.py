"""Names that are one though they are spelled differently: by the blanks around them, or by letter case."""

from collections.abc import Iterable

from bmf_cli.core.errors import Doubt, Remedy, quote


class Spellings:
    """The first spelling of each name, starting with those that are `known`."""

    def __init__(self, ignores_case: bool, known: Iterable[str] = ()) -> None:
        self._ignores_case = ignores_case
        self._known = set(known)
        self._firsts = {self._key(name): name for name in sorted(self._known)}

    def _key(self, name: str) -> str:
        return name.strip().casefold() if self._ignores_case else name.strip()

    def of(self, names: Iterable[str]) -> list[str]:
        return [name if name in self._known else self._firsts.setdefault(self._key(name), name) for name in names]


def case_doubt(file: str, names: list[str]) -> Doubt | None:
    joined = "".join(names)
    if joined in (joined.casefold(), joined.upper()) or len({*map(str.casefold, names)}) == len({*names}):
        return None
    first, second = next(pair for pair in zip(Spellings(True).of(names), names, strict=True) if pair[0] != pair[1])
    return Doubt(
        f"{file} has names that differ only in letter case, such as {quote(first)} and {quote(second)}, and they "
        "count as different. If they are one, use --ignore-case.",
        Remedy({"ignore_case": True}, f"{quote(first, 20)} and {quote(second, 20)} are one"),
    )
