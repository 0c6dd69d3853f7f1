"""A *row* is all that is known at one time, as one flat vector that compiled code can read.

Checkpoints hash the rows, so a new field must be left out of that hash for old files to resume.
"""

import attrs
import numpy as np

from ..aliases import Array


@attrs.frozen
class RowFields:
    """Where each field lies in a row: ``row[fields.y]`` is the observation, for example."""

    series: int
    """The number of observed series."""
    inputs: int
    """The number of inputs."""

    @property
    def t(self) -> int:
        """The time, counted from 0."""
        return 0

    @property
    def y(self) -> slice:
        """The observation, NaN where it is missing."""
        return slice(self.t + 1, self.t + 1 + self.series)

    @property
    def y_prev(self) -> slice:
        """The observation of the time before."""
        return slice(self.y.stop, self.y.stop + self.series)

    @property
    def u(self) -> slice:
        """The inputs."""
        return slice(self.y_prev.stop, self.y_prev.stop + self.inputs)

    @property
    def width(self) -> int:
        """The length of a row."""
        return int(self.u.stop)


def make_rows(y: Array, inputs: Array | None, past: Array | None = None) -> Array:
    """One row for each time of ``y``, which follows on from the observations ``past``, if any."""
    fields = RowFields(y.shape[1], 0 if inputs is None else inputs.shape[1])
    start, before = (0, np.full_like(y[:1], np.nan)) if past is None else (len(past), past[-1:])
    rows = np.empty((len(y), fields.width))
    rows[:, fields.t] = start + np.arange(len(y))
    rows[:, fields.y] = y
    rows[:, fields.y_prev] = np.concatenate([before, y[:-1]])
    if inputs is not None:
        rows[:, fields.u] = inputs
    return rows
