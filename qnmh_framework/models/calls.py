"""Calling a model's three methods with flat lists of numbers or stand-ins."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import attrs

from ..aliases import Value
from ..compiler.tracers.base import INTEGER, StandIn, arrange, cast
from ..compiler.tracers.lenient import Leniency
from ..compiler.tracers.refusals import UntraceableError
from ..data.rows import RowFields
from ..distributions import Distribution
from ..distributions.compound import as_atoms
from ..dynamics.stability import noting_long_steps
from .interface import Model, Step, given_inputs
from .parameters import Flat, Parameters


def _unchanged(value: Value) -> Value:
    return value


class NotADistributionError(TypeError):
    """One of a model's methods returned something else."""


class NoStepsError(ValueError):
    """A model reads ``step.dt``, and the data's labels give none."""


@attrs.frozen(eq=False)
class Clock:
    """Whether the data have steps in time, and what the model has been seen to read of them."""

    no_steps: str | None = None
    read: set[str] = attrs.field(factory=set)


@attrs.frozen(eq=False)
class _WatchedStep(Step):
    """A step that tells its clock what is read."""

    _clock: Clock = attrs.field(kw_only=True, repr=False)

    @property
    def u_prev(self) -> Value:
        self._clock.read.add("u_prev")
        return given_inputs(self._u_prev, "u_prev")

    @property
    def dt(self) -> Value:
        if self._clock.no_steps:
            raise NoStepsError(f"The model reads step.dt, but {self._clock.no_steps}")
        self._clock.read.add("dt")
        return self._dt


@attrs.frozen(eq=False)
class ModelCalls:
    """A model's three methods, called with flat vectors of numbers or stand-ins."""

    model: Model
    """The model as the user gave it."""
    layout: Parameters
    """Its parameters, whose values every call takes as one vector."""
    state_shape: tuple[int, ...]
    """The shape of ``x``."""
    observed_shape: tuple[int, ...]
    """The shape of one observation."""
    input_shape: tuple[int, ...] | None
    """The shape of ``step.u``, or None if there are no inputs."""
    lenient: bool = False
    """Whether stand-ins need the view of the model in which arrays can hold them."""
    float_indices: bool = False
    """Whether numbers need that view too, since the model uses its state as an index."""
    needs_numbers: str | None = None
    """Why stand-ins would give wrong results, if they would."""
    clock: Clock = attrs.field(factory=Clock)
    """What is known of ``step.dt``."""
    counted_exactly: bool = False
    """Whether a ``Constant`` in the observation has a probability, as the state is discrete."""

    @property
    def states(self) -> int:
        """The number of elements in a state."""
        return math.prod(self.state_shape)

    @property
    def series(self) -> int:
        """The number of elements in an observation."""
        return math.prod(self.observed_shape)

    @functools.cached_property
    def fields(self) -> RowFields:
        """Where the time, the observations and the inputs lie in a row."""
        inputs = 0 if self.input_shape is None else math.prod(self.input_shape)
        return RowFields(self.series, inputs)

    def step(self, row: Flat) -> Step:
        """What the model is told about the time of this row."""
        return self._step(row, _unchanged)

    def _step(self, row: Flat, view: Callable[[Value], Value]) -> Step:
        fields = self.fields
        u, u_prev = (
            None if self.input_shape is None else view(arrange(row[part], self.input_shape))
            for part in (fields.u, fields.u_prev)
        )
        t, y_prev = cast(row[fields.t], INTEGER), arrange(row[fields.y_prev], self.observed_shape)
        return _WatchedStep(t, view(y_prev), u, u_prev=u_prev, dt=row[fields.dt], clock=self.clock)

    def initial(self, values: Flat) -> Distribution:
        """The distribution of the first state."""
        return self._call("initial", values)

    def transition(self, values: Flat, x: Flat, row: Flat) -> Distribution:
        """The distribution of the state at this row, given the state ``x`` before it."""
        return self._call("transition", values, x, row)

    def observation(self, values: Flat, x: Flat, row: Flat) -> Distribution:
        """The distribution of the observation at this row, given its state ``x``."""
        return self._call("observation", values, x, row)

    def log_weight(self, observation: Distribution, row: Flat) -> Value:
        """The log density of what was observed; 0 if nothing was."""
        shape = observation.event_shape or self.observed_shape
        observation = as_atoms(observation) if self.counted_exactly else observation
        return observation.marginal_log_density(arrange(row[self.fields.y], shape))

    def _call(
        self, method: str, values: Flat, x: Flat = (), row: Flat | None = None
    ) -> Distribution:
        given = (values,) if row is None else (values, x, row)
        # A row may mix numbers and stand-ins; the previous observation is then one of the latter.
        ends = [part[-1] for part in given if len(part)] + (
            [] if row is None else [row[self.fields.y_prev.start]]
        )
        standins = any(isinstance(end, StandIn) for end in ends)
        if standins and self.needs_numbers:
            raise UntraceableError(self.needs_numbers)
        lenient = self.float_indices or (standins and self.lenient)
        view = Leniency(standins=standins).view if lenient else _unchanged
        theta, model = self.layout.theta(values), view(self.model)
        vars(theta).update(view(vars(theta)))
        arguments = []
        if row is not None:
            arguments = [view(arrange(x, self.state_shape)), self._step(row, view)]
        with noting_long_steps():  # an estimator reports them, and only if they matter
            return self._checked(method, getattr(model, method)(theta, *arguments))

    def _checked(self, method: str, returned: object) -> Distribution:
        if not isinstance(returned, Distribution):
            several = isinstance(returned, list | tuple)
            remedy = "Independent(first, second)" if several else "Normal(loc, scale)"
            raise NotADistributionError(
                f"{type(self.model).__name__}.{method} must return one distribution from "
                f"qnmh_framework.distributions, such as {remedy}, not {type(returned).__name__}. "
                "Wrap a known value in Constant, and a simulation in Simulator."
            )
        return returned
