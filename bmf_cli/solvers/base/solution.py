"""What the solve step hands to the assign step."""

from dataclasses import dataclass, field
from typing import Any

from bmf_cli.core.bits import Array
from bmf_cli.core.matrix import Matrix
from bmf_cli.solvers.base.basis import Basis, Candidate


@dataclass(frozen=True)
class Solution:
    """V, and what the method learnt on the way to it."""

    basis: Basis
    stopped_by: str = "finished"
    bound: float = 0.0  # on the cost of all the data
    hints: Matrix | None = None  # a good U for the rows of the problem
    rivals: tuple[Candidate, ...] = ()  # that must not cost less on all the data, and have not been priced on it
    details: dict[str, Any] = field(default_factory=dict)  # for the report
    bound_by: str | None = None  # the argument that gave the bound
    is_assigned: bool = False  # the hints are the answer's U, which the assign step only rids of needless ones
    sources: dict[int, int] = field(default_factory=dict)  # for each factor that was given, which one it was
    witnesses: dict[str, Array] = field(default_factory=dict)  # for the report: [row, column] of the problem's cells
