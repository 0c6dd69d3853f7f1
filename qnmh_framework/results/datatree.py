"""A result in ArviZ's schema."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..data.coordinates import UTC_OFFSET
from ..data.layouts import ROW_UNIT, selected_rows
from ..data.units import HAS_ROW, UNIT
from .comparable import LANES, in_one_layout, with_counts, without_gaps
from .schema import ORDER, read_result

if TYPE_CHECKING:
    import xarray as xr

SIMULATED = {"state", "observed"}
REPLICAS = "posterior_predictive"
COMPARED = "observed_data", REPLICAS, "prior_predictive"
ROW_LABELS = "time", UTC_OFFSET, HAS_ROW, ROW_UNIT


def _require_draws(given: xr.Dataset, argument: str, function: str, variables: set[str]) -> None:
    if set(getattr(given, "data_vars", ())) != variables or not {"chain", "draw"} <= set(
        given.dims
    ):
        raise TypeError(
            f"{argument} must be the Dataset that qn.{function} returns, with "
            f"{' and '.join(sorted(variables))} on (chain, draw, time)."
        )


def _of_posterior(
    result: xr.Dataset, given: xr.Dataset, argument: str, function: str, variables: set[str]
) -> xr.Dataset:
    """Its labels tell which of the posterior's draws each one belongs to."""
    _require_draws(given, argument, function, variables)
    labelled = all(np.isin(given[axis], result[axis]).all() for axis in ("chain", "draw"))
    if not labelled or any(name in given.coords for name in result.data_vars):
        raise ValueError(
            f"{argument} has draws that the result lacks. Call qn.{function} on this very result."
        )
    return selected_rows(given)


def _require_same_rows(replicas: xr.DataArray, observed: xr.DataArray) -> None:
    for name, axis in (UNIT, UNIT), (ROW_UNIT, UNIT), ("time", "time"):
        ours, theirs = (np.ravel(each.coords.get(name, [])) for each in (replicas, observed))
        if not np.array_equal(ours, theirs):
            raise ValueError(
                f"{REPLICAS} and the result's data differ along {axis}. Call qn.{REPLICAS} on this "
                "very result; what qn.forecast returns goes in as predictions=."
            )


def _made_comparable(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Data that have nothing to be compared with keep their gaps."""
    series = {name: groups[name]["observed"] for name in COMPARED if name in groups}
    if len(series) > 1:
        series = in_one_layout(series)
        observed = series["observed_data"]
        if REPLICAS in series:
            _require_same_rows(series[REPLICAS], observed)
        series = {name: without_gaps(each, observed) for name, each in series.items()}
    if "predictions" in groups:
        series["predictions"] = groups["predictions"]["observed"]
    return groups | {
        name: each.to_dataset() if name in COMPARED else groups[name].assign(observed=each.variable)
        for name, each in with_counts(series).items()
    }


def _prior_groups(result: xr.Dataset, given: xr.Dataset) -> dict[str, xr.Dataset]:
    name, parameters = "prior_predictive", list(result.data_vars)
    _require_draws(given, name, name, SIMULATED)
    if missing := [str(each) for each in parameters if each not in given.coords]:
        raise ValueError(
            f"{name} has no draws of {', '.join(missing)}. Call qn.{name} on the fitted model."
        )
    flat = given.reset_coords([key for key, each in given.coords.items() if each.dims[:2] == LANES])
    simulated = selected_rows(flat)[["observed"]]
    # A simulation from the prior has seen no data, and so none of their columns' names.
    if "series" in result.dims and simulated.sizes.get("series") == result.sizes["series"]:
        simulated = simulated.assign_coords(series=result["series"].variable)
    return {"prior": flat[parameters], name: simulated}


def to_datatree(
    result: xr.Dataset,
    *,
    states: xr.Dataset | None = None,
    predictions: xr.Dataset | None = None,
    posterior_predictive: xr.Dataset | None = None,
    prior_predictive: xr.Dataset | None = None,
) -> xr.DataTree:
    """Regroup a result, and what was drawn from it, for ArviZ.

    ArviZ 1.x takes the tree as it is; for 0.23, pass it through ``arviz.from_datatree``. A group
    that holds only some of the posterior's draws keeps their labels, so
    ``posterior.sel(draw=states["draw"])`` has the parameters of each path.

    ArviZ compares data and replicas cell by cell. So if replicas or draws from the prior are given,
    both they and the data lose the cells where nothing was observed. If the rest make no
    rectangle, as in a ragged panel, they lie along one dimension, ``observation``, with the
    coordinates ``time``, ``unit`` and ``series``. Series that hold only whole numbers, in the data
    and in every simulation, become integers, which ArviZ draws as counts.

    Parameters
    ----------
    result
        What :meth:`Sampler.run` returned.
    states
        What :func:`smooth` returned, for the group ``states``.
    predictions
        What :func:`forecast` returned, for the group ``predictions``.
    posterior_predictive
        What :func:`posterior_predictive` returned. Its ``observed`` makes the group of that name.
    prior_predictive
        What :func:`prior_predictive` returned. Its ``observed`` makes the group of that name, and
        its parameters make the group ``prior``.

    Returns
    -------
    xarray.DataTree
        The groups ``posterior``, ``sample_stats`` and ``observed_data``; ``constant_data`` if there
        are inputs; and those that the keywords add.

    Raises
    ------
    TypeError
        If an argument is not what the function named above returns.
    ValueError
        If it was drawn from another result or model.

    Examples
    --------
    >>> model = qn.models.LinearGaussian()
    >>> y = model.simulate({"mu": 0.2, "phi": 0.7, "sigma_v": 1.0}, 200, seed=6)["observed"]
    >>> result = qn.Sampler(model).run(y, seed=1)
    >>> tree = qn.to_datatree(result, states=qn.smooth(model, result, seed=1))
    >>> list(tree.children)
    ['posterior', 'sample_stats', 'observed_data', 'states']
    """
    import xarray as xr

    result = selected_rows(read_result(result))
    flat = result.reset_coords()
    flat = flat.set_coords([name for name in ROW_LABELS if name in result.coords])
    statistics = [name for name, each in result.coords.items() if each.dims == LANES]
    per_draw = {name: flat[name].broadcast_like(flat["lp"]) for name in (*ORDER, *statistics)}
    groups = {
        "posterior": flat[list(result.data_vars)].assign_attrs(inference_library="qnmh-framework"),
        "sample_stats": xr.Dataset(per_draw),
        "observed_data": xr.Dataset({"observed": flat["observed"]}),
    }
    if "inputs" in flat:
        groups["constant_data"] = xr.Dataset({"inputs": flat["inputs"]})
    if states is not None:
        groups["states"] = _of_posterior(result, states, "states", "smooth", {"state"})
    if predictions is not None:
        groups["predictions"] = _of_posterior(
            result, predictions, "predictions", "forecast", SIMULATED
        )
    if posterior_predictive is not None:
        groups[REPLICAS] = _of_posterior(
            result, posterior_predictive, REPLICAS, REPLICAS, SIMULATED
        )
    if prior_predictive is not None:
        groups |= _prior_groups(result, prior_predictive)
    return xr.DataTree.from_dict(_made_comparable(groups))
