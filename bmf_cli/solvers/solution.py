"""What the solve step hands to the assign step."""

from dataclasses import dataclass, field
from typing import Any

from bmf_cli.core.bits import Array
from bmf_cli.core.matrix import Matrix
from bmf_cli.core.rules import Rule
from bmf_cli.solvers.base.basis import Basis, Candidate
from bmf_cli.solvers.noise.description import Description


@dataclass(frozen=True)
class Solution:
    """V, and what the method learnt on the way to it."""

    basis: Basis
    stopped_by: str = "finished"
    bound: float = 0.0  # on the cost of all the data
    warm_start: Matrix | None = None  # a good U for the rows of the problem
    alternatives: tuple[Candidate, ...] = ()  # the assign step takes one of these if it costs less on all the data
    details: dict[str, Any] = field(default_factory=dict)  # for the report
    bound_by: str | None = None  # the argument that gave the bound
    is_assigned: bool = False  # `warm_start` is the final U, and the assign step only drops its needless ones
    sources: dict[int, int] = field(default_factory=dict)  # maps a factor to the given factor that it comes from
    witnesses: dict[str, Array] = field(default_factory=dict)  # for the report: [row, column] of the problem's cells
    description: Description | None = None  # under -k auto
    rules: list[Rule | None] | None = None  # for each factor, with --attributes
