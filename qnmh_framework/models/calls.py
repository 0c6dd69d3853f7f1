"""Calling a model's three methods with flat lists of numbers or stand-ins."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import attrs

from ..aliases import Array, Value
from ..compiler.tracers.base import INTEGER, StandIn, arrange, cast
from ..compiler.tracers.lenient import Leniency
from ..compiler.tracers.refusals import UntraceableError
from ..data.rows import RowFields
from ..distributions import Distribution
from .parameters import Parameters

Flat: TypeAlias = Array | Sequence[Value]  # numbers or stand-ins, one for each element


def _unchanged(value: Value) -> Value:
    return value


class NotADistributionError(TypeError):
    """One of a model's methods returned something else."""


@attrs.frozen(eq=False)
class Step:
    """What a model may know about the present time."""

    t: Value
    """The time of the state being drawn or observed, counted from 0."""
    y_prev: Value
    """The observation at time ``t - 1``: NaN if it is missing, and at time 0."""
    _u: Value = None

    @property
    def u(self) -> Value:
        """Row ``t`` of ``inputs``."""
        if self._u is None:
            raise ValueError("The model reads step.u, but no inputs were given. Pass inputs=...")
        return self._u


@attrs.frozen(eq=False)
class ModelCalls:
    model: Any
    layout: Parameters
    state_shape: tuple[int, ...]
    observed_shape: tuple[int, ...]
    input_shape: tuple[int, ...] | None
    lenient: bool = False  # stand-ins need the lenient view of the model
    float_indices: bool = False  # so do numbers, as it indexes by its state
    needs_numbers: str | None = None  # why stand-ins would give wrong results

    @property
    def states(self) -> int:
        return math.prod(self.state_shape)

    @property
    def series(self) -> int:
        return math.prod(self.observed_shape)

    @functools.cached_property
    def fields(self) -> RowFields:
        inputs = 0 if self.input_shape is None else math.prod(self.input_shape)
        return RowFields(self.series, inputs)

    def step(self, row: Flat) -> Step:
        """What the model is told about the time of this row."""
        return self._step(row, _unchanged)

    def _step(self, row: Flat, view: Callable[[Value], Value]) -> Step:
        fields = self.fields
        u = None if self.input_shape is None else arrange(row[fields.u], self.input_shape)
        y_prev = arrange(row[fields.y_prev], self.observed_shape)
        return Step(cast(row[fields.t], INTEGER), view(y_prev), view(u))

    def initial(self, values: Any) -> Distribution:
        return self._call("initial", values)

    def transition(self, values: Any, x: Any, row: Any) -> Distribution:
        return self._call("transition", values, x, row)

    def observation(self, values: Any, x: Any, row: Any) -> Distribution:
        return self._call("observation", values, x, row)

    def log_weight(self, observation: Distribution, row: Any) -> Value:
        """The log density of what was observed; 0 if nothing was."""
        shape = observation.event_shape or self.observed_shape
        return observation.marginal_log_density(arrange(row[self.fields.y], shape))

    def _call(self, method: str, values: Any, x: Any = None, row: Any = None) -> Distribution:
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
        return self._checked(method, getattr(model, method)(theta, *arguments))

    def _checked(self, method: str, returned: Any) -> Distribution:
        if not isinstance(returned, Distribution):
            several = isinstance(returned, list | tuple)
            remedy = "Independent(first, second)" if several else "Normal(loc, scale)"
            raise NotADistributionError(
                f"{type(self.model).__name__}.{method} must return one distribution from "
                f"qnmh_framework.distributions, such as {remedy}, not {type(returned).__name__}. "
                "Wrap a known value in Constant, and a simulation in Simulator."
            )
        return returned
