"""The decorators that compile kernels, with the signature read from the annotations.

One signature a function keeps compiling short, and casts every argument and result, so that a word never
turns into a float on the way. Reference counting is off: it would cost more than the small functions do.
"""

import itertools
import typing
from collections.abc import Callable
from typing import Annotated, Any, TypeVar, cast

import numba
from numba import types
from numba.core import event

from bmf_cli.core.bits import Array
from bmf_cli.core.errors import require
from bmf_cli.kernels.runtime.cache import cache_in, sealed_folder

require(not numba.config.DISABLE_JIT, "NUMBA_DISABLE_JIT is set, and bmf's kernels run only when compiled. Unset it.")

Function = TypeVar("Function", bound=Callable[..., Any])

Word = Annotated[Any, types.uint64]
Words = Annotated[Array, types.uint64[::1]]
WordRows = Annotated[Array, types.uint64[:, ::1]]
Ints = Annotated[Array, types.int64[::1]]
IntRows = Annotated[Array, types.int64[:, ::1]]
IntCube = Annotated[Array, types.int64[:, :, ::1]]
Floats = Annotated[Array, types.float64[::1]]
FloatRows = Annotated[Array, types.float64[:, ::1]]
Flags = Annotated[Array, types.boolean[::1]]
Bytes = Annotated[Array, types.uint8[::1]]
Items = Annotated[Array, types.int32[::1]]
ShortRows = Annotated[Array, types.int16[:, ::1]]

_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, type(None): types.void}
_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_uncompiled_helpers: set[Any] = set()


def _numba_types(annotation: Any) -> tuple[Any, ...]:
    """The numba types of an annotation: one, unless it lists several."""
    if typing.get_origin(annotation) is Annotated:
        return annotation.__metadata__
    if annotation in _SCALARS:
        return (_SCALARS[annotation],)
    if typing.get_origin(annotation) is tuple:
        return (types.BaseTuple.from_types([_numba_types(part)[0] for part in typing.get_args(annotation)]),)
    fields = typing.get_type_hints(annotation, include_extras=True).values()
    return (types.BaseTuple.from_types([_numba_types(field)[0] for field in fields], annotation),)


def _compile(dispatcher: Any) -> None:
    hints = typing.get_type_hints(dispatcher.py_func, include_extras=True)
    (returned,) = _numba_types(hints.pop("return"))
    for arguments in itertools.product(*map(_numba_types, hints.values())):
        dispatcher.compile(returned(*arguments))
    dispatcher.disable_compile()


class _CompileHelpersFirst(event.Listener):
    """numba announces a compilation only when the cache has missed, which is when helpers are needed."""

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"].py_func
        for name in function.__code__.co_names:
            called = function.__globals__.get(name)
            if hasattr(called, "py_func") and called in _uncompiled_helpers:
                _uncompiled_helpers.remove(called)
                _compile(called)

    def on_end(self, ended: Any) -> None:
        pass


def _helper(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(no_cpython_wrapper=True, **_OPTIONS, **options)(function)
    _uncompiled_helpers.add(dispatcher)
    return cast(Function, dispatcher)


def helper(function: Function) -> Function:
    """A function that only compiled code may call."""
    return _helper(function)


def inline(function: Function) -> Function:
    """A helper in a hot loop."""
    return _helper(function, forceinline=True)


def kernel(function: Function) -> Function:
    """A function that Python calls. It is loaded from the cache, or compiled, when its module is imported."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    with event.install_listener("numba:compile", _CompileHelpersFirst()):
        try:
            with sealed_folder(function.__name__) as folder:
                dispatcher._cache = cache_in(folder, function)
                _compile(dispatcher)
        except OSError:
            dispatcher = numba.njit(**_OPTIONS)(function)
            _compile(dispatcher)
    return cast(Function, dispatcher)
