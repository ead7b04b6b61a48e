"""`boolean -k auto`: the factors whose description under the noise model is shortest.

The annealing holds each row's activity fixed, and EM then fits the activities to the factors that it found. Activity
can imitate nested factors, and factors can imitate activity. So two searches race: one starts from the activities that
the rows have without factors, and one from equal rows. The winner goes on.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.matrix import as_sparse
from bmf_cli.core.settings import Settings
from bmf_cli.kernels.annealing.counts import FitObjective
from bmf_cli.kernels.annealing.state import Constraints
from bmf_cli.solvers.annealing.common_columns import with_common_factors
from bmf_cli.solvers.annealing.fitting import Annealer
from bmf_cli.solvers.base.column_counts import ColumnCounts
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.sparse_factors import SparseFactors
from bmf_cli.solvers.noise.choice import NoisePenalties, with_likeliest_rows
from bmf_cli.solvers.noise.description import Description
from bmf_cli.solvers.noise.em import ROUGH_SHARE, USUAL_SHARE, Fitted, fit, fit_baseline
from bmf_cli.solvers.noise.shuffling import follow_from_totals
from bmf_cli.solvers.noise.themes import with_themes

# Shares of the effort. Under a time limit they are shares of the time that is left, so the last gets most of that.
RACE_SHARE = 0.12  # for each of the two
MAIN_SHARE = 0.55
LAST_SHARE = 0.2  # once the activities have been fitted to nearly final factors
LAST_TIME = 0.6  # the rest is for themes and the last fits

# Factors that save under such a share of the bits may be only the fullest corners of themes, and would block those. So
# themes are then also grown without them.
WEAK_SAVING = 0.02


def factors_of(fitted: Fitted) -> SparseFactors:
    return SparseFactors(fitted.u.transposed(), fitted.v)


def _shorter(*candidates: Fitted) -> Fitted:
    return min(candidates, key=lambda fitted: fitted.bits)


@dataclass(frozen=True)
class ShortestSearch:
    """The search on one matrix, whose rows all weigh 1. `base` has the given factors, which stay first."""

    problem: Problem
    aim: FitObjective
    constraints: Constraints
    base: SparseFactors
    settings: Settings

    @cached_property
    def baseline(self) -> Fitted:
        return fit_baseline(self.problem.data.matrix, self.problem.objective, self.problem.pool)

    def fitted(self, factors: SparseFactors, least_share: float = USUAL_SHARE) -> Fitted:
        problem = self.problem
        matrix = as_sparse(problem.data.matrix)
        return fit(
            matrix,
            factors.rows.transposed(),
            factors.columns,
            problem.objective,
            problem.pool,
            problem.stop,
            least_share,
        )

    def _annealed(
        self, starts: list[SparseFactors], activities: Array, share: float, time_share: float, may_extend: bool = False
    ) -> Fitted:
        """Anneal with these activities of the rows, for a share of the effort and of the time that is left."""
        problem = self.problem
        # The annealing pays for each factor's rows, so its bits are not those of the report.
        with problem.unwatched().within(time_share * problem.stop.seconds_left()) as timed:
            annealer = Annealer(timed, self.aim, self.constraints, self.base, self.settings.seed, activities)
            factors = annealer.run(starts, share * self.settings.effort_scale, may_extend)
        fitted = self.fitted(factors, ROUGH_SHARE if share == RACE_SHARE else USUAL_SHARE)
        problem.watch.found(round(fitted.bits))
        problem.watch.advance(share)
        return fitted

    def _strong_factors(self, first: Fitted, starts: list[SparseFactors]) -> Fitted:
        """Anneal, starting from the fit of the given factors."""
        best, activities = first, first.row_activities
        if np.ptp(activities) and not self.constraints.anchored:
            racers = (self._annealed(starts, each, RACE_SHARE, RACE_SHARE) for each in (activities, 0 * activities))
            best = _shorter(first, *racers)
            starts, activities = [factors_of(best)], best.row_activities
        best = _shorter(best, self._annealed(starts, activities, MAIN_SHARE, MAIN_SHARE, may_extend=True))
        if np.array_equal(activities, best.row_activities):
            return best
        return _shorter(best, self._annealed([factors_of(best)], best.row_activities, LAST_SHARE, LAST_TIME))

    def _with_likeliest_rows(self, fitted: Fitted) -> Fitted:
        """Let each row choose its factors under the model, unless the rows of a factor are bound."""
        if self.constraints.anchored or self.constraints.fewest[0] > 1:
            return fitted
        return with_likeliest_rows(fitted, self.problem.stop, self.constraints.most_row_factors)

    def pruned(self, fitted: Fitted) -> Fitted:
        """Drop the new factors that are chance or are too small, and put the others in order of evidence.

        A factor of one column has no evidence. It can only have come from a rule, and stays.
        """
        is_chance = follow_from_totals(fitted, self.baseline, self.settings.seed)
        given = self.base.rank
        fewest_rows, fewest_columns = self.constraints.fewest
        while True:
            evidence = fitted.evidence
            is_large_enough = (fitted.u.column_sums() >= fewest_rows) & (fitted.v.lengths() >= fewest_columns)
            is_real = ((evidence > 0) | (fitted.v.lengths() == 1)) & is_large_enough & ~is_chance
            order = given + np.argsort(-evidence[given:], kind="stable")
            kept = fitted.take(np.append(np.arange(given), order[is_real[order]]))
            if is_real[given:].all():
                return kept
            fitted = self._with_likeliest_rows(kept).converged(self.problem.stop)
            is_chance = np.zeros(kept.v.rows, np.bool_)

    def _with_themes(self, fitted: Fitted) -> Fitted:
        limits = self.constraints, self.aim.most_factors
        return with_themes(fitted, self._with_likeliest_rows, *limits, self.settings.effort_scale, self.problem.stop)

    def run(self, starts: list[SparseFactors]) -> Fitted:
        """Return the factors with their model. If nothing beats the given factors alone, return those."""
        problem, constraints = self.problem, self.constraints
        first = self.fitted(self.base) if self.base.rank else self.baseline
        problem.watch.found(round(first.bits))
        best = self._with_likeliest_rows(self._strong_factors(first, starts)).converged(problem.stop)
        if not (constraints.anchored or problem.objective.from_below or constraints.most_columns < 2):
            is_weak = first.bits > best.bits > (1 - WEAK_SAVING) * first.bits
            best = _shorter(*map(self._with_themes, [best, first] if is_weak else [best]))
        return _shorter(first, self.pruned(best))

    def described(self, fitted: Fitted) -> tuple[SparseFactors, NoisePenalties, Description]:
        """Add the factors of common columns, which are no part of the model.

        Also return the penalties at which a row takes each factor, and the model beside the one without factors.
        """
        counts = ColumnCounts.of(fitted.matrix, fitted.u, fitted.v, self.problem.pool)
        whole = with_common_factors(self.problem, factors_of(fitted), counts, self.constraints)
        rank = max(whole.rank, 1)  # a result has at least one factor
        is_common = np.isin(np.arange(rank), np.arange(fitted.v.rows, whole.rank))
        whole = whole.filled_to(rank)
        model = fitted.model if fitted.model.shares.any() else self.baseline.model
        model = model.with_shares(np.append(fitted.model.shares, np.zeros(rank - fitted.v.rows)))
        penalties = NoisePenalties.of(model, whole.columns, fitted.u.rows, is_common)
        return whole, penalties, Description(model, self.baseline.model)
