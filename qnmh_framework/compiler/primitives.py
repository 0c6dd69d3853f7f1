"""The operations that expressions are made of: for each, its value, code and derivative.

To add one, add an entry to ``PRIMITIVES``. If its name is that of a ufunc of NumPy's or SciPy's,
models can use it at once. A function that can be written with others belongs in ``rewrites``.

A primitive is applied with :func:`build`. As a ufunc does, that computes on numbers, and defers to
any argument that is not one. So rules are written here with no knowledge of the graph.
"""

import enum
import hashlib
import math
from collections.abc import Callable

import attrs
import numpy as np
import scipy.special
from numpy.typing import ArrayLike

from ..aliases import Array, Value
from ..native import elementary, incomplete, special
from .tracers.base import StandIn

LOG_2, LOG_10, ROOT_2PI = math.log(2), math.log(10), math.sqrt(2 * math.pi)

SHAPE_STEP = 1e-4  # of a difference in a shape, relative to the scale on which that matters
type Partial = Callable[..., Value]  # of the result, then of each argument


class Slope(enum.Enum):
    """A derivative that is not a formula."""

    FLAT = enum.auto()  # zero wherever there is one
    OF_BRANCH = enum.auto()  # that of the argument which the first argument chooses


class Rounding(enum.Enum):
    """What an argument's last bit can do. Where it matters, code rounds as NumPy does."""

    HARMLESS = enum.auto()
    EDGE = enum.auto()  # it decides the result at one point, as for ``<`` or ``sqrt`` at 0
    STEPS = enum.auto()  # it does so at every whole number


@attrs.frozen
class Primitive:
    """All that the compiler knows about one operation."""

    arity: int
    value: Callable[..., Value]
    """What it means, for numbers and arrays."""
    code: str | Callable[..., float]
    """A template with a field for each argument, or a function that Numba can call."""
    derivative: tuple[Partial, ...] | Slope = attrs.field()
    """The partial derivative in each argument."""

    gives_condition: bool = attrs.field(default=False, kw_only=True)
    takes_conditions: bool = attrs.field(default=False, kw_only=True)
    rounding: Rounding = attrs.field(default=Rounding.HARMLESS, kw_only=True)
    linear_in: tuple[int, ...] = attrs.field(default=(), kw_only=True)
    """The arguments in which it is linear together, while the others are fixed."""
    never_negative: bool = attrs.field(default=False, kw_only=True)
    """If so, a test of its sign is dropped, as a density makes of its scale."""
    stays_finite: bool = attrs.field(default=False, kw_only=True)
    """If so, its product with 0 is dropped where its arguments are known to be finite."""
    is_check: bool = attrs.field(default=False, kw_only=True)
    """Whether its NaN stands for an error of NumPy's, which ``checks`` must not let vanish."""

    @derivative.validator
    def _require_every_rule(self, _: object, rules: object) -> None:
        if not (
            isinstance(rules, Slope) or (isinstance(rules, tuple) and len(rules) == self.arity)
        ):
            raise ValueError(f"A primitive needs {self.arity} partial derivatives, or a Slope.")


@attrs.frozen
class Entries:
    """A table of numbers, named by its contents. It is the second argument of ``look_up``."""

    digest: str
    values: Array = attrs.field(eq=False, repr=False)

    @classmethod
    def of(cls, values: ArrayLike) -> Entries:
        array = np.array(values, dtype=float)
        return cls(hashlib.sha256(array.astype("<f8").tobytes()).hexdigest()[:20], array)


class Operand(StandIn):
    """What :func:`build` defers to: an expression, as far as this module needs to know."""

    __slots__ = ()

    @classmethod
    def record(cls, op: str, *args: Value) -> Value:
        """The result of a primitive, of whose arguments at least one is an operand."""
        raise NotImplementedError


