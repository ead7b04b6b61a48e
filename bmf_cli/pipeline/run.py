"""What every step of a run needs at hand."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from bmf_cli.core.control import GRACE, Clock, Stop, Watch
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.settings import Settings
from bmf_cli.core.threads import Pool
from bmf_cli.reading.attributes import Joined
from bmf_cli.reading.dataset import Dataset
from bmf_cli.reading.exclusive import Pairs
from bmf_cli.solvers.methods import Method, method_of

LEAST_SOLVING = 0.5  # of the time limit, however much is reserved for what follows


@dataclass(frozen=True)
class Run:
    """The input, the settings, and the means: threads, a watch for signals and progress, and a clock."""

    dataset: Dataset
    settings: Settings
    pool: Pool
    watch: Watch
    clock: Clock = field(default_factory=Clock)
    check: Callable[[Dataset, int], None] | None = None  # may refuse the run, given the number of columns
    absent_columns: list[str] = field(default_factory=list)  # of given factors; they have joined the input as zeros
    exclusive: Pairs | None = None  # of --exclusive, by name
    attributes: Joined | None = None
    old: Factorization | None = None  # what --update names

    @property
    def method(self) -> Method:
        return method_of(self.settings)

    @contextmanager
    def loading(self) -> Iterator[None]:
        """Time imports and the loading of kernels, which never count against the time limit."""
        self.watch.begin("loading kernels (they compile on the first run)")
        with self.clock.timing("load"):
            yield

    @contextmanager
    def solving(self, reserve: float = 0) -> Iterator[Stop]:
        """The stop of the solve step, whose deadline is `reserve` seconds before the time limit."""
        limit = self.settings.time_limit
        reserve += self.clock.spent["solve"]  # on the summary
        self.watch.begin("solving")
        with self.clock.timing("solve"), self.watch.stop.branch() as stop:
            if limit:
                least = 0 if self.settings.update else LEAST_SOLVING * limit  # revising old factors was solving too
                seconds = max(limit - reserve, least) + GRACE
                stop.deadline = min(stop.deadline, time.monotonic() + seconds)
            self.watch.can_wind_down = True
            yield stop
