"""The names and the version of the result's format."""

import json
from typing import Any

import numpy as np

from ..aliases import Array
from ..data.coordinates import UTC_OFFSET
from ..models.parameters import Parameters
from ..settings import LARGEST_STORED_INTEGER

FORMAT_VERSION = 1
# An iteration's record is the parameters, then these. Checkpoints store this order.
STATISTICS = "accepted", "acceptance_rate", "lp", "log_likelihood_estimate", "corrected", "invalid"
FLAGS = "accepted", "corrected", "invalid"
DATA = "time", UTC_OFFSET, "observed", "series", "inputs", "input"
RESERVED = {"chain", "draw", "slot", "iteration", *STATISTICS, *DATA}
LARGEST_EXACT_FLOAT = 2**53


def storable(attribute: object) -> object:
    """The attribute in a form that netCDF3 holds exactly: it has no flags or 64-bit integers."""
    if not isinstance(attribute, int | np.integer | np.bool_):
        return attribute
    number = int(attribute)
    if abs(number) <= LARGEST_STORED_INTEGER:
        return number
    return float(number) if abs(number) <= LARGEST_EXACT_FLOAT else str(number)


def fixed_values(layout: Parameters) -> str:
    return json.dumps({name: value.tolist() for name, value in layout.fixed.items()})


def read_result(result: Any) -> Any:
    """Check a result, and put it slot by slot, however the user has selected or sorted it."""
    if "draw" not in getattr(result, "dims", ()) or not hasattr(result, "data_vars"):
        raise TypeError(
            f"Expected the Dataset that Sampler.run returns, not a {type(result).__name__}."
        )
    if (stored := result.attrs.get("format_version", FORMAT_VERSION)) > FORMAT_VERSION:
        raise ValueError(
            f"The result has format version {stored}. Upgrade qnmh-framework to read it."
        )
    if "chain" not in result.dims:
        present = [name for name in STATISTICS if name in result.coords]
        per_draw = {name: (("chain", "draw"), result[name].values[None]) for name in present}
        result = result.expand_dims("chain").assign_coords(per_draw)
    if "slot" in result.coords and "iteration" in result.coords:
        result = result.isel(draw=np.lexsort((result["iteration"].values, result["slot"].values)))
    return result.transpose("chain", "draw", ...)


def scalar_draws(result: Any) -> dict[str, Array]:
    """Each parameter, or each element of one, as (chain, draw)."""
    found = {}
    for name, variable in result.data_vars.items():
        values = np.asarray(variable.values, dtype=float)
        for index in np.ndindex(values.shape[2:]):
            label = f"{name}[{', '.join(map(str, index))}]" if index else str(name)
            found[label] = values[(..., *index)]
    return found
