"""A model's readings at many probes, and their comparison with another model's."""

import math
import time
from typing import NamedTuple

import attrs
import numpy as np

from ..aliases import Array
from ..estimators import Problem
from .probes import Probes
from .quiet import quietly
from .readings import READERS, TIMELESS, Reading, read

# A reading counts if a nudge of the probe, well above rounding, moves it by well below TOLERANCE.
NUDGE, STEADY, TOLERANCE = 1e-13, 1e-9, 1e-8
FAR_SECONDS = 5.0  # a simulator's time may grow with the state
SECOND_LOOKS = 3


class Quantity(NamedTuple):
    """One number that is read at each probe, such as the ``scale`` of the ``transition``."""

    part: str
    name: str


@attrs.frozen(eq=False)
class Behaviour:
    """A model's readings at fixed probes."""

    probes: list[Probes]
    quantities: list[Quantity]
    readings: Array  # (quantity, probe), through each set of probes in turn; NaN if there is none

    @classmethod
    def record(cls, problem: Problem, probes: list[Probes]) -> Behaviour:
        (ordinary, far), random = probes, set[Quantity]()
        with quietly():
            columns = [_steady(problem, ordinary, k, random) for k in range(len(ordinary.times))]
            deadline = time.thread_time() + FAR_SECONDS
            for k in range(len(far.times)):
                late = time.thread_time() > deadline
                columns.append({} if late else _steady(problem, far, k, random))
        quantities = sorted({quantity for column in columns for quantity in column} - random)
        readings = [[column.get(each, math.nan) for column in columns] for each in quantities]
        return cls(probes, quantities, np.reshape(readings, (len(quantities), len(columns))))

    def difference(self, problem: Problem) -> str | None:
        if self.probes[0].states.shape[1] != problem.calls.states:
            return "the number of states differs"
        places = (probes.at(k) for probes in self.probes for k in range(len(probes.times)))
        with quietly():
            for place, column in zip(places, self.readings.T, strict=True):
                stored: dict[str, Reading] = {}
                for quantity, number in zip(self.quantities, column, strict=True):
                    if not math.isnan(number):
                        stored.setdefault(quantity.part, {})[quantity.name] = number
                for part, reading in stored.items():
                    # A model's own randomness, if it is rare, may not have shown before.
                    looks = (read(problem, part, *place) for _ in range(SECOND_LOOKS))
                    if all(name := _first_change(reading, look) for look in looks):
                        return f"its {part} gives other values ({name})"
        return None


def _first_change(stored: Reading, given: Reading | None) -> str | None:
    if given is None:
        return None
    changed = (n for n, value in stored.items() if abs(given.get(n, math.inf) - value) > TOLERANCE)
    return next(changed, None)


def _nudged(numbers: Array) -> Array:
    return np.where(numbers == numbers.round(), numbers, numbers * (1 + NUDGE))


def _steady(
    problem: Problem, probes: Probes, k: int, random: set[Quantity]
) -> dict[Quantity, float]:
    """The readings that another machine would repeat. Add to ``random`` what this one does not."""
    (values, state, t), found = probes.at(k), dict[Quantity, float]()
    for part in READERS:
        if part in TIMELESS and k >= len(probes.values):
            continue
        first = read(problem, part, values, state, t) or {}
        beside = read(problem, part, _nudged(values), _nudged(state), t) or {}
        shaky = {n for n, value in first.items() if abs(beside.get(n, math.inf) - value) > STEADY}
        if shaky:
            again = read(problem, part, values, state, t) or {}
            random.update(Quantity(part, name) for name in shaky if again.get(name) != first[name])
        found |= {Quantity(part, n): value for n, value in first.items() if n not in shaky}
    return found
