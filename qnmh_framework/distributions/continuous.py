"""Continuous families."""

import math

import attrs
import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..aliases import Value
from ..compiler.tracers.algebra import log, log_gamma, reciprocal, simplified
from ..compiler.tracers.base import as_value, flatten
from ..compiler.tracers.draws import not_negative
from ..compiler.tracers.linalg import pick
from .base import (
    LOG_ROOT_2PI,
    Family,
    Moments,
    PositiveFamily,
    family_moments,
    has_density,
    quiet,
    restrict,
    times_log,
)


def _normal(x: Value, loc: Value, scale: Value) -> Value:
    z = (x - loc) * reciprocal(scale)
    return -0.5 * z * z - (log(scale) + LOG_ROOT_2PI)


@attrs.frozen(eq=False, repr=False)
class Normal(Family):
    """Gaussian, with mean ``loc`` and standard deviation ``scale``."""

    loc: Value = attrs.field(converter=as_value)
    scale: Value = attrs.field(converter=as_value)

    @quiet
    def log_density(self, x: Value) -> Value:
        return _normal(x, self.loc, self.scale)

    def sample(self, rng: np.random.Generator) -> Value:
        return rng.normal(self.loc, self.scale)


@family_moments.register
def _moments_of_normal(normal: Normal) -> Moments:
    ones = np.ones(normal.event_shape) if normal.event_shape else 1.0
    variances = flatten(not_negative(normal.scale) ** 2 * ones)
    indices = range(len(variances))
    covariance = [[variances[i] if i == j else 0.0 for j in indices] for i in indices]
    return Moments(flatten(normal.loc * ones), covariance)


@has_density.register
def _has_spread(normal: Normal) -> bool:
    return bool(np.all(normal.scale != 0))


@attrs.frozen(eq=False)
class _LowerTail:
    """An interval of the standard normal, mirrored into the lower tail, which keeps precision."""

    sign: Value  # -1 if it was mirrored
    log_mass: Value  # below its upper end
    cut: Value  # the share of that mass that lies below its lower end


@attrs.frozen(eq=False, repr=False)
class TruncatedNormal(Family):
    """``Normal(loc, scale)`` restricted to the interval from ``low`` to ``high``."""

    loc: Value = attrs.field(converter=as_value)
    scale: Value = attrs.field(converter=as_value)
    low: Value = attrs.field(default=-np.inf, converter=as_value)
    high: Value = attrs.field(default=np.inf, converter=as_value)

    @property
    def support(self) -> tuple[Value, Value]:
        return self.low, self.high

    def _tail(self) -> _LowerTail:
        a, b = (
            pick(np.isinf(end), end, (end - self.loc) / self.scale) for end in (self.low, self.high)
        )
        mirrored = a > -b
        near, far = pick(mirrored, -a, b), pick(mirrored, -b, a)
        log_mass = pick(near == np.inf, 0.0, log_ndtr(near))
        cut = pick(far == -np.inf, 0.0, np.exp(log_ndtr(far) - log_mass))
        return _LowerTail(pick(mirrored, -1.0, 1.0), log_mass, cut)

    @quiet
    def log_density(self, x: Value) -> Value:
        tail = self._tail()
        value = _normal(x, self.loc, self.scale) - tail.log_mass - np.log1p(-tail.cut)
        valid = (self.scale > 0) & (self.low < self.high)
        return restrict(value, outside=(x < self.low) | (x > self.high), valid=valid)

    def sample(self, rng: np.random.Generator) -> Value:
        tail = self._tail()
        share = tail.cut + not_negative(1 - tail.cut) * rng.random(self._size)
        z = ndtri_exp(tail.log_mass + np.log(share))
        return np.clip(self.loc + not_negative(self.scale) * tail.sign * z, self.low, self.high)


@attrs.frozen(eq=False, repr=False)
class HalfNormal(PositiveFamily):
    """The absolute value of ``Normal(0, scale)``."""

    scale: Value = attrs.field(converter=as_value)

    @quiet
    def log_density(self, x: Value) -> Value:
        value = _normal(x, 0.0, self.scale) + math.log(2)
        return restrict(value, outside=x < 0, valid=self.scale > 0)

    def sample(self, rng: np.random.Generator) -> Value:
        return abs(rng.normal(0.0, self.scale))


@attrs.frozen(eq=False, repr=False)
class LogNormal(PositiveFamily):
    """The exponential of ``Normal(loc, scale)``."""

    loc: Value = attrs.field(converter=as_value)
    scale: Value = attrs.field(converter=as_value)

    @quiet
    def log_density(self, x: Value) -> Value:
        value = _normal(np.log(x), self.loc, self.scale) - np.log(x)
        return restrict(value, outside=x <= 0, valid=self.scale > 0)

    def sample(self, rng: np.random.Generator) -> Value:
        return rng.lognormal(self.loc, self.scale)


