"""Stand-ins for ``numpy.random.Generator``. Arguments that NumPy refuses give NaN."""

import functools
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from ...aliases import Value
from ...native.variates import LARGEST_RATE
from .base import SCALARS, StandIn, as_value, elementwise
from .linalg import pick
from .refusals import UntraceableError

# Each method, with the names of the arguments that come before `size`.
METHODS = {
    "standard_normal": (),
    "normal": ("loc", "scale"),
    "lognormal": ("mean", "sigma"),
    "random": (),
    "uniform": ("low", "high"),
    "exponential": ("scale",),
    "laplace": ("loc", "scale"),
    "gamma": ("shape", "scale"),
    "beta": ("a", "b"),
    "chisquare": ("df",),
    "standard_t": ("df",),
    "poisson": ("lam",),
    "binomial": ("n", "p"),
    "negative_binomial": ("n", "p"),
}
COUNTS = "poisson", "binomial"  # the primitives whose draws are integers
Size: TypeAlias = int | tuple[int, ...] | None


def not_negative(value: Value) -> Value:
    return pick(value < 0, np.nan, value)


def _positive(value: Value) -> Value:
    value = as_value(value)
    return pick(value > 0, value, np.nan)


def _shape(size: Size, *arguments: Value) -> tuple[int, ...]:
    shapes = [as_value(value).shape for value in arguments if not isinstance(value, SCALARS)]
    if size is None:
        return np.broadcast_shapes(*shapes) if shapes else ()
    wanted = np.broadcast_shapes(size)
    if np.broadcast_shapes(wanted, *shapes) != wanted:
        raise ValueError(f"size={size} does not fit arguments of shapes {shapes}")
    return wanted


class Draws(ABC):
    """The methods of a generator that a model can use, built from a few primitive draws."""

    @abstractmethod
    def primitive(self, kind: str, *arguments: Value) -> Value:
        """One draw of ``standard_normal``, ``random``, ``standard_gamma``, ``poisson``,
        ``binomial``, or ``share``: a beta variate, given its shapes and a gamma draw for each."""

    def _each(
        self, kind: str, size: Size, *arguments: Value, like: tuple[Value, ...] = ()
    ) -> Value:
        shape = _shape(size, *arguments, *like)
        template = np.zeros(shape) if shape else 0.0
        floats = map(as_value, arguments)
        return elementwise(lambda _, *a: self.primitive(kind, *a), template, *floats)

    def standard_normal(self, size: Size = None) -> Value:
        return self._each("standard_normal", size)

    def normal(self, loc: Value = 0.0, scale: Value = 1.0, size: Size = None) -> Value:
        noise = self._each("standard_normal", size, like=(loc, scale))
        return as_value(loc) + not_negative(as_value(scale)) * noise

    def lognormal(self, mean: Value = 0.0, sigma: Value = 1.0, size: Size = None) -> Value:
        return np.exp(self.normal(mean, sigma, size))

    def random(self, size: Size = None) -> Value:
        return self._each("random", size)

    def uniform(self, low: Value = 0.0, high: Value = 1.0, size: Size = None) -> Value:
        width = as_value(high) - as_value(low)
        width = pick((width >= 0) & (width < np.inf), width, np.nan)
        return as_value(low) + width * self._each("random", size, like=(width,))

    def exponential(self, scale: Value = 1.0, size: Size = None) -> Value:
        return -not_negative(as_value(scale)) * np.log(self._each("random", size, like=(scale,)))

    def laplace(self, loc: Value = 0.0, scale: Value = 1.0, size: Size = None) -> Value:
        u = self._each("random", size, like=(loc, scale)) - 0.5
        return as_value(loc) - not_negative(as_value(scale)) * np.sign(u) * np.log1p(-2 * abs(u))

    def gamma(self, shape: Value, scale: Value = 1.0, size: Size = None) -> Value:
        standard = self._each("standard_gamma", size, shape, like=(scale,))
        return not_negative(as_value(scale)) * standard

    def beta(self, a: Value, b: Value, size: Size = None) -> Value:
        first = self._each("standard_gamma", size, a, like=(b,))
        second = self._each("standard_gamma", size, b, like=(a,))
        return self._each("share", size, a, b, first, second)

    def chisquare(self, df: Value, size: Size = None) -> Value:
        return self.gamma(_positive(df) / 2, 2.0, size)

    def standard_t(self, df: Value, size: Size = None) -> Value:
        return self.normal(0.0, np.sqrt(as_value(df) / self.chisquare(df, size)))

    def poisson(self, lam: Value = 1.0, size: Size = None) -> Value:
        return self._each("poisson", size, lam)

    def binomial(self, n: Value, p: Value, size: Size = None) -> Value:
        return self._each("binomial", size, n, p)

    def negative_binomial(self, n: Value, p: Value, size: Size = None) -> Value:
        odds = 1 / _positive(p) - 1
        n = pick(odds == 0, np.minimum(as_value(n), 1.0), n)  # no failure even for an infinite n
        too_large = odds * (n + 10 * np.sqrt(n)) > LARGEST_RATE  # NumPy's own bound
        return self.poisson(self.gamma(_positive(n), pick(too_large, np.nan, odds), size))


