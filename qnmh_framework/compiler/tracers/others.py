"""NumPy's own code, run on arrays of objects: it moves them, uses their operators, or fails."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ...aliases import Value
from .base import (
    FLOAT,
    StandIn,
    Vector,
    boxed,
    cast,
    has_objects,
    holds_standins,
    kind_of,
    like,
    typed,
)


def run(function: Callable[..., Value], arguments: Iterable[Any], options: dict[str, Any]) -> Value:
    def call(convert: Callable[[Any], Any]) -> Value:
        return function(*map(convert, arguments), **{k: convert(v) for k, v in options.items()})

    result = call(_hidden)
    if all(kind_of(holder) == FLOAT for holder in _holders([*arguments, *options.values()])):
        return result
    # An array of objects has no kind to impose on what NumPy adds, such as the zeros of np.diag.
    return _of_kind(result, call(_example))


def _hidden(argument: Any) -> Any:
    """Put stand-ins in plain arrays. Any other argument, such as an axis, stays as it is."""
    if isinstance(argument, list | tuple) and has_objects(argument):
        return type(argument)(map(_hidden, argument))
    if isinstance(argument, StandIn):
        return np.fromiter([boxed(argument)], object).reshape(())
    if isinstance(argument, Vector):
        return argument.view(np.ndarray) if holds_standins(argument) else typed(argument)
    return argument


def _example(argument: Any) -> Any:
    """The argument with ones in place of stand-ins."""
    if not holds_standins(argument):
        return _hidden(argument)
    if isinstance(argument, list | tuple):
        return type(argument)(map(_example, argument))
    return np.ones(argument.shape, kind_of(typed(argument)))[()]


def _holders(argument: Any) -> list[Value]:
    if isinstance(argument, list | tuple):
        return [holder for part in argument for holder in _holders(part)]
    return [argument] if isinstance(argument, StandIn | Vector) else []


def _of_kind(result: Any, example: Any) -> Any:
    if isinstance(result, list | tuple):
        return like(result, map(_of_kind, result, example, strict=False))
    return cast(typed(result), example.dtype) if has_objects(result) else result
