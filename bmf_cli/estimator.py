"""`bmf_cli.BinaryMatrixFactorization`: the Python API as a scikit-learn transformer."""

import numbers
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bmf_cli import api
from bmf_cli.analysis.reconstruct import multiply
from bmf_cli.core.errors import missing_extra, require
from bmf_cli.core.factorization import Factorization
from bmf_cli.core.machine import usable_cores
from bmf_cli.core.objective import Objective
from bmf_cli.core.packed import BitMatrix
from bmf_cli.core.settings import COUNT_LIMITS

try:
    import scipy.sparse
    from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
    from sklearn.utils import check_array, check_random_state
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError:
    raise ImportError(str(missing_extra("BinaryMatrixFactorization", "sklearn"))) from None

# These are arguments of `factorize` too, under the same names.
SHARED = ("product", "p", "miss_cost", "from_below", "effort", "time_limit", *COUNT_LIMITS)
NEARLY_ALL_ONES = 0.9  # of continuous values; scaled to start at 0, they still have a zero in each column
SEEDS = 2**31 - 1


class BinaryMatrixFactorization(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Finds 0/1 matrices U and V whose product is close to X. `transform` gives U, and `components_` is V.

    `n_components` is a number or "auto". Values above `binarize` count as 1; with None, X must be 0 or 1 already.
    `fit` refuses a threshold that makes ones of everything, as 0 does of positive measurements.
    NaN is a missing cell. `n_jobs` counts threads as scikit-learn does: None is one, and -1 is all cores.
    The other parameters are those of `bmf_cli.factorize`. `result_` is the `Result`, with its report.
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        product: str = "boolean",
        binarize: float | None = 0.0,
        p: float | None = None,
        miss_cost: float = 1,
        from_below: bool = False,
        max_row_factors: int | None = None,
        max_factor_columns: int | None = None,
        min_factor_rows: int | None = None,
        min_factor_columns: int | None = None,
        effort: float | None = None,
        time_limit: float | None = None,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.product = product
        self.binarize = binarize
        self.p = p
        self.miss_cost = miss_cost
        self.from_below = from_below
        self.max_row_factors = max_row_factors
        self.max_factor_columns = max_factor_columns
        self.min_factor_rows = min_factor_rows
        self.min_factor_columns = min_factor_columns
        self.effort = effort
        self.time_limit = time_limit
        self.random_state = random_state
        self.n_jobs = n_jobs

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        tags.input_tags.categorical = True  # it is for presence and absence, and `fit` refuses measurements without any
        tags.transformer_tags.preserves_dtype = []
        return tags

    @property
    def _threads(self) -> int:
        require(self.n_jobs != 0, "n_jobs is 0. Give the number of threads, or -1 for all cores.")
        jobs = int(self.n_jobs or 1)
        return jobs if jobs > 0 else max(usable_cores() + 1 + jobs, 1)

    def _checked(self, X: Any, is_first: bool) -> Any:
        X = validate_data(self, X, reset=is_first, accept_sparse="csr", ensure_all_finite="allow-nan")
        is_below_zero = self.binarize is not None and self.binarize < 0
        require(
            not (is_below_zero and scipy.sparse.issparse(X)), "A sparse X takes no binarize below 0. Make it dense."
        )
        return X

    def _check_threshold(self, X: Any) -> None:
        """Refuses a `binarize` that is below all the values, or below nearly all of a continuous X."""
        values = X.data if scipy.sparse.issparse(X) else X
        is_missing = np.isnan(values)
        values = values[~is_missing]
        if self.binarize is None or np.isin(values, (0, 1)).all():
            return
        share = np.count_nonzero(values > self.binarize) / (X.shape[0] * X.shape[1] - np.count_nonzero(is_missing))
        require(
            share < (NEARLY_ALL_ONES if (values % 1).any() else 1),
            f"binarize={self.binarize} would turn {share:.0%} of X into ones, which leaves nothing to factor. "
            "Set it to a value that tells high from low, or make X binary first.",
        )

    def fit(self, X: Any, y: Any = None) -> Self:
        is_seed = isinstance(self.random_state, numbers.Integral)
        X = self._checked(X, is_first=True)
        self._check_threshold(X)
        self.result_ = api.factorize(
            X,
            self.n_components,
            seed=int(self.random_state if is_seed else check_random_state(self.random_state).randint(SEEDS)),
            threads=self._threads,
            threshold=self.binarize,
            missing_as="missing",
            as_is=True,
            **{name: getattr(self, name) for name in SHARED},
        )
        self.components_ = self.result_.V
        self.n_components_ = self._n_features_out = len(self.components_)
        return self

    def _applied(self, X: Any) -> Factorization:
        check_is_fitted(self)
        return self.result_._applied(self._checked(X, is_first=False), self._threads, {})

    def transform(self, X: Any) -> NDArray[np.uint8]:
        """Return each row's best factors. That holds for the rows of `fit` too, so equal rows always get the same."""
        return self._applied(X).u.matrix.cells()

    def inverse_transform(self, X: Any) -> NDArray[np.uint8]:
        """The product of the factors X with `components_`."""
        check_is_fitted(self)
        u = check_array(X, accept_sparse=True)
        u = u.toarray() if scipy.sparse.issparse(u) else u
        is_sound = u.shape[1] == self.n_components_ and np.isin(u, (0, 1)).all()
        require(is_sound, f"Give inverse_transform 0s and 1s in {self.n_components_} columns, as transform does.")
        return multiply(
            BitMatrix.from_cells(u > 0),
            BitMatrix.from_cells(self.components_),
            Objective.of_report(self.result_.report),
        )

    def score(self, X: Any, y: Any = None) -> float:
        """Minus the cost of X under its best factors, so that higher is better."""
        return -float(self._applied(X).report["cost"])
