"""Compiling through numba's internals, which is quicker and gives quicker kernels.

Every private name of numba that the package uses is in this module. If any of it fails, `plain.py` takes over.
Reference counting is off: it would cost more than the small functions do.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba import types
from numba.core import caching, cgutils, compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typeconv import Conversion
from numba.core.typing import templates
from numba.extending import infer_getattr, lower_builtin, lower_cast, lower_getattr_generic, models, register_model

from bmf_cli.kernels.runtime.signatures import BY_ADDRESS, signatures_of

_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Reference(types.Type):
    """The address of a named tuple. numba would pass all its fields, which makes calls slow, and slow to compile."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target.instance_class.__name__})")

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if other == self.target else None


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, reference: _Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@infer_getattr
class _ReferenceAttributes(templates.AttributeTemplate):
    key = _Reference

    def generic_resolve(self, reference: _Reference, name: str) -> Any:
        return reference.target[reference.target.fields.index(name)]


@lower_getattr_generic(_Reference)
def _read_attribute(_: Any, builder: Any, reference: _Reference, address: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, address, 0, reference.target.fields.index(name)))


@lower_cast(types.BaseTuple, _Reference)
def _take_address(_: Any, builder: Any, __: Any, ___: Any, value: Any) -> Any:
    return cgutils.alloca_once_value(builder, value)


@functools.cache
def _helper_signatures(function: Callable[..., Any]) -> list[Any]:
    def passed(kind: Any) -> Any:
        return _Reference(kind) if getattr(kind, "instance_class", None) in BY_ADDRESS else kind

    return [each.return_type(*map(passed, each.args)) for each in signatures_of(function)]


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


@functools.cache
def _teach(function: Callable[..., Any], is_inlined: bool) -> None:
    """Teach numba a call to a helper, which is compiled when a kernel that needs it is."""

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

    class Typing(templates.AbstractTemplate):
        key = function

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return self.context.resolve_overload(function, _helper_signatures(function), arguments, keywords)

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        found = compiled(signature)
        context.add_linking_libs([found.library])
        return context.call_internal(builder, found.fndesc, signature, arguments)

    templates.infer_global(function, types.Function(Typing))


def _cache_in(folder: Path, function: Callable[..., Any]) -> Any:
    """numba's own cache would refuse a folder that it cannot write, and trust the dates of the sources."""

    class Locator(caching._CacheLocator):
        def ensure_cache_path(self) -> None:
            pass

        def get_cache_path(self) -> str:
            return str(folder)

        def get_source_stamp(self) -> str:
            return folder.parent.name

        def get_disambiguator(self) -> str:
            return "0"

    class Implementation(caching.CompileResultCacheImpl):
        def __init__(self, _: object) -> None:
            self._locator = Locator()
            self._lineno = function.__code__.co_firstlineno
            self._filename_base = function.__name__

    class Cache(caching.FunctionCache):
        _impl_class = Implementation

        def load_overload(self, signature: Any, context: Any) -> Any:
            """Without first setting up numba's whole compiler, which takes longer than loading every kernel."""
            return self._load_overload(signature, context)

        def _index_key(self, signature: Any, _: Any) -> Any:
            """Without the processor, for which the folder answers. So a portable build serves many."""
            return signature

    return Cache(function)


def compile_kernel(function: Callable[..., Any], helpers: dict[Any, bool], folder: Path | None) -> Any:
    """`helpers` says of each whether it is inlined. The kernel is kept in `folder`, and loaded if it is there."""
    for helper, is_inlined in helpers.items():
        _teach(helper, is_inlined)
    dispatcher = numba.njit(pipeline_class=_KernelCompiler, **_OPTIONS)(function)
    if folder:
        dispatcher._cache = _cache_in(folder, function)
    for signature in signatures_of(function):
        dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher
