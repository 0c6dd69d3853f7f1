"""The base class of state-space models."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..aliases import Seed, Value
from ..distributions import Distribution
from ..settings import suggest
from .declaration import Parameter, declared, replace
from .interface import Step
from .simulation import simulate

if TYPE_CHECKING:
    import xarray as xr


class StateSpaceModel(ABC):
    r"""The base class of models: a hidden Markov state :math:`x_t`, and its observations.

    .. math::
        x_0 \sim \mu_\theta, \qquad x_t \sim f_\theta(\cdot \mid x_{t-1}), \qquad
        y_t \sim g_\theta(\cdot \mid x_t)

    Declare the parameters :math:`\theta` in the class body with :func:`~qnmh_framework.parameter`.
    Then write :meth:`initial`, :meth:`transition` and :meth:`observation`, which return these three
    distributions. Write them in NumPy for one state ``x``, which is a number or a 1-D array.

    Parameters
    ----------
    **overrides
        For any parameter, by name, another prior or a value that fixes it: ``Model(mu=0.0)``.

    Raises
    ------
    TypeError
        If a keyword is not one of the model's parameters, or one of the three methods is missing.
    ValueError
        If a new prior or value does not suit the parameter, as with another shape.

    Examples
    --------
    >>> from qnmh_framework.distributions import HalfNormal, Normal
    >>> class LocalLevel(qn.StateSpaceModel):
    ...     drift = qn.parameter(HalfNormal(1))
    ...     noise = qn.parameter(HalfNormal(1))
    ...     def initial(self, theta):
    ...         return Normal(0, 10)
    ...     def transition(self, theta, x, step):
    ...         return Normal(x, theta.drift)
    ...     def observation(self, theta, x, step):
    ...         return Normal(x, theta.noise)
    >>> LocalLevel(noise=0.5)
    LocalLevel(drift=HalfNormal(scale=1.0), noise=0.5)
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
        """Give the distribution of the state at the first observation.

        Parameters
        ----------
        theta
            The parameters, with one attribute for each.

        Returns
        -------
        Distribution
            That of :math:`x_0`. Its shape decides the shape of the state.
        """

    @abstractmethod
    def transition(self, theta: Any, x: Value, step: Step) -> Distribution:
        """Give the distribution of the state at time ``step.t``, given the state before it.

        Parameters
        ----------
        theta
            The parameters, with one attribute for each.
        x
            The state at time ``step.t - 1``.
        step
            The time, the inputs and the previous observation.

        Returns
        -------
        Distribution
            That of :math:`x_t`. It may be a ``Simulator``, if there is no density.
        """

    @abstractmethod
    def observation(self, theta: Any, x: Value, step: Step) -> Distribution:
        """Give the distribution of the observation at time ``step.t``, given its state.

        Parameters
        ----------
        theta
            The parameters, with one attribute for each.
        x
            The state at time ``step.t``.
        step
            The time, the inputs and the previous observation.

        Returns
        -------
        Distribution
            That of :math:`y_t`, with an element for each series. A particle filter needs it to
            have a density.
        """

    def simulate(
        self, params: Mapping[str, Value], length: Any, inputs: Any = None, seed: Seed = None
    ) -> xr.Dataset:
        """Draw one series of states and observations.

        Parameters
        ----------
        params
            A value for each free parameter, by name. A ``per_unit`` parameter that is left out is
            drawn from its prior, and becomes a coordinate.
        length
            The number of times, or the times themselves. A pandas index of (unit, time) gives a
            panel; so do inputs with such an index, and values for several units.
        inputs
            Known values, with one row for each time.
        seed
            The seed for the simulation.

        Returns
        -------
        xarray.Dataset
            The variables ``state`` and ``observed``, along ``time``. A vector state adds the
            dimension ``component``, several series add ``series``, and a panel adds ``unit``.

        Raises
        ------
        ValueError
            If a parameter has no value, or the model reads inputs and none are given.

        Warns
        -----
        SamplingWarning
            If the series holds NaN, as after an invalid argument to a distribution.

        Examples
        --------
        >>> values = {"mu": 0.2, "phi": 0.7, "sigma_v": 1.0}
        >>> qn.models.LinearGaussian().simulate(values, 3, seed=1).to_pandas().round(2)
              state  observed
        time
        0      0.68      1.09
        1      0.87      0.22
        2      1.57      1.80
        """
        return simulate(self, params, length, inputs, seed)

    def __repr__(self) -> str:
        parameters = ", ".join(f"{name}={value!r}" for name, value in declared(self).items())
        return f"{type(self).__name__}({parameters})"
