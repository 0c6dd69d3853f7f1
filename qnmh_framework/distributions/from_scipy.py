"""SciPy's frozen distributions as ours. ``scipy.stats`` is slow to import, and never is here."""

import functools
import sys
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..aliases import Value
from ..compiler.tracers.base import as_value, holds_standins
from ..compiler.tracers.linalg import pick
from ..compiler.tracers.refusals import UntraceableError
from .base import Distribution, quiet, restrict
from .continuous import (
    Beta,
    Gamma,
    HalfNormal,
    InverseGamma,
    LogNormal,
    Normal,
    StudentT,
    TruncatedNormal,
    Uniform,
)
from .counts import Binomial, Poisson
from .heavy import Cauchy, Exponential, HalfCauchy, Laplace
from .joint import MultivariateNormal
from .tails import beyond_support
from .tied import Dirichlet, InverseWishart


def _truncated_normal(a: Value, b: Value, loc: Value, scale: Value) -> Distribution:
    low, high = (pick(np.isinf(end), end, loc + end * scale) for end in (a, b))
    return TruncatedNormal(loc, scale, low, high)


def _student(df: Value, loc: Value, scale: Value) -> Distribution:
    gaussian = not holds_standins(df) and df.shape == () and df == np.inf
    return Normal(loc, scale) if gaussian else StudentT(df, loc, scale)


# By SciPy's name for the family, each with SciPy's arguments
ANYWHERE: dict[str, Callable[..., Distribution]] = {
    "norm": Normal,
    "t": _student,
    "cauchy": Cauchy,
    "laplace": Laplace,
    "uniform": lambda loc, scale: Uniform(loc, loc + scale),
    "beta": lambda a, b, loc, scale: Beta(a, b, loc, loc + scale),
    "truncnorm": _truncated_normal,
    "halfnorm": lambda loc, scale: TruncatedNormal(loc, scale, low=loc),
}
FROM_ZERO: dict[str, Callable[..., Distribution]] = {  # for `loc` = 0
    "halfnorm": HalfNormal,
    "halfcauchy": HalfCauchy,
    "expon": lambda scale: Exponential(1 / scale),
    "gamma": lambda a, scale: Gamma(a, 1 / scale),
    "chi2": lambda df, scale: Gamma(df / 2, 0.5 / scale),
    "invgamma": lambda a, scale: InverseGamma(a, scale),
    "lognorm": lambda s, scale: LogNormal(np.log(scale), s),
    "poisson": lambda mu, scale: Poisson(mu),
    "binom": lambda n, p, scale: Binomial(n, p),
}
BY_CLASS: dict[str, Callable[[Any], Distribution]] = {
    "multivariate_normal_frozen": lambda frozen: MultivariateNormal(frozen.mean, frozen.cov),
    "dirichlet_frozen": lambda frozen: Dirichlet(frozen.alpha),
    "invwishart_frozen": lambda frozen: InverseWishart(frozen.df, np.atleast_2d(frozen.scale)),
    "Normal": lambda given: Normal(given.mu, given.sigma),
    "StandardNormal": lambda given: Normal(0, 1),
    "Uniform": lambda given: Uniform(given.a, given.b),
    "Binomial": lambda given: Binomial(given.n, given.p),
}


