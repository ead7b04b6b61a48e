"""A few rows of a file, parsed but not yet judged: words, numbers or sparse entries."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.reading.judging.vocabulary import Vocabulary, spelling_of


@dataclass(kw_only=True)
class Cells:
    length: int  # the lines or rows of the file that these cells took up
    share: float = 0.0
    labels: list[str] | None = None
    notes: frozenset[str] = frozenset()
    offset_of: Callable[[int], int] = int  # from a row to its place among those lines

    def states(self, vocabulary: Vocabulary) -> Array:
        """ZERO, ONE, MISSING or BAD for each cell."""
        raise NotImplementedError

    def column(self, column: int) -> tuple[Array, list[str]]:
        """The distinct spellings in a column, and which one each row has."""
        raise NotImplementedError


def distinct_numbers(numbers: Array) -> tuple[Array, list[str]]:
    values, codes = np.unique(numbers, return_inverse=True)
    return codes, [spelling_of(value) for value in values.tolist()]


@dataclass
class Words(Cells):
    codes: Array
    words: list[str]
    numbers: Array | None = None  # where one is not NaN, it stands for the word

    def states(self, vocabulary: Vocabulary) -> Array:
        states = np.array([vocabulary.state(word) for word in self.words], np.uint8).take(self.codes)
        if self.numbers is None:
            return states
        return np.where(np.isnan(self.numbers), states, vocabulary.states(self.numbers))

    def column(self, column: int) -> tuple[Array, list[str]]:
        used, codes = np.unique(self.codes[:, column], return_inverse=True)
        return codes, [self.words[code].strip() for code in used]


@dataclass
class Numbers(Cells):
    numbers: Array

    def states(self, vocabulary: Vocabulary) -> Array:
        return vocabulary.states(self.numbers)

    def column(self, column: int) -> tuple[Array, list[str]]:
        return distinct_numbers(self.numbers[:, column])


@dataclass
class Entries(Cells):
    """Cells that are not listed are zero."""

    shape: tuple[int, int]
    rows: Array
    columns: Array
    numbers: Array

    def states(self, vocabulary: Vocabulary) -> Array:
        states = np.full(self.shape, vocabulary.state("0"), np.uint8)
        states[self.rows, self.columns] = vocabulary.states(self.numbers)
        return states

    def column(self, column: int) -> tuple[Array, list[str]]:
        numbers, here = np.zeros(self.shape[0], self.numbers.dtype), self.columns == column
        numbers[self.rows[here]] = self.numbers[here]
        return distinct_numbers(numbers)
