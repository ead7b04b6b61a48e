"""What a method is given, and what it returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bmf_cli.bits import Array
from bmf_cli.control import Watch
from bmf_cli.settings import Settings
from bmf_cli.solvers.alternation import Problem
from bmf_cli.solvers.basis import Basis


class Start(NamedTuple):
    """Given factors, as codes. U is known only if they were made from the same rows."""

    v: Array
    u: Array | None = None


@dataclass(frozen=True)
class Task:
    problem: Problem
    settings: Settings
    watch: Watch
    is_complete: bool = True  # the problem holds all the data, and not a coreset
    start: Start | None = None


@dataclass(frozen=True)
class Solution:
    basis: Basis
    stopped_by: str = "finished"
    bound: float = 0.0  # on all the data
    hints: Array | None = None  # a good code for each row of the problem
    rivals: tuple[Array, ...] = ()  # each a V that must not cost less on all the data
    details: dict[str, Any] = field(default_factory=dict)
