"""Sharing work among threads, in a way that never changes its outcome."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self, TypeVar

from bmf_cli.core.errors import require_whole
from bmf_cli.core.limits import MAX_THREADS
from bmf_cli.core.machine import usable_cores

Item = TypeVar("Item")
Answer = TypeVar("Answer")


class Pool:
    """Ordered maps over threads. With no threads, the caller does the work itself."""

    def __init__(self, threads: int = 0) -> None:
        self.threads = max(threads, 1)
        self._executor = ThreadPoolExecutor(threads, "bmf") if threads else None

    def map(
        self, function: Callable[[Item], Answer], items: Iterable[Item], ahead: int = 0
    ) -> Generator[Answer, None, None]:
        """Yield the answers in order. Item i is drawn only after answer i - `ahead` has been yielded.

        With a fixed `ahead`, items may depend on earlier answers and still not on the number of threads.
        """
        ahead = ahead or self.threads + 1
        pending: deque[Future[Answer]] = deque()
        try:
            for item in items:
                pending.append(self._submit(function, item))
                if len(pending) >= ahead:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            for future in pending:
                future.cancel()

    def _submit(self, function: Callable[[Item], Answer], item: Item) -> Future[Answer]:
        if self._executor:
            return self._executor.submit(function, item)
        done: Future[Answer] = Future()
        try:
            done.set_result(function(item))
        except Exception as error:
            done.set_exception(error)  # to be raised in its turn
        return done

    def aside(self, function: Callable[[Item], object], item: Item) -> None:
        """Get ahead with something that the caller will do anyway, if there is a thread to spare."""
        if self.threads > 1:
            self._submit(function, item)

    def each(self, function: Callable[[Item], Answer], items: Iterable[Item]) -> list[Answer]:
        listed = list(items)
        if len(listed) == 1:
            return [function(listed[0])]
        return list(self.map(function, listed, ahead=len(listed) + 1))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._executor:
            self._executor.shutdown(cancel_futures=True)


SERIAL = Pool()


def thread_pool(threads: int | None) -> Pool:
    """Of the size that the user asked for, or else of all the cores that are allowed."""
    require_whole("--threads", threads, 1, MAX_THREADS)
    return Pool(threads or usable_cores())
