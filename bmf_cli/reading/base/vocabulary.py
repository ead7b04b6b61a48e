"""What a cell's text or number means."""

import re

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.reading.options import ReadOptions

ZERO, ONE, MISSING, BAD = range(4)

WORDS = (
    dict.fromkeys(("false", "f", "no", "n"), ZERO)
    | dict.fromkeys(("true", "t", "yes", "y"), ONE)
    | dict.fromkeys(("", "na", "nan", "?", "n/a", "#n/a", "<na>", "null"), MISSING)
)
# A leading zero, as in 007, marks a name.
NUMBER = re.compile(r"[+-]?(((0|[1-9][0-9]*)([.,][0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?|[iI]nf)")
THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


def number_in(word: str) -> float | None:
    return float(word.replace(",", ".")) if NUMBER.fullmatch(word) else None


def spelling_of(value: object) -> str:
    """A number, a truth value or a gap from a typed table, as it would stand in a text file."""
    if value is None or value != value:
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def natural_key(name: str) -> list[tuple[int, str]]:
    """Sorts part-2 before part-10."""
    pieces = re.split("([0-9]+)", name)
    return [(len(piece.lstrip("0")), piece.lstrip("0")) if i % 2 else (0, piece) for i, piece in enumerate(pieces)]


class Vocabulary:
    """The state of any word or number, under the user's options."""

    def __init__(self, options: ReadOptions, decimal_commas: bool = False) -> None:
        named = {ONE: options.true, ZERO: options.false, MISSING: options.missing}
        self.named = {word.strip().casefold(): state for state, words in named.items() for word in words}
        numbers = {number_in(word): state for word, state in self.named.items()}
        self.numbers = {number: state for number, state in numbers.items() if number is not None}
        self.words = ({"": ZERO} if options.filled else WORDS) | self.named
        self.threshold = options.threshold
        self.filled = options.filled
        self.decimal_commas = decimal_commas
        self.unlisted = ZERO if self.filled else self.state("0")  # in a sparse file

    def _state_of_number(self, number: float) -> int:
        if number in self.numbers:
            return self.numbers[number]
        if self.filled:
            return ONE
        if self.threshold is not None:
            return int(number > self.threshold)
        return int(number) if number in (0, 1) else BAD

    def state(self, word: str) -> int:
        word = word.strip().casefold()
        if word in self.words:
            return self.words[word]
        number = number_in(word)
        if number is None:
            return ONE if self.filled else BAD
        state = self._state_of_number(number)
        # 1,250 is a little over one to some, and over a thousand to others.
        unclear = self.threshold is not None and not self.decimal_commas and THOUSANDS.fullmatch(word)
        return BAD if unclear and state != self._state_of_number(number * 1000) else state

    def states(self, numbers: Array) -> Array:
        is_plain = self.threshold is None and not self.numbers and not self.filled and numbers.dtype.kind in "biu"
        if is_plain and numbers.itemsize == 1 and numbers.view(np.uint8).max(initial=0) <= 1:
            return numbers.view(np.uint8)
        if self.filled:
            states = np.full(numbers.shape, ONE, np.uint8)
        elif self.threshold is None:
            ones = numbers == 1
            states = ones.view(np.uint8) + ((numbers != 0) & ~ones).view(np.uint8) * np.uint8(BAD)
        else:
            states = (numbers > self.threshold).view(np.uint8)
        if numbers.dtype.kind == "f":
            states[np.isnan(numbers)] = self.named.get("nan", ZERO if self.filled else MISSING)
        for number, state in self.numbers.items():
            states[numbers == number] = state
        return states
