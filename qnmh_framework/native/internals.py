"""Faster compiling and a disk cache, through parts of Numba that are not public.

Importing this raises an ImportError on a Numba that lacks them; ``jit.py`` then does without.
"""

import gc
import pickle
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc

from ..errors import warn
from . import cache, lowering
from .digest import code_digest, module_digest
from .requirements import KNOWN_NUMBA, missing

PRIVATE_OPTIONS = "_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline"
NEEDED = (
    *(f"numba.core.cpu:CPUTargetOptions.{option}" for option in PRIVATE_OPTIONS),
    "numba.core.base:BaseContext.get_constant_generic",
    "numba.core.base:BaseContext.get_function",
    "numba.core.codegen:CPUCodegen.create_library",
    "numba.core.codegen:CPUCodegen.magic_tuple",
    "numba.core.codegen:CPUCodeLibrary._get_module_for_linking",
    "numba.core.codegen:CPUCodeLibrary._optimize_final_module",
    "numba.core.codegen:CPUCodeLibrary.enable_object_caching",
    "numba.core.compiler:Compiler",
    "numba.core.compiler:Compiler.compile_extra",
    "numba.core.compiler:CompileResult._rebuild",
    "numba.core.compiler:CompileResult._reduce",
    "numba.core.dispatcher:Dispatcher.get_call_template",
    "numba.core.serialize:dumps",
    "numba.core.types:unliteral",
    "numba.core.typing.context:BaseContext.resolve_function_type",
    "numba.core.typing.context:BaseContext.resolve_value_type",
)
NO_ALLOCATION = {"_nrt": False}  # so no reference counts on array views

if absent := missing(NEEDED):
    raise ImportError(f"it lacks {absent}")


def _relink(module: llvm.ModuleRef, old: llvm.Linkage, new: llvm.Linkage) -> None:
    """Change the linkage of the functions that the module defines."""
    for function in module.functions:
        if function.linkage == old and not function.is_declaration:
            function.linkage = new


class _Unoptimised(compiler.Compiler):
    """Leaves LLVM's work to the callers, which would only do it again."""

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any, **named: Any) -> None:
        library = target.codegen().create_library("helper")
        library.enable_object_caching()

        def keep_for_linking_only() -> None:
            """No machine code is made of a function that is said to be available elsewhere."""
            shared = library._final_module.clone()
            _relink(shared, llvm.Linkage.external, llvm.Linkage.linkonce_odr)
            library._get_module_for_linking = lambda: shared
            for linkage in llvm.Linkage.external, llvm.Linkage.linkonce_odr, llvm.Linkage.internal:
                _relink(library._final_module, linkage, llvm.Linkage.available_externally)

        library._optimize_final_module = keep_for_linking_only
        super().__init__(typing, target, library, *rest, **named)


class _SelfContained(compiler.Compiler):
    """Gives a function its own copies of all that it calls.

    Numba would use whichever copy was loaded first. Copies round differently, so the same seed
    would give other draws with a full cache than with an empty one.
    """

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any, **named: Any) -> None:
        library = target.codegen().create_library("self_contained")
        library.enable_object_caching()
        optimise = library._optimize_final_module

        def hide_and_optimise() -> None:
            _relink(library._final_module, llvm.Linkage.linkonce_odr, llvm.Linkage.internal)
            optimise()

        library._optimize_final_module = hide_and_optimise
        super().__init__(typing, target, library, *rest, **named)

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """Looking for garbage among the compiler's many objects would take a tenth of the time."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class DiskCache(NullCache):
    """Stands where Numba keeps a function's cache.

    Numba's own misses edits to the functions that a routine calls, needs a source file, and raises
    on a damaged entry.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.function, self.options = function, options

    def _key(self, signature: Any, codegen: Any) -> str:
        machine = codegen.magic_tuple(), module_digest(__name__), module_digest(lowering.__name__)
        return code_digest(self.function, self.options, signature, machine)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # Numba's own cache refreshes the context here, which only compiling needs.
            payload = cache.read(self._key(sig, target_context.codegen()))
            if payload is not None:
                return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        except Exception as error:
            _report(error)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        try:
            if not cres.library.has_dynamic_globals:
                cache.write(self._key(sig, cres.codegen), serialize.dumps(cres._reduce()))
        except Exception as error:
            _report(error)


def _report(error: Exception) -> None:
    warn(
        f"The cache of machine code does not work with Numba {numba.__version__} ({error!r}), so "
        f"each process compiles afresh. Upgrade qnmh-framework, or run: {KNOWN_NUMBA}",
        UserWarning,
    )


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    dispatcher = numba.njit(no_cfunc_wrapper=True, **NO_ALLOCATION, **options)(function)
    # Numba would compile a function again for each constant that it is called with.
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda args, kws: template(
        tuple(map(numba.types.unliteral, args)), kws
    )
    return dispatcher


def routine(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    dispatcher = _dispatcher(function, options | {"pipeline_class": _SelfContained})
    dispatcher._cache = DiskCache(function, options)
    return dispatcher


def helper(function: Callable[..., Any], options: dict[str, Any], *, inline: bool) -> Any:
    only_for_routines = {"no_cpython_wrapper": True, "pipeline_class": _Unoptimised}
    return _dispatcher(function, options | only_for_routines | {"forceinline": inline})


def callback(
    function: Callable[..., None], source: str | None, arguments: Any, options: dict[str, Any]
) -> Any:
    signature = arguments, numba.types.void
    shell = lowering.lowered(source, function) if source else function
    compiled: Any = CFunc(shell, signature, {}, options | NO_ALLOCATION, _SelfContained)
    compiled._cache = DiskCache(function, options)
    compiled.compile()
    return compiled


def _require_cache_slots() -> None:
    """A cache that is put where Numba no longer looks would be ignored in silence."""

    def nothing() -> None: ...

    uncompiled = (
        numba.njit(nothing),
        CFunc(nothing, ((), numba.types.void), locals={}, options={}),
    )
    if not all(isinstance(getattr(each, "_cache", None), NullCache) for each in uncompiled):
        raise ImportError("it keeps its caches elsewhere")


_require_cache_slots()
