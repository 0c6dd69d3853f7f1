"""The top of the likelihood, and whether it lies at the end of a parameter's range."""

from collections.abc import Callable

import attrs
import numpy as np

from ..aliases import Array, Flags
from ..tuning.terrain import Terrain

TOWARDS_THE_END = 8.0  # in a transformed coordinate, which leaves 1/3000 of the distance to it
OUT_OF_REACH = 25.0  # from here on, the end itself is a rounding error away
NOTICED = 0.1  # nats, the least that shows a coordinate to matter somewhere


@attrs.frozen(eq=False, kw_only=True)
class Peak:
    """All in free coordinates. A *root* is a matrix R whose ``R @ R.T`` is a covariance."""

    position: Array
    log_likelihood: float
    root: Array  # of the inverse of the observed information, where there is curvature
    flat: Array  # as columns, the directions that have none
    at_edge: Flags  # the coordinates that are held at a boundary
    noise_root: Array  # of the position's Monte Carlo error
    log_likelihood_error: float = 0.0
    settled: bool = True


def find_edges(
    terrain: Terrain, heights: Callable[[Array], Array], position: Array, slack: float
) -> tuple[Flags, Array]:
    """The coordinates that matter, yet lose at most ``slack`` on the way to an end of their range;
    and the position with those moved there."""
    at_edge, position = np.zeros(terrain.size, bool), position.copy()
    for k in np.flatnonzero(terrain.target.prior.transformed):
        here, rows = position[k], np.tile(position, (5, 1))
        low, high = min(here, -OUT_OF_REACH), max(here, OUT_OF_REACH)
        ends = np.clip([here - TOWARDS_THE_END, here + TOWARDS_THE_END], low, high)
        rows[1:, k] = *ends, terrain.median[k], 0.0
        level, *others = heights(rows)
        if min(others) > level - max(NOTICED, 2 * slack):
            continue
        # On a plateau both ways are level, and the end is the one that leads away from the prior.
        level_ways = [way for way in (0, 1) if others[way] >= level - slack]
        if level_ways:
            way = level_ways[0] if len(level_ways) == 1 else int(here > terrain.median[k])
            at_edge[k], position[k] = True, ends[way]
    return at_edge, position
