"""The first half of --update: the old factors are revised on the whole matrix, before equal rows are merged."""

from dataclasses import replace

import numpy as np

from bmf_cli.core.bits import Array
from bmf_cli.core.blocks import Block
from bmf_cli.core.factorization import NUMBERED_FACTOR, Factorization, Report
from bmf_cli.core.matrix import as_sparse, in_best_form, smaller
from bmf_cli.core.sparse import SparseMatrix
from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.runtime.jit import load_groups
from bmf_cli.pipeline.run import Run
from bmf_cli.solvers.annealing.constraints import constraints_of
from bmf_cli.solvers.annealing.duplicates import groups_of_duplicates
from bmf_cli.solvers.base.problem import Problem
from bmf_cli.solvers.base.weighted import WeightedMatrix
from bmf_cli.solvers.update.penalties import OldFactors
from bmf_cli.solvers.update.revision import revised


def _is_new(old_names: list[str] | None, names: list[str] | None, count: int) -> Array:
    """Flag the rows or columns that the old factors did not have. Without names, none counts as new."""
    if old_names is None or names is None:
        return np.zeros(count, np.bool_)
    known = {*old_names}
    return np.array([name not in known for name in names])


def _with_duplicates(old: Factorization) -> set[str]:
    """The names of the factors that have the same columns as another."""
    names = old.factor_names
    groups = groups_of_duplicates(as_sparse(old.v_transposed.matrix.transposed()))
    return {names[factor] for group in groups for factor in group}


def _fill_and_row_shares(old: Factorization, names: list[str]) -> tuple[float | None, Array | None]:
    if old.is_plain or "missed_ones" not in old.report:
        return None, None
    report = old.report
    covered_ones = report["input"]["ones"] - report["missed_ones"]
    heights = {factor["name"]: factor["rows"] for factor in report["factors"]}
    shares = np.array([heights.get(name, 0) for name in names]) / report["input"]["rows"]
    return (covered_ones + 1) / (covered_ones + report["covered_zeros"] + 1), shares


def _old_factors(old: Factorization, start: Factorization, whole: Block, facts: Report) -> OldFactors:
    shape = whole.matrix.rows, whole.matrix.columns
    names, with_duplicates = start.factor_names, _with_duplicates(old)
    return OldFactors(
        as_sparse(start.u.matrix) if start.rows else SparseMatrix.zeros(shape[0], len(names)),
        as_sparse(start.v_transposed.matrix.transposed()),
        _is_new(old.u.labels if old.rows else None, whole.labels, shape[0]),
        _is_new(old.v_transposed.labels, whole.names, shape[1]),
        whole.labels is not None and facts["label_name"] != "line",
        np.array([not NUMBERED_FACTOR.fullmatch(name) for name in names]),
        np.array([name in with_duplicates for name in names]),
        *_fill_and_row_shares(old, names),
    )


def revise(
    run: Run, whole: Block, facts: Report, old: Factorization, start: Factorization
) -> tuple[Run, Block, Factorization]:
    """`old` is what --update names, and `start` the same laid out like `whole`, after any kept factors.

    Returns the run, the matrix and the start for the search. The matrix ends with the columns that the input lacks,
    and of those it keeps only the ones that a factor still has.
    """
    settings = run.settings
    with run.loading():
        load_groups(Group.of_steps(settings.objective, is_sparse=True) | Group.UPDATING)
    with run.solving() as stop:
        problem = Problem(WeightedMatrix.of(as_sparse(whole.matrix)), 0, settings.objective, run.pool, stop)
        factors = revised(problem, _old_factors(old, start, whole, facts), settings, constraints_of(settings, start))
    v = factors.columns
    present = v.columns - len(run.absent_columns)
    columns = np.flatnonzero((np.arange(v.columns) < present) | (v.column_sums() > 0))
    if whole.names and len(columns) < v.columns:
        v = v.take_columns(columns)
        names = [whole.names[column] for column in columns]
        whole = replace(whole, matrix=in_best_form(whole.matrix.take_columns(columns)), names=names)
        run = replace(run, absent_columns=names[present:])
    u, v_transposed = (Block(smaller(side).transposed()) for side in (factors.rows, v))
    return run, whole, Factorization([u], [v_transposed], start.report)