@attrs.frozen(eq=False, repr=False, slots=False)
class InSciPy(Distribution):
    """One of SciPy's that we have no family for. SciPy computes its density."""

    frozen: Any

    @functools.cached_property
    def _is_circular(self) -> bool:
        """SciPy gives such a law the whole line, on which its density repeats."""
        family = getattr(self.frozen, "dist", None)
        return _descends_from(family, "vonmises_gen") and self.frozen.dist.a == -np.inf

    @functools.cached_property
    def has_masses(self) -> bool:
        """Whether it gives probabilities. In the newer interface, every law has both methods."""
        law = getattr(self.frozen, "dist", self.frozen)
        return _descends_from(law, "rv_discrete") or _descends_from(law, "DiscreteDistribution")

    @property
    def support(self) -> tuple[Value, Value]:
        low, high = self.frozen.support()
        if self._is_circular:
            given = _arguments(self.frozen)
            half_turn = np.pi * given["scale"] * np.where(np.isnan(low), np.nan, 1.0)
            low, high = given["loc"] - half_turn, given["loc"] + half_turn
        return as_value(low), as_value(high)

    @functools.cached_property
    def event_shape(self) -> tuple[int, ...]:
        return np.shape(self.support[0])

    @property
    def discrete(self) -> Value:
        if not (self.has_masses and hasattr(self.frozen, "dist")):
            return self.has_masses
        listed = getattr(self.frozen.dist, "xk", 0)  # a shift or a list may give fractions
        return bool(np.all(np.add.outer(listed, _arguments(self.frozen)["loc"]) % 1 == 0))

    def _call(self, method: str, x: Value) -> Value:
        if holds_standins(x):
            raise UntraceableError(f"{self!r} has no family here; use one of qn.distributions")
        # Some laws of the newer interface fail on a plain number, here and in `sample`.
        found = getattr(self.frozen, method)(np.atleast_1d(x))
        return found if np.ndim(x) or self.event_shape else found[0]

    @quiet
    def log_density(self, x: Value) -> Value:
        value = self._call("logpmf" if self.has_masses else "logpdf", x)
        if not self._is_circular:
            return value
        low, high = self.support
        return restrict(value, outside=(x < low) | (x > high))

    def marginal_log_density(self, x: Value) -> Value:
        if not self._is_circular:
            return super().marginal_log_density(x)
        # An observed angle counts on whichever turn it was recorded.
        return np.sum(np.where(np.isnan(x), 0.0, self._call("logpdf", x)))

    def _log_tail(self, method: str, x: Value, *, upper: bool) -> Value:
        at = x
        if self.has_masses and not hasattr(getattr(self.frozen, "dist", None), "xk"):
            # Between two of its values, some of SciPy's tails are NaN, and some interpolate.
            loc = _arguments(self.frozen)["loc"] if hasattr(self.frozen, "dist") else 0.0
            at = loc + np.floor(x - loc)
        with np.errstate(all="ignore"):
            value = self._call(method, at)
        return beyond_support(self, x, value, upper=upper)

    def log_cdf(self, x: Value) -> Value:
        return self._log_tail("logcdf", x, upper=False)

    def log_sf(self, x: Value) -> Value:
        return self._log_tail(
            "logsf" if hasattr(self.frozen, "logsf") else "logccdf", x, upper=True
        )

    def sample(self, rng: np.random.Generator) -> Value:
        if not hasattr(self.frozen, "rvs"):
            return as_value(self.frozen.sample(1, rng=rng)[0])
        # After its own shift, SciPy wraps an angle as if there were none, and truncates a count.
        *shapes, loc, scale = _arguments(self.frozen, as_given=True).values()
        drawn = self.frozen.dist.rvs(*shapes, size=self.event_shape or None, random_state=rng)
        return as_value(drawn) * as_value(scale) + as_value(loc)

    def __repr__(self) -> str:
        if not hasattr(self.frozen, "dist"):
            return f"scipy.stats.{self.frozen!r}"
        given = (f"{k}={np.asarray(v).tolist()}" for k, v in _arguments(self.frozen).items())
        return f"scipy.stats.{self.frozen.dist.name}({', '.join(given)})"


def is_from_scipy(thing: object) -> bool:
    """Whether it is an object of ``scipy.stats``."""
    return any(kind.__module__.startswith("scipy.stats") for kind in type(thing).__mro__)


def _descends_from(thing: object, name: str) -> bool:
    return any(kind.__name__ == name for kind in type(thing).__mro__)


def _arguments(frozen: Any, *, as_given: bool = False) -> dict[str, Value]:
    """As floats, unless ``as_given``: some of NumPy's generators need integers."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    return {name: given[name] if as_given else as_value(given[name]) for name in names}


def _of_univariate(frozen: Any) -> Distribution:
    name, given = frozen.dist.name, _arguments(frozen)
    if type(frozen.dist) is not type(getattr(sys.modules["scipy.stats"], str(name), None)):
        return InSciPy(frozen)  # a subclass of the user's may have any name
    loc = given["loc"]
    if name in FROM_ZERO and not holds_standins(loc) and loc.shape == () and loc == 0:
        return FROM_ZERO[name](**{key: value for key, value in given.items() if key != "loc"})
    return ANYWHERE[name](**given) if name in ANYWHERE else InSciPy(frozen)


def as_distribution(given: Any, role: str) -> Distribution:
    """Ours as it is, or one of SciPy's as ours. ``role`` begins the message for anything else."""
    if isinstance(given, Distribution):
        return given
    if not is_from_scipy(given):
        raise TypeError(f"{role} must be a distribution, such as Normal(0, 1), not {given!r}.")
    if hasattr(given, "dist") and hasattr(given, "kwds"):
        return _of_univariate(given)
    if type(given).__name__ in BY_CLASS:
        return BY_CLASS[type(given).__name__](given)
    if hasattr(given, "logccdf") and hasattr(given, "sample"):  # the interface of SciPy 1.15
        return InSciPy(given)
    if callable(given):
        raise TypeError(
            f"{role} must be frozen: call it with its arguments, as in scipy.stats.norm(0, 1)."
        )
    raise TypeError(
        f"{role} cannot be SciPy's {type(given).__name__}, whose support is not known. Take one "
        "from qn.distributions, or subclass qn.distributions.Distribution."
    )
