"""The base class of distributions, and what the built-in families share."""

import functools
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Container
from typing import TYPE_CHECKING, Any, cast

import attrs
import numpy as np

from ..aliases import Value
from ..compiler.tracers.base import as_value, flatten
from ..compiler.tracers.linalg import pick
from .transforms import Box, Elementwise, Guarded, Joined, Transform

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)

if TYPE_CHECKING:
    from builtins import property as default
else:
    default = functools.cached_property  # unlike a property, a subclass's __init__ may set it


class _DefaultTransform:
    """The attribute ``transform``, which gives way to any other use of that name in a subclass.

    Subclasses are older than the attribute, and may have the name for a purpose of their own.
    """

    def __init__(self, method: Callable[[Any], Transform]) -> None:
        self.method, self.__doc__ = method, method.__doc__

    def __get__(self, instance: Distribution | None, owner: type) -> Any:
        if instance is None:
            if "transform" in inspect.get_annotations(owner):
                raise AttributeError("transform")  # or a dataclass would take this for a default
            return self
        later_bases: Any = super(Distribution, instance)
        return later_bases.transform if hasattr(later_bases, "transform") else self.method(instance)


if TYPE_CHECKING:
    from builtins import property as default_transform
else:
    default_transform = _DefaultTransform


class Distribution(ABC):
    """The base class of distributions, of a number or a vector.

    Subclass it with :meth:`log_density` and :meth:`sample`, written in NumPy for plain numbers.
    They are compiled and differentiated with the model that uses them. Set :attr:`support` too, if
    it is to be a prior with bounds, and :attr:`event_shape` for a vector.

    Examples
    --------
    >>> class Rayleigh(qn.distributions.Distribution):
    ...     support = (0, np.inf)
    ...     def log_density(self, x):
    ...         return np.where(x > 0, np.log(x) - x**2 / 2, -np.inf)
    ...     def sample(self, rng):
    ...         return np.sqrt(2 * rng.exponential())
    >>> print(qn.models.LinearGaussian(sigma_v=Rayleigh()))
    LinearGaussian(mu=..., sigma_v=<...Rayleigh object at ...>, sigma_e=0.5)
    """

    @abstractmethod
    def log_density(self, x: Value) -> Value:
        """Give the log density, or for a discrete distribution the log probability.

        Parameters
        ----------
        x
            One value, with the shape :attr:`event_shape`.

        Returns
        -------
        Value
            The logarithm, which is ``-inf`` outside the support. For a vector, it is either the
            joint value or one value for each independent component.
        """

    @abstractmethod
    def sample(self, rng: np.random.Generator) -> Value:
        """Draw one value.

        Parameters
        ----------
        rng
            The generator, from which all randomness must come.

        Returns
        -------
        Value
            A number or an array, with the shape :attr:`event_shape`.
        """

    @default
    def support(self) -> tuple[Value, Value]:
        """The lower and upper ends. A prior's support gives its default transform."""
        return -np.inf, np.inf

    @default_transform
    def transform(self) -> Transform:
        """For a prior, the map from the sampler's free coordinates to its values.

        By default each element has one coordinate, mapped to its support by tanh or exp. Set a
        :class:`Transform` of your own if the elements are tied. Anything else is ignored.
        """
        return default_transform_of(self)

    @default
    def event_shape(self) -> tuple[int, ...]:
        """The shape of one draw."""
        return ()

    @default
    def discrete(self) -> Value:
        """Whether values are whole numbers. Observations are then checked for it."""
        return False

    def marginal_log_density(self, x: Value) -> Value:
        """Give the joint log density of the components that are not missing.

        Override it to let a joint distribution of your own take partly missing observations.

        Parameters
        ----------
        x
            One value, with NaN for each missing component.

        Returns
        -------
        Value
            One number, which is 0 if all components are missing.
        """
        terms = self.log_density(x)
        if np.size(terms) == np.size(x):
            pairs = zip(flatten(x), flatten(terms), strict=True)
            return sum(pick(np.isnan(value), 0.0, term) for value, term in pairs)
        return pick(np.all(np.isnan(x)), 0.0, terms)


