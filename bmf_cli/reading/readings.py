"""After a refusal: ways to read the input that have been tried, and work.

Each try is a run of the real reader. One that is refused in turn may know remedies of its own, which are followed.
"""

import heapq
import itertools
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from bmf_cli.core.control import Watch
from bmf_cli.core.errors import BmfError, Doubt, InputError, Remedy
from bmf_cli.core.threads import SERIAL
from bmf_cli.reading.dataset import Dataset, Pass
from bmf_cli.reading.guesses import other_layouts
from bmf_cli.reading.inputs import Input
from bmf_cli.reading.meanings import losses_of
from bmf_cli.reading.options import ReadOptions

MOST_READINGS = 4
MOST_TRIES = 40
MOST_SECONDS = 20  # of trying, once there is something to offer
LEAST_LIKELIHOOD = 0.05
FURTHER_STEP = 0.97  # of two readings that are as likely, the simpler comes first
DOUBTED = 0.3  # a reading that would be warned of comes after those that its remedies lead to
WHOLE_BYTES = 32 << 20  # up to here, a reading that works on the start is tried on all of it


class Reading(NamedTuple):
    options: ReadOptions
    rows: int
    columns: int
    ones: int
    missing: int
    meaning: str
    is_sampled: bool
    doubts: Sequence[Doubt]

    def listed(self) -> dict[str, Any]:
        facts = {"flags": self.options.flags(), "rows": self.rows, "columns": self.columns, "ones": self.ones}
        return (
            facts | {"missing": self.missing, "meaning": self.meaning} | ({"sampled": True} if self.is_sampled else {})
        )

    def described(self) -> str:
        start = " at the start" if self.is_sampled else ""
        gaps = f" and {self.missing:,} missing" * bool(self.missing)
        return f"{self.rows:,} x {self.columns:,} with {self.ones:,} ones{gaps}{start}: {self.meaning}"

    @property
    def says_little(self) -> bool:
        """Such a reading has lost the zeros."""
        return self.ones + self.missing == self.rows * self.columns


def _read(given: Input, options: ReadOptions, is_trial: bool) -> Reading:
    dataset = Dataset.open(given, options, SERIAL, is_trial=is_trial)
    blocks = Pass(dataset, SERIAL, Watch())
    for _ in blocks:
        pass
    facts = blocks.describe()
    counts = facts["rows"], facts["columns"], facts["ones"], facts["missing"]
    return Reading(
        options, *counts, "; ".join(losses_of(dataset.first)), dataset.was_cut(blocks.census), dataset.doubts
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
    return reading._replace(
        meaning="; ".join(filter(None, [*(step.meaning for step in latest.values()), reading.meaning]))
    )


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
    put_off: dict[ReadOptions, Reading] = {}
    for _ in range(MOST_TRIES):
        if not queue:
            return
        unlikelihood, _, tried, steps = heapq.heappop(queue)
        if tried in put_off:
            yield put_off.pop(tried)
            continue
        try:
            reading = _simplest(given, _tried(given, tried), steps)
        except InputError as error:
            add(-unlikelihood * FURTHER_STEP, tried, steps, error.remedies if isinstance(error, Doubt) else ())
            continue
        if not reading.doubts:
            yield reading
            continue
        add(-unlikelihood * FURTHER_STEP, tried, steps, _remedies_of(reading.doubts))
        put_off[tried] = reading
        heapq.heappush(queue, (unlikelihood * DOUBTED, next(numbers), tried, steps))
    yield from put_off.values()


def _remedies_of(doubts: Iterable[Doubt]) -> list[Remedy]:
    return [remedy for doubt in doubts for remedy in doubt.remedies]


def _readings(given: Input, options: ReadOptions, steps: list[Remedy], tries_layouts: bool) -> list[Reading]:
    found: dict[tuple[Any, ...], Reading] = {}
    deadline = time.monotonic() + MOST_SECONDS
    with suppress(BmfError, OSError, MemoryError):  # the refusal itself matters more
        given = given.again()
        for reading in _search(given, options, [*steps, *(other_layouts(given, options) if tries_layouts else ())]):
            is_a_line = min(reading.rows, reading.columns) == 1
            if reading.ones and not (is_a_line if found else reading.says_little):
                found.setdefault((*reading[1:5], reading.options.long, reading.options.true), reading)
            if len(found) == MOST_READINGS or (found and time.monotonic() > deadline):
                break
    return list(found.values())


def readings_beside(dataset: Dataset) -> list[Reading]:
    """For an input that has been read with a warning."""
    return _readings(dataset.input, dataset.options, _remedies_of(dataset.doubts), tries_layouts=False)


def readings_after(error: InputError) -> list[Reading]:
    """Nothing, unless it was the reading of an input that failed."""
    if error.attempt is None:
        return []
    given, options = error.attempt
    error.attempt = None  # it holds open files
    steps = list(error.remedies) if isinstance(error, Doubt) else []
    return _readings(given, options, steps, options.layout == "wide" or not steps)
