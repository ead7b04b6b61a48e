"""The paper's heuristics. kBMF takes k-means centres, moved to their nearest rows, as V; kBMF+ adds the exact U."""

from bmf_cli.core.factorization import Factorization
from bmf_cli.core.settings import Settings
from bmf_cli.solvers.base.basis import Basis
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.methods import method_of
from bmf_cli.solvers.proofs.spectral import SpectralBound, spectral_bound, spectral_work
from bmf_cli.solvers.solution import Solution
from bmf_cli.solvers.starts.clustering import kbmf_v

# A run's work, by which the spectral bound is judged cheap.
WORK_PER_ONE = 2.5  # for each factor, over all of Lloyd's steps
FIXED_WORK = 500_000
BOUND_SHARE = 0.05


def solve(problem: Problem, coreset: WeightedMatrix, settings: Settings, start: Factorization | None) -> Solution:
    v = kbmf_v(problem.on(coreset), settings.seed)
    clustering_work = WORK_PER_ONE * coreset.matrix.count_ones() * problem.rank
    work = clustering_work + problem.step_work(problem.data.rows) + FIXED_WORK
    bound = 0.0
    if problem.is_complete and spectral_work(problem) < BOUND_SHARE * work:
        bound = spectral_bound(problem)
    basis = Basis.of_bitmasks(v, problem.rank, one_factor_each=method_of(settings).one_factor_each)
    return Solution(basis, bound=bound, bound_by=SpectralBound.name)
