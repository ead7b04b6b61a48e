"""The best bitmask for each line, given the other side's bitmasks: the paper's Algorithms 1 and 2.

This module shares the lines among the threads, and cuts corners when a deadline demands it. A line's answer depends
on that line alone, so it is the same however the lines are split.
"""

import math
from collections.abc import Iterator

from bmf_cli.core.bits import Array
from bmf_cli.core.control import Stop
from bmf_cli.core.objective import GF2, INTEGER, Objective
from bmf_cli.core.threads import SERIAL, Pool
from bmf_cli.kernels.argmin.forms import Assignment, LineSolver, line_work
from bmf_cli.kernels.argmin.moves import ALL_MOVES, NO_MOVES, ONLY_TAKE
from bmf_cli.kernels.lines import Lines, take
from bmf_cli.kernels.runtime.lanes import WIDE_LANES

SECONDS_PER_WORK = 2e-9  # on the slow side, since deadlines rest on it
CHUNK_WORK = 8_000_000  # some milliseconds: enough to be worth a thread, and little enough to stop on time
CHUNKS_AHEAD = 4  # for each thread
CHEAP_LINE_WORK = 2500  # up to here, an exact step is hardly slower than the quickest moves
LEAST_SAVING = 4  # moves replace the exact step before the deadline only if they are so many times quicker
OVERDUE_SETS = 3  # to decode by, past the deadline: under light noise one of them nearly always serves
MOVES_OVERHEAD = 8  # words and factors that a line's moves cost beyond its own


def best_bitmasks(
    lines: Lines,
    other_bitmasks: Array,
    rank: int,
    objective: Objective,
    pool: Pool = SERIAL,
    warm_start: Array | None = None,
    stop: Stop | None = None,
    quick: bool = False,
) -> Assignment:
    """Return each line's bitmask and cost, and whether the bitmask is proved optimal.

    No line does worse than in `warm_start`. Up to EXACT_RANK all lines are proved, unless `quick` asks for local moves
    only. As a deadline nears, lines get local moves instead. Past it, they keep their warm start.
    """
    count = len(lines)
    result = Assignment.unsolved(count)
    solver = LineSolver(lines, other_bitmasks, rank, objective)
    exact_work = line_work(lines, rank, objective)
    moves_work = (lines.words + MOVES_OVERHEAD) * rank * (rank + MOVES_OVERHEAD) / 2
    moves_save_time = exact_work > LEAST_SAVING * moves_work
    is_hasty = stop is not None and stop.is_hasty

    def seconds_left() -> float:
        return math.inf if stop is None else stop.seconds_left()

    def seconds_to_move(first: int) -> float:
        """What local moves would take on the lines from `first` on."""
        return (count - first) * moves_work * SECONDS_PER_WORK / pool.threads

    def is_late(first: int) -> bool:
        return moves_save_time and (is_hasty or seconds_left() < seconds_to_move(first))

    def solve_chunk(span: slice) -> None:
        part = take(lines.packed, span)
        out = Assignment(*(array[span] for array in result))
        initial = None if warm_start is None else warm_start[span]
        is_overdue = seconds_left() < 0
        if is_overdue and warm_start is not None:
            solver.move(part, out, initial, NO_MOVES)
        elif objective.kind == GF2 and not quick and warm_start is None and is_late(span.start):
            # Over GF(2), local moves cannot find a good bitmask without a start.
            solver.decode(part, out, OVERDUE_SETS if is_overdue else None)
        elif is_overdue and (quick or exact_work > CHEAP_LINE_WORK):
            solver.move(part, out, initial, ONLY_TAKE)
        elif quick or is_late(span.start):
            is_very_late = moves_save_time and seconds_left() < seconds_to_move(span.start) / 2
            solver.move(part, out, initial, ONLY_TAKE if is_very_late else ALL_MOVES)
        else:
            solver.solve(part, out)
            solver.improve(part, out, initial)

    def chunks() -> Iterator[slice]:
        together = 1 if objective.kind == INTEGER else WIDE_LANES  # lines that a transform takes at once
        first = 0
        while first < count:
            work = moves_work if quick or is_late(first) or seconds_left() < 0 else exact_work
            end = min(first + max(int(CHUNK_WORK / work) // together, 1) * together, count)
            yield slice(first, end)
            first = end

    workers = pool if count * exact_work > CHUNK_WORK else SERIAL
    for _ in workers.map(solve_chunk, chunks(), CHUNKS_AHEAD * pool.threads):
        pass
    if solver.weights.unit != 1:
        result.costs[:] *= solver.weights.unit
    return result
