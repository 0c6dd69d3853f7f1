"""A trial of a model with stand-ins, against the same call with numbers.

It shows whether the model needs its lenient view, whether it is too large, and whether it tells
stand-ins from numbers by means that no stand-in can notice, such as ``isinstance``.
"""

import enum
from typing import Any

import attrs
import numpy as np

from ..aliases import Array, Value
from ..distributions import Distribution
from ..standins import limits
from ..standins.base import as_value, flatten
from ..standins.batch import Batch
from ..standins.draws import COUNTS, Draws, StandInGenerator
from ..standins.refusals import refusals_surface
from .calls import Calls

TOLERANCE = 1e-6  # far above the rounding by which arrays and scalars differ


class Verdict(enum.Enum):
    RUNS = enum.auto()
    RUNS_LENIENTLY = enum.auto()
    FAILS = enum.auto()  # with an error, so each call falls back by itself
    DIFFERS = enum.auto()


class _SteadyDraws(Draws):
    """Typical values in place of draws, so that two calls can be compared."""

    def __init__(self, wrap: Any) -> None:
        self.wrap, self.count = wrap, 0

    def primitive(self, kind: str, *arguments: Value) -> Value:
        limits.spend()
        self.count += 1
        fraction = self.wrap(self.count * 0.6180339887 % 1)  # evenly spread, so loops end
        if kind == "share" or not arguments:
            return 4 * fraction - 2 if kind == "standard_normal" else fraction
        mean = arguments[0] * (arguments[1] if kind == "binomial" else 1)
        return (mean + fraction).astype(int) if kind in COUNTS else mean * (0.5 + fraction)


@attrs.define
class Rehearsal:
    calls: Calls
    values: Array
    row: Array
    branches: bool = False  # the model has an `if`, so some of its code may not have run

    def _results(self, calls: Calls, wrap: Any) -> Array:
        rng = StandInGenerator(_SteadyDraws(wrap))
        values, row = list(map(wrap, self.values)), list(map(wrap, self.row))

        def drawn(distribution: Distribution) -> list[Value]:
            return flatten(as_value(distribution.sample(rng)))  # type: ignore[arg-type]

        with refusals_surface():
            first = drawn(calls.initial(values))
            x = [each if isinstance(each, Batch) else wrap(each) for each in first]
            found = [*first, *drawn(calls.transition(values, x, row))]
            observation = calls.observation(values, x, row)
            found += drawn(observation)
            if type(observation).__module__.partition(".")[0] != __name__.partition(".")[0]:
                found.append(calls.log_weight(observation, row))
        return np.array([v.lanes[0] if isinstance(v, Batch) else v for v in found], dtype=float)

    def run(self) -> Verdict:
        """Raise ``TooLargeError`` if one call of each method is more than the limit allows."""
        rehearsal = self

        class Counted(Batch):
            __slots__ = ()

            @classmethod
            def apply(cls, ufunc: np.ufunc, *arguments: Value) -> Value:
                limits.spend()
                return super().apply(ufunc, *arguments)

            def __bool__(self) -> bool:
                rehearsal.branches = True
                return super().__bool__()

        complaint = (
            f"{type(self.calls.model).__name__} is too large: one time step takes more than "
            f"{limits.MOST_OPERATIONS:,} operations. Take fewer sub-steps, or fewer states."
        )
        for verdict in Verdict.RUNS, Verdict.RUNS_LENIENTLY:
            calls = attrs.evolve(self.calls, lenient=verdict is Verdict.RUNS_LENIENTLY)
            try:
                with limits.allowing(limits.MOST_OPERATIONS, complaint):
                    found = self._results(calls, lambda value: Counted(np.array([value])))
                wanted = self._results(calls, np.float64)
            except limits.TooLargeError:
                raise
            except Exception:  # the probes with numbers report a mistake of the model's own
                continue
            size = np.abs(wanted[np.isfinite(wanted)]).max(initial=0.0)
            same = found.shape == wanted.shape and np.allclose(
                found, wanted, TOLERANCE, TOLERANCE**2 * size, equal_nan=True
            )
            return verdict if same else Verdict.DIFFERS
        return Verdict.FAILS
