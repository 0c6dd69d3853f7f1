"""The base class of state-space models."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..aliases import Seed, Value
from ..distributions import Distribution
from ..settings import suggest
from .calls import Step
from .declaration import Parameter, declared, replace
from .simulation import simulate

if TYPE_CHECKING:
    import xarray as xr


class StateSpaceModel(ABC):
    r"""A model :math:`x_0 \sim \mu_\theta`, :math:`x_t \sim f_\theta(\cdot \mid x_{t-1})`,
    :math:`y_t \sim g_\theta(\cdot \mid x_t)`.

    Declare parameters in the class body with :func:`~qnmh_framework.parameter`, and write the
    three methods for one state ``x``, a number or a 1-D array. ``theta`` has one attribute
    for each parameter.

    Keywords replace a parameter's prior with another, or fix it: ``Model(mu=0.0)``.
    """

    state_names: Sequence[str] = ()
    """A name for each element of the state, which labels it in every output and plot."""

    def __init__(self, **overrides: Distribution | Value) -> None:
        defaults = declared(self)
        for name, new in overrides.items():
            if name not in defaults:
                hint = suggest(name, defaults)
                raise TypeError(f"{type(self).__name__} has no parameter {name!r}. {hint}")
            vars(self)[name] = replace(name, defaults[name], new)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for name, value in vars(cls).items():
            if isinstance(value, Parameter) and hasattr(StateSpaceModel, name):
                raise ValueError(
                    f"A parameter cannot be named {name!r}, as a method is. Rename it."
                )

    @abstractmethod
    def initial(self, theta: Any) -> Distribution:
        """The distribution of the state at the first observation."""

    @abstractmethod
    def transition(self, theta: Any, x: Value, step: Step) -> Distribution:
        """The distribution of the state at time ``step.t``, given the state ``x`` before it."""

    @abstractmethod
    def observation(self, theta: Any, x: Value, step: Step) -> Distribution:
        """The distribution of the observation at time ``step.t``, given its state ``x``."""

    def simulate(
        self, params: Mapping[str, Value], length: Any, inputs: Any = None, seed: Seed = None
    ) -> xr.Dataset:
        """Draw one series. Return a Dataset of ``state`` and ``observed``, along ``time``.

        ``length`` is the number of times, or the times themselves. A pandas index of (unit, time)
        gives a panel; so do inputs with such an index, and values for several units. A
        ``per_unit`` parameter that ``params`` leaves out is drawn from its prior, and becomes a
        coordinate.
        """
        return simulate(self, params, length, inputs, seed)

    def __repr__(self) -> str:
        parameters = ", ".join(f"{name}={value!r}" for name, value in declared(self).items())
        return f"{type(self).__name__}({parameters})"
