"""SciPy's frozen distributions as ours. ``scipy.stats`` is slow to import, and never is here."""

import sys
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..aliases import Value
from ..compiler.tracers.base import as_value, holds_standins
from ..compiler.tracers.linalg import pick
from ..compiler.tracers.refusals import UntraceableError
from .base import Distribution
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
from .tied import Dirichlet, InverseWishart


def _truncated_normal(a: Value, b: Value, loc: Value, scale: Value) -> Distribution:
    low, high = (pick(np.isinf(end), end, loc + end * scale) for end in (a, b))
    return TruncatedNormal(loc, scale, low, high)


# By SciPy's name for the family, each with SciPy's arguments
ANYWHERE: dict[str, Callable[..., Distribution]] = {
    "norm": Normal,
    "t": StudentT,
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
}


@attrs.frozen(eq=False, repr=False, slots=False)
class InSciPy(Distribution):
    """One of SciPy's that we have no family for. SciPy computes its density."""

    frozen: Any

    @property
    def support(self) -> tuple[Value, Value]:
        low, high = self.frozen.support()
        return as_value(low), as_value(high)

    @property
    def event_shape(self) -> tuple[int, ...]:
        return np.shape(self.support[0])

    @property
    def discrete(self) -> Value:
        return not hasattr(getattr(self.frozen, "dist", self.frozen), "pdf")

    def _call(self, method: str, x: Value) -> Value:
        if holds_standins(x):
            raise UntraceableError(f"{self!r} has no family here; use one of qn.distributions")
        return getattr(self.frozen, method)(x)

    def log_density(self, x: Value) -> Value:
        return self._call("logpmf" if self.discrete else "logpdf", x)

    def log_cdf(self, x: Value) -> Value:
        return self._call("logcdf", x)

    def log_sf(self, x: Value) -> Value:
        return self._call("logsf" if hasattr(self.frozen, "logsf") else "logccdf", x)

    def sample(self, rng: np.random.Generator) -> Value:
        if hasattr(self.frozen, "rvs"):
            return as_value(self.frozen.rvs(random_state=rng))
        return as_value(self.frozen.sample(rng=rng))

    def __repr__(self) -> str:
        if not hasattr(self.frozen, "dist"):
            return f"scipy.stats.{self.frozen!r}"
        given = (f"{k}={np.asarray(v).tolist()}" for k, v in _arguments(self.frozen).items())
        return f"scipy.stats.{self.frozen.dist.name}({', '.join(given)})"


def is_from_scipy(thing: object) -> bool:
    """Whether it is an object of ``scipy.stats``."""
    return any(kind.__module__.startswith("scipy.stats") for kind in type(thing).__mro__)


def _arguments(frozen: Any) -> dict[str, Value]:
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0.0, "scale": 1.0} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    return {name: as_value(given[name]) for name in names}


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
