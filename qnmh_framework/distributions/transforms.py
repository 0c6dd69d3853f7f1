"""Maps from free coordinates, which may be any real numbers, to a prior's values.

:class:`Transform` is what a user writes. The rest is how the package holds one: ``Elementwise``
is the default, ``Guarded`` wraps a user's, and ``Joined`` lays several end to end.
"""

import functools
import itertools
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import attrs
import numpy as np
from scipy.special import expit

from ..aliases import Array, Value
from ..compiler.tracers.base import StandIn, arrange, as_value, flatten, holds_standins, objects
from ..compiler.tracers.linalg import pick

END_ROUNDING = 1e-12  # how far, relative to an end of the support, rounding may carry a value
ROUND_TRIP = 1e-6  # relative to the largest element; it lets seven typed digits through


class Transform(ABC):
    """A one-to-one map from free coordinates to a prior's values.

    The sampler moves in *free coordinates*, which may be any real numbers. Subclass this for a
    prior whose values are tied, as shares that sum to 1 are, and set an instance as that
    distribution's ``transform``. Write the methods in NumPy for one value: like a density, they are
    compiled and differentiated. :doc:`/priors` has a whole prior of this kind.

    Examples
    --------
    >>> class TwoShares(qn.distributions.Transform):
    ...     size = 1
    ...     def constrain(self, z):
    ...         return 1 / (1 + np.exp(np.array([-z[0], z[0]])))
    ...     def unconstrain(self, value):
    ...         return np.log([value[0] / value[1]])
    ...     def log_determinant(self, z):
    ...         return np.log(self.constrain(z))  # two terms, to be summed
    >>> TwoShares().constrain(np.log([3.0]))
    array([0.75, 0.25])
    """

    size: int
    """The number of free coordinates, which a subclass must set. A simplex of 3 values has 2."""

    @abstractmethod
    def constrain(self, z: Value) -> Value:
        """Map free coordinates to a value.

        Parameters
        ----------
        z
            A vector of :attr:`size` real numbers.

        Returns
        -------
        Value
            The value, with the distribution's ``event_shape``.
        """

    @abstractmethod
    def unconstrain(self, value: Value) -> Value:
        """Map a value back to its free coordinates: the inverse of :meth:`constrain`.

        Parameters
        ----------
        value
            A value in the distribution's support. It holds plain numbers, and never symbols.

        Returns
        -------
        Value
            A vector of :attr:`size` real numbers.
        """

    @abstractmethod
    def log_determinant(self, z: Value) -> Value:
        """Give the log of the absolute determinant of the Jacobian of :meth:`constrain`.

        If there are more values than coordinates, take the Jacobian of those that the density is a
        density of, such as all but the last of some shares that sum to 1.

        Parameters
        ----------
        z
            The free coordinates at which to take it.

        Returns
        -------
        Value
            One number, or terms to be summed.
        """


@attrs.frozen(eq=False)
class Image:
    """What a transform makes of one point, as flat lists of numbers or stand-ins."""

    values: list[Value]
    log_terms: list[Value]  # their sum is the log determinant
    conditions: list[Value]  # rounding can break one, and so carry a value out of the support
    slopes: list[Value]  # of each value in its own coordinate; only where the map is elementwise

    @property
    def inside(self) -> Value:
        """Whether all the conditions hold."""
        return functools.reduce(operator.and_, self.conditions, True)

    @classmethod
    def join(cls, images: Iterable[Image]) -> Image:
        """One after another."""
        joined = cls([], [], [], [])
        for image in images:
            joined.values.extend(image.values)
            joined.log_terms.extend(image.log_terms)
            joined.conditions.extend(image.conditions)
            joined.slopes.extend(image.slopes)
        return joined


class FlatTransform(Transform):
    """A transform as the package uses it, on flat vectors and with its support checked."""

    shape: tuple[int, ...]
    """The shape of a value."""

    @abstractmethod
    def image(self, z: Sequence[Value]) -> Image:
        """All that follows from the coordinates ``z``."""

    @abstractmethod
    def position(self, values: Array) -> Array:
        """The coordinates of flat values: NaN for NaN, and not finite where there are none.

        Several vectors of values may be given at once, as columns.
        """

    def constrain(self, z: Value) -> Value:
        return arrange(self.image(flatten(z)).values, self.shape)

    def unconstrain(self, value: Value) -> Value:
        return self.position(np.ravel(value).astype(float))

    def log_determinant(self, z: Value) -> Value:
        return sum(self.image(flatten(z)).log_terms)


def is_bounded(end: Value) -> bool:
    """An end that depends on other parameters is taken to be finite."""
    return isinstance(end, StandIn) or math.isfinite(end)


def same_ends(first: Sequence[Value], second: Sequence[Value]) -> bool:
    """Stand-ins cannot be compared, and pass."""
    pairs = zip(first, second, strict=True)
    return all(holds_standins(pair) or pair[0] == pair[1] for pair in pairs)


def _image_of_element(z: Value, low: Value, high: Value) -> Image:
    if is_bounded(low) and is_bounded(high):
        # (1 + tanh z) / 2, measured from the nearer end so as to keep its precision
        width, lower, upper = high - low, expit(2 * z), expit(-2 * z)
        value = pick(z < 0, low + width * lower, high - width * upper)
        log_slope = np.log(2 * width) - 2 * abs(z) - 2 * np.log1p(np.exp(-2 * abs(z)))
        slope = 2 * width * lower * upper
    elif is_bounded(low):
        value, slope, log_slope = low + np.exp(z), np.exp(z), z
    elif is_bounded(high):
        value, slope, log_slope = high - np.exp(z), -np.exp(z), z
    else:
        value, slope, log_slope = z, 1.0, 0.0
    return Image([value], [log_slope], [value > low, value < high], [slope])


