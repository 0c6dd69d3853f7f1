"""A trial of a model with stand-ins, against the same call with numbers.

It shows whether the model needs its lenient view, whether it is too large, and whether it tells
stand-ins from numbers by means that no stand-in can notice, such as ``isinstance``.
"""

import enum
from collections.abc import Callable

import attrs
import numpy as np

from ..aliases import Array, Value
from ..compiler.tracers import limits
from ..compiler.tracers.base import INTEGER, as_value, cast, flatten
from ..compiler.tracers.batch import Batch
from ..compiler.tracers.draws import COUNTS, Draws, StandInGenerator
from ..compiler.tracers.lenient import is_library
from ..compiler.tracers.refusals import refusals_surface
from ..distributions import Distribution, Independent, MultivariateNormal
from .calls import ModelCalls

TOLERANCE = 1e-6  # far above the rounding by which arrays and scalars differ
GOLDEN_RATIO = 1.6180339887  # its multiples spread evenly modulo 1, so rejection loops end


class Verdict(enum.Enum):
    """How a model fares with stand-ins."""

    RUNS = enum.auto()
    RUNS_LENIENTLY = enum.auto()
    FAILS = enum.auto()  # with an error, so each call falls back by itself
    DIFFERS = enum.auto()


class _SteadyDraws(Draws):
    """Typical values in place of draws, so that two calls can be compared."""

    def __init__(self, wrap: Callable[[Value], Value]) -> None:
        self.wrap, self.count = wrap, 0

    def primitive(self, kind: str, *arguments: Value) -> Value:
        limits.spend()
        self.count += 1
        fraction = self.wrap(self.count * GOLDEN_RATIO % 1)
        if kind == "share" or not arguments:
            return 4 * fraction - 2 if kind == "standard_normal" else fraction
        if kind == "integers":
            return self.counted(fraction * arguments[0])
        mean = arguments[0] * (arguments[1] if kind == "binomial" else 1)
        return (mean + fraction).astype(int) if kind in COUNTS else mean * (0.5 + fraction)

    def counted(self, value: Value) -> Value:
        return cast(value, INTEGER)


def _typical_draw(distribution: Distribution, rng: Value) -> list[Value]:
    if type(distribution) is Independent:
        return [each for part in distribution.components for each in _typical_draw(part, rng)]
    if type(distribution) is MultivariateNormal:  # a real draw takes cubic time
        return flatten(distribution.mean + distribution.cov.sum(axis=1))
    return flatten(as_value(distribution.sample(rng)))


@attrs.define
class Rehearsal:
    """Calls of each method at one row. Its stand-ins are batches of one lane."""

    calls: ModelCalls
    values: Array
    row: Array
    reads_previous: bool  # whether the user's code names `y_prev`
    branches: bool = False  # the model has an `if`, so some of its code may not have run

    def _results(self, calls: ModelCalls, known: Array, wrap: Callable[[Value], Value]) -> Array:
        rng = StandInGenerator(_SteadyDraws(wrap))
        values, row = list(map(wrap, self.values)), list(map(wrap, known))
        with refusals_surface():
            first = _typical_draw(calls.initial(values), rng)
            x = [each if isinstance(each, Batch) else wrap(each) for each in first]
            found = [*first, *_typical_draw(calls.transition(values, x, row), rng)]
            observation = calls.observation(values, x, row)
            found += _typical_draw(observation, rng)
            if not is_library(observation.__class__):  # as a lenient view has a type of its own
                found.append(calls.log_weight(observation, row))
        return np.array([v.lanes[0] if isinstance(v, Batch) else v for v in found], dtype=float)

    def _agrees(self, calls: ModelCalls, row: Array) -> bool:
        rehearsal = self

        class Counted(Batch):
            """A batch that notes what is done with it."""

            __slots__ = ()

            @classmethod
            def apply(cls, ufunc: np.ufunc, *arguments: Value) -> Value:
                limits.spend()
                return super().apply(ufunc, *arguments)

            def __bool__(self) -> bool:
                rehearsal.branches = True
                return super().__bool__()

        complaint = (
            f"{type(calls.model).__name__} is too large: one time step takes more than "
            f"{limits.MOST_OPERATIONS:,} operations. Take fewer sub-steps, or fewer states."
        )
        with limits.allowing(limits.MOST_OPERATIONS, complaint):
            found = self._results(calls, row, lambda value: Counted(np.array([value])))
        wanted = self._results(calls, row, np.float64)
        size = np.abs(wanted[np.isfinite(wanted)]).max(initial=0.0)
        return found.shape == wanted.shape and np.allclose(
            found, wanted, TOLERANCE, TOLERANCE**2 * size, equal_nan=True
        )

    def _agrees_after_a_gap(self, calls: ModelCalls) -> bool:
        """A test for NaN that goes by type, as pandas's does, shows only there."""
        row, previous = self.row.copy(), calls.fields.y_prev
        row[previous] = np.where(np.isnan(row[previous]), 1.0, np.nan)  # whichever is untried
        try:
            return not self.reads_previous or self._agrees(calls, row)
        except Exception:  # the model need not be meant for such a row
            return True

    def run(self) -> Verdict:
        """Raise ``TooLargeError`` if one call of each method is more than the limit allows."""
        for verdict in Verdict.RUNS, Verdict.RUNS_LENIENTLY:
            calls = attrs.evolve(self.calls, lenient=verdict is Verdict.RUNS_LENIENTLY)
            try:
                same = self._agrees(calls, self.row)
            except limits.TooLargeError:
                raise
            except Exception:  # the probes with numbers report a mistake of the model's own
                continue
            return verdict if same and self._agrees_after_a_gap(calls) else Verdict.DIFFERS
        return Verdict.FAILS
