"""The decorators of compiled code. They only register a function: it is compiled when a run loads its group."""

import functools
import importlib
import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy.ma  # noqa: F401 - numba would import it at the first call of a kernel, on the clock of the time limit

from bmf_cli.core.errors import require
from bmf_cli.kernels.groups import Group
from bmf_cli.kernels.runtime.cache import sealed_folder

require(not numba.config.DISABLE_JIT, "NUMBA_DISABLE_JIT is set, and bmf's kernels run only when compiled. Unset it.")

Function = TypeVar("Function", bound=Callable[..., Any])

KERNELS: dict[str, "Kernel"] = {}
_HELPERS: dict[Any, bool] = {}  # whether each is inlined


class Compiler:
    """Which of the two modules beside this one compiles the kernels: `tuned` until it fails, and then `plain`."""

    def __init__(self) -> None:
        self.interface = "tuned" if os.environ.get("BMF_PLAIN_NUMBA", "0") in ("", "0") else "plain"
        self.takes_portable = True  # where there is no build for this very processor
        self.lock = threading.Lock()

    def _through_interface(self, function: Callable[..., Any]) -> Any:
        compile_kernel = importlib.import_module(f"{__package__}.{self.interface}").compile_kernel
        try:
            with sealed_folder(function.__name__, self.interface, self.takes_portable) as folder:
                return compile_kernel(function, _HELPERS, folder)
        except OSError:
            return compile_kernel(function, _HELPERS, None)

    def compile(self, function: Callable[..., Any]) -> Any:
        if self.interface == "tuned":
            try:
                return self._through_interface(function)
            except Exception:  # a new numba may fail in any way, and a fault of the kernel's own comes again below
                self.interface = "plain"
        return self._through_interface(function)


COMPILER = Compiler()


class Kernel:
    """A function that Python calls. If its group has not been loaded, its first call loads it."""

    def __init__(self, function: Callable[..., Any], groups: Group) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self.groups = groups
        self.compiled: Any = None

    def load(self) -> Any:
        with COMPILER.lock:
            if self.compiled is None:
                self.compiled = COMPILER.compile(self.function)
        return self.compiled

    def __call__(self, *arguments: Any) -> Any:
        return (self.compiled or self.load())(*arguments)


def kernel(groups: Group) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        assert function.__name__ not in KERNELS, "the cache knows a kernel by its name"
        KERNELS[function.__name__] = Kernel(function, groups)
        return cast(Function, KERNELS[function.__name__])

    return register


def helper(function: Function) -> Function:
    """A function that only compiled code may call."""
    _HELPERS[function] = False
    return function


def inline(function: Function) -> Function:
    """A helper in a hot loop."""
    _HELPERS[function] = True
    return function


def load_groups(groups: Group) -> None:
    """Compile or load the kernels of these groups, as far as their modules have been imported.

    The local search comes last, since another process may be compiling it.
    """
    for each in sorted(KERNELS.values(), key=lambda each: Group.LOCAL_SEARCH in each.groups):
        if each.groups & groups:
            each.load()
