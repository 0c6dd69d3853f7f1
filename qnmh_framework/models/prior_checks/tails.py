"""Whether a prior's mass is finite.

Towards an end of the support, look at the mass within each factor of the distance: the density
times that distance. It must fall for the total to be finite, if only as slowly as it does for
InverseGamma(1e-6, 1e-6).
"""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from ...aliases import Array
from .survey import Fault, Survey

RUNGS = 40  # points along a ray, a factor of some thousands apart
FARTHEST = 1e150  # its square does not overflow
NEAREST = 2.0**-48  # relative to an end: a few roundings away from it
FARTHEST_SHIFT = 1e9  # of all elements together, relative to their size: their differences survive
NEGLIGIBLE = math.log(1e-6)  # no chain crosses a stretch with so little mass, whatever lies beyond
SLOWEST_FALL = 1e-7  # in log mass, from one rung to the next; less may be rounding


@attrs.frozen(eq=False)
class Ray:
    """The points ``origin + distance * direction``, which lead to an end of the support."""

    origin: Array
    direction: Array
    distances: Array
    description: str

    def reaches_far(self, draws: Array) -> Array:
        """Which draws are more than halfway along."""
        moving = self.direction != 0
        distances = ((draws - self.origin) * self.direction)[:, moving].min(axis=1)
        first, middle = self.distances[0], self.distances[RUNGS // 2]
        return distances > middle if middle > first else distances < middle


def _spreads(survey: Survey) -> Array:
    spreads = abs(survey.examples[1] - survey.examples[0])
    return np.where(spreads > 0, spreads, 1.0)


def rays_of(survey: Survey, centre: Array, i: int) -> Iterator[Ray]:
    """From ``centre`` to both ends of element ``i``."""
    for end, outwards in ((survey.low[i], -1), (survey.high[i], 1)):
        origin, direction = centre.copy(), np.zeros(len(centre))
        if math.isinf(end):
            direction[i], first, last = outwards, max(_spreads(survey)[i], abs(centre[i])), FARTHEST
        else:
            origin[i], direction[i] = end, -outwards
            first, last = abs(centre[i] - end), max(NEAREST * abs(end), 1 / FARTHEST)
        description = f"{survey.name(i)} goes to {end:g}"
        yield Ray(origin, direction, np.geomspace(first, last, RUNGS), description)


def _rays(survey: Survey, centre: Array) -> Iterator[Ray]:
    for i in range(len(centre)):
        yield from rays_of(survey, centre, i)
    # A density of differences alone, as of a random walk, is flat only in this direction.
    together = np.isinf(survey.high)
    if together.sum() > 1:
        size = np.maximum(_spreads(survey), abs(centre))[together].max()
        distances = size * np.geomspace(1, FARTHEST_SHIFT, RUNGS)
        yield Ray(centre, together * 1.0, distances, "all elements grow together")


def heavy_tail(survey: Survey, centre: Array, ray: Ray) -> list[float] | None:
    """The log mass at each rung of the ray, or None if it ever becomes negligible."""
    width = min(ray.distances[0], _spreads(survey)[ray.direction != 0].min())
    floor, masses = survey.log_density(centre) + math.log(width) + NEGLIGIBLE, []
    for distance in ray.distances:
        point = ray.origin + distance * ray.direction
        masses.append(survey.log_density(point) + np.log(abs(point - ray.origin).max()))
        if not masses[-1] > floor:
            return None
    return masses


def infinite_mass(survey: Survey) -> Fault | None:
    """Draws that do go far acquit a tail, whose fall may be too slow to measure."""
    assert survey.centre is not None
    for ray in _rays(survey, survey.centre):
        masses = heavy_tail(survey, survey.centre, ray)
        level = masses is not None and masses[-1] > masses[-2] - SLOWEST_FALL
        if level and not ray.reaches_far(survey.draws).any():
            return Fault(
                f"is improper, with infinite mass as {ray.description}, so the posterior may not "
                "exist. If it is not meant to reach there, say so in its `support`. Otherwise "
                "take a proper prior, which may be vague."
            )
    return None
