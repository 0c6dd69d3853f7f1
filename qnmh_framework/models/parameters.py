"""Declaring parameters, and laying the free ones out in one vector."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import attrs
import numpy as np

from ..aliases import Array, Value
from ..compiler.tracers.base import arrange, flatten
from ..compiler.tracers.draws import ForgivingGenerator
from ..distributions import Distribution, Independent, Transform
from ..distributions.base import flat_transform, has_density, joint_log_density
from ..distributions.transforms import Box, Elementwise, Joined
from ..errors import warn
from ..settings import suggest
from .prior_checks import EXAMPLE_DRAWS, Fault, find_fault, moderate_examples

if TYPE_CHECKING:
    from .base import StateSpaceModel

Flat: TypeAlias = Array | Sequence[Value]  # numbers or stand-ins, one for each element


@attrs.frozen(eq=False)
class Parameter:
    """A prior or a fixed value, never both."""

    prior: Distribution | None
    """None if the parameter is fixed."""
    value: Value
    """None if the parameter is free."""
    shape: tuple[int, ...]
    """As the model sees it; the prior or the value is repeated to fill it."""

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

    def log_prior(self, elements: Flat) -> Value:
        """The log density of the prior, summed over its repeats."""
        assert self.prior is not None
        size, shape = math.prod(self.prior.event_shape), self.prior.event_shape
        blocks = (elements[start : start + size] for start in range(0, len(elements), size))
        return sum(joint_log_density(self.prior, arrange(block, shape)) for block in blocks)

    def __repr__(self) -> str:
        return repr(self.value.tolist() if self.prior is None else self.prior)


def parameter(prior: Distribution | Value, shape: int | tuple[int, ...] | None = None) -> Any:
    """Declare a parameter of a model, in its class body.

    ``prior`` is a distribution, or a value that fixes the parameter by default. ``shape``
    makes it a vector or a matrix, with the prior or value repeated as needed.
    """
    if shape is not None:
        shape = tuple(np.atleast_1d(shape).tolist())
        if not all(isinstance(side, int) and side > 0 for side in shape):
            raise ValueError(f"shape must hold positive whole numbers, not {shape}.")
    if not isinstance(prior, Distribution):
        value = _finite(prior, "A parameter needs a prior, such as Normal(0, 1), or a fixed value")
        shape = value.shape if shape is None else shape
        _require_fit(value.shape, shape)
        return Parameter(None, np.broadcast_to(value, shape)[()], shape)
    shape = prior.event_shape if shape is None else shape
    _require_fit(prior.event_shape, shape)
    _require_usable(prior)
    return Parameter(prior, None, shape)


def _finite(value: Any, need: str) -> Array:
    array = np.array(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{need}, not {value!r}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{need} that is finite, not {value!r}.")
    return array.astype(float)


def _require_fit(given: tuple[int, ...], shape: tuple[int, ...]) -> None:
    if given and given != shape[-len(given) :]:
        raise ValueError(f"A prior or value of shape {given} does not fit the shape {shape}.")


def _require_usable(prior: Distribution) -> None:
    with np.errstate(all="ignore"):
        if np.any(prior.discrete) or not has_density(prior):
            raise ValueError(
                f"{prior!r} cannot be a prior: it needs a continuous density. "
                "To fix a parameter, give a number."
            )
        draw = prior.sample(ForgivingGenerator(np.random.PCG64(0)))
        if np.shape(draw) != prior.event_shape:
            raise ValueError(
                f"{prior!r} draws shape {np.shape(draw)}; say so in its `event_shape`."
            )
        _require_usable_transform(prior)
        # Subtler faults wait for a sampler: simulations and likelihoods do not depend on a prior.
        suspect = not np.all(np.less(*prior.support)) or np.isnan(joint_log_density(prior, draw))
        if suspect and (fault := find_fault(prior)) and fault.fatal:
            raise ValueError(fault.message)


def _require_usable_transform(prior: Distribution) -> None:
    """Its size and its shapes. Whether its numbers are right is left to the prior checks."""
    if isinstance(prior, Independent):
        for component in prior.components:
            _require_usable_transform(component)
    stated: object = prior.transform
    if isinstance(stated, type) and issubclass(stated, Transform):
        raise TypeError(f"A prior's `transform` must be an instance: {stated.__name__}(...).")
    if not isinstance(stated, Transform) or isinstance(stated, Elementwise | Joined):
        return
    name, shape = type(stated).__name__, prior.event_shape
    size = stated.size if hasattr(stated, "size") else None
    if not isinstance(size, int | np.integer) or not 1 <= size <= math.prod(shape):
        raise ValueError(
            f"{name}.size must be the number of free coordinates, from 1 to the "
            f"{math.prod(shape)} values of {type(prior).__name__}, not {size!r}."
        )
    value = stated.constrain(np.full(size, 0.5))
    if np.shape(value) != shape and not (np.size(value) == 1 and shape == ()):
        raise ValueError(
            f"{name}.constrain gives shape {np.shape(value)}, but {type(prior).__name__} has the "
            f"`event_shape` {shape}. They must be the same."
        )
    if (count := np.size(stated.unconstrain(arrange(flatten(value), shape)))) != size:
        raise ValueError(f"{name}.unconstrain gives {count} coordinates, but its `size` is {size}.")


def declared(model: StateSpaceModel) -> dict[str, Parameter]:
    """A model's parameters in the order of declaration, with what has replaced them."""
    found = {
        name: value
        for owner in reversed(type(model).__mro__)
        for name, value in vars(owner).items()
        if isinstance(value, Parameter)
    }
    return {name: replace(name, default, getattr(model, name)) for name, default in found.items()}


