"""The units of a panel, whose rows are held one unit after another."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np
import pandas as pd

from .timeline import Rows, Timeline

if TYPE_CHECKING:
    import xarray as xr

UNIT, HAS_ROW = "unit", "has_row"  # a dimension; and a flag on it and time


def spell_unit(label: object) -> str:
    return f"unit {label!r}" if isinstance(label, str) else f"unit {label}"


@attrs.frozen(eq=False)
class Units:
    """Which rows are whose, and where they lie on the *grid*: the times of all units together."""

    labels: pd.Index
    edges: Rows  # unit k has the rows from edges[k] up to edges[k + 1]
    grid: Timeline
    places: Rows  # of each row on the grid

    @classmethod
    def of(cls, labels: pd.Index, lengths: Sequence[int] | Rows, times: Timeline) -> Self:
        """``times`` has one for each row."""
        _, first, places = np.unique(times.instants, return_index=True, return_inverse=True)
        return cls(labels, np.cumsum([0, *lengths]), times[first], places)

    def __len__(self) -> int:
        return len(self.labels)

    def rows(self, unit: int) -> slice:
        """Those of the unit with this number."""
        return slice(int(self.edges[unit]), int(self.edges[unit + 1]))

    def owner(self, row: int) -> int:
        """The number of the unit that has this row."""
        return int(np.searchsorted(self.edges, row, side="right")) - 1

    @property
    def owners(self) -> Rows:
        """As :meth:`owner`, for every row."""
        return np.repeat(np.arange(len(self)), np.diff(self.edges))


def unit_coordinate(labels: pd.Index) -> xr.Variable:
    """Numbers and dates as they are, and any other label as text, which a file can hold."""
    import xarray as xr

    plain: Any = np.asarray(labels)
    if plain.dtype.kind not in "biufM":
        plain = np.array(list(map(str, labels)))
    return xr.Variable(UNIT, plain)
