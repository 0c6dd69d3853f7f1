"""From the chains' records to the result. ``docs/formats.md`` has its layout."""

from importlib import import_module
from typing import Any

import numba
import numpy as np
import xarray as xr

from ..data.coordinates import column_coordinate, series_attributes, time_coordinates
from ..estimators import Problem
from ..results.schema import FLAGS, FORMAT_VERSION, STATISTICS, fixed_values, storable
from .execution import Chain
from .plan import RunPlan


def _data_coordinates(problem: Problem) -> dict[str, xr.Variable]:
    coords = time_coordinates(problem.observed.timeline)
    for name, axis, table in (
        ("observed", "series", problem.observed),
        ("inputs", "input", problem.inputs),
    ):
        if table is None:
            continue
        if table.flat or (name == "observed" and len(table.columns) == 1):
            coords[name] = xr.Variable("time", table.values[:, 0], series_attributes(table.columns))
        else:
            coords[name] = xr.Variable(("time", axis), table.values)
            coords[axis] = column_coordinate(axis, table.columns)
    return coords


def _attributes(plan: RunPlan, chains: list[Chain], facts: dict[str, Any]) -> dict[str, Any]:
    states = [chain.state for chain in chains if chain.state]
    slots = plan.proposal.slots(plan.problem.size)
    found = {
        "format_version": FORMAT_VERSION,
        "model": repr(plan.problem.model),
        "fixed": fixed_values(plan.problem.parameters),
        "estimator": repr(plan.estimator),
        "proposal": repr(plan.proposal),
        "seed": plan.seed,
        "warmup": plan.warmup,
        "particles": getattr(plan.estimator, "particles", None),
        "memory": slots,
        **facts,
        # From the modules: a copied or frozen package has no metadata.
        "qnmh_framework_version": import_module("..", __package__).__version__,
        "numpy_version": np.__version__,
        "numba_version": numba.__version__,
    }
    if states:
        found["step_size"] = float(np.median([state.step_size for state in states]))
        found["step_size_by_chain"] = (
            [state.step_size for state in states] if len(states) > 1 else None
        )
        iterations = sum(state.iteration for state in states)
        found["seconds_per_iteration"] = sum(state.seconds for state in states) / max(1, iterations)
        if slots == 1:
            stated = plan.proposal.stated_covariance(plan.problem.size)
            covariance = (
                np.mean([s.covariance for s in states], axis=0) if stated is None else stated
            )
            found["covariance"] = (
                covariance.ravel().tolist() if covariance.size > 1 else covariance.item()
            )
    return {name: storable(value) for name, value in found.items() if value is not None}


def assemble(
    plan: RunPlan, chains: list[Chain], draws: int, facts: dict[str, Any]
) -> xr.Dataset | None:
    """After an early stop: the chains, cut to one length, that give the most draws."""
    layout = plan.problem.parameters
    records = [chain.records(layout.size, with_tail=True)[:draws] for chain in chains]
    lengths = [len(part) for part in records]
    length = max(lengths, key=lambda n: n * sum(other >= n for other in lengths))
    if length == 0:
        return None
    kept = [k for k, own in enumerate(lengths) if own >= length]
    slot = np.arange(length) % plan.proposal.slots(layout.size)
    order = np.argsort(slot, kind="stable")
    table = np.array([records[k][order] for k in kept])
    variables = {}
    coords = {
        "chain": kept,
        "draw": np.arange(length),
        "slot": ("draw", slot[order]),
        "iteration": ("draw", order),
    }
    for name, free in layout.free.items():
        axes = {f"{name}_dim_{k}": np.arange(side) for k, side in enumerate(free.shape)}
        values = table[:, :, layout.slices[name]].reshape(len(kept), length, *free.shape)
        variables[name], coords = (("chain", "draw", *axes), values.copy()), coords | axes
    for k, name in enumerate(STATISTICS, layout.size):
        coords[name] = ("chain", "draw"), table[:, :, k].astype(bool if name in FLAGS else float)
    coords |= _data_coordinates(plan.problem)
    return xr.Dataset(variables, coords, _attributes(plan, chains, facts))