@attrs.frozen(eq=False, repr=False)
class StudentT(Family):
    """``loc + scale * t``, where ``t`` is Student's with ``df`` degrees of freedom."""

    df: Value = attrs.field(converter=as_value)
    loc: Value = attrs.field(default=0.0, converter=as_value)
    scale: Value = attrs.field(default=1.0, converter=as_value)

    @quiet
    def log_density(self, x: Value) -> Value:
        df, z = self.df, (x - self.loc) * reciprocal(self.scale)
        constant = log_gamma((df + 1) / 2) - log_gamma(df / 2) - 0.5 * np.log(math.pi * df)
        # For a huge df the two gamma terms cancel to rounding noise.
        constant = pick(df > 1e6, -LOG_ROOT_2PI - 0.25 / df, constant)
        return constant - log(self.scale) - (df + 1) / 2 * np.log1p(z * z * (1 / df))

    def sample(self, rng: np.random.Generator) -> Value:
        return self.loc + not_negative(self.scale) * rng.standard_t(self.df, self._size)


@attrs.frozen(eq=False, repr=False)
class Uniform(Family):
    """Uniform from ``low`` to ``high``."""

    low: Value = attrs.field(converter=as_value)
    high: Value = attrs.field(converter=as_value)

    @property
    def support(self) -> tuple[Value, Value]:
        return self.low, self.high

    @quiet
    def log_density(self, x: Value) -> Value:
        outside, width = (x < self.low) | (x > self.high), self.high - self.low
        return restrict(-np.log(width), outside=outside, valid=(width > 0) & (x == x))

    def sample(self, rng: np.random.Generator) -> Value:
        return self.low + not_negative(self.high - self.low) * rng.random(self._size)


@attrs.frozen(eq=False, repr=False)
class Beta(Family):
    r"""Density :math:`\propto (x - \text{low})^{a - 1} (\text{high} - x)^{b - 1}`."""

    a: Value = attrs.field(converter=as_value)
    b: Value = attrs.field(converter=as_value)
    low: Value = attrs.field(default=0.0, converter=as_value)
    high: Value = attrs.field(default=1.0, converter=as_value)

    @property
    def support(self) -> tuple[Value, Value]:
        return self.low, self.high

    @quiet
    def log_density(self, x: Value) -> Value:
        a, b, width = self.a, self.b, self.high - self.low
        value = times_log(a - 1, (x - self.low) / width) + times_log(b - 1, (self.high - x) / width)
        value = value + (log_gamma(a + b) - log_gamma(a) - log_gamma(b) - np.log(width))
        outside = (x < self.low) | (x > self.high)
        return restrict(value, outside=outside, valid=(a > 0) & (b > 0) & (width > 0))

    def sample(self, rng: np.random.Generator) -> Value:
        return self.low + not_negative(self.high - self.low) * rng.beta(self.a, self.b, self._size)


@attrs.frozen(eq=False, repr=False)
class Gamma(PositiveFamily):
    r"""Density :math:`\propto x^{\text{shape} - 1} e^{-\text{rate}\, x}`."""

    shape: Value = attrs.field(converter=as_value)
    rate: Value = attrs.field(converter=as_value)

    @quiet
    def log_density(self, x: Value) -> Value:
        shape, rate = self.shape, simplified(self.rate)
        value = shape * log(self.rate) - log_gamma(shape) + times_log(shape - 1, x) - rate * x
        return restrict(value, outside=x < 0, valid=(shape > 0) & (rate > 0))

    def sample(self, rng: np.random.Generator) -> Value:
        return rng.gamma(self.shape, 1 / self.rate)


@attrs.frozen(eq=False, repr=False)
class InverseGamma(PositiveFamily):
    r"""Density :math:`\propto x^{-\text{shape} - 1} e^{-\text{scale} / x}`."""

    shape: Value = attrs.field(converter=as_value)
    scale: Value = attrs.field(converter=as_value)

    @quiet
    def log_density(self, x: Value) -> Value:
        shape, scale = self.shape, self.scale
        value = shape * log(scale) - log_gamma(shape) - (shape + 1) * np.log(x) - scale / x
        return restrict(value, outside=x <= 0, valid=(shape > 0) & (scale > 0))

    def sample(self, rng: np.random.Generator) -> Value:
        return np.divide(1.0, rng.gamma(self.shape, 1 / self.scale))
