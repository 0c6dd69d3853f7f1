"""Distributions that are made of others, and that may have *atoms*: values with a probability.

At an atom the log density is the log of that probability. Where one component of a mixture has an
atom, the densities of the others count for nothing beside it.
"""

import functools
import math
from collections.abc import Iterable

import attrs
import numpy as np

from ..aliases import Value
from ..compiler.tracers.base import as_value, flatten, holds_standins
from ..compiler.tracers.linalg import pick
from .base import (
    Distribution,
    default_transform_of,
    flat_transform,
    has_density,
    joint_log_density,
    quiet,
    restrict,
)
from .categories import draw_category, every, normalised, probabilities
from .degenerate import Constant, Simulator
from .from_scipy import InSciPy, as_distribution
from .joint import Independent, split_among
from .tails import family_tail, has_tails, log_tail
from .transforms import Box, Elementwise, Guarded, Joined


def _components(given: Iterable[object]) -> tuple[Distribution, ...]:
    if not isinstance(given, Iterable):
        raise TypeError(f"A Mixture's components are a list of distributions, not {given!r}.")
    return tuple(as_distribution(each, "A component of a Mixture") for each in given)


def _log_sum(terms: Iterable[Value]) -> Value:
    return functools.reduce(np.logaddexp, terms)


@attrs.frozen(eq=False)
class Mixture(Distribution):
    r"""A draw from ``components[k]``, with probability ``weights[k]``.

    .. math:: p(x) = \sum_k w_k \, p_k(x)

    It describes outliers or jumps. With a :class:`Constant` among the components, as in a
    zero-inflated count, it still serves as an observation.

    Parameters
    ----------
    weights
        The probability :math:`w_k` of each component. They must sum to 1.
    components
        A list of distributions of one shape. A vector comes whole from one of them.

    Raises
    ------
    ValueError
        If there is not one weight for each component, or the components differ in shape.
    TypeError
        If ``components`` is not a list of distributions.

    Examples
    --------
    >>> from qnmh_framework.distributions import Constant, Mixture, Poisson
    >>> catch = Mixture([0.3, 0.7], [Constant(0), Poisson(2)])
    >>> np.exp(catch.log_density([0, 1, 2])).round(2)
    array([0.39, 0.19, 0.19])
    """

    weights: Value = attrs.field(converter=probabilities)
    components: tuple[Distribution, ...] = attrs.field(converter=_components)

    def __attrs_post_init__(self) -> None:
        if self.weights.shape != (len(self.components),):
            raise ValueError(
                f"Mixture needs one weight for each of its {len(self.components)} components, "
                f"not weights of shape {self.weights.shape}."
            )
        if len(shapes := self._shapes()) > 1:
            raise ValueError(f"The components of a Mixture need one shape, not {sorted(shapes)}.")

    def _shapes(self) -> set[tuple[int, ...]]:
        return {each.event_shape for each in self.components if not isinstance(each, Simulator)}

    @property
    def event_shape(self) -> tuple[int, ...]:
        return max(self._shapes(), default=())

    @property
    def support(self) -> tuple[Value, Value]:
        ends = ((c.value,) * 2 if isinstance(c, Constant) else c.support for c in self.components)
        lows, highs = zip(*ends, strict=True)
        return functools.reduce(np.minimum, lows), functools.reduce(np.maximum, highs)

    @property
    def discrete(self) -> Value:
        return every([_is_whole(each) for each in self.components])

    def _log_weights(self) -> list[Value]:
        return [np.log(weight) for weight in normalised(flatten(self.weights))]

    def _mixed(self, x: Value, *, marginal: bool) -> Value:
        terms = [
            log_weight + _log_density(each, x, marginal=marginal)
            for log_weight, each in zip(self._log_weights(), self.components, strict=True)
        ]
        if _mixes_kinds(self):
            counts = [_atoms_at(each, x) for each in self.components]
            most = functools.reduce(np.maximum, counts)
            terms = [pick(n < most, -np.inf, term) for n, term in zip(counts, terms, strict=True)]
        return _log_sum(terms)

    @quiet
    def log_density(self, x: Value) -> Value:
        if np.shape(x) != self.event_shape and not self.event_shape:
            return as_value([self._mixed(each, marginal=False) for each in x])
        return self._mixed(x, marginal=False)

    @quiet
    def marginal_log_density(self, x: Value) -> Value:
        return pick(np.all(np.isnan(x)), 0.0, self._mixed(x, marginal=True))

    def sample(self, rng: np.random.Generator) -> Value:
        chosen = draw_category(rng, flatten(self.weights))
        drawn: Value = np.nan
        for k, component in enumerate(self.components):
            drawn = pick(chosen == k, as_value(component.sample(rng)), drawn)
        return drawn


