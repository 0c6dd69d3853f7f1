"""Scalar stand-ins, arrays of them, and NumPy's protocols for both."""

import functools
import numbers
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import DTypeLike, NDArray

from ...aliases import Value
from .refusals import NeedsValueError, UntraceableError

BOOL, INTEGER, FLOAT = np.dtype(bool), np.dtype(np.int64), np.dtype(float)
# NumPy's functions for stand-ins, and by name a ufunc's methods, indexing and any other function.
# The module `functions` fills this.
FUNCTIONS: dict[Any, Callable[..., Value]] = {}
# Array methods that take what NumPy's function of the same name takes.
METHODS = (
    *("sum", "prod", "mean", "var", "std", "max", "min", "any", "all", "cumsum", "cumprod"),
    *("clip", "round", "dot", "take", "argmax", "argmin"),
)


def _on_ufunc(_: object, ufunc: np.ufunc, method: str, *inputs: Value, **options: Any) -> Value:
    (out, *_others) = options.pop("out", (None,))
    if method in FUNCTIONS:
        result = FUNCTIONS[method](ufunc, *inputs, **options)
    elif method != "__call__" or options or ufunc.nout > 1:
        raise UntraceableError(f"this use of np.{ufunc.__name__} cannot be compiled")
    elif ufunc in FUNCTIONS:
        result = FUNCTIONS[ufunc](*inputs)
    elif ufunc.signature:  # it is not for single numbers
        raise UntraceableError(f"np.{ufunc.__name__} cannot be compiled")
    else:
        result = elementwise(functools.partial(apply, ufunc), *inputs)
    return _deliver(result, out)


def _on_function(
    _: object,
    function: Callable[..., Value],
    types: Iterable[type],
    args: Iterable[Value],
    options: dict[str, Value],
) -> Value:
    out = options.get("out")
    options = {key: value for key, value in options.items() if key != "out"}
    if function in FUNCTIONS:
        return _deliver(FUNCTIONS[function](*args, **options), out)
    result = FUNCTIONS["other"](function, args, options)
    if isinstance(result, list | tuple):
        return like(result, [_deliver(part, None) for part in result])
    return _deliver(result, out)


def like(sequence: Any, parts: Iterable[Any]) -> Any:
    """A list, a tuple or a named tuple of the same type."""
    return getattr(sequence, "_make", type(sequence))(parts)


def _deliver(result: Value, out: Value) -> Value:
    if isinstance(out, np.ndarray):
        out[...] = result
        return out
    return as_vector(result) if isinstance(result, np.ndarray | _Flag) else result


def _needs_a_number(*_: object) -> NoReturn:
    raise NeedsValueError(
        "a plain number is needed here; use the value as it is, with NumPy's functions and arrays"
    )


class StandIn(NDArrayOperatorsMixin):
    """One number whose value is not at hand. ``kind`` is the dtype that it would have."""

    __slots__ = ()
    shape, ndim, size = (), 0, 1
    python = False  # whether it would be one of Python's own numbers, as a single draw is
    __array_ufunc__ = _on_ufunc
    __array_function__ = _on_function
    __float__ = __round__ = __trunc__ = _needs_a_number

    @property
    def kind(self) -> np.dtype[Any]:
        raise NotImplementedError

    @classmethod
    def apply(cls, ufunc: np.ufunc, *arguments: Value) -> Value:
        """A ufunc of scalars, of which at least one is of this class."""
        raise NotImplementedError

    @classmethod
    def choose(cls, condition: Value, if_true: Value, if_false: Value) -> Value:
        """``np.where`` of scalars, for a condition of this class."""
        raise NotImplementedError

    @classmethod
    def matrix_function(cls, kind: str, *matrices: Value) -> Value:
        """One of ``linalg.LARGE``, of plain arrays of objects that hold floats and this class."""
        raise NotImplementedError

    @classmethod
    def on_matrices(cls, function: Callable[..., Any], *matrices: Value) -> list[Value]:
        """``function(product, *matrices)``, which only adds and multiplies, and gives matrices.

        It is for long work on plain arrays of objects, which would be slow entry by entry.
        """
        raise NotImplementedError

    def largest(self, headroom: float) -> float:
        """Its largest value; or if it has none yet, ``headroom`` times the largest usual one."""
        raise NotImplementedError

    def converted(self, kind: np.dtype[Any]) -> Value:
        """As ``astype``, to a kind that is not its own."""
        raise NotImplementedError

    def flavoured(self, *, python: bool) -> Value:
        """The same value as one of Python's numbers, or as one of NumPy's."""
        raise NotImplementedError

    def position(self, length: int) -> Value:
        """As an index into so many entries: checked, and counted from the start."""
        _needs_a_number()

    def entry(self, entries: NDArray[Any]) -> Value:
        """The entry of a 1-D array at this :meth:`position`."""
        raise NotImplementedError

    def shortcut(self, name: str) -> Value | None:
        """A cheaper form of the function of this name in ``algebra``, if there is one."""
        return None

    def astype(self, dtype: DTypeLike) -> Value:
        return cast(self, np.dtype(dtype))

    def __index__(self) -> int:
        _needs_a_number()

    def __hash__(self) -> int:
        raise UntraceableError(
            "a set or a dict needs a value to look up; use np.isin(value, [...]), index an "
            "array, or pass what depends on the time in `inputs`"
        )

    def __format__(self, specification: str = "") -> str:
        raise UntraceableError("text needs a value; do not print or format a number in a model")

    __str__ = __format__

    def __getattr__(self, name: str) -> Any:
        if name == "__array__" and self.kind == BOOL:  # see _Flag
            raise UntraceableError("conditions cannot be put in an array here; multiply by 1.0")
        # NumPy applies a function to a plain array of objects by calling a method of that name.
        if name in METHODS or (name[0] != "_" and isinstance(getattr(np, name, None), np.ufunc)):
            return functools.partial(getattr(np, name), self)
        raise AttributeError(f"a number in a model has no attribute {name!r}")


