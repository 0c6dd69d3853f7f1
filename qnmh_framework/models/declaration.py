"""Declaring a parameter, and replacing its prior or its value."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from ..aliases import Array, Value
from ..compiler.tracers.base import flatten
from ..data.panels import unit_numbers
from ..data.units import UNIT
from ..distributions import Distribution
from ..distributions.base import flat_transform
from ..distributions.complaints import invalid_value
from ..distributions.from_scipy import as_distribution, is_from_scipy
from ..distributions.ordered import with_length
from ..distributions.transforms import Box, Elementwise, Joined
from .interface import Model
from .prior_checks import EXAMPLE_DRAWS, Fault, find_fault, moderate_examples, require_usable

Shape = tuple[int, ...]
NEED = "A parameter needs a prior, such as Normal(0, 1), or a fixed value"


@attrs.frozen(eq=False)
class UnitValues:
    """A value for each unit of a panel, along the first axis."""

    values: Array
    labels: pd.Index | None  # None if they are in the order of the units

    @classmethod
    def of(cls, given: Any, shape: Shape | None, need: str) -> UnitValues | None:
        """None if ``given`` is one value for all. ``need`` begins the message for a non-number."""
        if UNIT in getattr(given, "dims", ()):
            values = given.transpose(UNIT, ...).values
            return cls(finite(values, need), given[UNIT].to_index())
        if isinstance(given, Mapping):
            return cls(finite(list(given.values()), need), pd.Index(list(given)))
        values = finite(given, need)
        if values.ndim <= len(shape or ()):
            return None
        return cls(values, given.index if isinstance(given, pd.Series | pd.DataFrame) else None)

    def in_order(self, units: pd.Index, name: str) -> Array:
        """Those of these units."""
        if self.labels is not None:
            return self.values[unit_numbers(units, self.labels, name)]
        if len(self.values) != len(units):
            raise ValueError(
                f"{name} has values for {len(self.values)} units, but the data have {len(units)}. "
                "Give one for each, or a pandas Series that is indexed by the units."
            )
        return self.values


@attrs.frozen(eq=False, slots=False)
class Parameter:
    """A prior or a fixed value, never both."""

    prior: Distribution | None
    """None if the parameter is fixed. With a ``rule``, an example of what that gives."""
    value: Value
    """None if the parameter is free. It may be :class:`UnitValues`."""
    shape: Shape
    """As the model sees it; the prior or the value is repeated to fill it."""
    per_unit: bool = False
    """Whether each unit of a panel has its own."""
    rule: Callable[[Any], object] | None = None
    """The function of the earlier parameters that gives the prior, if there is one."""
    shape_is_open: bool = False
    """Whether it is left to what the ``rule`` gives."""

    @property
    def repeats(self) -> int:
        """How many independent draws of the prior fill the shape."""
        assert self.prior is not None
        return math.prod(self.shape) // math.prod(self.prior.event_shape)

    def draw(self, rng: np.random.Generator) -> list[Value]:
        """The elements of one value from the prior."""
        assert self.prior is not None
        return [element for _ in range(self.repeats) for element in flatten(self.prior.sample(rng))]

    @functools.cached_property
    def transform(self) -> Joined:
        """From this parameter's free coordinates to its elements."""
        assert self.prior is not None
        of_one_draw = flat_transform(self.prior)
        if isinstance(of_one_draw, Elementwise):
            return Joined([Elementwise(Box.of(self.prior.support, self.shape))])
        return Joined([of_one_draw] * self.repeats)

    @functools.cached_property
    def examples(self) -> Array:
        """Two moderate values, as rows, to try a model with."""
        rng = np.random.default_rng(0)
        with np.errstate(all="ignore"):
            draws = np.array([self.draw(rng) for _ in range(EXAMPLE_DRAWS)])
            parts = self.transform.parts
            return np.hstack([moderate_examples(draws[:, p.values], p.transform) for p in parts])

    @property
    def bounds(self) -> Array:
        """The ends of each element's support, as two rows."""
        assert self.prior is not None
        return np.array([np.broadcast_to(e, self.shape).ravel() for e in self.prior.support], float)

    @functools.cached_property
    def fault(self) -> Fault | None:
        """The gravest thing that the checks find wrong with the prior."""
        return None if self.prior is None else find_fault(self.prior)

    def __repr__(self) -> str:
        if self.rule is not None:
            return "<a function of theta>"
        if isinstance(self.value, UnitValues):
            return repr(self.value.values.tolist())
        return repr(self.value.tolist() if self.prior is None else self.prior)


