"""Where the observation's distribution has an atom, or its support an end, at each row."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from ...aliases import Array, Indices, Value
from ...compiler.tracers.base import as_value, flatten
from ...compiler.tracers.batch import over_lanes
from ...compiler.tracers.draws import ForgivingGenerator
from ...compiler.tracers.linalg import pick
from ...data.table import Table
from ...distributions import Distribution, Independent
from ...distributions.compound import parts_of
from ...distributions.transforms import is_bounded
from ...models.calls import ModelCalls
from ...models.parameters import Flat, Parameters
from ...models.traits import ModelTraits
from ...models.trials import tentatively

type Kind = Callable[[Distribution], Sequence[Value]]  # a law's own, without its parts'
type Question = Callable[[Distribution, list[Value]], list[Value]]  # of a law and a reading


def by_element(law: Distribution, kind: Kind) -> list[list[Value]]:
    """For each element of a value, the finite landmarks of the law and of all its parts."""
    if isinstance(law, Independent):
        return [marks for part in law.components for marks in by_element(part, kind)]
    shape = law.event_shape
    own = [flatten(as_value(mark) * np.ones(shape) if shape else mark) for mark in kind(law)]
    found = [[m[k] for m in own if is_bounded(m[k])] for k in range(math.prod(shape))]
    for part in parts_of(law):
        for marks, more in zip(found, by_element(part, kind), strict=True):
            marks += more
    return found


def nearest(law: Distribution, y: list[Value], kind: Kind) -> list[Value]:
    """To each element of a reading; infinite if there is none."""
    found = []
    for reading, marks in zip(y, by_element(law, kind), strict=True):
        best: Value = np.inf
        for mark in marks:
            best = pick(abs(mark - reading) < abs(best - reading), mark, best)
        found.append(best)
    return found


class Examined(Protocol):
    """A ``Problem`` that is being made, as far as it is known by then."""

    y: Array
    rows: Array
    observed: Table
    parameters: Parameters
    traits: ModelTraits
    calls: ModelCalls


class Landmarks:
    """Asks a model about its observation, at moderate parameters and a state that it reaches."""

    def __init__(self, problem: Examined) -> None:
        self.problem, self.rng = problem, ForgivingGenerator(np.random.PCG64(0))
        self.values = problem.parameters.examples()[0]
        # A model may choose its law by the row, and special readings are mostly extreme ones.
        extremes = np.array([np.nanargmin(problem.y), np.nanargmax(problem.y)]) // len(problem.y.T)
        own = self.values_at(self.values, extremes).T
        self.laws: list[Distribution] = []
        for length in 1, 2:  # a first state may be impossible at a later row
            self.state = (self.walk(length) or [np.ones(problem.calls.states)])[-1]
            for values, row in zip(own, problem.rows[extremes], strict=True):
                with tentatively():
                    self.laws.append(problem.calls.observation(values, self.state, row))
            if self.laws:
                break

    def walk(self, length: int) -> list[Array]:
        """The first states of a path, as far as the model goes."""
        calls, rows, path = self.problem.calls, self.problem.rows, list[Array]()
        values = self.values_at(self.values, np.array([0]))[:, 0]
        with tentatively():
            for t in range(length):
                row = rows[min(t, len(rows) - 1)]
                law = calls.transition(values, path[-1], row) if t else calls.initial(values)
                path.append(np.ravel(law.sample(self.rng)).astype(float))
        return path

    def values_at(self, values: Array, rows: Indices) -> Array:
        """The parameters as each of these rows sees them, as columns."""
        parameters, units = self.problem.parameters, self.problem.observed.units
        if units is None or not parameters.per_unit:
            return np.broadcast_to(values[:, None], (len(values), len(rows)))
        owners, places = np.unique(np.searchsorted(units.edges, rows, "right"), return_inverse=True)
        return np.transpose([parameters.of_unit(k - 1).own(values) for k in owners])[:, places]

    def ask(self, question: Question, values: Array, states: Array, rows: Array) -> Array | None:
        """As (lane, answer), from tables for ``over_lanes``; None if the model fails."""
        calls, singly = self.problem.calls, self.problem.traits.hidden_randomness

        def answer(_: object, values: Flat, x: Flat, row: Flat) -> list[Value]:
            return question(calls.observation(values, x, row), list(row[calls.fields.y]))

        with tentatively():
            return over_lanes(answer, (values, states, rows), self.rng, singly=singly).T
        return None

    def nearest(self, kind: Kind) -> Array | None:
        """To each reading, in the shape of ``y``; None if the model has none of this kind."""
        if not any(any(by_element(law, kind)) for law in self.laws):
            return None
        rows, values = self.problem.rows, self.values
        if self.problem.parameters.per_unit:
            values = self.values_at(values, np.arange(len(rows)))
        return self.ask(lambda law, y: nearest(law, y, kind), values, self.state, rows.T)
