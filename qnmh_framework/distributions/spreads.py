"""Roughly where a family lies in its free coordinates, and how widely.

A prior that depends on other parameters is sampled relative to this; see ``posterior/centring.py``.
A rough answer costs only speed.
"""

import functools

import attrs
import numpy as np

from ..aliases import Value
from ..compiler.tracers.base import as_value, flatten
from ..compiler.tracers.linalg import cholesky, pick
from .base import Distribution, flat_transform
from .categories import rows_of
from .continuous import Beta, Gamma, HalfNormal, InverseGamma, LogNormal, TruncatedNormal
from .heavy import Exponential, HalfCauchy
from .joint import Independent, MultivariateNormal
from .tied import Dirichlet
from .transforms import Elementwise, is_bounded


@attrs.frozen(eq=False)
class Spread:
    """Of one coordinate, given the earlier ones of the same draw."""

    location: Value
    scale: Value
    links: dict[int, Value] = attrs.field(factory=dict)
    """By how many places earlier one is: how far its standardised error moves the location."""


def _each(family: Distribution, *arguments: Value) -> list[tuple[Value, ...]]:
    """The arguments of each element."""
    ones = np.ones(family.event_shape)[()]
    return list(zip(*(flatten(as_value(each) * ones) for each in arguments), strict=True))


def _of_log_gamma(shape: Value, rate: Value) -> Spread:
    return Spread(np.log(shape / rate), np.sqrt((1 + 1 / shape) / shape))


def _of_ratio(above: Spread, below: Spread, factor: float) -> Spread:
    location, scale = above.location - below.location, np.hypot(above.scale, below.scale)
    return Spread(factor * location, factor * scale)


def _of_log_distance(distance: Value, scale: Value) -> Spread:
    """Laplace's approximation, for a Gaussian whose mean lies this far inside an end."""
    reach = np.hypot(distance, 2 * scale)
    mode = pick(distance > 0, (reach + distance) / 2, 2 * scale * scale / (reach - distance))
    return Spread(np.log(mode), scale / np.hypot(scale, mode))


@functools.singledispatch
def spreads_of(law: Distribution) -> list[Spread] | None:
    """One for each coordinate. By default, from ``loc`` and ``scale`` on the whole line."""
    transform = flat_transform(law)
    if not (isinstance(transform, Elementwise) and hasattr(law, "loc") and hasattr(law, "scale")):
        return None
    if any(map(is_bounded, (*transform.box.low, *transform.box.high))):
        return None
    return [Spread(*each) for each in _each(law, law.loc, law.scale)]


@spreads_of.register
def _log_normal(law: LogNormal) -> list[Spread]:
    return [Spread(*each) for each in _each(law, law.loc, law.scale)]


@spreads_of.register
def _half(law: HalfNormal | HalfCauchy) -> list[Spread]:
    return [Spread(np.log(scale), 1.0) for (scale,) in _each(law, law.scale)]


@spreads_of.register
def _exponential(law: Exponential) -> list[Spread]:
    return [_of_log_gamma(1.0, rate) for (rate,) in _each(law, law.rate)]


@spreads_of.register
def _gamma(law: Gamma) -> list[Spread]:
    return [_of_log_gamma(*each) for each in _each(law, law.shape, law.rate)]


@spreads_of.register
def _inverse_gamma(law: InverseGamma) -> list[Spread]:
    inverses = (_of_log_gamma(*each) for each in _each(law, law.shape, law.scale))
    return [Spread(-each.location, each.scale) for each in inverses]


@spreads_of.register
def _beta(law: Beta) -> list[Spread]:
    pairs = _each(law, law.a, law.b)
    return [_of_ratio(_of_log_gamma(a, 1.0), _of_log_gamma(b, 1.0), 0.5) for a, b in pairs]


@spreads_of.register
def _dirichlet(law: Dirichlet) -> list[Spread]:
    return [
        _of_ratio(_of_log_gamma(row[k], 1.0), _of_log_gamma(sum(row[k + 1 :]), 1.0), 1.0)
        for row in rows_of(law.concentration)
        for k in range(len(row) - 1)
    ]


@spreads_of.register
def _truncated_normal(law: TruncatedNormal) -> list[Spread]:
    found = []
    for loc, scale, low, high in _each(law, law.loc, law.scale, law.low, law.high):
        distances = [d for end, d in ((low, loc - low), (high, high - loc)) if is_bounded(end)]
        sides = [_of_log_distance(distance, scale) for distance in distances]
        if len(sides) == 2:
            found.append(_of_ratio(sides[0], sides[1], 0.5))
        else:
            found.append(sides[0] if sides else Spread(loc, scale))
    return found


@spreads_of.register
def _multivariate_normal(law: MultivariateNormal) -> list[Spread]:
    return [
        Spread(mean, row[i], {i - j: row[j] for j in range(i)})
        for i, (mean, row) in enumerate(zip(flatten(law.mean), cholesky(law.cov), strict=True))
    ]


@spreads_of.register
def _independent(law: Independent) -> list[Spread]:
    return [
        spread
        for part in law.components
        for spread in spreads_of(part) or [Spread(0.0, 1.0)] * flat_transform(part).size
    ]
