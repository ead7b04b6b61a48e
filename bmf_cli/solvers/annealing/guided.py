"""`boolean -k auto --attributes`: a search that starts from the roles of the attributes, beside the usual one.

The result with the shorter description wins, where a factor's rows may be named by a rule and its exceptions.
"""

from dataclasses import replace

import numpy as np

from bmf_cli.core.attributes import Attributes
from bmf_cli.core.matrix import as_sparse
from bmf_cli.solvers.annealing.constraints import narrowed, within_limits
from bmf_cli.solvers.annealing.duplicates import without_duplicates, without_variants
from bmf_cli.solvers.annealing.shortest import ShortestSearch, factors_of
from bmf_cli.solvers.base.factor_cells import uncovered
from bmf_cli.solvers.base.sparse_factors import SparseFactors
from bmf_cli.solvers.noise.em import Fitted
from bmf_cli.solvers.rules.learning import RuleLearner
from bmf_cli.solvers.rules.roles import find_roles

# What rules save counts for a little more than its bits. Where a department is just the union of its job titles, a role
# for it takes about as many bits as repeating its columns in theirs, and people would rather have the role.
RULE_WEIGHT = 1.25

# Shares of the time that is left.
ROLES_TIME = 0.4
GUIDED_TIME = 0.5


def _given_and_roles(search: ShortestSearch, learner: RuleLearner) -> SparseFactors:
    """The given factors, followed by the roles among the ones that they leave. All keep to the limits."""
    problem, base, constraints = search.problem, search.base, search.constraints
    left = uncovered(as_sparse(problem.data.matrix), base.rows.transposed(), base.columns)
    with problem.on(replace(problem.data, matrix=left)).within(ROLES_TIME * problem.stop.seconds_left()) as timed:
        roles = find_roles(timed, learner)
    joined = narrowed(problem.data, base.joined(roles), constraints, may_add=True)
    joined = joined.take(np.arange(min(joined.rank, search.aim.most_factors)))
    return within_limits(problem, joined, constraints, may_add=False)


def _beside(search: ShortestSearch, fixed: SparseFactors) -> Fitted:
    """Hold these factors fixed, and add those that no rule explains, such as projects."""
    problem, constraints = search.problem, search.constraints._replace(anchored=fixed.rank)
    with problem.within(GUIDED_TIME * problem.stop.seconds_left()) as timed:
        found = factors_of(replace(search, problem=timed, constraints=constraints, base=fixed).run([]))
    found = without_variants(problem.data, without_duplicates(found, constraints), constraints)
    return search.pruned(search.fitted(found))


def search_with_attributes(search: ShortestSearch, starts: list[SparseFactors], attributes: Attributes) -> Fitted:
    learner = RuleLearner(attributes, min(search.problem.data.shape))

    def bits(fitted: Fitted) -> float:
        holders = fitted.u.transposed()
        saved = sum(learner.learn(holders.row(factor))[1] for factor in range(holders.rows))
        return fitted.bits - RULE_WEIGHT * saved

    fixed = _given_and_roles(search, learner)
    if fixed.rank == search.base.rank:
        return search.run(starts)
    return min(_beside(search, fixed), search.run(starts), key=bits)
