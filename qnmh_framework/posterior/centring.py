"""The coordinates of a parameter whose prior depends on others, as a group's effect does.

With much data, the effect itself is a good coordinate: the *centred* form. With little, it is
squeezed into a funnel as the groups' spread shrinks, and its deviation over that spread is better:
the *non-centred* form. Here a coordinate is standardised by the Gaussian that combines its prior,
given the earlier parameters, with a Gaussian summary of its data: a *pseudo-observation*. That is
either form where the form is right, and passes between them as the spread changes.

The map is one-to-one for any such summary, so a rough one costs speed and not exactness.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from ..aliases import Value
from ..distributions.spreads import Spread

RESOLUTION = 1e-11  # a prior that is narrower, relative to its location, is lost to rounding


@attrs.frozen(eq=False)
class PseudoObservation:
    """What the data say of a coordinate. A precision of 0 gives the non-centred form."""

    precision: Value
    centre: Value


@attrs.frozen(eq=False)
class Placement:
    """One coordinate of a transform, and the standard one that the sampler moves."""

    prior_location: Value
    prior_scale: Value
    location: Value
    width: Value
    standard: Value = None
    coordinate: Value = None

    def at(self, standard: Value) -> Placement:
        """For this standard coordinate."""
        coordinate = self.location + self.width * standard
        return attrs.evolve(self, standard=standard, coordinate=coordinate)

    def of(self, coordinate: Value) -> Placement:
        """For this coordinate of the transform."""
        standard = (coordinate - self.location) / self.width
        return attrs.evolve(self, standard=standard, coordinate=coordinate)

    @property
    def is_resolved(self) -> Value:
        """If not, the prior's density would not see the standard coordinate move."""
        return self.prior_scale > RESOLUTION * abs(self.prior_location)


def place(
    spread: Spread, summary: PseudoObservation, earlier: Sequence[Placement | None]
) -> Placement:
    """``earlier`` ends with the coordinates that the spread is linked to."""
    location, scale = spread.location, spread.scale
    for back, link in spread.links.items():
        other = earlier[-back]
        assert other is not None
        location = location + link * (other.coordinate - other.prior_location) / other.prior_scale
    weight = summary.precision * (scale * scale)  # of the data, where the prior's is 1
    shrinkage = 1 / (1 + weight)
    combined = (location + weight * summary.centre) * shrinkage
    return Placement(location, scale, combined, scale * np.sqrt(shrinkage))
