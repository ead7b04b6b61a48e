"""Making a cover smaller: a few annealings side by side, which now and then all go on from the best of them."""

import functools
import math
import operator
from collections.abc import Iterator

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.kernels.priced.board import MISSED, RANK, Board
from bmf_cli.kernels.priced.covers import MOVES, CoverPrices, CoverRoom, anneal_cover
from bmf_cli.solvers.base.factor_lists import FactorLists
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.priced.boards import empty_board, factors_on, is_full, room_for, with_factors

NEARLY_FREE = 1e-9  # the price of a missed one, if only their number is limited
CHAINS = 2  # in a run that repeats; against the clock, one for each thread
STEP_WORK = 3_000_000  # between two looks at the clock
FEWEST_STEPS = 20
MEETINGS = 40
HOTTEST = 0.7  # in the price of a line
# Where only so many ones may be missed, their price rises while few are left, so that they go where they save most.
NEARLY_ALL = 0.97
PRICE_STEP = 1.15
MOST_BOARD_BITS = 1 << 30  # factors times lines


def has_room(problem: Problem, rank: int) -> bool:
    return room_for(rank) * sum(problem.data.shape) <= MOST_BOARD_BITS


def _cooling(problem: Problem, work: float) -> Iterator[float]:
    """How far the annealing has come at the end of each step. Given work, the clock counts only in its second half."""
    steps = max(work / STEP_WORK, FEWEST_STEPS)
    seconds = problem.stop.seconds_left()
    progress = 0.0
    step = 0
    while progress < 1 and not problem.stop:
        step += 1
        elapsed = 1 - problem.stop.seconds_left() / seconds if seconds < math.inf else 0
        progress = min(max(step / steps, elapsed if work == math.inf else 2 * elapsed - 1), 1)
        yield progress


def _advance(board: Board, record: Array, prices: CoverPrices, work: int, temperature: float) -> None:
    """`record` is how the moves have fared."""
    slots, words = board.members.shape
    sets = np.zeros(words, np.uint64), np.zeros(words, np.uint64), np.zeros(board.holds.shape[1], np.uint64)
    lists = np.zeros(slots, np.int64), np.zeros(slots, np.int64), np.empty(64 * words, np.int64)
    anneal_cover(board, CoverRoom(*sets, *lists, *record), prices, work, temperature)


def _price(board: Board, prices: CoverPrices) -> float:
    return (
        prices.factor * board.counters[RANK]
        + board.sizes.sum(axis=0) @ prices.lines
        + prices.miss * board.counters[MISSED]
    )


def smallest(problem: Problem, starts: list[FactorLists], prices: CoverPrices, work: float, seed: int) -> FactorLists:
    """The cheapest cover that is met. The cost of each is the ones that it misses. `work` is for each chain."""
    rng = np.random.default_rng(seed)
    cells = empty_board(problem.data)

    def set_up(factors: FactorLists) -> Board:
        board = with_factors(cells, factors, rng)
        board.counters[MISSED] = factors.cost
        return board

    def cover_on(board: Board) -> FactorLists:
        return factors_on(board)._replace(cost=float(board.counters[MISSED]))

    count = max(CHAINS if work < math.inf else problem.pool.threads, len(starts))
    boards = [set_up(starts[chain % len(starts)]) for chain in range(count)]
    price = functools.partial(_price, prices=prices)
    lowest, best = price(min(boards, key=price)), cover_on(min(boards, key=price))
    records = np.zeros((count, 3, MOVES))
    guide = prices if prices.miss > NEARLY_FREE else prices._replace(miss=max(prices.lines) or prices.factor)
    met = 0
    for progress in _cooling(problem, work):
        temperature = HOTTEST * (max(prices.lines) or prices.factor) * (1 - progress)
        step = int(min(STEP_WORK, work / FEWEST_STEPS))
        steps = (
            functools.partial(_advance, *chain, guide, step, temperature) for chain in zip(boards, records, strict=True)
        )
        problem.pool.each(operator.call, steps)
        is_tight = boards[0].counters[MISSED] >= NEARLY_ALL * prices.spare > 0
        guide = guide._replace(miss=max(guide.miss * PRICE_STEP ** (1 if is_tight else -1), prices.miss))
        if progress * MEETINGS >= met + 1:
            met = int(progress * MEETINGS)
            leader = min(boards, key=price)
            if price(leader) < lowest:
                lowest, best = price(leader), cover_on(leader)
                problem.watch.found(round(lowest))
            boards = [leader, *(set_up(cover_on(leader)) for _ in boards[1:])]
        boards = [set_up(cover_on(board)) if is_full(board) else board for board in boards]
    leader = min(boards, key=price)
    return cover_on(leader) if price(leader) < lowest else best
