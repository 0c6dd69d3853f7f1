"""Distributions that can be drawn from but have no density."""

from collections.abc import Callable

import attrs
import numpy as np

from ..aliases import Value
from ..compiler.tracers.base import as_value, flatten
from ..errors import NotApplicableError
from .base import Distribution, Family, Moments, family_moments, has_density


@attrs.frozen(eq=False, repr=False)
class Constant(Family):
    """A known value: a fixed first state, or a component that moves without noise."""

    value: Value = attrs.field(converter=as_value)

    def log_density(self, x: Value) -> Value:
        raise NotApplicableError("Constant has no density.")

    def sample(self, rng: np.random.Generator) -> Value:
        return self.value


@family_moments.register
def _moments_of_constant(constant: Constant) -> Moments:
    mean = flatten(constant.value)
    return Moments(mean, [[0.0] * len(mean) for _ in mean])


@attrs.frozen(eq=False)
class Simulator(Distribution):
    """Whatever ``draw(rng)`` returns, for a first state or a transition with no density.

    It is compiled if it uses only NumPy functions and the common methods of ``rng``.
    """

    draw: Callable[[np.random.Generator], Value] = attrs.field()

    @draw.validator
    def _check(self, _: object, value: object) -> None:
        if not callable(value):
            raise TypeError(f"Simulator takes a function of `rng`, not {value!r}.")

    def log_density(self, x: Value) -> Value:
        raise NotApplicableError("A Simulator has no density.")

    def sample(self, rng: np.random.Generator) -> Value:
        return as_value(self.draw(rng))


@has_density.register
def _never(distribution: Constant | Simulator) -> bool:
    return False