# What the package asks of a distribution. These are functions, for which a family registers its
# answer, because a method would take a name that a user's subclass may have for something else.


@attrs.frozen(eq=False)
class Moments:
    """The mean and the covariance of a Gaussian, as lists of numbers or stand-ins."""

    mean: list[Value]
    covariance: list[list[Value]]


@functools.singledispatch
def has_density(distribution: Distribution) -> bool:
    """False for one that can only be drawn from."""
    return True


@functools.singledispatch
def family_moments(distribution: Distribution) -> Moments | None:
    """The moments that a Gaussian family states. Read them through :func:`gaussian_moments`."""
    return None


def is_unchanged(distribution: Distribution, families: Container[type]) -> bool:
    """Whether it is of one of these, and no subclass that changes the density or the draws."""
    kind = distribution.__class__
    family = next(base for base in kind.__mro__ if base in families)
    methods = "log_density", "marginal_log_density", "sample"
    return all(getattr(kind, name) is getattr(family, name, None) for name in methods)


def gaussian_moments(distribution: Distribution) -> Moments | None:
    """None unless it is Gaussian."""
    gaussian = is_unchanged(distribution, family_moments.registry)
    return family_moments(distribution) if gaussian else None


@functools.singledispatch
def default_transform_of(distribution: Distribution) -> Elementwise | Joined:
    """The transform of a distribution that does not set one."""
    return Elementwise(Box.of(distribution.support, distribution.event_shape))


def flat_transform(distribution: Distribution) -> Elementwise | Guarded | Joined:
    """A distribution's transform, in the form that the package works with."""
    stated: object = distribution.transform
    box = Box.of(distribution.support, distribution.event_shape)
    if not isinstance(stated, Transform):
        return default_transform_of(distribution)
    if isinstance(stated, Joined) or (isinstance(stated, Elementwise) and stated.box.matches(box)):
        return stated
    return Guarded(stated, box)


def joint_log_density(distribution: Distribution, x: Value) -> Value:
    """One number, whether ``log_density`` gives that or a term for each component."""
    return sum(flatten(as_value(distribution.log_density(x))))


def quiet[Method: Callable[..., Value]](log_density: Method) -> Method:
    """Both sides of a choice are computed, and the unused one must not warn."""

    @functools.wraps(log_density)
    def wrapper(self: Distribution, x: Value) -> Value:
        with np.errstate(all="ignore"):
            return as_value(log_density(self, as_value(x)))

    return cast(Method, wrapper)


def restrict(value: Value, *, outside: Value = False, valid: Value = True) -> Value:
    """A log density: -inf ``outside`` the support, and NaN unless its arguments are ``valid``."""
    return pick(valid, pick(outside, -np.inf, value), np.nan)


def times_log(factor: Value, x: Value) -> Value:
    """``factor * log(x)``, and 0 where both are 0."""
    return pick((factor == 0) & (x == 0), 0.0, factor * np.log(x))


@attrs.frozen(eq=False, repr=False)
class Family(Distribution):
    """A distribution whose arguments broadcast against each other."""

    def _arguments(self) -> dict[str, Value]:
        return {field.name: getattr(self, field.name) for field in attrs.fields(type(self))}

    @property
    def event_shape(self) -> tuple[int, ...]:
        shapes = [getattr(value, "shape", ()) for value in self._arguments().values()]
        return np.broadcast_shapes(*shapes) if any(shapes) else ()

    @property
    def _size(self) -> tuple[int, ...] | None:
        """The ``size`` to ask a generator for."""
        return self.event_shape or None

    def __repr__(self) -> str:
        arguments = (f"{k}={np.asarray(v).tolist()}" for k, v in self._arguments().items())
        return f"{type(self).__name__}({', '.join(arguments)})"


class PositiveFamily(Family):
    """A family on the positive half-line."""

    @property
    def support(self) -> tuple[Value, Value]:
        return 0.0, np.inf
