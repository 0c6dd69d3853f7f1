"""Continuous families with tails that are heavier than a Gaussian's."""

import math

import attrs
import numpy as np

from ..aliases import Value
from ..compiler.tracers.algebra import log, reciprocal, simplified
from ..compiler.tracers.base import as_value
from ..compiler.tracers.draws import not_negative
from .base import Family, PositiveFamily, quiet, restrict


def _cauchy(x: Value, loc: Value, scale: Value) -> Value:
    z = (x - loc) * reciprocal(scale)
    return -np.log1p(z * z) - (log(scale) + math.log(math.pi))


@attrs.frozen(eq=False, repr=False)
class Exponential(PositiveFamily):
    """Exponential, with mean ``1 / rate``."""

    rate: Value = attrs.field(converter=as_value)

    @quiet
    def log_density(self, x: Value) -> Value:
        rate = simplified(self.rate)
        return restrict(log(self.rate) - rate * x, outside=x < 0, valid=rate > 0)

    def sample(self, rng: np.random.Generator) -> Value:
        return rng.exponential(1 / self.rate)


@attrs.frozen(eq=False, repr=False)
class Laplace(Family):
    r"""Density :math:`\propto e^{-|x - \text{loc}| / \text{scale}}`."""

    loc: Value = attrs.field(converter=as_value)
    scale: Value = attrs.field(converter=as_value)

    @quiet
    def log_density(self, x: Value) -> Value:
        return -abs(x - self.loc) * reciprocal(self.scale) - (log(self.scale) + math.log(2))

    def sample(self, rng: np.random.Generator) -> Value:
        return rng.laplace(self.loc, self.scale)


@attrs.frozen(eq=False, repr=False)
class Cauchy(Family):
    """Cauchy, with median ``loc`` and quartiles ``loc - scale`` and ``loc + scale``."""

    loc: Value = attrs.field(converter=as_value)
    scale: Value = attrs.field(converter=as_value)

    @quiet
    def log_density(self, x: Value) -> Value:
        return _cauchy(x, self.loc, self.scale)

    def sample(self, rng: np.random.Generator) -> Value:
        angle = math.pi * (rng.random(self._size) - 0.5)
        return self.loc + not_negative(self.scale) * np.tan(angle)


@attrs.frozen(eq=False, repr=False)
class HalfCauchy(PositiveFamily):
    """The absolute value of ``Cauchy(0, scale)``. Its median is ``scale``."""

    scale: Value = attrs.field(converter=as_value)

    @quiet
    def log_density(self, x: Value) -> Value:
        value = _cauchy(x, 0.0, self.scale) + math.log(2)
        return restrict(value, outside=x < 0, valid=self.scale > 0)

    def sample(self, rng: np.random.Generator) -> Value:
        return not_negative(self.scale) * np.tan(math.pi / 2 * rng.random(self._size))