def build(op: str, *args: Value) -> Value:
    """Apply a primitive. That gives a number if all the arguments are numbers."""
    for arg in args:
        if isinstance(arg, Operand):
            return arg.record(op, *args)
    numbers = [arg if isinstance(arg, Entries) else float(arg) for arg in args]
    with np.errstate(all="ignore"):
        return np.asarray(PRIMITIVES[op].value(*numbers)).item()


def choose(test: Value, if_true: Value, if_false: Value) -> Value:
    return build("where", test, if_true, if_false)


def names_where(holds: Callable[[Primitive], bool]) -> frozenset[str]:
    return frozenset(name for name, primitive in PRIMITIVES.items() if holds(primitive))


def _within(value: Value, low: float, high: float) -> Value:
    return np.where((value >= low) & (value <= high), value + 0.0, np.nan)  # no integer is -0.0


def _position(index: Value, length: float) -> Value:
    return np.where(np.floor(index) == index, _within(index, -length, length - 1) % length, np.nan)


def _look_up(position: Value, table: Entries) -> Value:
    found = table.values[np.nan_to_num(position).astype(int)]
    return np.where(np.isnan(position), np.nan, found)


def _one(*_: Value) -> float:
    return 1.0


def _minus_one(*_: Value) -> float:
    return -1.0


def _over(value: Value) -> Value:
    """A reciprocal in a derivative, where an infinite slope counts as zero."""
    return build("reciprocal_or_zero", value)


def _of_power_in_base(y: Value, a: Value, b: Value) -> Value:
    return choose(build("equal", a, 0) & build("less", b, 1), 0.0, b * build("power", a, b - 1))


def _of_power_in_exponent(y: Value, a: Value, b: Value) -> Value:
    return choose(a == 0, 0.0, y * build("log", a))


def _in_shape(op: str, place: int) -> Partial:
    """A central difference, good to about eight digits, where there is no closed form."""

    def partial(_: Value, *args: Value) -> Value:
        step = SHAPE_STEP * args[place] / np.sqrt(1 + args[place])
        above, below = (
            build(op, *args[:place], args[place] + change, *args[place + 1 :])
            for change in (step, -step)
        )
        return (above - below) / (2 * step)

    return partial


def _gamma_density(_: Value, a: Value, x: Value) -> Value:
    density = np.exp((a - 1) * np.log(x) - x - build("gammaln", a))
    return choose(build("less", 0.0, x) & build("less", x, math.inf), density, 0.0)


def _beta_density(_: Value, a: Value, b: Value, x: Value) -> Value:
    log_mass = build("gammaln", a) + build("gammaln", b) - build("gammaln", a + b)
    density = np.exp((a - 1) * np.log(x) + (b - 1) * np.log1p(-x) - log_mass)
    return choose(build("less", 0.0, x) & build("less", x, 1.0), density, 0.0)


def _comparison(ufunc: np.ufunc, code: str) -> Primitive:
    return Primitive(2, ufunc, code, Slope.FLAT, gives_condition=True, rounding=Rounding.EDGE)


def _logic(ufunc: np.ufunc, code: str) -> Primitive:
    return Primitive(
        ufunc.nin, ufunc, code, Slope.FLAT, gives_condition=True, takes_conditions=True
    )


def _bitwise(ufunc: np.ufunc, sign: str) -> Primitive:
    def value(a: Value, b: Value) -> Value:
        found = ufunc(*(np.nan_to_num(each).astype(np.int64) for each in (a, b)))
        return np.where(np.isnan(a + b), np.nan, found)

    code = f"float(whole({{0}}) {sign} whole({{1}})) + 0.0 * ({{0}} + {{1}})"
    return Primitive(2, value, code, Slope.FLAT)


