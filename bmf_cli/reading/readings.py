"""After a refusal: ways to read the input that have been tried, and work.

Each try is a run of the real reader. One that is refused in turn may know remedies of its own, which are followed.
"""

import heapq
import itertools
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from bmf_cli.core.control import Watch
from bmf_cli.core.errors import BmfError, Doubt, InputError, Remedy
from bmf_cli.core.threads import SERIAL
from bmf_cli.reading.dataset import Dataset, Pass
from bmf_cli.reading.guesses import other_layouts
from bmf_cli.reading.inputs import Input
from bmf_cli.reading.options import ReadOptions

MOST_READINGS = 4
MOST_TRIES = 40
MOST_SECONDS = 20  # of trying, once there is something to offer
LEAST_LIKELIHOOD = 0.05
FURTHER_STEP = 0.97  # of two readings that are as likely, the simpler comes first
WHOLE_BYTES = 32 << 20  # up to here, a reading that works on the start is tried on all of it


class Reading(NamedTuple):
    options: ReadOptions
    rows: int
    columns: int
    ones: int
    missing: int
    meaning: str
    is_sampled: bool

    def listed(self) -> dict[str, Any]:
        facts = {"flags": self.options.flags(), "rows": self.rows, "columns": self.columns, "ones": self.ones}
        return facts | {"meaning": self.meaning} | ({"sampled": True} if self.is_sampled else {})

    def described(self) -> str:
        start = " at the start" if self.is_sampled else ""
        return f"{self.rows:,} x {self.columns:,} with {self.ones:,} ones{start}: {self.meaning}"


def _read(given: Input, options: ReadOptions, is_trial: bool) -> Reading:
    dataset = Dataset.open(given, options, SERIAL, is_trial=is_trial)
    blocks = Pass(dataset, SERIAL, Watch())
    for _ in blocks:
        pass
    facts = blocks.describe()
    return Reading(
        options, facts["rows"], facts["columns"], facts["ones"], facts["missing"], "", dataset.was_cut(blocks.census)
    )


def _tried(given: Input, options: ReadOptions) -> Reading:
    reading = _read(given, options, is_trial=True)
    is_small = sum(source.size for source in given.sources) <= WHOLE_BYTES
    return _read(given, options, is_trial=False) if reading.is_sampled and is_small else reading


def _simplest(given: Input, reading: Reading, steps: list[Remedy]) -> Reading:
    """A threshold may have been needed only to get to see the totals."""
    for step in steps:
        if "threshold" in step.changes and step.changes["threshold"] is not None:
            with suppress(InputError):
                reading = _tried(given, replace(reading.options, threshold=None))
                steps = [other for other in steps if other is not step]
    latest = {
        tuple(step.changes) if "header_lines" in step.changes else place: step for place, step in enumerate(steps)
    }
    return reading._replace(meaning="; ".join(step.meaning for step in latest.values()))


def _search(given: Input, options: ReadOptions, first_steps: list[Remedy]) -> Iterator[Reading]:
    """Likeliest first."""
    numbers = itertools.count()
    queue: list[tuple[float, int, ReadOptions, list[Remedy]]] = []
    seen = {options}

    def add(likelihood: float, base: ReadOptions, steps: list[Remedy], remedies: Iterable[Remedy]) -> None:
        for remedy in remedies:
            with suppress(InputError):  # the options may not go together
                changed = replace(base, **remedy.changes)
                if changed not in seen and likelihood * remedy.likelihood >= LEAST_LIKELIHOOD:
                    seen.add(changed)
                    heapq.heappush(queue, (-likelihood * remedy.likelihood, next(numbers), changed, [*steps, remedy]))

    add(1.0, options, [], first_steps)
    for _ in range(MOST_TRIES):
        if not queue:
            return
        unlikelihood, _, tried, steps = heapq.heappop(queue)
        try:
            yield _simplest(given, _tried(given, tried), steps)
        except InputError as error:
            add(-unlikelihood * FURTHER_STEP, tried, steps, error.remedies if isinstance(error, Doubt) else ())


def readings_after(error: InputError) -> list[Reading]:
    """Nothing, unless it was the reading of an input that failed."""
    if error.attempt is None:
        return []
    given, options = error.attempt
    error.attempt = None  # it holds open files
    steps = list(error.remedies) if isinstance(error, Doubt) else []
    found: dict[tuple[Any, ...], Reading] = {}
    deadline = time.monotonic() + MOST_SECONDS
    with suppress(BmfError, OSError, MemoryError):  # the refusal itself matters more
        given = given.again()
        if options.layout == "wide" or not steps:
            steps += other_layouts(given, options)
        for reading in _search(given, options, steps):
            if reading.ones and (min(reading.rows, reading.columns) > 1 or not found):
                found.setdefault((*reading[1:5], reading.options.long, reading.options.true), reading)
            if len(found) == MOST_READINGS or (found and time.monotonic() > deadline):
                break
    return list(found.values())