def parameter(
    prior: Distribution | Value, shape: int | Shape | None = None, *, per_unit: bool = False
) -> Any:
    """Declare a parameter of a model, in its class body.

    The model's methods read its value as an attribute of ``theta``. :doc:`/priors` says more.

    Parameters
    ----------
    prior
        One of three things. A distribution, ours or a frozen one of SciPy's, is the prior. A
        function gives a prior that depends on other parameters: it takes ``theta``, with those
        declared so far, and returns a distribution. A value fixes the parameter by default.
    shape
        The shape of a vector or a matrix. The prior or the value is repeated to fill it.
    per_unit
        Whether each unit of a :doc:`panel </panels>` has its own. The model's methods then see that
        unit's value. Fixed values may differ too: give a Series or a dict by unit.

    Returns
    -------
    object
        The declaration, to assign to the parameter's name.

    Raises
    ------
    TypeError
        If ``prior`` is none of those three things.
    ValueError
        If the distribution cannot be a prior, as a discrete one cannot; if the value is not finite;
        or if either does not fit ``shape``.

    Examples
    --------
    >>> from qnmh_framework.distributions import HalfNormal, Normal
    >>> class Weekly(qn.models.LinearGaussian):
    ...     spread = qn.parameter(HalfNormal(1))
    ...     days = qn.parameter(lambda theta: Normal(0, theta.spread), shape=7)
    ...     def observation(self, theta, x, step):
    ...         return Normal(x + theta.days[step.t % 7], theta.sigma_e)
    >>> qn.prior_predictive(Weekly(), 14, seed=1, draws=100)["days"].shape
    (1, 100, 7)
    """
    if shape is not None:
        shape = tuple(np.atleast_1d(shape).tolist())
        if not all(isinstance(side, int) and side > 0 for side in shape):
            raise ValueError(f"shape must hold positive whole numbers, not {shape}.")
    if isinstance(prior, Distribution) or is_from_scipy(prior):
        law = with_length(as_distribution(prior, "A prior"), shape)
        shape = law.event_shape if shape is None else shape
        _require_fit(law.event_shape, shape)
        require_usable(law)
        return Parameter(law, None, shape, per_unit)
    if callable(prior) and not isinstance(prior, type):
        return Parameter(None, None, shape or (), per_unit, prior, shape_is_open=shape is None)
    if per_unit and (own := UnitValues.of(prior, shape, NEED)):
        if shape is not None and own.values.shape[1:] != shape:
            raise ValueError(f"Each unit's value has shape {own.values.shape[1:]}, not {shape}.")
        return Parameter(None, own, own.values.shape[1:], per_unit)
    value = finite(prior, NEED)
    shape = value.shape if shape is None else shape
    _require_fit(value.shape, shape)
    return Parameter(None, np.broadcast_to(value, shape)[()], shape, per_unit)


def finite(value: Any, need: str) -> Array:
    """A user's numbers as floats. ``need`` begins the message if they are anything else."""
    array = np.array(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{need}, not {value!r}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{need} that is finite, not {value!r}.")
    return array.astype(float)


def _require_fit(given: Shape, shape: Shape) -> None:
    if given and given != shape[-len(given) :]:
        raise ValueError(f"A prior or value of shape {given} does not fit the shape {shape}.")


def require_valid(name: str, prior: Distribution | None, value: Array) -> None:
    """Refuse a value that breaks what ties a prior's elements."""
    if prior is not None and (fault := invalid_value(prior, value)):
        raise ValueError(f"{name} {fault}.")


def declared(model: Model) -> dict[str, Parameter]:
    """A model's parameters in the order of declaration, with what has replaced them."""
    found: dict[str, Parameter] = {}
    for owner in reversed(type(model).__mro__):
        for name, value in vars(owner).items():
            if isinstance(value, Parameter):
                if value.rule is not None and name in found:
                    del found[name]  # it may read what this subclass has declared before it
                found[name] = value
    return {name: replace(name, default, getattr(model, name)) for name, default in found.items()}


def replace(name: str, default: Parameter, new: Parameter | Distribution | Value) -> Parameter:
    """The parameter with another prior or value, in the shape that it was declared with."""
    if isinstance(new, Parameter):
        return new
    try:
        shape = None if default.shape_is_open else default.shape
        found: Parameter = parameter(new, shape, per_unit=default.per_unit)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name}: {error}") from None
    if (value := found.value) is not None:
        require_valid(name, default.prior, value.values if isinstance(value, UnitValues) else value)
    return found
