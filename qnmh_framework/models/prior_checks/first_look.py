"""What is checked of a prior as soon as it is declared."""

import math

import numpy as np

from ...compiler.tracers.base import arrange, flatten
from ...compiler.tracers.draws import ForgivingGenerator
from ...distributions import Distribution, Independent, Transform
from ...distributions.base import has_density, joint_log_density
from ...distributions.complaints import invalid_argument
from ...distributions.compound import has_atoms
from ...distributions.transforms import Elementwise, Joined


def is_suspect(prior: Distribution) -> bool:
    """Whether one draw suggests invalid arguments. What can be no prior at all is refused."""
    if fault := invalid_argument(prior):
        raise ValueError(f"The prior {type(prior).__name__} is invalid: {fault}.")
    with np.errstate(all="ignore"):
        if has_atoms(prior) or not has_density(prior):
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
        return bool(not np.all(np.less(*prior.support)) or np.isnan(joint_log_density(prior, draw)))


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
