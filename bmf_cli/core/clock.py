"""The wall time of a run, by phase."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Clock:
    """The seconds spent in each phase, and in all since it was made."""

    def __init__(self) -> None:
        self.started = time.perf_counter()
        self.spent = dict.fromkeys(("read", "load", "solve", "write"), 0.0)

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self.spent[phase] += time.perf_counter() - started

    def seconds(self) -> dict[str, float]:
        timed = self.spent | {"total": time.perf_counter() - self.started}
        return {phase: round(seconds, 4) for phase, seconds in timed.items()}
