"""A few records of a table, parsed but not yet judged: words, numbers or sparse entries."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.reading.base.label_escapes import unescape
from bmf_cli.reading.base.vocabulary import Vocabulary, number_in, spelling_of

FEW_CODES = 8


class Listed(NamedTuple):
    """Words that belong to records: words[codes[i]] to record rows[i]."""

    rows: Array
    codes: Array
    words: list[str]


def arrow_strings(texts: list[str]) -> Any:
    """Built from buffers, since pyarrow.array would import pandas."""
    import pyarrow as pa

    encoded = [text.encode(errors="backslashreplace") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    return pa.StringArray.from_buffers(len(texts), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded)))


@dataclass(kw_only=True)
class Cells:
    length: int  # the lines or rows of the file that these cells took up
    share: float = 0.0
    labels: list[str] | None = None
    notes: frozenset[str] = frozenset()
    offset_of: Callable[[int], int] = int  # from a record to its place among those lines
    item_names: tuple[tuple[str, str], ...] = ()  # a key to the words, if those lines had one

    @property
    def shape(self) -> tuple[int, int]:
        """Records and fields."""
        raise NotImplementedError

    def facts(self) -> dict[str, Any]:
        """What other cells for the same records take over."""
        return {fact.name: getattr(self, fact.name) for fact in dataclasses.fields(Cells)}

    def states(self, vocabulary: Vocabulary, fields: Array) -> Array:
        """ZERO, ONE, MISSING or BAD for each cell of these fields, which must rise."""
        raise NotImplementedError

    def column(self, field: int) -> tuple[Array, list[str]]:
        """Which spelling each record has in a field, and the distinct spellings."""
        raise NotImplementedError

    def texts(self, field: int) -> list[str]:
        codes, words = self.column(field)
        return [words[code] for code in codes.tolist()]

    def encoded(self, field: int) -> tuple[Array, Any]:
        """As `column`, with the spellings in an Arrow array: there may be millions."""
        codes, words = self.column(field)
        return codes, arrow_strings(words)

    def strings(self, field: int) -> tuple[Array | None, Any]:
        """The same; or no codes, and the spelling of every record, if that is at hand."""
        return self.encoded(field)

    def values(self, field: int) -> Array:
        """With zero for what is no number."""
        codes, words = self.column(field)
        return np.array([number_in(word) or 0.0 for word in words])[codes]

    def nested(self, field: int) -> Listed | None:
        """The members of a field that the file stores as lists."""
        return None

    def listed(self, left_out: list[int]) -> Listed:
        """Every cell but those of some fields, record by record."""
        count, width = self.shape
        fields = sorted(set(range(width)) - set(left_out))
        return joined_lists([self.nested(field) or Listed(np.arange(count), *self.column(field)) for field in fields])


def joined_lists(parts: list[Listed]) -> Listed:
    """Record by record."""
    if len(parts) == 1:
        return parts[0]
    words: list[str] = []
    rows, codes = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    for part in parts:
        rows.append(part.rows)
        codes.append(part.codes.astype(np.int64) + len(words))
        words += part.words
    order = np.argsort(np.concatenate(rows), kind="stable")
    return Listed(np.concatenate(rows)[order], np.concatenate(codes)[order], words)


def distinct_numbers(numbers: Array) -> tuple[Array, list[str]]:
    values, codes = np.unique(numbers, return_inverse=True)
    return codes, [spelling_of(value) for value in values.tolist()]


def distinct_words(codes: Array, words: list[str]) -> tuple[Array, list[str]]:
    """Without the words that are not used."""
    is_used = np.zeros(len(words), np.bool_)
    is_used[codes] = True
    return (np.cumsum(is_used) - 1).take(codes), [words[code] for code in np.flatnonzero(is_used).tolist()]


def _chosen(grid: Array, fields: Array) -> Array:
    is_run = fields[-1] - fields[0] == len(fields) - 1
    return grid[:, fields[0] : fields[-1] + 1] if is_run else grid.take(fields, axis=1)


def _looked_up(by_code: Array, codes: Array) -> Array:
    """For a few codes, comparing bytes is many times quicker than `take`."""
    if codes.dtype != np.uint8 or np.count_nonzero(by_code) > FEW_CODES:
        return by_code.take(codes)
    states = np.zeros(codes.shape, np.uint8)
    for code in np.flatnonzero(by_code).tolist():
        states += (codes == code).view(np.uint8) * by_code[code]
    return states


@dataclass
class Words(Cells):
    """`first` is 1 if the first field has gone into the labels."""

    codes: Array
    words: list[str]
    numbers: Array | None = None  # where one is not NaN, it stands for the word
    first: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.codes), self.first + self.codes.shape[1]

    def states(self, vocabulary: Vocabulary, fields: Array) -> Array:
        by_code = np.array([vocabulary.state(word) for word in self.words], np.uint8)
        states = _looked_up(by_code, _chosen(self.codes, fields - self.first))
        if self.numbers is None:
            return states
        numbers = _chosen(self.numbers, fields - self.first)
        return np.where(np.isnan(numbers), states, vocabulary.states(numbers))

    def column(self, field: int) -> tuple[Array, list[str]]:
        codes, words = distinct_words(self.codes[:, field - self.first], self.words)
        return codes, [word.strip() for word in words]

    def texts(self, field: int) -> list[str]:
        return [unescape(self.words[code]) for code in self.codes[:, field - self.first].tolist()]

    def values(self, field: int) -> Array:
        values = super().values(field)
        return values if self.numbers is None else values + np.nan_to_num(self.numbers[:, field - self.first])


@dataclass
class Numbers(Cells):
    numbers: Array
    first: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.numbers), self.first + self.numbers.shape[1]

    def states(self, vocabulary: Vocabulary, fields: Array) -> Array:
        return vocabulary.states(_chosen(self.numbers, fields - self.first))

    def column(self, field: int) -> tuple[Array, list[str]]:
        return distinct_numbers(self.numbers[:, field - self.first])


@dataclass
class Entries(Cells):
    """Cells that are not listed are zero. If there are `words`, the numbers are codes of them."""

    size: tuple[int, int]
    rows: Array
    columns: Array
    numbers: Array
    words: list[str] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.size

    def entry_states(self, vocabulary: Vocabulary) -> Array:
        if self.words is None:
            return vocabulary.states(self.numbers)
        return np.array([vocabulary.state(word) for word in self.words], np.uint8)[self.numbers]

    def spelling(self, entry: int) -> str:
        number = self.numbers[entry].item()
        return spelling_of(number) if self.words is None else self.words[number]

    def states(self, vocabulary: Vocabulary, fields: Array) -> Array:
        states = np.full(self.shape, vocabulary.unlisted, np.uint8)
        states[self.rows, self.columns] = self.entry_states(vocabulary)
        return _chosen(states, fields)

    def column(self, field: int) -> tuple[Array, list[str]]:
        numbers = np.full(self.shape[0], len(self.words or ()), self.numbers.dtype)
        here = self.columns == field
        numbers[self.rows[here]] = self.numbers[here]
        return distinct_numbers(numbers) if self.words is None else distinct_words(numbers, [*self.words, "0"])


@dataclass
class Judged(Cells):
    """What a layout gives when it has had to judge the values itself."""

    matrix: SparseMatrix

    @property
    def shape(self) -> tuple[int, int]:
        return self.matrix.rows, self.matrix.columns
