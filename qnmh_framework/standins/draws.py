"""Stand-ins for ``numpy.random.Generator``. Invalid arguments give NaN, not an exception."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..aliases import Value
from .base import SCALARS, UntraceableError, as_value, elementwise
from .linalg import pick

METHODS = (
    *("standard_normal", "normal", "lognormal", "random", "uniform", "exponential", "laplace"),
    *("gamma", "beta", "chisquare", "standard_t", "poisson", "binomial", "negative_binomial"),
)


def not_negative(value: Value) -> Value:
    return pick(value < 0, np.nan, value)


class Draws(ABC):
    """The methods of a generator that a model can use, built from five primitive draws."""

    @abstractmethod
    def primitive(self, kind: str, *arguments: Value) -> Value:
        """One draw of ``standard_normal``, ``random``, ``standard_gamma``, ``poisson``, ..."""

    def _each(self, kind: str, size: Any, *arguments: Value, like: tuple[Value, ...] = ()) -> Value:
        shapes = [np.shape(v) for v in (*arguments, *like) if not isinstance(v, SCALARS)]
        if size is None and not shapes:
            return self.primitive(kind, *arguments)
        shape = np.broadcast_shapes(*shapes, () if size is None else size)
        template = np.zeros(shape) if shape else 0.0
        return elementwise(lambda _, *a: self.primitive(kind, *a), template, *arguments)

    def standard_normal(self, size: Any = None) -> Value:
        return self._each("standard_normal", size)

    def normal(self, loc: Value = 0.0, scale: Value = 1.0, size: Any = None) -> Value:
        noise = self._each("standard_normal", size, like=(loc, scale))
        return as_value(loc) + not_negative(as_value(scale)) * noise

    def lognormal(self, mean: Value = 0.0, sigma: Value = 1.0, size: Any = None) -> Value:
        return np.exp(self.normal(mean, sigma, size))

    def random(self, size: Any = None) -> Value:
        return self._each("random", size)

    def uniform(self, low: Value = 0.0, high: Value = 1.0, size: Any = None) -> Value:
        width = not_negative(as_value(high) - as_value(low))
        return as_value(low) + width * self._each("random", size, like=(width,))

    def exponential(self, scale: Value = 1.0, size: Any = None) -> Value:
        return -not_negative(as_value(scale)) * np.log(self._each("random", size, like=(scale,)))

    def laplace(self, loc: Value = 0.0, scale: Value = 1.0, size: Any = None) -> Value:
        u = self._each("random", size, like=(loc, scale)) - 0.5
        return as_value(loc) - not_negative(as_value(scale)) * np.sign(u) * np.log1p(-2 * abs(u))

    def gamma(self, shape: Value, scale: Value = 1.0, size: Any = None) -> Value:
        standard = self._each("standard_gamma", size, shape, like=(scale,))
        return not_negative(as_value(scale)) * standard

    def beta(self, a: Value, b: Value, size: Any = None) -> Value:
        first = self._each("standard_gamma", size, a, like=(b,))
        return first / (first + self._each("standard_gamma", size, b, like=(a,)))

    def chisquare(self, df: Value, size: Any = None) -> Value:
        return self.gamma(as_value(df) / 2, 2.0, size)

    def standard_t(self, df: Value, size: Any = None) -> Value:
        return self.normal(0.0, np.sqrt(as_value(df) / self.chisquare(df, size)))

    def poisson(self, lam: Value = 1.0, size: Any = None) -> Value:
        return self._each("poisson", size, lam)

    def binomial(self, n: Value, p: Value, size: Any = None) -> Value:
        return self._each("binomial", size, n, p)

    def negative_binomial(self, n: Value, p: Value, size: Any = None) -> Value:
        return self.poisson(self.gamma(n, 1 / as_value(p) - 1, size))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        raise UntraceableError(f"rng.{name} cannot be compiled; these can: {', '.join(METHODS)}")


class ForgivingGenerator(np.random.Generator):
    """A real generator, for models that are called one particle at a time."""


def _forgiving(name: str) -> Callable[..., Value]:
    method = getattr(np.random.Generator, name)

    @functools.wraps(method)
    def draw(self: np.random.Generator, *arguments: Value, **options: Value) -> Value:
        try:
            if name == "binomial" and arguments:  # states are floats, and NumPy wants integers
                whole = np.asarray(arguments[0]).astype(np.int64)
                arguments = np.where(whole == arguments[0], whole, -1)[()], *arguments[1:]
            return method(self, *arguments, **options)
        except ValueError:
            size = options.pop("size", None) or ()
            shapes = map(np.shape, (*arguments, *options.values()))
            return np.full(np.broadcast_shapes(size, *shapes), np.nan)[()]

    return draw


for _name in METHODS:
    setattr(ForgivingGenerator, _name, _forgiving(_name))