def _position_of_element(value: Value, low: Value, high: Value) -> Value:
    if is_bounded(low) and is_bounded(high):
        return 0.5 * (np.log(value - low) - np.log(high - value))
    if is_bounded(low) or is_bounded(high):
        return np.log(value - low if is_bounded(low) else high - value)
    return value


@attrs.frozen(eq=False)
class Box:
    """A support, as the two ends of each element of a value."""

    low: tuple[Value, ...]
    high: tuple[Value, ...]
    shape: tuple[int, ...]

    @classmethod
    def of(cls, support: tuple[Value, Value], shape: tuple[int, ...]) -> Box:
        """Broadcast the ends against each other and the shape."""
        ends = [as_value(end) for end in support]
        shape = np.broadcast_shapes(shape, *(end.shape for end in ends))
        low, high = (np.broadcast_to(objects(end), shape).flat for end in ends)
        return cls(tuple(low), tuple(high), shape)

    def matches(self, other: Box) -> bool:
        """Whether they have the same shape and the same ends."""
        ends, others = (self.low + self.high), (other.low + other.high)
        return self.shape == other.shape and same_ends(ends, others)


class Elementwise(FlatTransform):
    """Each element by itself: tanh for an interval, exp for a half-line, else the identity."""

    def __init__(self, box: Box) -> None:
        self.box, self.shape, self.size = box, box.shape, len(box.low)

    def image(self, z: Sequence[Value]) -> Image:
        elements = zip(z, self.box.low, self.box.high, strict=True)
        return Image.join(itertools.starmap(_image_of_element, elements))

    def position(self, values: Array) -> Array:
        elements = zip(values, self.box.low, self.box.high, strict=True)
        with np.errstate(all="ignore"):
            return as_value(list(itertools.starmap(_position_of_element, elements)))


class Guarded(FlatTransform):
    """A user's transform, held to its distribution's support and to its own round trip."""

    def __init__(self, transform: Transform, box: Box) -> None:
        self.transform, self.box, self.shape = transform, box, box.shape
        self.size = int(transform.size)

    def image(self, z: Sequence[Value]) -> Image:
        values = self._values(z)
        log_terms = flatten(as_value(self.transform.log_determinant(arrange(z, (self.size,)))))
        return Image(values, log_terms, self._conditions(values), slopes=[])

    def constrain(self, z: Value) -> Value:
        return arrange(self._values(flatten(z)), self.shape)

    def _values(self, z: Sequence[Value] | Array) -> list[Value]:
        return flatten(as_value(self.transform.constrain(arrange(z, (self.size,)))))

    def _conditions(self, values: Sequence[Value] | Array) -> list[Value]:
        """The ends are allowed, since an element may stay at one, as a correlation of 1 does."""
        return [
            np.isfinite(value)
            & (value >= low - END_ROUNDING * abs(low))
            & (value <= high + END_ROUNDING * abs(high))
            for value, low, high in zip(values, self.box.low, self.box.high, strict=True)
        ]

    def position(self, values: Array) -> Array:
        if values.ndim > 1:
            return np.apply_along_axis(self.position, 0, values)
        nowhere = np.full(self.size, np.nan)
        if not all(self._conditions(values)):
            return nowhere
        try:
            with np.errstate(all="ignore"):
                z = np.array(self.transform.unconstrain(arrange(values, self.shape)), float).ravel()
                miss = abs(self._values(z) - values).max()
        except ArithmeticError, ValueError:  # as from the Cholesky factor of a wrong matrix
            return nowhere
        return z if miss <= ROUND_TRIP * abs(values).max() else nowhere


@attrs.frozen(eq=False)
class Part:
    """One of several transforms, with its place among all the coordinates and all the values."""

    transform: Elementwise | Guarded
    coordinates: slice
    values: slice


class Joined(FlatTransform):
    """Transforms end to end: of independent components, of repeats, or of all the parameters."""

    def __init__(self, transforms: Iterable[Elementwise | Guarded | Joined]) -> None:
        self.parts: list[Part] = []
        self.size, self.shape = 0, (0,)
        for transform in transforms:
            if isinstance(transform, Joined):
                for part in transform.parts:
                    self._append(part.transform)
            else:
                self._append(transform)

    def _append(self, transform: Elementwise | Guarded) -> None:
        (count,) = self.shape
        coordinates = slice(self.size, self.size + transform.size)
        values = slice(count, count + math.prod(transform.shape))
        self.parts.append(Part(transform, coordinates, values))
        self.size, self.shape = coordinates.stop, (values.stop,)

    @property
    def elementwise(self) -> bool:
        """Whether each value follows from one coordinate of its own."""
        return all(isinstance(part.transform, Elementwise) for part in self.parts)

    def image(self, z: Sequence[Value]) -> Image:
        return Image.join(part.transform.image(z[part.coordinates]) for part in self.parts)

    def position(self, values: Array) -> Array:
        position = np.empty((self.size, *values.shape[1:]))
        for part in self.parts:
            position[part.coordinates] = part.transform.position(values[part.values])
        return position
