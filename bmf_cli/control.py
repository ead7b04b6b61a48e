"""Threads, stopping and progress: what a run needs in order to use the cores and to end on time."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self, TypeVar

import numpy as np

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

GRACE = 0.15  # seconds that the exact steps may still take after a signal or the time limit


class Pool:
    """Ordered maps over threads. With no threads, the caller does the work itself."""

    def __init__(self, threads: int = 0) -> None:
        self.threads = max(threads, 1)
        self._executor = ThreadPoolExecutor(threads, "bmf") if threads else None

    def map(
        self, function: Callable[[Item], Outcome], items: Iterable[Item], ahead: int = 0
    ) -> Generator[Outcome, None, None]:
        """Yield the outcomes in order. Item i is drawn only after outcome i - `ahead` has been yielded.

        With a fixed `ahead`, items may depend on earlier outcomes and still not on the number of threads.
        """
        pending: deque[Future[Outcome]] = deque()
        try:
            for item in items:
                pending.append(self._submit(function, item))
                if len(pending) >= (ahead or self.threads + 1):
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()

    def _submit(self, function: Callable[[Item], Outcome], item: Item) -> Future[Outcome]:
        if self._executor:
            return self._executor.submit(function, item)
        done: Future[Outcome] = Future()
        try:
            done.set_result(function(item))
        except Exception as error:
            done.set_exception(error)  # to be raised in its turn
        return done

    def each(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
        work = list(items)
        if len(work) == 1:
            return [function(work[0])]
        return list(self.map(function, work, ahead=len(work) + 1))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._executor:
            self._executor.shutdown(cancel_futures=True)


SERIAL = Pool()


class Stop:
    """Tells a search to end, and the exact steps after it when they are overdue.

    Kernels poll `flag`. A stop made by `branch` also ends when its parent does.
    """

    def __init__(self) -> None:
        self.flag = np.zeros(1, np.int64)
        self.reason: str | None = None
        self.deadline = math.inf
        self._branches: list[Stop] = []
        self._parent: Stop | None = None
        self._timer: threading.Timer | None = None

    def __bool__(self) -> bool:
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
        branch.deadline, branch._parent = self.deadline, self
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
            self._timer.start()

    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def overdue(self) -> bool:
        return self.seconds_left() < 0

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
    """Hears how a run gets on, and can stop it. This one shows nothing."""

    def __init__(self) -> None:
        self.stop = Stop()
        self.can_wind_down = False  # a stop that is requested now still leads to a result

    def begin(self, phase: str) -> None:
        pass

    def advance(self, share: float, rows: int = 0) -> None:
        """A further share of the phase is done."""

    def found(self, cost: float) -> None:
        pass
