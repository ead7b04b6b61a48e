"""The options of a run, checked once for the commands and the Python API alike."""

import math
from dataclasses import asdict, dataclass, fields
from typing import Any

from bmf_cli.core.errors import InputError, quote, require, require_choice, require_positive, require_whole
from bmf_cli.core.limits import MAX_RANK, MAX_THREADS, WORD_RANK
from bmf_cli.core.objective import Objective

OUTPUT_FORMATS = ("csv", "parquet", "npz", "pairs")
CORESETS = ("sensitivity", "lightweight", "none")
METHODS = {
    "frobenius": ("search", "sketch", "exact"),
    "lp": ("search", "sketch", "bicriteria", "exact"),
    "gf2": ("search", "sketch", "bicriteria", "exact"),
    "boolean": ("search", "exact"),
    "kbmf-plus": ("kbmf-plus", "kbmf"),
}
DEFAULT_EPS = 0.5  # shapes a sketch or the bicriteria groups when no --eps is given


@dataclass(frozen=True)
class Settings:
    """What to solve, by which method, and with which means."""

    command: str
    rank: int
    objective: Objective
    method: str = "search"
    seed: int = 0
    effort: float | None = None
    time_limit: float | None = None
    eps: float | None = None
    coreset: str | None = None
    coreset_size: int | None = None
    init: str | None = None
    threads: int | None = None
    stream: bool = False
    passes: int | None = None
    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        require(self.rank is not None and self.seed is not None, "The rank and the seed must be whole numbers.")
        require_whole("-k", self.rank, 1, MAX_RANK)
        require_whole("--seed", self.seed, 0, 2**63 - 1)
        require_whole("--coreset-size", self.coreset_size, 1)
        require_whole("--threads", self.threads, 1, MAX_THREADS)
        require_whole("--passes", self.passes, 2)
        require_whole("--workers", self.workers, 1, MAX_THREADS)
        require_positive("--effort", self.effort)
        require_positive("--time-limit", self.time_limit)
        require_choice("--coreset", self.coreset, CORESETS)
        self._check_method()
        self._check_rank()
        self._check_combinations()

    def _check_rank(self) -> None:
        if self.rank <= WORD_RANK:
            return
        limit = f"-k is {self.rank}, and {{}} goes up to {WORD_RANK}. Lower it, or use {{}} up to {MAX_RANK:,}."
        require(
            self.objective.product != "gf2", limit.format("the GF(2) product", "boolean, frobenius or lp, which go")
        )
        require(self.searches, limit.format(f"the paper's method {self.method}", "the default search, which goes"))

    def _check_method(self) -> None:
        offered = METHODS[self.command]
        if self.method not in offered:
            others = [command for command, methods in METHODS.items() if self.method in methods]
            reason = f"The paper defines it for {', '.join(others)}. " if others else ""
            raise InputError(
                f"{self.command} has no --method {quote(self.method)}. {reason}Use one of {', '.join(offered)}."
            )
        if self.eps != 0 or not self.searches:
            require_positive("--eps", self.eps)
        if self.command == "kbmf-plus":
            for flag, value in (("--effort", self.effort), ("--time-limit", self.time_limit), ("--eps", self.eps)):
                require(value is None, f"kbmf-plus does a fixed amount of work. Leave out {flag}.")
        require(
            self.method != "kbmf" or self.objective.is_symmetric,
            "kBMF gives each row its nearest factor, whatever errors cost. Leave out --baseline, or the other costs.",
        )
        require(
            self.init is None or self.searches,
            f"--method {self.method} does not start from given factors. Leave out --init, or use search.",
        )
        require(
            self.method != "exact" or not self.wants_coreset,
            "--method exact proves its answer on all the data. Leave out --coreset and --coreset-size.",
        )

    def _check_combinations(self) -> None:
        require(not (self.workers and self.scheduler), "Give --workers or --scheduler, not both.")
        if self.coreset == "none":
            require(self.coreset_size is None, "--coreset none takes no sample. Leave out --coreset-size.")
            require(not self.in_passes, "Passes keep only a coreset of the rows. Leave out --coreset none.")
        if self.passes is not None:
            require(self.in_passes, "--passes counts the passes of --stream, --workers or --scheduler. Add one.")
            require(
                self.passes == 2 or self.method not in ("bicriteria", "kbmf"),
                f"Further passes solve one rank-k V again, which would undo {self.method}. Leave out --passes.",
            )

    @property
    def searches(self) -> bool:
        """Whether the method is the search, with a proof beside it or without."""
        return self.method in ("search", "exact")

    @property
    def wants_coreset(self) -> bool:
        return self.coreset not in (None, "none") or self.coreset_size is not None

    @property
    def distributed(self) -> bool:
        return self.workers is not None or self.scheduler is not None

    @property
    def in_passes(self) -> bool:
        return self.stream or self.distributed

    @property
    def effort_scale(self) -> float:
        """A time limit alone means "search for this long"."""
        if self.effort is not None:
            return self.effort
        return 1.0 if self.time_limit is None else math.inf

    def listed(self) -> dict[str, Any]:
        listed = asdict(self)
        del listed["command"], listed["objective"]
        listed |= {"miss_cost": self.objective.miss_cost, "from_below": self.objective.from_below}
        return listed | {"effort": None if self.effort_scale == math.inf else self.effort_scale}


def command_of(objective: Objective) -> str:
    if objective.product != "integer":
        return objective.product
    return "frobenius" if objective.p == 2 else "lp"


def objective_of(
    command: str, product: str | None = None, p: float | None = None, miss_cost: float = 1, from_below: bool = False
) -> Objective:
    """What a command minimizes, given its options."""
    if command != "kbmf-plus":
        product = command if command in ("boolean", "gf2") else "integer"
    if product in (None, "integer"):
        return Objective("integer", (1 if command == "lp" else 2) if p is None else p, miss_cost, from_below)
    # A wrong cell costs the same under any p, so another p would be a request that changes nothing.
    require(p in (None, 1, 2), f"The {product} product counts wrong cells, whatever p is. Leave out -p.")
    return Objective(str(product), 2, miss_cost, from_below)


def take_objective(command: str, options: dict[str, Any]) -> Objective:
    """Move the options that make the objective out of `options`."""
    return objective_of(
        command, **{field.name: options.pop(field.name) for field in fields(Objective) if field.name in options}
    )
