"""The groups in which kernels are loaded. A run loads only those that it needs, and a kernel may be in several."""

from enum import Flag, auto

from bmf_cli.core.objective import Objective


class Group(Flag):
    NONE = 0
    BASICS = auto()  # merging, sampling, local moves, and the cell counts
    INTEGER = auto()  # the exact step, for each product
    BOOLEAN = auto()
    GF2 = auto()
    SPARSE = auto()  # the exact step and the cell counts on sparse data, and above rank 64
    SPARSE_STARTS = auto()  # greedy factors and covers
    FOOLING_SETS = auto()
    SIZES = auto()  # the annealing: on covers...
    ANNEALING = auto()  # ...and on factors that may cover zeros
    UPDATING = auto()  # revising given factors
    CHOOSING = auto()  # a row's factors under penalties
    NOISE = auto()  # the likelihood of the noise model
    CHECKS = auto()  # the search for parity checks
    PROOFS = auto()
    LOCAL_SEARCH = auto()

    @staticmethod
    def of_steps(objective: Objective, is_sparse: bool) -> "Group":
        """What it takes to assign rows, and to count their cost."""
        return (
            Group.BASICS
            | Group[objective.product.upper()]
            | (Group.SPARSE | Group.CHOOSING if is_sparse else Group.NONE)
        )
