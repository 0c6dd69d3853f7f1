"""The draws of all chains together, as the checks after sampling need them."""

import attrs
import numpy as np

from ..aliases import Array


@attrs.frozen(eq=False)
class PooledDraws:
    """Positions in free coordinates, one row each, with the log target that was stored for each."""

    positions: Array
    log_targets: Array

    def squared_distances(self, others: Array) -> Array:
        """Of ``others`` from the draws' mean, in the metric of their covariance."""
        centre, spreads = self.positions.mean(axis=0), self.positions.std(axis=0)
        spreads = np.where(spreads > 0, spreads, 1.0)
        scaled, offsets = (self.positions - centre) / spreads, (others - centre) / spreads
        precision = np.linalg.pinv(scaled.T @ scaled / len(scaled), hermitian=True)
        return ((offsets @ precision) * offsets).sum(axis=1)