numbers.Real.register(StandIn)  # for np.isscalar
SCALARS, CONTAINERS = (StandIn, float, int, np.number, np.bool_), (np.ndarray, list, tuple)


def _operate(ufunc: np.ufunc, own: StandIn, *operands: Value) -> Value:
    """An operator. Among Python's own numbers, True + True is 2 and ~True is -2."""
    if not all(isinstance(operand, SCALARS) for operand in operands):
        return ufunc(*operands)
    if not (own.python and all(map(_is_python, operands))):
        return own.apply(ufunc, *operands)
    if ufunc not in (np.bitwise_and, np.bitwise_or, np.bitwise_xor):
        operands = tuple(cast(o, INTEGER) if kind_of(o) == BOOL else o for o in operands)
    if ufunc is np.power and (isinstance(operands[1], StandIn) or operands[1] < 0):
        ufunc = np.float_power
    result = own.apply(ufunc, *operands)
    return result.flavoured(python=True) if isinstance(result, StandIn) else result.item()


def _is_python(value: Value) -> bool:
    return value.python if isinstance(value, StandIn) else type(value) in (bool, int, float)


ARITHMETIC = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
    "floordiv": np.floor_divide,
    "mod": np.remainder,
    "pow": np.power,
    "and": np.bitwise_and,
    "or": np.bitwise_or,
    "xor": np.bitwise_xor,
    "lshift": np.left_shift,
    "rshift": np.right_shift,
}
OTHER_OPERATORS = {
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "neg": np.negative,
    "pos": np.positive,
    "abs": np.absolute,
    "invert": np.invert,
}


def _add_operators() -> None:
    for name, ufunc in (ARITHMETIC | OTHER_OPERATORS).items():
        setattr(StandIn, f"__{name}__", lambda a, *b, f=ufunc: _operate(f, a, a, *b))
    for name, ufunc in ARITHMETIC.items():
        setattr(StandIn, f"__r{name}__", lambda a, b, f=ufunc: _operate(f, a, b, a))
        setattr(StandIn, f"__i{name}__", getattr(StandIn, f"__{name}__"))


_add_operators()


class _Flag:
    """A boolean inside an array of objects, where NumPy would take `+`, which is "or", for a sum.

    It can be moved and multiplied, and refuses the rest.
    """

    def __init__(self, value: Value) -> None:
        self.value = value

    def __mul__(self, other: Value) -> Value:
        return boxed(self.value * _unboxed(other))

    def _refuse(self, *_: object) -> NoReturn:
        raise UntraceableError("this use of conditions cannot be compiled; multiply them by 1.0")

    __rmul__ = __mul__
    __bool__ = __eq__ = __ne__ = __add__ = __radd__ = __float__ = _refuse


def boxed(element: Value) -> Value:
    """An element as an array of objects must hold it."""
    return _Flag(element) if kind_of(element) == BOOL else element


def _unboxed(element: Value) -> Value:
    return element.value if isinstance(element, _Flag) else element


class Vector(np.ndarray):
    """An array, of any shape, that can hold stand-ins. Its elements are all of one kind."""

    __array_ufunc__ = _on_ufunc
    __array_function__: Any = _on_function

    def __getitem__(self, key: Any) -> Value:
        if type(key) is int:
            return _unboxed(super().__getitem__(key))
        return _unboxed(FUNCTIONS["getitem"](self, key))

    def __setitem__(self, key: Any, value: Value) -> None:
        FUNCTIONS["setitem"](self, key, value)

    def astype(self, dtype: Any) -> Value:  # type: ignore[override]
        return as_vector(cast(self, np.dtype(dtype))).copy()

    def fill(self, value: Value) -> None:
        self[...] = value

    def tolist(self) -> Any:
        if self.ndim > 1:
            return [row.tolist() for row in self]
        return [
            e.flavoured(python=True) if isinstance(e, StandIn) else e.item() for e in flatten(self)
        ]


def _as_method(function: Callable[..., Value]) -> Callable[..., Value]:
    return lambda *arguments, **options: function(*arguments, **options)


for _name in METHODS:
    setattr(Vector, _name, _as_method(getattr(np, _name)))


