"""Timing a run, ending it on time or on a signal, and hearing how it gets on."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

import numpy as np

GRACE = 0.15  # seconds that the exact steps may still take after a signal or the time limit


class Stop:
    """Tells a search to end, and the exact steps after it when they are overdue.

    Kernels poll `flag`. A stop made by `branch` also ends when its parent does. Under one that `is_hasty`,
    the exact steps cut corners from the start.
    """

    def __init__(self, is_hasty: bool = False) -> None:
        self.is_hasty = is_hasty
        self.flag = np.zeros(1, np.int64)
        self.reason: str | None = None
        self.deadline = math.inf
        self._branches: list[Stop] = []
        self._parent: Stop | None = None
        self._timer: threading.Timer | None = None
        self._is_polled = False  # no thread could be started to watch the time

    def __bool__(self) -> bool:
        if self._is_polled and self.seconds_left() <= 0:
            self.request("time_limit")
        return self.reason is not None

    def request(self, reason: str) -> None:
        if self.reason is None or reason == "signal":
            self.reason = reason
        if reason == "signal":
            self.deadline = min(self.deadline, time.monotonic() + GRACE)
        self.flag[0] = 1
        for branch in list(self._branches):
            branch.request(reason)

    def branch(self, seconds: float = math.inf) -> "Stop":
        """A stop for one phase, which can be ended alone. Use it as a context manager."""
        branch = Stop()
        branch.deadline = self.deadline
        branch._parent = self
        branch._is_polled = self._is_polled
        self._branches.append(branch)
        if self.reason:
            branch.request(self.reason)
        branch._stop_in(seconds)
        return branch

    def _stop_in(self, seconds: float) -> None:
        self.deadline = min(self.deadline, time.monotonic() + seconds)
        if seconds <= 0:
            self.request("time_limit")
        elif seconds < threading.TIMEOUT_MAX:
            self._timer = threading.Timer(seconds, self.request, ["time_limit"])
            self._timer.daemon = True
            try:
                self._timer.start()
            except RuntimeError:
                self._is_polled = True

    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """End whatever still runs under this stop."""
        if self._timer:
            self._timer.cancel()
        self.request("finished")
        self.deadline = -math.inf
        if self._parent is not None:
            self._parent._branches.remove(self)


class Watch:
    """Receives a run's progress, and can stop the run. This base class shows nothing."""

    def __init__(self) -> None:
        self.stop = Stop()
        self.can_wind_down = False  # a stop that is requested now still leads to a result

    def begin(self, phase: str) -> None:
        pass

    def advance(self, share: float, rows: int = 0) -> None:
        """A further share of the phase is done."""

    def found(self, lowest: float) -> None:
        """The run has reached this value of what it lowers: a cost, a rank, a size or a length in bits."""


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
