"""Stand-ins for ``numpy.random.Generator``. Arguments that NumPy refuses give NaN."""

import functools
import itertools
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ...aliases import Value
from ...native.variates import LARGEST_RANGE, LARGEST_RATE
from .base import CONTAINERS, SCALARS, StandIn, as_value, elementwise, flatten, has_objects, typed
from .indexing import getitem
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
    "integers": ("low", "high"),
    "multinomial": ("n", "pvals"),
    "choice": ("a",),
}
# How far NumPy lets the probabilities of `choice` miss 1, and those of `multinomial` exceed it
CHOICE_TOLERANCE, MULTINOMIAL_TOLERANCE = np.finfo(float).eps ** 0.5, 1e-12
COUNTS = "poisson", "binomial", "integers"  # the primitives whose draws are integers
type Size = int | tuple[int, ...] | None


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


def _are_probabilities(p: Sequence[Value]) -> Value:
    return functools.reduce(
        np.logical_and, [each >= 0 for each in p], abs(sum(p) - 1) <= CHOICE_TOLERANCE
    )


def _category(u: Value, p: Sequence[Value]) -> Value:
    """The first whose running total of probability is above the uniform ``u``."""
    *ends, total = itertools.accumulate(p)
    found: Value = float(len(ends))
    for k, end in reversed(list(enumerate(ends))):
        found = pick(u < end / total, float(k), found)
    return pick(_are_probabilities(p), found, np.nan)


class Draws(ABC):
    """The methods of a generator that a model can use, built from a few primitive draws."""

    @abstractmethod
    def primitive(self, kind: str, *arguments: Value) -> Value:
        """One draw of ``standard_normal``, ``random``, ``standard_gamma``, ``poisson``,
        ``binomial``, ``integers`` from 0 to below a size, or ``share``: a beta variate, given its
        shapes and a gamma draw for each."""

    @abstractmethod
    def counted(self, value: Value) -> Value:
        """A float that is whole or NaN, as a draw that is an integer."""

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

    def integers(
        self, low: Value, high: Value = None, size: Size = None, *, endpoint: bool = False
    ) -> Value:
        low, high = (np.trunc(as_value(end)) for end in ((0, low) if high is None else (low, high)))
        if any(not has_objects(end) and np.max(abs(end)) > LARGEST_RANGE for end in (low, high)):
            raise UntraceableError("rng.integers cannot be compiled beyond 2**52")
        drawn = self._each("integers", size, high - low + bool(endpoint))
        return drawn if np.all(low == 0) is np.True_ else elementwise(self.counted, low + drawn)

    def multinomial(self, n: Value, pvals: Value, size: Size = None) -> Value:
        """Each count is binomial, given those before it. The last takes what is left."""
        n, pvals = as_value(n), as_value(pvals)
        if n.ndim or pvals.ndim != 1:
            raise UntraceableError("rng.multinomial can be compiled only for one n and one pvals")
        *leading, _ = p = flatten(pvals)
        valid = (n >= 0) & (np.floor(n) == n) & (sum(leading) <= 1 + MULTINOMIAL_TOLERANCE)
        valid = functools.reduce(np.logical_and, [(each >= 0) & (each <= 1) for each in p], valid)
        counts = []
        for _ in np.ndindex(shape := _shape(size)):
            left, rest = pick(valid, n, np.nan), np.float64(1)
            for each in leading:
                share = pick(each < rest, each / pick(each < rest, rest, 1.0), 1.0)
                counts.append(self.primitive("binomial", left, share))
                left, rest = left - counts[-1], rest - each
            counts.append(self.counted(left))
        return typed(counts).reshape(*shape, len(p))

    def choice(self, a: Value, size: Size = None, replace: bool = True, p: Value = None) -> Value:
        a = typed(a)
        if (
            a.ndim > 1
            or not (replace or size is None)
            or (p is not None and isinstance(a, StandIn))
        ):
            raise UntraceableError("rng.choice can be compiled only for numbers, with replacement")
        if p is None:
            index = self._each("integers", size, len(a) if a.ndim else a)
        else:
            if as_value(p).shape != (len(a) if a.ndim else a,):
                raise ValueError("rng.choice needs one probability for each value")
            shares, u = flatten(as_value(p)), self._each("random", size)
            index = elementwise(lambda each: self.counted(_category(each, shares)), u)
        return elementwise(lambda k: getitem(a, k), index) if a.ndim else index


def _gives_python_number(name: str, arguments: Sequence[Value], options: dict[str, Value]) -> bool:
    """Most methods give one for a single draw, and two give one of NumPy's."""
    if name == "choice":
        return not isinstance(arguments[0] if arguments else options["a"], CONTAINERS)
    return name != "integers"


class StandInGenerator:
    """What a model gets as ``rng``. It keeps its answers, so that a call can be repeated."""

    def __init__(self, draws: Draws, already_drawn: Iterable[Value] = ()) -> None:
        self._draws, self._calls = draws, 0
        self.answers = list(already_drawn)

    def _draw(self, name: str, /, *arguments: Value, **options: Value) -> Value:
        if self._calls == len(self.answers):
            self.answers.append(getattr(self._draws, name)(*arguments, **options))
        answer, self._calls = self.answers[self._calls], self._calls + 1
        python = _gives_python_number(name, arguments, options)
        if isinstance(answer, StandIn):
            return answer.flavoured(python=python)
        return answer.item() if python and not answer.ndim else answer.copy()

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


def _invalid_categories(rng: ForgivingGenerator, name: str, given: dict[str, Value]) -> Value:
    """NaN for a draw that has just raised because of its numbers. Any other error is passed on."""
    if name == "choice" and (given.get("p") is None or _are_probabilities(flatten(given["p"]))):
        raise
    shape = _shape(given.get("size")) + (np.shape(given["pvals"]) if "pvals" in given else ())
    rng.gave_nan = True
    return np.full(shape, np.nan)[()]


def _forgiving(name: str) -> Callable[..., Value]:
    method = getattr(np.random.Generator, name)
    names = *METHODS[name], "size", *(("replace", "p") if name == "choice" else ())

    @functools.wraps(method)
    def draw(self: ForgivingGenerator, *arguments: Value, **options: Value) -> Value:
        if self.already_drawn:
            drawn = self.already_drawn.popleft()
            return drawn if _gives_python_number(name, arguments, options) else typed(drawn)
        given = dict(zip(names, arguments, strict=False), **options)
        if name in ("binomial", "multinomial"):
            arguments, options = (), given | {"n": _whole(given["n"])}
        try:
            drawn = method(self, *arguments, **options)
        except ValueError, OverflowError:
            if not METHODS[name]:
                raise
            if name in ("choice", "multinomial"):
                return _invalid_categories(self, name, given)
            flags = {key: given.pop(key) for key in given.keys() - names}
            shape = _shape(given.pop("size", None), *given.values())
            self.gave_nan, drawn = True, np.full(shape, np.nan)
            for at in np.ndindex(shape) if shape else ():  # only the invalid elements stay NaN
                own = {key: np.broadcast_to(value, shape)[at] for key, value in given.items()}
                drawn[at] = draw(self, **own, **flags)
            drawn = drawn[()]
        return drawn

    return draw


for _name in METHODS:
    setattr(ForgivingGenerator, _name, _forgiving(_name))
