"""Learning the rule of a set of rows by minimum description length: greedy sequential covering, with a small beam.

Without a rule, naming m of n rows takes subset(n, m) bits. With one, it takes the bits of the rule, and those that name
the rows among the ones that meet it and among the others. Shuffled attributes save nothing that way.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bmf_cli.core.attributes import EMPTY, Attributes, Field
from bmf_cli.core.bits import Array
from bmf_cli.core.rules import AT_LEAST, BELOW, EQUAL, Condition, Group, Rule

MOST_GROUPS = 4  # of a rule that is still short enough to read
FEWEST_SETS = 16  # as if so many sets of rows were tested; about one random set in 5000 saves log2 of that
BEAM = 3  # conditions that are tried with a second one
MOST_CUTS = 512  # of a numeric field, at equal steps through its rows
FEWEST_ROWS = 2  # with a value, for it to make a condition
# Fields overlap, so one can make up for the wrong or empty cells of another, as a job title does for a department. That
# saves bits, and says nothing. So such a share of a further group's rows must be new to the rule, and a second
# condition must remove such a share of the first one's.
LEAST_NEW = 0.3
LEAST_REMOVED = 0.08
STRUCTURE_BITS = 1  # after each condition and each group, to say whether another follows
NO_ROWS = np.zeros(0, np.int64)


class Span(NamedTuple):
    """A condition as a range of its field's bins."""

    condition: Condition
    first: int
    end: int


def _binned(field: Field) -> tuple[Array, list[Span]]:
    """Return the bin of each of the field's values, and the conditions that it allows."""
    counts = np.bincount(field.codes[field.codes != EMPTY], minlength=len(field.values))
    is_exact = not field.is_numeric or len(counts) <= MOST_CUTS
    if len(counts) < 2 and counts.sum() == len(field.codes):
        return 0 * counts, []
    if not (field.is_numeric or field.is_categorical):
        return 0 * counts, []
    steps = np.arange(len(counts)) if is_exact else (np.cumsum(counts) - counts) * MOST_CUTS // max(counts.sum(), 1)
    _, firsts, bins = np.unique(steps, return_index=True, return_inverse=True)
    spans = []
    for place, value in enumerate(firsts.tolist()):
        text = field.values[value]
        if is_exact and counts[value] >= FEWEST_ROWS:
            spans.append(Span(Condition(field.name, EQUAL, text), place, place + 1))
        if field.is_numeric and place > 0 and len(firsts) > 2:
            spans.append(Span(Condition(field.name, BELOW, text), 0, place))
            spans.append(Span(Condition(field.name, AT_LEAST, text), place, len(firsts)))
    return bins, spans


class Membership(NamedTuple):
    """Some rows, and how many of them are in the set whose rule is sought. Either may be an array."""

    rows: Array | int
    members: Array | int


