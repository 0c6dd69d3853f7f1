"""The arrays of a generated loop: how they are laid out, and what is stored in them."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType

import attrs

from ..aliases import Value
from ..native.memory import LANES
from .graph import Term, number

# By an array's name, a term for each element. None leaves an element as it is.
type Stores = Mapping[str, Sequence[Value]]
NOTHING: Stores = MappingProxyType({})
ONCE, EACH_TIME, EACH_PARTICLE = range(3)  # depths, in a sweep's nest of loops


@attrs.frozen(eq=False)
class Store:
    """One element, and what it is set to or increased by."""

    array: str
    index: int
    value: Term
    increases: bool = False


def listed(stores: Stores, *, increases: bool = False) -> list[Store]:
    return [
        Store(array, index, number(value), increases)
        for array, values in stores.items()
        for index, value in enumerate(values)
        if value is not None
    ]


@attrs.frozen
class Layout:
    """How far an array's symbols move on with each loop. ``load(array, k)`` may reach beyond.

    With ``lanes``, each element is a row of ``LANES`` numbers.
    """

    lanes: bool = True
    per_time: int = 0
    per_particle: int = 0
    particles_per_time: bool = False  # whether each time has a row of particles to itself

    @property
    def scale(self) -> int:
        return LANES if self.lanes else 1

    def offset(self) -> list[str]:
        particle = "(t * stride + j)" if self.particles_per_time else "j"
        steps = {"t": self.per_time, particle: self.per_particle}
        return [f"{index} * {step * self.scale}" for index, step in steps.items() if step]

    @property
    def depth(self) -> int:
        return EACH_PARTICLE if self.per_particle else EACH_TIME if self.per_time else ONCE


def array_depths(layouts: Mapping[str, Layout], stores: Sequence[list[Store]]) -> dict[str, int]:
    """For each array, the deepest loop in which it moves on or is written."""
    depths = {array: layout.depth for array, layout in layouts.items()}
    for depth, written in enumerate(stores):
        for store in written:
            depths[store.array] = max(depth, depths[store.array])
    return depths