# In a derivative, y is the result.
PRIMITIVES: dict[str, Primitive] = {
    # Arithmetic
    "add": Primitive(2, np.add, "{} + {}", (_one, _one), linear_in=(0, 1)),
    "subtract": Primitive(2, np.subtract, "{} - {}", (_one, _minus_one), linear_in=(0, 1)),
    "multiply": Primitive(2, np.multiply, "{} * {}", (lambda y, a, b: b, lambda y, a, b: a)),
    "divide": Primitive(
        2,
        np.divide,
        "{} / {}",
        (lambda y, a, b: _over(b), lambda y, a, b: -(a * _over(b)) * _over(b)),
        linear_in=(0,),
    ),
    "negative": Primitive(1, np.negative, "-{}", (_minus_one,), linear_in=(0,), stays_finite=True),
    "absolute": Primitive(
        1,
        np.absolute,
        "abs({})",
        (lambda y, x: np.sign(x),),
        never_negative=True,
        stays_finite=True,
    ),
    "reciprocal_or_zero": Primitive(
        1,
        lambda x: np.where(x == 0, 0.0, np.divide(1.0, x)),
        "select({0} == 0, 0.0, 1.0 / {0})",
        (lambda y, x: -y * y,),
    ),
    # NaN unless its argument is finite; a plain product with 0 is simplified away.
    "zero_times": Primitive(1, lambda x: 0.0 * x, "0.0 * {}", Slope.FLAT, linear_in=(0,)),
    # Powers and logarithms
    "exp": Primitive(1, np.exp, elementary.full_exp, (lambda y, x: y,), never_negative=True),
    # Quicker, and may be 0 where the result is below 1e-307.
    "coarse_exp": Primitive(1, np.exp, elementary.exp, (lambda y, x: y,)),
    "expm1": Primitive(1, np.expm1, elementary.expm1, (lambda y, x: np.exp(x),)),
    "log": Primitive(1, np.log, elementary.log, (lambda y, x: _over(x),)),
    "log2": Primitive(1, np.log2, elementary.log2, (lambda y, x: _over(x) / LOG_2,)),
    "log10": Primitive(1, np.log10, elementary.log10, (lambda y, x: _over(x) / LOG_10,)),
    "log1p": Primitive(1, np.log1p, elementary.log1p, (lambda y, x: _over(1 + x),)),
    "sqrt": Primitive(
        1,
        np.sqrt,
        np.sqrt,
        (lambda y, x: 0.5 * _over(y),),
        rounding=Rounding.EDGE,
        never_negative=True,
    ),
    "cbrt": Primitive(1, np.cbrt, elementary.cbrt, (lambda y, x: _over(3 * y * y),)),
    "power": Primitive(2, np.power, elementary.power, (_of_power_in_base, _of_power_in_exponent)),
    "hypot": Primitive(
        2, np.hypot, elementary.hypot, (lambda y, a, b: a * _over(y), lambda y, a, b: b * _over(y))
    ),
    # Angles
    "sin": Primitive(1, np.sin, elementary.sin, (lambda y, x: np.cos(x),), stays_finite=True),
    "cos": Primitive(1, np.cos, elementary.cos, (lambda y, x: -np.sin(x),), stays_finite=True),
    "tanh": Primitive(1, np.tanh, elementary.tanh, (lambda y, x: 1 - y * y,), stays_finite=True),
    "arcsin": Primitive(1, np.arcsin, np.arcsin, (lambda y, x: _over(np.sqrt(1 - x * x)),)),
    "arccos": Primitive(1, np.arccos, np.arccos, (lambda y, x: -_over(np.sqrt(1 - x * x)),)),
    "arctan": Primitive(1, np.arctan, np.arctan, (lambda y, x: 1 / (1 + x * x),)),
    "arctan2": Primitive(
        2,
        np.arctan2,
        np.arctan2,
        (lambda y, a, b: b * _over(a * a + b * b), lambda y, a, b: -a * _over(a * a + b * b)),
    ),
    # Special functions. The code of the gamma family is NaN below 0; `rewrites` reflects it.
    "expit": Primitive(1, scipy.special.expit, elementary.expit, (lambda y, x: y * (1 - y),)),
    "erf": Primitive(
        1, scipy.special.erf, math.erf, (lambda y, x: np.exp(-x * x) * (2 / math.sqrt(math.pi)),)
    ),
    "gammaln": Primitive(
        1, scipy.special.gammaln, special.gammaln, (lambda y, x: build("digamma", x),)
    ),
    "digamma": Primitive(
        1, scipy.special.digamma, special.digamma, (lambda y, x: build("zeta", 2.0, x),)
    ),
    # Only for a constant whole order s, as in the derivatives of digamma.
    "zeta": Primitive(
        2,
        scipy.special.zeta,
        special.zeta,
        (lambda y, s, x: math.nan, lambda y, s, x: -s * build("zeta", s + 1, x)),
    ),
    "log_ndtr": Primitive(
        1,
        scipy.special.log_ndtr,
        special.log_ndtr,
        (lambda y, x: np.exp(-0.5 * x * x - y) / ROOT_2PI,),
    ),
    "ndtri_exp": Primitive(
        1,
        scipy.special.ndtri_exp,
        special.ndtri_exp,
        (lambda y, x: np.exp(0.5 * y * y + x) * ROOT_2PI,),
    ),
    "gammainc": Primitive(
        2, scipy.special.gammainc, incomplete.gammainc, (_in_shape("gammainc", 0), _gamma_density)
    ),
    "gammaincc": Primitive(
        2,
        scipy.special.gammaincc,
        incomplete.gammaincc,
        (_in_shape("gammaincc", 0), lambda y, a, x: -_gamma_density(y, a, x)),
    ),
    "betainc": Primitive(
        3,
        scipy.special.betainc,
        incomplete.betainc,
        (_in_shape("betainc", 0), _in_shape("betainc", 1), _beta_density),
    ),
    # Steps
    "sign": Primitive(
        1,
        np.sign,
        "select({0} > 0, 1.0, select({0} < 0, -1.0, {0}))",
        Slope.FLAT,
        rounding=Rounding.EDGE,
    ),
    "floor": Primitive(
        1, np.floor, np.floor, Slope.FLAT, rounding=Rounding.STEPS, stays_finite=True
    ),
    "rint": Primitive(1, np.rint, np.rint, Slope.FLAT, rounding=Rounding.STEPS),
    "floor_divide": Primitive(
        2, np.floor_divide, elementary.floor_divide, Slope.FLAT, rounding=Rounding.STEPS
    ),
    "remainder": Primitive(
        2, np.remainder, np.remainder, (_one, lambda y, a, b: -(a // b)), rounding=Rounding.STEPS
    ),
    # Conditions
    "less": _comparison(np.less, "{} < {}"),
    "less_equal": _comparison(np.less_equal, "{} <= {}"),
    "equal": _comparison(np.equal, "{} == {}"),
    "not_equal": _comparison(np.not_equal, "{} != {}"),
    "isnan": Primitive(1, np.isnan, "{0} != {0}", Slope.FLAT, gives_condition=True),
    "logical_and": _logic(np.logical_and, "{} & {}"),
    "logical_or": _logic(np.logical_or, "{} | {}"),
    "logical_not": _logic(np.logical_not, "not {}"),
    "where": Primitive(3, np.where, "select({}, {}, {})", Slope.OF_BRANCH, linear_in=(1, 2)),
    # Integers, which are held as floats
    "bitwise_and": _bitwise(np.bitwise_and, "&"),
    "bitwise_or": _bitwise(np.bitwise_or, "|"),
    "bitwise_xor": _bitwise(np.bitwise_xor, "^"),
    # An integer, or NaN if it has left the range that is computed exactly.
    "within": Primitive(
        3, _within, "select(({0} >= {1}) & ({0} <= {2}), {0} + 0.0, nan)", Slope.FLAT, is_check=True
    ),
    # An index counted from the start, or NaN if there is no such entry.
    "position": Primitive(
        2, _position, elementary.position, Slope.FLAT, rounding=Rounding.STEPS, is_check=True
    ),
    "look_up": Primitive(2, _look_up, elementary.look_up, Slope.FLAT),
}
