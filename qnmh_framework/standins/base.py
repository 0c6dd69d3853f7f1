"""Scalar stand-ins, arrays of them, and NumPy's protocols for both."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..aliases import Value
from . import linalg


class UntraceableError(TypeError):
    """The model asked a stand-in for something that only a number can give."""


def _on_ufunc(_: Any, ufunc: np.ufunc, method: str, *inputs: Value, **options: Any) -> Value:
    (out,) = options.pop("out", (None,))
    if method == "__call__" and not options:
        if ufunc is np.matmul:
            result = as_value(np.matmul(*map(_plain, inputs)))
        else:
            result = elementwise(functools.partial(_apply, ufunc), *inputs)
    elif method in ("reduce", "accumulate"):
        options.pop("dtype", None)
        pairwise = np.frompyfunc(functools.partial(_apply, ufunc), 2, 1, identity=None)
        options = {key: options[key] for key in ("axis", "keepdims") if key in options}
        result = as_value(getattr(pairwise, method)(_plain(inputs[0]), **options))
    else:
        raise UntraceableError(f"this use of np.{ufunc.__name__} cannot be compiled")
    if isinstance(out, np.ndarray):
        out[...] = result
        return out
    return result


def _on_function(_: Any, function: Any, types: Any, args: Any, options: Any) -> Value:
    if function in FUNCTIONS:
        return as_value(FUNCTIONS[function](*map(as_value, args), **options))
    if function is np.block:
        raise UntraceableError("np.block cannot be compiled; use np.hstack and np.vstack")
    if function in (np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack):
        return as_value(function(list(map(_hidden, args[0])), *args[1:], **options))
    result = function(*map(_hidden, args), **{key: _hidden(v) for key, v in options.items()})
    if function in (np.zeros_like, np.ones_like, np.empty_like, np.full_like):
        return result.view(Vector) if result.ndim else as_value(result)
    return as_value(result) if isinstance(result, np.ndarray) else result


def _operators(ufunc: np.ufunc) -> tuple[Any, Any]:
    """A method and its reflection that skip NumPy's dispatch between scalars."""

    def forward(self: "StandIn", other: Value) -> Value:
        return (self.apply if isinstance(other, SCALARS) else _call)(ufunc, self, other)

    def reflected(self: "StandIn", other: Value) -> Value:
        return (self.apply if isinstance(other, SCALARS) else _call)(ufunc, other, self)

    return forward, reflected


def _call(ufunc: np.ufunc, *arguments: Value) -> Value:
    return ufunc(*arguments)


class StandIn(NDArrayOperatorsMixin):
    """One number whose value is not at hand."""

    __slots__ = ()
    shape, ndim, size = (), 0, 1
    __array_ufunc__ = _on_ufunc
    __array_function__ = _on_function
    __add__, __radd__ = _operators(np.add)
    __sub__, __rsub__ = _operators(np.subtract)
    __mul__, __rmul__ = _operators(np.multiply)
    __truediv__, __rtruediv__ = _operators(np.divide)
    __pow__, __rpow__ = _operators(np.power)

    @classmethod
    def apply(cls, ufunc: np.ufunc, *arguments: Value) -> Value:
        raise NotImplementedError

    @classmethod
    def choose(cls, condition: Value, if_true: Value, if_false: Value) -> Value:
        raise NotImplementedError

    def __float__(self) -> float:
        raise UntraceableError(
            "a plain number is needed here; use NumPy's functions in place of those of "
            "math or scipy.stats, and pass anything looked up by time in `inputs`"
        )

    def __index__(self) -> int:
        return int(float(self))

    def __getattr__(self, name: str) -> Any:
        # NumPy applies a function to a plain array of objects by calling a method of that name.
        if isinstance(getattr(np, name, None), np.ufunc) or name in ("sum", "clip"):
            return functools.partial(getattr(np, name), self)
        raise AttributeError(f"a number in a model has no attribute {name!r}")


SCALARS, CONTAINERS = (StandIn, float, int), (np.ndarray, list, tuple)


class Vector(np.ndarray):
    """An array, of any shape, that holds stand-ins."""

    __array_ufunc__ = _on_ufunc
    __array_function__: Any = _on_function


