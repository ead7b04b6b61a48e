"""Matrices as the solvers take them."""

import numpy as np
import pytest

from bmf_cli.core.objective import Objective
from bmf_cli.core.packed import BitMatrix
from bmf_cli.solvers.problem import Problem
from bmf_cli.solvers.weighted import WeightedMatrix
from support import oracle

every_objective = pytest.mark.parametrize("product,p", oracle.OBJECTIVES)
with_and_without_gaps = pytest.mark.parametrize("missing", [0, 0.2])


def problem_of(a, rank, product, p):
    data, _ = WeightedMatrix.of(BitMatrix.from_cells(a == 1, ~np.isnan(a))).merge_rows()
    return Problem(data, rank, Objective(product, p))
