"""What is known about the rows of a matrix beside their cells: a record for each, with fields of text or of numbers."""

import functools
import operator
from dataclasses import dataclass, replace

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.errors import quote, require
from bmf_cli.core.rules import BELOW, EQUAL, Condition, Group, Rule
from bmf_cli.core.text import caseless

EMPTY = -1  # the code of an empty cell
MOST_DISTINCT = 0.6  # values of a categorical field, for each filled cell


def as_number(text: str) -> float:
    """NaN if the text is no number."""
    try:
        return float(text)
    except ValueError:
        return np.nan


@dataclass(frozen=True)
class Field:
    """One attribute. Values that differ only in letter case are one, and so are equal numbers."""

    name: str
    values: list[str]  # the distinct ones; numbers are in rising order
    is_numeric: bool
    codes: Array  # [row]: the place of its value, or EMPTY

    @functools.cached_property
    def _numbers(self) -> Array:
        return np.array([as_number(value) for value in self.values])

    @functools.cached_property
    def _places(self) -> dict[str, int]:
        return {caseless(value): place for place, value in enumerate(self.values)}

    @property
    def is_categorical(self) -> bool:
        """Whether it is text that puts rows in groups, as a name or a phone number does not."""
        filled = self.codes[self.codes != EMPTY]
        return not self.is_numeric and 0 < int(np.count_nonzero(np.bincount(filled))) <= MOST_DISTINCT * len(filled)

    def meets(self, condition: Condition) -> Array:
        """Flag the rows that meet a condition on this field."""
        flags = np.zeros(len(self.values) + 1, np.bool_)  # the last is for EMPTY
        if condition.relation != EQUAL:
            compare = operator.lt if condition.relation == BELOW else operator.ge
            flags[:-1] = compare(self._numbers, as_number(condition.value))
        elif self.is_numeric:
            flags[:-1] = self._numbers == as_number(condition.value)
        elif caseless(condition.value) in self._places:
            flags[self._places[caseless(condition.value)]] = True
        return flags[self.codes]

    def take_rows(self, rows: Array | slice) -> "Field":
        codes = self.codes if isinstance(rows, slice) else np.append(self.codes, np.int32(EMPTY))
        return replace(self, codes=codes[rows])

    def text(self, row: int) -> str:
        return f"no {self.name}" if self.codes[row] == EMPTY else f"{self.name}={self.values[self.codes[row]]}"


@dataclass(frozen=True)
class Attributes:
    """The records of some rows. All fields of a row without a record are empty."""

    name: str  # of the file, for messages
    fields: list[Field]

    @property
    def rows(self) -> int:
        return len(self.fields[0].codes)

    def take_rows(self, rows: Array | slice) -> "Attributes":
        """A row number of -1 stands for a row without a record."""
        return Attributes(self.name, [field.take_rows(rows) for field in self.fields])

    def field(self, name: str) -> Field:
        found = [field for field in self.fields if caseless(field.name) == caseless(name)]
        require(
            found,
            f"A stored rule needs the field {quote(name)}, which {self.name} lacks. "
            "Add it to the file, and to --attribute-columns if you give that.",
        )
        return found[0]

    def in_group(self, group: Group) -> Array:
        return functools.reduce(operator.and_, (self.field(each.field).meets(each) for each in group))

    def meets(self, rule: Rule) -> Array:
        return functools.reduce(operator.or_, map(self.in_group, rule.groups))

    def fails(self, rule: Rule) -> Array:
        """Flag the rows that would not meet the rule, whatever their empty cells stood for."""

        def may_meet(condition: Condition) -> Array:
            field = self.field(condition.field)
            return field.meets(condition) | (field.codes == EMPTY)

        groups = (functools.reduce(operator.and_, map(may_meet, group)) for group in rule.groups)
        return ~functools.reduce(operator.or_, groups)