def _is_whole(component: Distribution) -> Value:
    if isinstance(component, Constant) and not holds_standins(component.value):
        return np.floor(component.value) == component.value
    return np.asarray(component.discrete)[()]


def _matches(x: Value, where: Value) -> Value:
    """Whether a condition holds for all elements that are not missing."""
    return np.all(where | np.isnan(x))


def _log_density(component: Distribution, x: Value, *, marginal: bool) -> Value:
    if isinstance(component, Constant):
        return pick(_matches(x, x == component.value), 0.0, -np.inf)
    # For one number the two differ only in a circular law, which is SciPy's.
    if marginal and (np.size(x) > 1 or isinstance(component, InSciPy)):
        return component.marginal_log_density(x)
    return joint_log_density(component, x)


def _low(value: Value) -> Value:
    return as_value(-math.inf if value is None else value)


def _high(value: Value) -> Value:
    return as_value(math.inf if value is None else value)


def _base(given: object) -> Distribution:
    return as_distribution(given, "The base of Censored")


@attrs.frozen(eq=False)
class Censored(Distribution):
    r"""A draw from ``base`` that is reported as ``low`` if it is lower, and as ``high`` if higher.

    A reading at a limit has the probability of all that lies at or beyond it. A reading beyond a
    limit is impossible, so record the limit itself.

    Parameters
    ----------
    base
        A built-in family with independent components, a :class:`Mixture` of numbers, or a
        distribution with the methods ``log_cdf(x)`` and ``log_sf(x)``: the logarithms of
        :math:`P(X \le x)` and of :math:`P(X > x)`.
    low
        The lower limit, if there is one.
    high
        The upper limit, if there is one.

    Raises
    ------
    TypeError
        If ``base`` is none of those.
    ValueError
        If the limits do not fit the shape of ``base``.

    Examples
    --------
    >>> sensor = qn.distributions.Censored(qn.distributions.Normal(0, 1), low=0)
    >>> np.exp(sensor.log_density([-1, 0, 1])).round(2)  # impossible, a probability, a density
    array([0.  , 0.5 , 0.24])
    """

    base: Distribution = attrs.field(converter=_base)
    low: Value = attrs.field(default=None, converter=_low)
    high: Value = attrs.field(default=None, converter=_high)

    def __attrs_post_init__(self) -> None:
        if not _can_be_censored(self.base):
            raise TypeError(
                f"Censored needs the tails of {type(self.base).__name__}. Censor each component "
                "apart, or give the class the methods log_cdf(x) and log_sf(x)."
            )
        if self.event_shape != self.base.event_shape:
            raise ValueError(
                f"The limits of Censored have shape {self.event_shape}, but its base has "
                f"{self.base.event_shape}. Give the base's arguments that shape."
            )

    @property
    def event_shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(self.base.event_shape, self.low.shape, self.high.shape)

    @property
    def support(self) -> tuple[Value, Value]:
        low, high = (np.clip(end, self.low, self.high) for end in self.base.support)
        return low, high

    @property
    def discrete(self) -> Value:
        return every([_is_whole(each) for each in (self.base, *map(Constant, self._limits()))])

    def _limits(self) -> tuple[Value, Value]:
        return self.low, self.high

    @quiet
    def log_density(self, x: Value) -> Value:
        base, (low, high) = self.base, self._limits()
        value = base.log_density(x)
        if _may_bind(low):
            value = pick(x == low, log_tail(base, low, upper=False), value)
        if _may_bind(high):
            value = pick(x == high, _log_at_least(base, high), value)
        return restrict(value, outside=(x < low) | (x > high), valid=low < high)

    def sample(self, rng: np.random.Generator) -> Value:
        drawn = np.clip(as_value(self.base.sample(rng)), self.low, self.high)
        return pick(self.low < self.high, drawn, np.nan)


def _may_bind(limit: Value) -> bool:
    return holds_standins(limit) or bool(np.isfinite(limit).any())


def _can_be_censored(base: Distribution) -> bool:
    if isinstance(base, Mixture):
        parts = (isinstance(each, Constant) or _can_be_censored(each) for each in base.components)
        return not base.event_shape and all(parts)
    return has_tails(base)


def _log_at_least(base: Distribution, x: Value) -> Value:
    above = log_tail(base, x, upper=True)
    if not has_atoms(base):
        return above
    at = np.all(base.discrete) or _atoms_at(base, x) > 0
    return pick(at, np.logaddexp(above, base.log_density(x)), above)