def replace(name: str, default: Parameter, new: Parameter | Distribution | Value) -> Parameter:
    """The parameter with another prior or value, in the shape that it was declared with."""
    try:
        return new if isinstance(new, Parameter) else parameter(new, default.shape)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name}: {error}") from None


class Theta:
    """The parameters as a model sees them: one attribute each."""

    def __getattr__(self, name: str) -> Value:
        hint = suggest(name, vars(self))
        raise AttributeError(f"theta has no {name!r}: declare it with qn.parameter(...). {hint}")


class Parameters:
    """The free parameters, flattened into one vector in the order of declaration."""

    free: dict[str, Parameter]
    """Those that have a prior, by name."""
    fixed: dict[str, Value]
    """The values of the others, by name."""
    slices: dict[str, slice]
    """Each free parameter's place in a vector of values."""
    size: int
    """The length of such a vector. A prior with tied values has fewer free coordinates."""

    def __init__(self, model: StateSpaceModel) -> None:
        parameters = declared(model)
        self.free = {name: p for name, p in parameters.items() if p.prior is not None}
        self.fixed = {name: p.value for name, p in parameters.items() if p.prior is None}
        self.slices, self.size = {}, 0
        for name, free in self.free.items():
            self.slices[name] = slice(self.size, self.size + math.prod(free.shape))
            self.size += math.prod(free.shape)

    def check_priors(self) -> None:
        """Refuse a prior that cannot be sampled, and warn of a doubtful one."""
        for name, free in self.free.items():
            if free.fault and free.fault.fatal:
                raise ValueError(f"{name}: {free.fault.message}")
            if free.fault:
                warn(f"{name}: {free.fault.message}")

    def bounds(self) -> Array:
        """The ends of each element's support, as two rows."""
        return np.hstack([np.empty((2, 0)), *(free.bounds for free in self.free.values())])

    def transform(self) -> Joined:
        """The map from the sampler's free coordinates to a vector of values."""
        return Joined(free.transform for free in self.free.values())

    def transform_signature(self) -> list[float]:
        """Numbers that change with a prior's own transform; none if all have the default."""
        own = (free.transform for free in self.free.values() if not free.transform.elementwise)
        return [float(x) for each in own for x in each.constrain(np.cos(np.arange(each.size)))]

    def examples(self) -> Array:
        """Two moderate vectors of values, as rows, to try a model with."""
        return np.hstack([np.empty((2, 0)), *(free.examples for free in self.free.values())])

    def unpack(self, values: Flat) -> dict[str, Value]:
        """The free parameters by name, each in its shape."""
        return {name: arrange(values[self.slices[name]], p.shape) for name, p in self.free.items()}

    def theta(self, values: Flat) -> Theta:
        """What the model's methods receive: the free parameters and the fixed ones."""
        theta = Theta()
        vars(theta).update(self.fixed | self.unpack(values))
        return theta

    def pack(self, params: Mapping[str, Value], *, partial: bool = False) -> Array:
        """Check a user's values, and make a vector. With ``partial``, those left out are NaN."""
        if not isinstance(params, Mapping) and not hasattr(params, "items"):
            raise TypeError(f"Give parameters as a dict from names to values, not {params!r}.")
        given, values = dict(params.items()), np.full(self.size, np.nan)
        for name, value in given.items():
            if name not in self.free and name not in self.fixed:
                raise ValueError(f"The model has no parameter {name!r}. {suggest(name, self.free)}")
            value = _finite(value, f"{name} needs a number")
            if name in self.fixed:
                if not np.all(value == self.fixed[name]):
                    raise ValueError(
                        f"{name} is fixed at {self.fixed[name]}. Pass {name}=... to the model."
                    )
            elif value.shape != (shape := self.free[name].shape):
                raise ValueError(f"{name} has shape {shape}, but its value has {value.shape}.")
            else:
                values[self.slices[name]] = value.ravel()
        if not partial and (missing := [name for name in self.free if name not in given]):
            raise ValueError(f"No value is given for {', '.join(missing)}.")
        return values

    def draw(self, rng: np.random.Generator) -> Array:
        """A vector of values from the priors."""
        with np.errstate(all="ignore"):
            return np.array([e for free in self.free.values() for e in free.draw(rng)], dtype=float)

    def log_prior(self, values: Flat) -> Value:
        """The log density of the priors at these values, with no log determinant."""
        return sum(free.log_prior(values[self.slices[name]]) for name, free in self.free.items())

    def describe(self, values: Array) -> str:
        """The values with their names, for a message."""

        def spell(value: Value) -> str:
            return f"[{', '.join(map(spell, value))}]" if value.ndim else f"{value:.6g}"

        return ", ".join(f"{name}={spell(value)}" for name, value in self.unpack(values).items())
