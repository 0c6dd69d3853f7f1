"""The prior's log density at one position, as numbers or as expressions."""

from collections.abc import Collection, Sequence

import attrs
import numpy as np

from ..aliases import Value
from ..compiler.tracers.linalg import pick
from ..distributions.categories import every
from ..distributions.transforms import Image
from .centring import PseudoObservation
from .coordinates import Coordinates


@attrs.frozen(eq=False)
class Density:
    """With the log determinant of the transforms."""

    total: Value
    by_unit: list[Value]  # the terms of each unit's own parameters, if there are any
    values: list[Value]
    slopes: list[Value]  # as in ``Image``


def _is_outside(image: Image) -> bool:
    inside = image.inside
    return isinstance(inside, bool | np.bool_) and not inside


def _share(terms: list[Value], unit: int, units: int) -> list[Value]:
    return terms[unit * len(terms) // units : (unit + 1) * len(terms) // units]


def density(
    coordinates: Coordinates,
    z: Sequence[Value],
    pseudo_data: Sequence[PseudoObservation],
    skipped: Collection[str],
) -> Density:
    """With numbers, no prior sees a value outside its support. The ``skipped`` count as flat."""
    parameters, units = coordinates.parameters, len(coordinates.by_unit)
    images: dict[str, Image] = {}
    for name, block in zip(parameters.free, coordinates.blocks(z, pseudo_data), strict=True):
        images[name] = block.image
        if coordinates.dependent and _is_outside(block.image):
            return Density(-np.inf, [-np.inf] * units, [np.nan] * parameters.size, [])
    whole = Image.join(images.values())
    if _is_outside(whole):
        return Density(-np.inf, [-np.inf] * units, whole.values, whole.slopes)
    terms = {
        name: [] if name in skipped else parameters.log_prior_terms(name, whole.values)
        for name in images
    }

    def of_unit(unit: int) -> Value:
        own = [name for name in images if name in parameters.per_unit]
        lists = [each for name in own for each in (terms[name], images[name].log_terms)]
        inside = every([c for name in own for c in _share(images[name].conditions, unit, units)])
        return pick(inside, sum(sum(_share(each, unit, units)) for each in lists), -np.inf)

    total = pick(whole.inside, sum(map(sum, terms.values())) + sum(whole.log_terms), -np.inf)
    return Density(total, list(map(of_unit, range(units))), whole.values, whole.slopes)
