"""The decorators that compile a function, and calls into generated loops."""

import importlib
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, Protocol

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..aliases import Array
from ..errors import warn
from .requirements import KNOWN_NUMBA

OPTIONS = {
    "fastmath": {"contract"},  # NaN, infinities and the order of operations keep their meaning
    "error_model": "numpy",  # Python's check for division by zero keeps a loop scalar
}
DOUBLE = ir.DoubleType()

# What a decorator here gives. Compiled code passes it more kinds of argument than Python could.
type Compiled = Callable[..., Any]
# An intrinsic is called with a context and its arguments' types. It returns a `Lowering`: its
# signature, and `emit(context, builder, signature, values)`, which writes its LLVM instructions.
type Context = Any  # Numba's classes for these two are not public
type Signature = Any
type Lowering = tuple[Signature, Callable[..., ir.Value | None]]


class Callback(Protocol):
    """A generated loop as machine code, which lasts as long as this object does."""

    address: int
    cache_hits: int


def _load_internals() -> ModuleType | None:
    try:
        return importlib.import_module(".internals", __package__)
    except (ImportError, AttributeError, TypeError) as error:
        warn(
            f"Numba {numba.__version__} differs from those that qnmh-framework knows: {error}. "
            "Results are as exact, but runs are slower, and each process compiles afresh. "
            f"Upgrade qnmh-framework, or run: {KNOWN_NUMBA}",
            UserWarning,
        )
        return None


_internals = _load_internals()


def _routine(function: Callable[..., Any], options: dict[str, Any]) -> Compiled:
    return _internals.routine(function, options) if _internals else numba.njit(**options)(function)


def _helper(function: Callable[..., Any], *, inline: bool) -> Compiled:
    if _internals:
        return _internals.helper(function, OPTIONS, inline=inline)
    return numba.njit(**OPTIONS)(function)


def routine(function: Callable[..., Any]) -> Compiled:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk."""
    return _routine(function, OPTIONS | {"nogil": True})


def brief_routine(function: Callable[..., Any]) -> Compiled:
    """A routine that is too short to be worth releasing the GIL."""
    return _routine(function, OPTIONS)


def helper(function: Callable[..., Any]) -> Compiled:
    """Compile a function that only compiled code calls."""
    return _helper(function, inline=False)


def inlined(function: Callable[..., Any]) -> Compiled:
    """A helper that is always copied into its caller, so that a loop around it vectorises."""
    return _helper(function, inline=True)


def compile_callback(function: Callable[..., None], pointers: int, source: str) -> Callback:
    """Compile ``function(n, stride, *pointers)``, which ``source`` defines, for :func:`call`."""
    arguments = (types.int64, types.int64, *[types.CPointer(types.float64)] * pointers)
    if _internals:
        return _internals.callback(function, source, arguments, OPTIONS)
    return numba.cfunc(types.void(*arguments), **OPTIONS)(function)


def compile_by_hand(function: Callable[..., None], pointers: int, element: type) -> Callback:
    """As :func:`compile_callback`, for a function of our own whose pointers are to ``element``s."""
    pointer = types.CPointer(types.int64 if element is int else types.float64)
    arguments = (types.int64, types.int64, *[pointer] * pointers)
    if _internals:
        return _internals.callback(function, None, arguments, OPTIONS)
    return numba.cfunc(types.void(*arguments), **OPTIONS)(function)


@intrinsic
def call(
    _: Context, address: types.Type, n: types.Type, stride: types.Type, arrays: types.BaseTuple
) -> Lowering:
    """Run a generated loop over ``n`` lanes of contiguous arrays, with rows ``stride`` apart."""

    def emit(
        context: Context, builder: ir.IRBuilder, _: Signature, values: Sequence[ir.Value]
    ) -> None:
        code, lanes, row_length, packed = values
        arguments = [lanes, row_length]
        for index, kind in enumerate(arrays):
            array = context.make_array(kind)(context, builder, builder.extract_value(packed, index))
            arguments.append(builder.bitcast(array.data, DOUBLE.as_pointer()))
        function = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(code, function.as_pointer()), arguments)

    return types.void(types.int64, types.int64, types.int64, arrays), emit


@brief_routine
def call_once(address: int, arrays: tuple[Array, ...]) -> None:
    """Run a generated loop from Python, for a single lane."""
    call(address, 1, 1, arrays)


@brief_routine
def call_for_rows(address: int, given: Array, out: Array) -> None:
    """Run a generated loop of two arrays from Python, once for each of their rows."""
    for row in range(len(given)):
        call(address, 1, 1, (given[row], out[row]))


@brief_routine
def call_over_lanes(address: int, n: int, arrays: tuple[Array, ...]) -> None:
    """Run a generated loop from Python, over arrays whose rows have exactly ``n`` lanes."""
    call(address, n, n, arrays)
