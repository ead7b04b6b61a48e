"""Finding roles from the attributes: groups of rows, each with the columns that nearly all of them have.

Every column first gets a rule of its own. The groups of those rules then serve all columns, and each column chooses
again among them. A group is cheaper the more columns have it, as in a Chinese restaurant process. So the columns of a
department come together in one role, even if everybody there also has the role of a job title.
"""

import itertools
import math
from collections import Counter, defaultdict

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.rules import Group
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.kernels.runtime.words import HUGE
from bmf_cli.solvers.base.factor_cells import count_cells
from bmf_cli.solvers.base.penalties import RowPenalties
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.sparse_factors import SparseFactors, largest
from bmf_cli.solvers.rules.learning import LEAST_NEW, Membership, RuleLearner

MOST_LEARNT = 3000  # columns that get a rule of their own, which takes a millisecond or two
MOST_COLUMN_GROUPS = 8  # a permission may be part of many roles
MOST_OFFERS = 24  # groups among which one column chooses
ROUNDS = 3  # in which every column chooses
ENTRY_BITS = 6  # more for each group of a column, so that one odd cell does not trade a department for its titles
LEAST_SINGLE_JACCARD = 0.85
LEAST_FILL = 0.75  # of a role's column, in the rows that hold the role


def _as_bits(rows: Array, count: int) -> int:
    """A set of rows as the bits of one integer."""
    flags = np.zeros(count, np.bool_)
    flags[rows] = True
    return int.from_bytes(np.packbits(flags).tobytes())


class ColumnChoices:
    """The groups that each column has chosen. `ones` and `unknown` list rows for each column."""

    def __init__(self, learner: RuleLearner, groups: list[Group], ones: SparseMatrix, unknown: SparseMatrix) -> None:
        self._learner, self._ones, self._unknown = learner, ones, unknown
        lists = [np.flatnonzero(learner.attributes.in_group(group)) for group in groups]
        self.rows = SparseMatrix.from_lists(lists, ones.columns)  # [group]
        self._sets = [_as_bits(rows, ones.columns) for rows in lists]
        self._rule_bits = list(map(learner.group_bits, groups))
        self.chosen: dict[int, list[int]] = {}
        self._uses = Counter[int]()

    def offers(self) -> dict[int, list[int]]:
        """For each column, the largest groups in which most of its known cells are ones."""
        members = self.rows.to_scipy(np.int32).T
        found = (self._ones.to_scipy(np.int32) @ members).tocoo()
        unknown = (self._unknown.to_scipy(np.int32) @ members)[found.row, found.col] if len(self._unknown.items) else 0
        margins = 2 * found.data - (self.rows.lengths()[found.col] - unknown)
        order = np.lexsort((found.col, -margins))[: np.count_nonzero(margins > 0)]
        offers = defaultdict(list)
        for column, group in zip(found.row[order].tolist(), found.col[order].tolist(), strict=True):
            offers[column].append(group)
        return {column: offers[column][:MOST_OFFERS] for column in sorted(offers)}

    def _is_new(self, group: int, covered: int) -> bool:
        return (self._sets[group] & ~covered).bit_count() >= LEAST_NEW * self._sets[group].bit_count()

    def choose(self, column: int, offered: list[int]) -> None:
        """Let a column choose greedily, and then again without each group that it chose."""
        self._uses.subtract(self.chosen.get(column, ()))
        count = self._ones.columns
        ones, unknown = (_as_bits(side.row(column), count) for side in (self._ones, self._unknown))
        whole = Membership(count - unknown.bit_count(), ones.bit_count())
        entry_bits = math.log2(self._ones.rows) + ENTRY_BITS
        prices = {
            group: entry_bits - math.log2(self._uses[group])
            if self._uses[group]
            else entry_bits + self._rule_bits[group]
            for group in offered
        }

        def greedy(allowed: list[int]) -> tuple[float, list[int]]:
            best, chosen, covered = 0.0, list[int](), 0
            while allowed and len(chosen) < MOST_COLUMN_GROUPS:
                wider = [covered | self._sets[group] for group in allowed]
                inside = np.array([((each & ~unknown).bit_count(), (each & ones).bit_count()) for each in wider])
                savings = self._learner.split_saving(Membership(*inside.T), whole) - [
                    prices[group] for group in allowed
                ]
                savings -= sum(prices[group] for group in chosen)
                place = int(savings.argmax())
                if savings[place] <= best:
                    break
                best, chosen, covered = savings[place], [*chosen, allowed[place]], wider[place]
                allowed = [group for group in allowed if self._is_new(group, covered)]
            return best, chosen

        first = greedy(offered)
        others = (greedy([group for group in offered if group != barred]) for barred in first[1])
        self.chosen[column] = max([first, *others], key=lambda choice: choice[0])[1]
        self._uses.update(self.chosen[column])


def _without_vague_singles(problem: Problem, roles: SparseFactors) -> SparseFactors:
    """Keep a role of one column only if its group is nearly the column's rows. No other column can vouch for it."""
    v = roles.columns
    _, cells = count_cells(as_sparse(problem.data.matrix), roles.rows.transposed(), v)
    either = problem.data.column_counts[1][v.items] + cells.zeros
    is_sharp = v.row_sums(cells.ones >= LEAST_SINGLE_JACCARD * either) > 0
    return roles.take(np.flatnonzero((v.lengths() > 1) | is_sharp))


def _with_holders(problem: Problem, roles: SparseFactors) -> SparseFactors:
    """Give the roles the rows that hold them, whatever their records, and keep the columns that those nearly fill."""
    matrix, v, objective = as_sparse(problem.data.matrix), roles.columns, problem.objective
    penalties = RowPenalties.of_cost(objective, v)
    u = penalties.choose(matrix, v, roles.rows.transposed(), objective.from_below, HUGE, problem.pool, problem.stop)
    _, cells = count_cells(matrix, u, v)
    full = v.keep(cells.ones >= LEAST_FILL * (cells.ones + cells.zeros))
    is_left = (full.lengths() > 1) | (v.lengths() == 1)
    return SparseFactors(u.transposed(), full).take(np.flatnonzero(is_left)).in_use()


def find_roles(problem: Problem, learner: RuleLearner) -> SparseFactors:
    """Return the roles, of which there may be none. The problem's rows must be those of the attributes."""
    by_column = as_sparse(problem.data.matrix).transposed()
    ones, unknown = by_column.without_missing(), by_column.keep(by_column.missing_flags())
    in_time = itertools.takewhile(lambda _: not problem.stop, largest(ones.lengths(), MOST_LEARNT).tolist())
    rules = (learner.learn(ones.row(column), unknown.row(column), MOST_COLUMN_GROUPS)[0] for column in in_time)
    groups = list(dict.fromkeys(group for rule in rules if rule for group in rule.groups))
    if not groups:
        return SparseFactors.empty(0, problem.data.shape)
    choices = ColumnChoices(learner, groups, ones, unknown)
    offers = choices.offers()
    for _ in range(ROUNDS):
        for column, offered in itertools.takewhile(lambda _: not problem.stop, offers.items()):
            choices.choose(column, offered)
    pairs = np.array([(group, column) for column, chosen in choices.chosen.items() for group in chosen], np.int64)
    owners, columns = pairs.reshape(-1, 2).T
    v = SparseMatrix.from_pairs(owners, columns, (len(groups), ones.rows))
    roles = _without_vague_singles(problem, SparseFactors(choices.rows, v).in_use().united())
    return _with_holders(problem, roles).united() if roles.rank else roles