@family_tail.register
def _tail_of_mixture(mixture: Mixture, x: Value, upper: bool) -> Value:
    def of(part: Distribution) -> Value:
        if isinstance(part, Constant):
            return pick(x < part.value if upper else x >= part.value, 0.0, -np.inf)
        return log_tail(part, x, upper=upper)

    weights = normalised(flatten(mixture.weights))
    return _log_sum(np.log(w) + of(c) for w, c in zip(weights, mixture.components, strict=True))


@default_transform_of.register
def _transform_of_mixture(mixture: Mixture) -> Elementwise | Joined:
    box = Box.of(mixture.support, mixture.event_shape)
    first, *_ = transforms = list(map(flat_transform, mixture.components))
    if all(isinstance(each, Elementwise) for each in transforms):
        return Elementwise(box)
    kinds = {type(each.transform) if isinstance(each, Guarded) else None for each in transforms}
    if len(kinds) > 1 or not isinstance(first, Guarded):
        raise ValueError("The components of a Mixture prior must tie their values in one way.")
    return Joined([Guarded(first.transform, box)])


@has_density.register
def _all_have_densities(mixture: Mixture) -> bool:
    return all(map(has_density, mixture.components))


@has_density.register
def _base_has_density(censored: Censored) -> bool:
    return has_density(censored.base)


def parts_of(distribution: Distribution) -> tuple[Distribution, ...]:
    """The distributions that it is made of."""
    if isinstance(distribution, Censored):
        return (distribution.base,)
    return distribution.components if isinstance(distribution, Mixture | Independent) else ()


def has_atoms(distribution: Distribution) -> bool:
    """Whether some single value has a probability."""
    if isinstance(distribution, InSciPy):
        return distribution.has_masses
    own = isinstance(distribution, Constant | Censored) or np.any(distribution.discrete)
    return bool(own) or any(map(has_atoms, parts_of(distribution)))


def _mixes_kinds(mixture: Mixture) -> bool:
    """Whether it has both atoms and a continuous part."""
    parts = mixture.components
    only_atoms = all(isinstance(each, Constant) or np.all(each.discrete) for each in parts)
    return any(map(has_atoms, parts)) and not only_atoms


def _atoms_at(distribution: Distribution, x: Value) -> Value:
    """For how many elements of ``x`` its density is a probability."""
    if not has_atoms(distribution):
        return 0.0
    seen = np.sum(np.where(np.isnan(x), 0.0, 1.0))
    if isinstance(distribution, Constant):
        return pick(_matches(x, x == distribution.value), seen, 0.0)
    if isinstance(distribution, Mixture):
        return functools.reduce(np.maximum, (_atoms_at(c, x) for c in distribution.components))
    if isinstance(distribution, Independent):
        return sum(_atoms_at(part, value) for part, value in split_among(distribution, x))
    if isinstance(distribution, InSciPy):
        return pick(_matches(x, distribution.log_density(x) > -np.inf), seen, 0.0)
    low, high = distribution.support
    inside = _matches(x, (x >= low) & (x <= high))
    if isinstance(distribution, Censored):
        at_limits = (x == distribution.low) | (x == distribution.high)
        count = np.maximum(np.sum(np.where(at_limits, 1.0, 0.0)), _atoms_at(distribution.base, x))
        return pick(inside, count, 0.0)
    return pick(inside & _matches(x, np.floor(x) == x), seen, 0.0)


def as_atoms(distribution: Distribution) -> Distribution:
    """With probability 1 as the density of each constant in it."""
    if isinstance(distribution, Independent):
        return Independent(*map(as_atoms, distribution.components))
    return Mixture([1.0], [distribution]) if isinstance(distribution, Constant) else distribution


def can_be_observed(distribution: Distribution) -> bool:
    """Whether it has a density, if the constants in a mixture stay where they are."""
    if not (parts := parts_of(distribution)):
        return has_density(distribution)
    mixed = isinstance(distribution, Mixture)
    return all((mixed and isinstance(part, Constant)) or can_be_observed(part) for part in parts)


def constants_among_densities(distribution: Distribution) -> list[Value]:
    """The values that must stay where they are: the densities beside them have other units."""
    parts = parts_of(distribution)
    found = [value for part in parts for value in constants_among_densities(part)]
    if isinstance(distribution, Mixture) and _mixes_kinds(distribution):
        found += [part.value for part in parts if isinstance(part, Constant)]
    return found