def kind_of(value: Value) -> np.dtype[Any]:
    """The dtype that a number or an array has, or would have without stand-ins."""
    if isinstance(value, StandIn):
        return value.kind
    if isinstance(value, Vector):
        return kind_of(_unboxed(value.flat[0])) if value.size else FLOAT
    return np.asarray(value).dtype


def common_kind(*values: Value) -> np.dtype[Any]:
    """As ``np.result_type``: Python's own numbers adapt to the others."""
    return np.result_type(*(v if type(v) in (int, float) else kind_of(v) for v in values))


def cast(value: Value, kind: np.dtype[Any]) -> Value:
    """As ``astype``, for a scalar or an array, with or without stand-ins."""
    if isinstance(value, StandIn):
        return typed(value) if value.kind == kind else value.converted(kind)
    if not isinstance(value, Vector):
        return np.asarray(value).astype(kind, copy=False)[()]
    return value if kind_of(value) == kind else elementwise(lambda e: cast(e, kind), value)


def objects(value: Value) -> NDArray[np.object_]:
    """A plain array of the elements, on which NumPy does not dispatch. Each keeps its kind."""
    if not isinstance(value, CONTAINERS):
        return _holding([_unboxed(value)], ())
    if isinstance(value, np.ndarray):
        return _holding(map(_unboxed, value.flat), value.shape)
    if not any(isinstance(part, CONTAINERS) for part in value):
        return _holding(map(_unboxed, value), (len(value),))
    return np.stack([objects(part) for part in value])


def _holding(elements: Iterable[Value], shape: tuple[int, ...]) -> NDArray[np.object_]:
    return np.fromiter(elements, object).reshape(shape)


def holds_standins(value: object) -> bool:
    if isinstance(value, list | tuple):
        return any(map(holds_standins, value))
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(holds_standins, value.flat))
    return isinstance(_unboxed(value), StandIn)


def typed(value: Any) -> Value:
    """As ``np.asarray``: a scalar, a plain array or a :class:`Vector`, of the common kind."""
    if isinstance(value, StandIn):
        return value.flavoured(python=False) if value.python else value
    if not has_objects(value):
        array = np.asarray(value)
    else:
        held = objects(value)
        elements = list(held.flat)
        if any(isinstance(element, StandIn) for element in elements):
            return _vector(elements, held.shape)
        array = np.array(elements).reshape(held.shape)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"Expected a number or an array of numbers, not {value!r}.")
    return array[()]


def has_objects(value: object) -> bool:
    """Whether NumPy would make an array of objects of it, though they may all be numbers."""
    if isinstance(value, list | tuple):
        return any(map(has_objects, value))
    if isinstance(value, np.ndarray):
        return value.dtype == object
    return isinstance(value, StandIn | _Flag)


def _vector(elements: list[Value], shape: tuple[int, ...]) -> Value:
    elements = [e if isinstance(e, np.generic) else typed(e) for e in elements]
    kinds = {e.kind if isinstance(e, StandIn) else e.dtype for e in elements}
    kind = np.result_type(*kinds) if kinds else FLOAT
    if len(kinds) > 1:
        elements = [cast(element, kind) for element in elements]
    if not shape:
        return elements[0]
    return _holding(map(_Flag, elements) if kind == BOOL else elements, shape).view(Vector)


def as_vector(value: Value) -> Value:
    """An array as a :class:`Vector`, even if it holds only numbers; a scalar as it is."""
    if isinstance(value, Vector):
        return value
    held = objects(value)
    return _vector(list(held.flat), held.shape)


def as_value(value: Any) -> Value:
    """Normalise to floats: a float64, a stand-in, a plain array or a :class:`Vector`."""
    if isinstance(value, float | int):
        return np.float64(value)  # Python's own floats raise on overflow and division by zero
    return cast(typed(value), FLOAT)


def flatten(value: Value) -> list[Value]:
    """The scalars in a scalar, an array, or nested lists of them, row by row."""
    if isinstance(value, list | tuple):
        return [element for part in value for element in flatten(part)]
    if not isinstance(value, np.ndarray):
        return [value]
    return list(map(_unboxed, value.flat) if value.dtype == object else value.flat)


def arrange(elements: Any, shape: tuple[int, ...]) -> Value:
    """The inverse of :func:`flatten`, as floats. An array is new, so a model may write to it."""
    return as_value(elements).reshape(shape).copy() if shape else as_value(elements[0])


def elementwise(function: Callable[..., Value], *arguments: Value) -> Value:
    """Call a function of scalars on each element, broadcasting as NumPy does."""
    if not any(isinstance(argument, CONTAINERS) for argument in arguments):
        return function(*arguments)
    held = [objects(a if isinstance(a, SCALARS) else typed(a)) for a in arguments]
    together = np.broadcast(*held)
    return _vector([function(*elements) for elements in together], together.shape)


def apply(ufunc: np.ufunc, *scalars: Value) -> Value:
    """A ufunc of scalars: the first stand-in's business, or NumPy's if there is none."""
    for scalar in scalars:
        if isinstance(scalar, StandIn):
            return scalar.apply(ufunc, *scalars)
    return ufunc(*scalars)
