"""The names and the version of the result's format."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import numpy as np

from ..aliases import Array
from ..data.coordinates import UTC_OFFSET
from ..estimators import LikelihoodEstimator
from ..estimators.recall import plain_settings, recall
from ..models.parameters import Parameters
from ..settings import LARGEST_STORED_INTEGER

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 1
# What every iteration reports, whatever its move
STATISTICS = {
    "accepted": bool,
    "acceptance_rate": float,
    "lp": float,
    "log_likelihood_estimate": float,
    "invalid": bool,
}
ORDER = "slot", "iteration"  # of the draws
DATA = "time", UTC_OFFSET, "observed", "series", "inputs", "input"
RESERVED = {"chain", "draw", *ORDER, *STATISTICS, *DATA}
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


def estimator_attributes(estimator: LikelihoodEstimator) -> dict[str, str | int | None]:
    return {
        "estimator": repr(estimator),
        "estimator_class": type(estimator).__name__,
        "estimator_settings": json.dumps(plain_settings(estimator)),
        "particles": estimator.stated_effort(),
    }


def _with_estimator_class(attributes: dict) -> dict:
    """Release 0.1 recorded an estimator only as text for people, and its particles."""
    settings = {"particles": int(attributes["particles"])} if "particles" in attributes else {}
    class_name, *_ = attributes.get("estimator", "").partition("(")
    return {"estimator_class": class_name, "estimator_settings": json.dumps(settings)} | attributes


def recorded_estimator(result: xr.Dataset) -> LikelihoodEstimator | None:
    """The one that made the result, if its class is at hand."""
    attributes = _with_estimator_class(result.attrs)
    return recall(attributes["estimator_class"], json.loads(attributes["estimator_settings"]))


def read_result(result: xr.Dataset) -> xr.Dataset:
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
        along_draws = (name for name, each in result.coords.items() if each.dims == ("draw",))
        present = [name for name in along_draws if name not in ("draw", *ORDER)]
        per_draw = {name: (("chain", "draw"), result[name].values[None]) for name in present}
        result = result.expand_dims("chain").assign_coords(per_draw)
    if "slot" in result.coords and "iteration" in result.coords:
        result = result.isel(draw=np.lexsort((result["iteration"].values, result["slot"].values)))
    return result.transpose("chain", "draw", ...)


def scalar_draws(result: xr.Dataset) -> dict[str, Array]:
    """Each parameter, or each element of one, as (chain, draw)."""
    found = {}
    for name, variable in result.data_vars.items():
        values = np.asarray(variable.values, dtype=float)
        for index in np.ndindex(values.shape[2:]):
            label = f"{name}[{', '.join(map(str, index))}]" if index else str(name)
            found[label] = values[(..., *index)]
    return found