def as_value(value: Any) -> Value:
    """Normalise to a float64, a stand-in, a float array or a :class:`Vector`."""
    if isinstance(value, StandIn):
        return value
    if isinstance(value, float | int):
        return np.float64(value)  # Python's own floats raise on overflow and division by zero
    array = np.asarray(value)
    if array.dtype == object:
        if any(isinstance(element, StandIn) for element in array.flat):
            return array.view(Vector) if array.ndim else array[()]
        if all(isinstance(element, float | int | np.number | np.bool_) for element in array.flat):
            array = np.array(array.tolist())
    if array.dtype.kind not in "biuf":
        raise TypeError(f"Expected a number or an array of numbers, not {value!r}.")
    return (array if array.dtype == bool else array.astype(float, copy=False))[()]


def flatten(value: Value) -> list[Value]:
    if isinstance(value, list | tuple):
        return [element for part in value for element in flatten(part)]
    return list(_plain(value).flat) if isinstance(value, np.ndarray) else [value]


def arrange(elements: Any, shape: tuple[int, ...]) -> Value:
    """The inverse of :func:`flatten`. An array is a new one, so a model may write to it."""
    return as_value(np.array(elements).reshape(shape)) if shape else as_value(elements[0])


def elementwise(function: Callable[..., Value], *arguments: Value) -> Value:
    for argument in arguments:
        if isinstance(argument, CONTAINERS):
            return as_value(np.frompyfunc(function, len(arguments), 1)(*map(_plain, arguments)))
    return function(*arguments)


def _plain(value: Any) -> Any:
    """Hide stand-ins in ordinary arrays of objects, where NumPy does not dispatch on them."""
    if isinstance(value, StandIn):
        return np.array(value, dtype=object)
    return value.view(np.ndarray) if isinstance(value, Vector) else value


def _hidden(argument: Any) -> Any:
    """As :func:`_plain`, for a list too. Any other argument, such as an axis, stays as it is."""
    if isinstance(argument, list | tuple) and any(
        isinstance(e, StandIn) for e in flatten(argument)
    ):
        return _plain(as_value(argument))
    return _plain(argument)


def _apply(ufunc: np.ufunc, *scalars: Value) -> Value:
    for scalar in scalars:
        if isinstance(scalar, StandIn):
            return scalar.apply(ufunc, *scalars)
    return ufunc(*scalars)


def _choose(condition: Value, if_true: Value, if_false: Value) -> Value:
    if isinstance(condition, StandIn):
        return condition.choose(condition, if_true, if_false)
    return if_true if condition else if_false


def _clip(a: Value, a_min: Value = None, a_max: Value = None, **bounds: Value) -> Value:
    low, high = bounds.get("min", a_min), bounds.get("max", a_max)
    a = a if low is None else np.maximum(a, low)
    return a if high is None else np.minimum(a, high)


def _select(conditions: Value, choices: Value, default: Value = 0.0) -> Value:
    for condition, choice in zip(conditions[::-1], choices[::-1], strict=True):
        default = np.where(condition, choice, default)
    return default


def _nan_to_num(x: Value, *, nan: float = 0.0) -> Value:
    largest = np.finfo(float).max
    return np.where(np.isnan(x), nan, _clip(x, -largest, largest))


def _reduction(ufunc: np.ufunc) -> Callable[..., Value]:
    return lambda a, *, axis=None: ufunc.reduce(a, axis=axis) if a.ndim else a


FUNCTIONS: dict[Any, Callable[..., Value]] = {
    np.where: lambda *arguments: elementwise(_choose, *arguments),
    np.select: _select,
    np.clip: _clip,
    np.nan_to_num: _nan_to_num,
    np.max: _reduction(np.maximum),
    np.min: _reduction(np.minimum),
    np.all: _reduction(np.logical_and),
    np.any: _reduction(np.logical_or),
    np.linalg.norm: lambda x: np.sqrt(np.sum(x * x)),
    np.linalg.solve: linalg.solve,
    np.linalg.inv: lambda a: linalg.solve(a, np.eye(len(a))),
    np.linalg.cholesky: linalg.cholesky,
}
