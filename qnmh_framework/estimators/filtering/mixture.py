"""The average of a filter's figures over parameter vectors, in the memory of one."""

import math

import attrs
import numpy as np

from ...aliases import Array, Flags
from .points import log_sum
from .record import Filtering


@attrs.define(eq=False)
class _Moments:
    """Sums over vectors. Squares are about the first one's means, which keeps their digits."""

    origin: Array
    means: Array | float = 0.0
    squares: Array | float = 0.0

    def add(self, means: Array, variances: Array) -> None:
        self.means += means.sum(axis=0)
        self.squares += (variances + (means - self.origin) ** 2).sum(axis=0)

    def mixed(self, count: int) -> tuple[Array, Array]:
        mean = np.asarray(self.means) / count
        return mean, np.maximum(self.squares / count - (mean - self.origin) ** 2, 0.0)


class _Sums:
    """Those of all the figures, over some of the vectors."""

    def __init__(self, found: Filtering, first: int) -> None:
        self.states = _Moments(found.state_means[first].copy())
        self.predictions = _Moments(found.predicted_means[first].copy())
        self.count, self.log_tails = 0, np.full(found.log_tails.shape[1:], -np.inf)

    def add(self, found: Filtering, among: Flags) -> None:
        self.count += int(among.sum())
        self.states.add(found.state_means[among], found.state_variances[among])
        self.predictions.add(found.predicted_means[among], found.predicted_variances[among])
        for k in np.flatnonzero(among):
            np.logaddexp(self.log_tails, found.log_tails[k], out=self.log_tails)


class Mixture:
    """A vector under which the data are impossible counts only in the densities, unless all are
    such."""

    def __init__(self) -> None:
        self.possible: list[bool] = []  # for each vector
        self._sums: dict[bool, _Sums] = {}  # by that flag
        self._log_densities: Array | float = -math.inf

    def add(self, found: Filtering) -> None:
        """Some more vectors."""
        possible = np.asarray(np.isfinite(found.log_densities).all(axis=1))
        self.possible += possible.tolist()
        self._log_densities = np.logaddexp(self._log_densities, log_sum(found.log_densities.T))
        for kind in set(possible.tolist()):
            if kind not in self._sums:
                self._sums[kind] = _Sums(found, int(np.argmax(possible == kind)))
            self._sums[kind].add(found, possible == kind)

    def mixed(self) -> Filtering:
        """As the record of one vector."""
        sums = self._sums[any(self.possible)]
        states, predictions = sums.states.mixed(sums.count), sums.predictions.mixed(sums.count)
        return Filtering(
            state_means=states[0][None],
            state_variances=states[1][None],
            predicted_means=predictions[0][None],
            predicted_variances=predictions[1][None],
            log_densities=np.asarray(self._log_densities)[None] - math.log(len(self.possible)),
            log_tails=sums.log_tails[None] - math.log(sums.count),
        )
