"""Compiling through numba's documented interface alone. The kernels give the same bytes, and take longer."""

import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import FunctionType
from typing import Any

import numba

from bmf_cli.kernels.runtime.signatures import signatures_of

_compiled_helpers: dict[Any, Any] = {}


def _njit(function: Callable[..., Any], **options: bool) -> Any:
    return numba.njit(signatures_of(function), nogil=True, error_model="numpy", **options)


def _calling_compiled(function: Callable[..., Any], helpers: dict[Any, bool]) -> FunctionType:
    """A copy of the function in which the name of each helper stands for its compiled form."""
    names = dict(function.__globals__)
    for name in function.__code__.co_names:
        helper = names.get(name)
        if isinstance(helper, FunctionType) and helper in helpers:
            if helper not in _compiled_helpers:
                copy = _calling_compiled(helper, helpers)
                _compiled_helpers[helper] = _njit(helper, forceinline=helpers[helper])(copy)
            names[name] = _compiled_helpers[helper]
    return FunctionType(function.__code__, names)


@contextmanager
def _caching_in(folder: Path) -> Iterator[None]:
    """numba refuses a folder that it cannot write, so it gets a copy of such a one."""
    with ExitStack() as stack:
        if not os.access(folder, os.W_OK):
            scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            folder = shutil.copytree(folder, scratch / folder.name, copy_function=shutil.copyfile)
            for copied in (folder, *folder.iterdir()):
                copied.chmod(0o700)
        stack.callback(setattr, numba.config, "CACHE_DIR", numba.config.CACHE_DIR)
        numba.config.CACHE_DIR = str(folder)
        yield


def compile_kernel(function: Callable[..., Any], helpers: dict[Any, bool], folder: Path | None) -> Any:
    """`helpers` says of each whether it is inlined. The kernel is kept in `folder`, and loaded if it is there."""
    if folder is None:
        return _njit(function)(_calling_compiled(function, helpers))
    with _caching_in(folder):
        if any(folder.rglob("*.nbc")):
            with suppress(numba.TypingError):  # if numba finds it outdated, it needs the helpers after all
                return _njit(function, cache=True)(function)
        return _njit(function, cache=True)(_calling_compiled(function, helpers))
