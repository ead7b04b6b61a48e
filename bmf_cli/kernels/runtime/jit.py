"""The decorators that compile kernels, with the signature read from the annotations.

One signature a function keeps compiling short, and casts every argument and result, so that a word never
turns into a float on the way. Reference counting is off: it would cost more than the small functions do.
"""

import functools
import itertools
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import numba
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing import templates
from numba.extending import lower_builtin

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


def _signatures(function: Callable[..., Any]) -> list[Any]:
    hints = typing.get_type_hints(function, include_extras=True)
    (returned,) = _numba_types(hints.pop("return"))
    return [returned(*arguments) for arguments in itertools.product(*map(_numba_types, hints.values()))]


class _LinkedOnly(JITCodeLibrary):
    """A helper's code, which is optimized and turned into machine code only as part of a kernel.

    numba would do both for each helper with all that it calls, which takes most of the time of a deep kernel.
    """

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelLibrary(JITCodeLibrary):
    """A kernel's code. Python's way into it is left unoptimized: it unpacks every array, and runs once a call."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.blocks and function.name.startswith("_ZN7cpython"):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)


class _KernelCompiler(compiler.Compiler):
    def __init__(self, typing_context: Any, context: Any, _: None, *rest: Any) -> None:
        library = _KernelLibrary(context.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing_context, context, library, *rest)


def _helper(function: Function, is_inlined: bool) -> Function:
    """Teach numba a call to the function, which is compiled when a kernel that needs it is."""

    @functools.cache
    def compiled(signature: Any) -> Any:
        context = cpu_target.target_context
        flags = compiler.Flags()
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.error_model = _OPTIONS["error_model"]
        flags.nrt = False
        flags.forceinline = is_inlined
        library = _LinkedOnly(context.codegen(), function.__name__)
        return compiler.compile_extra(
            context.typing_context, context, function, signature.args, signature.return_type, flags, {}, library
        )

    signatures = functools.cache(lambda: _signatures(function))

    class Typing(templates.AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return self.context.resolve_overload(function, signatures(), arguments, keywords)

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        found = compiled(signature)
        context.add_linking_libs([found.library])
        return context.call_internal(builder, found.fndesc, signature, arguments)

    templates.infer_global(function, types.Function(Typing))
    return function


def helper(function: Function) -> Function:
    """A function that only compiled code may call."""
    return _helper(function, is_inlined=False)


def inline(function: Function) -> Function:
    """A helper in a hot loop."""
    return _helper(function, is_inlined=True)


def _dispatcher(function: Callable[..., Any], folder: Path | None) -> Any:
    dispatcher = numba.njit(pipeline_class=_KernelCompiler, **_OPTIONS)(function)
    if folder:
        dispatcher._cache = cache_in(folder, function)
    for signature in _signatures(function):
        dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


def kernel(function: Function) -> Function:
    """A function that Python calls. It is loaded from the cache, or compiled, when its module is imported."""
    try:
        with sealed_folder(function.__name__) as folder:
            return cast(Function, _dispatcher(function, folder))
    except OSError:
        return cast(Function, _dispatcher(function, None))
