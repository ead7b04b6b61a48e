"""The items in one cell: a|b, a;b, or a list as Python, JSON, R or a database prints it."""

import re
from typing import NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.errors import Doubt, Remedy, quote
from bmf_cli.core.sparse import ITEM, SparseMatrix, starts_of
from bmf_cli.reading.base.cells import Listed
from bmf_cli.reading.options import ReadOptions

MARKS = "|;,\t"
# A directory's names have commas inside. One ends where its domain does, and the next begins.
DIRECTORY_NAME = re.compile(r"(CN|OU|UID)=.*,\s*(DC|O)=.*", re.IGNORECASE | re.DOTALL)
DIRECTORY_END = re.compile(r"(\b(?:DC|O|C)=[^,;|\n]*?)[,;|\s]+(?=(?:CN|OU|UID)=|\Z)", re.IGNORECASE)
DIRECTORY = "\0"  # as the mark
COMMA_FREE = re.compile(r"(?:\([^()]*\)|\[[^\[\]]*\]|[^,])+")  # but for commas within brackets
BRACKETED = re.compile(r"\[(.*)\]|\{(.*)\}|(?:c|list|set|character|frozenset)\(\{?(.*?)\}?\)|\((['\"].*|)\)", re.DOTALL)
QUOTED = r"""[ub]?'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)\""""
MEMBER = re.compile(rf"""\s*(?:{QUOTED}|([^,]+))""", re.DOTALL)
ESCAPE = re.compile(r"\\(u[0-9a-fA-F]{4}|.)", re.DOTALL)
TAGS = re.compile(r"(<[^<>]+>)+")
SOME_CELLS = 0.2  # a second mark in so many of the cells with any could be the separator
FEWER_ITEMS = 0.5  # splitting at spaces must leave no more than this share of the words, to be worth asking about
RECURRING = 1.5  # times that a word must come on average, for a warning that spaces may separate items


def _unescaped(text: str) -> str:
    def character(found: re.Match[str]) -> str:
        return chr(int(found[1][1:], 16)) if len(found[1]) > 1 else {"n": "\n", "t": "\t"}.get(found[1], found[1])

    plain = ESCAPE.sub(character, text)
    return plain.encode("utf-16", "surrogatepass").decode("utf-16", "replace")  # JSON writes some characters as two


def printed_list(cell: str) -> list[str] | None:
    if TAGS.fullmatch(cell):
        return cell[1:-1].split("><")
    found = BRACKETED.fullmatch(cell)
    if found is None:
        return None
    inside = "" if cell == "character(0)" else found[found.lastindex or 1]
    if re.fullmatch(r"[\d\s.]+", inside):
        return inside.split()  # numpy prints no commas
    members = MEMBER.finditer(inside)
    return [member[3].strip() if member[3] else _unescaped(member[1] or member[2] or "") for member in members]


class Splitter(NamedTuple):
    """How the cells of one file's lists are split."""

    name: str
    asks: bool
    mark: str | None  # None until some cells have shown one
    is_told: bool
    is_settled: bool = False  # the mark has been met
    doubt: Doubt | None = None

    @staticmethod
    def of(name: str, options: ReadOptions) -> "Splitter":
        return Splitter(name, not options.as_is, options.item_separator, options.item_separator is not None)

    def _doubt(self, marks: list[str], so_far: str = "") -> Doubt:
        return Doubt(
            f"{self.name}: {so_far}the items could be separated by {' or '.join(map(quote, marks))}. "
            "Use --item-separator.",
            *(
                Remedy({"item_separator": mark}, f"{quote(mark)} separates the items", 1 / rank)
                for rank, mark in enumerate(marks, 1)
            ),
        )

    def _choose(self, cells: list[str]) -> str | None:
        if all(map(DIRECTORY_NAME.fullmatch, cells)):
            return DIRECTORY
        counts = {mark: sum(mark in cell for cell in cells) for mark in MARKS}
        if sum("\n" in cell for cell in cells) > SOME_CELLS * max(counts.values()):
            return "\n"
        found = [mark for mark in MARKS if counts[mark] > SOME_CELLS * max(counts.values())]
        if len(found) > 1 and not any(re.search(r",[^ \d]", cell) for cell in cells):
            found = [mark for mark in found if mark != ","]  # as in "cheese, blue"
        if len(found) > 1 and self.asks:
            raise self._doubt(found)
        pieces = {piece for cell in cells for piece in cell.split()}
        if not found and len(pieces) <= FEWER_ITEMS * len(cells) and self.asks:
            raise self._doubt([" ", "|"])
        return found[0] if found else None

    def _items(self, cell: str) -> list[str]:
        printed = None if self.is_told else printed_list(cell)
        if printed is not None:
            return printed
        if self.mark == DIRECTORY:
            items = DIRECTORY_END.sub(lambda end: end[1] + DIRECTORY, cell).split(DIRECTORY)
        elif self.mark == "," and ("(" in cell or "[" in cell):
            items = COMMA_FREE.findall(cell)
        else:
            items = cell.split(self.mark) if self.mark else [cell]
        return [item.strip() for item in items]

    def _unsplit(self, cells: list[str]) -> Doubt | None:
        """For cells that each count as one item."""
        words = [cell.split() for cell in cells]
        recur = sum(map(len, words)) > RECURRING * len({word for each in words for word in each})
        marks = [mark for mark in f"\n{MARKS}" if any(mark in cell for cell in cells)]
        marks += [" "] * (recur and len(set(map(len, words))) > 1)
        return self._doubt(marks, "each cell counts as one item, though ") if marks and self.asks else None

    def settled(self, cells: list[str]) -> "Splitter":
        """It settles on a separator at the first cells that have any."""
        if self.is_settled or (self.mark and any(self.mark in cell for cell in cells)):
            return self._replace(is_settled=True, doubt=None)
        plain = [cell for cell in cells if cell and printed_list(cell) is None]
        if plain and not self.is_told and (mark := self._choose(plain)):
            return self._replace(mark=mark, is_settled=True, doubt=None)
        return self._replace(doubt=self.doubt or self._unsplit(plain))

    def split(self, codes: Array, cells: list[str]) -> Listed:
        """From the distinct cells, and the code of each record's."""
        lists = list(map(self._items, cells))
        numbers: dict[str, int] = {}
        members = np.array([numbers.setdefault(item, len(numbers)) for items in lists for item in items], ITEM)
        by_cell = SparseMatrix(starts_of(np.array(list(map(len, lists)), np.int64)), members, len(numbers))
        by_record = by_cell.take_rows(codes)
        return Listed(by_record.entry_rows(), by_record.items, list(numbers))
