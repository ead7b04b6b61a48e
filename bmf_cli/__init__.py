"""Binary matrix factorization. docs/python.md describes this API.

Importing the package loads neither numpy nor numba; the first call does.
"""

from typing import TYPE_CHECKING, Any

from bmf_cli.core.errors import BmfError, InputError
from bmf_cli.version import VERSION as __version__

if TYPE_CHECKING:
    from bmf_cli.api import Result, cover, diff, factorize, load
    from bmf_cli.estimator import BinaryMatrixFactorization as BinaryMatrixFactorization

__all__ = ["BmfError", "InputError", "Result", "__version__", "cover", "diff", "factorize", "load"]


def __getattr__(name: str) -> Any:
    if name == "BinaryMatrixFactorization":  # it needs an extra, so `import *` leaves it out
        from bmf_cli import estimator

        return estimator.BinaryMatrixFactorization
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from bmf_cli import api

    return getattr(api, name)