class StandInGenerator:
    """What a model gets as ``rng``. It keeps its answers, so that a call can be repeated."""

    def __init__(self, draws: Draws, already_drawn: Iterable[Value] = ()) -> None:
        self._draws, self._calls = draws, 0
        self.answers = list(already_drawn)

    def _draw(self, name: str, /, *arguments: Value, **options: Value) -> Value:
        if self._calls == len(self.answers):
            self.answers.append(getattr(self._draws, name)(*arguments, **options))
        answer, self._calls = self.answers[self._calls], self._calls + 1
        if isinstance(answer, StandIn):
            return answer.flavoured(python=True)
        return answer.copy() if answer.ndim else answer.item()

    def __getattr__(self, name: str) -> Any:
        if name in METHODS:
            return functools.partial(self._draw, name)
        if name.startswith("__"):
            raise AttributeError(name)
        raise UntraceableError(f"rng.{name} cannot be compiled; these can: {', '.join(METHODS)}")


class ForgivingGenerator(np.random.Generator):
    """A real generator, for models that are called one particle at a time."""

    def __init__(self, bit_generator: np.random.BitGenerator) -> None:
        super().__init__(bit_generator)
        self.already_drawn: deque[Value] = deque()  # the answers to the next calls
        self.gave_nan = False


def _whole(n: Value) -> Value:
    """States are floats, and NumPy wants integers. What is not whole becomes invalid."""
    with np.errstate(invalid="ignore"):
        whole = np.asarray(n).astype(np.int64)
    return np.where(whole == n, whole, -1)[()]


def _forgiving(name: str) -> Callable[..., Value]:
    method = getattr(np.random.Generator, name)

    @functools.wraps(method)
    def draw(self: ForgivingGenerator, *arguments: Value, **options: Value) -> Value:
        if self.already_drawn:
            return self.already_drawn.popleft()
        if name == "binomial":
            options = dict(zip(("n", "p", "size"), arguments, strict=False), **options)
            arguments, options = (), options | {"n": _whole(options["n"])}
        try:
            drawn = method(self, *arguments, **options)
        except (ValueError, OverflowError):
            if not METHODS[name]:
                raise
            given = dict(zip((*METHODS[name], "size"), arguments, strict=False), **options)
            shape = _shape(given.pop("size", None), *given.values())
            self.gave_nan, drawn = True, np.full(shape, np.nan)
            for at in np.ndindex(shape) if shape else ():  # only the invalid elements stay NaN
                drawn[at] = draw(
                    self, **{k: np.broadcast_to(v, shape)[at] for k, v in given.items()}
                )
            drawn = drawn[()]
        return drawn

    return draw


for _name in METHODS:
    setattr(ForgivingGenerator, _name, _forgiving(_name))