class RuleLearner:
    """Every condition that the attributes allow, ready to be counted on any rows. Conditions go by their numbers."""

    def __init__(self, attributes: Attributes, sets: int) -> None:
        """The more `sets` of rows are to get a rule, the more each group of a rule must save, as after Bonferroni."""
        self.attributes = attributes
        self._least_saving = math.log2(max(sets, FEWEST_SETS))
        self._log_factorials = np.append(0, np.cumsum(np.log2(np.arange(1, attributes.rows + 3))))
        useful = [(field, *binned) for field in attributes.fields if (binned := _binned(field))[1]]
        self._bins = np.zeros((attributes.rows, len(useful)), np.int32)  # of all fields in turn; 0 is for empty cells
        spans, bits = [], []
        self._bin_count = 1
        for place, (field, bins, own) in enumerate(useful):
            offset = self._bin_count
            self._bins[:, place] = np.append(bins + offset, 0)[field.codes]
            spans += [Span(each.condition, each.first + offset, each.end + offset) for each in own]
            bits += [math.log2(len(useful) * len(own)) + STRUCTURE_BITS] * len(own)
            self._bin_count += int(bins.max()) + 1
        self._conditions = [span.condition for span in spans]
        self._firsts, self._ends = np.array([span[1:] for span in spans], np.int64).reshape(-1, 2).T
        self._bits = np.array(bits)
        self._condition_bits = dict(zip(self._conditions, bits, strict=True))
        self._totals = self._count(slice(None))
        self._flags = functools.lru_cache(maxsize=256)(lambda number: attributes.in_group((self._conditions[number],)))
        self._totals_within = functools.lru_cache(maxsize=256)(lambda number: self._count(self._flags(number)))

    def _count(self, rows: Array | slice) -> Array:
        """For each condition, how many of these rows meet it."""
        sums = np.append(0, np.cumsum(np.bincount(self._bins[rows].ravel(), minlength=self._bin_count)))
        return sums[self._ends] - sums[self._firsts]

    def _subset_bits(self, total: Array | int, chosen: Array | int) -> Array:
        logs, total, chosen = self._log_factorials, np.asarray(total, np.int64), np.asarray(chosen, np.int64)
        return logs[total + 1] - logs[chosen] - logs[total - chosen]

    def split_saving(self, inside: Membership, whole: Membership) -> Array:
        """The bits that are saved by naming the members inside and outside apart. Inside, they must be the denser."""
        outside = Membership(whole.rows - inside.rows, whole.members - inside.members)
        saving = self._subset_bits(*whole) - self._subset_bits(*inside) - self._subset_bits(*outside)
        return np.where(inside.members * outside.rows > outside.members * inside.rows, saving, -np.inf)

    def group_bits(self, group: Group) -> float:
        return STRUCTURE_BITS + sum(self._condition_bits[condition] for condition in group)

    def _further_groups(
        self, left: Array, closed: Array, unknown: Array, inside: Membership, whole: Membership
    ) -> Iterator[tuple[float, Group]]:
        """Yield good groups to add, each with the saving that the rule would then have, less the group's bits.

        `left` are the members that no group has yet, and `closed` the rows that are in a group or are `unknown`.
        """

        def savings(totals: Array, rows: Array, members: Array) -> Array:
            found, useful = np.full(len(rows), -np.inf), np.flatnonzero((members > 0) & (rows >= LEAST_NEW * totals))
            wider = Membership(inside.rows + rows[useful], inside.members + members[useful])
            found[useful] = self.split_saving(wider, whole)
            return found

        known = self._totals - self._count(unknown)
        alone = savings(known, self._totals - self._count(closed), self._count(left))
        net = alone - self._bits - STRUCTURE_BITS
        # Neighbouring cuts of a number would fill the beam, so it takes only the best condition of each field.
        order = np.flatnonzero(alone > 0)
        fields: dict[str, int] = {}
        for number in order[np.argsort(-net[order], kind="stable")].tolist():
            fields.setdefault(self._conditions[number].field, number)
            if len(fields) == BEAM:
                break
        for first in fields.values():
            flags, within = self._flags(first), self._totals_within(first)
            not_known, not_open, members = (self._count(rows[flags[rows]]) for rows in (unknown, closed, left))
            known = within - not_known
            paired = savings(known, within - not_open, members * (known <= (1 - LEAST_REMOVED) * known[first]))
            paired -= self._bits + self._bits[first] + STRUCTURE_BITS
            second = int(paired.argmax())
            yield net[first], (self._conditions[first],)
            yield paired[second], tuple(self._conditions[each] for each in sorted((first, second)))

    def learn(self, members: Array, unknown: Array = NO_ROWS, most: int = MOST_GROUPS) -> tuple[Rule | None, float]:
        """Return the rule of the rows `members`, and the bits that it saves. The rows `unknown` do not count."""
        whole = Membership(self.attributes.rows - len(unknown), len(members))
        groups: list[Group] = []
        is_closed = np.zeros(self.attributes.rows, np.bool_)
        is_closed[unknown] = True
        left, inside, saving, paid = members, Membership(0, 0), 0.0, 0.0
        while len(left) and len(groups) < most:
            offers = self._further_groups(left, np.flatnonzero(is_closed), unknown, inside, whole)
            offered, group = max(offers, key=lambda offer: offer[0], default=(0, ()))
            if offered - paid < saving + self._least_saving:
                break
            groups.append(group)
            saving, paid = offered - paid, paid + self.group_bits(group)
            is_closed |= self.attributes.in_group(group)
            left = left[~is_closed[left]]
            inside = Membership(int(is_closed.sum()) - len(unknown), len(members) - len(left))
        if not groups:
            return None, 0.0
        return Rule(tuple(groups), float(inside.members / inside.rows), float(inside.members / len(members))), saving
