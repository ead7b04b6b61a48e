"""What the solve step hands to the assign step."""

from dataclasses import dataclass, field
from typing import Any

from bmf_cli.core.bits import Array
from bmf_cli.solvers.basis import Basis


@dataclass(frozen=True)
class Solution:
    """V, and what the method learnt on the way to it."""

    basis: Basis
    stopped_by: str = "finished"
    bound: float = 0.0  # on the cost of all the data
    hints: Array | None = None  # a good code for each row of the problem
    rivals: tuple[Array, ...] = ()  # each a V that must not cost less on all the data
    details: dict[str, Any] = field(default_factory=dict)  # for the report
