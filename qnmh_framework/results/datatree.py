"""A result in ArviZ's schema."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..data.coordinates import UTC_OFFSET
from ..data.units import HAS_ROW
from .schema import ORDER, read_result

if TYPE_CHECKING:
    import xarray as xr


def to_datatree(result: xr.Dataset) -> xr.DataTree:
    """Regroup as ``posterior``, ``sample_stats``, ``observed_data`` and ``constant_data``.

    ArviZ 1.x takes the tree as it is; for 0.23, pass it through ``arviz.from_datatree``.
    """
    import xarray as xr

    result = read_result(result)
    flat = result.reset_coords()
    flat = flat.set_coords([name for name in (UTC_OFFSET, HAS_ROW) if name in result.coords])
    statistics = [name for name, each in result.coords.items() if each.dims == ("chain", "draw")]
    per_draw = {name: flat[name].broadcast_like(flat["lp"]) for name in (*ORDER, *statistics)}
    groups = {
        "posterior": flat[list(result.data_vars)].assign_attrs(inference_library="qnmh-framework"),
        "sample_stats": xr.Dataset(per_draw),
        "observed_data": xr.Dataset({"observed": flat["observed"]}),
    }
    if "inputs" in flat:
        groups["constant_data"] = xr.Dataset({"inputs": flat["inputs"]})
    return xr.DataTree.from_dict(groups)
