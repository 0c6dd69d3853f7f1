"""From the chains' records to the result. ``docs/formats.md`` has its layout."""

from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from ..estimators import Problem
from ..results.schema import FLAGS, FORMAT_VERSION, STATISTICS, fixed_values
from .execution import Chain
from .state import Job


def _data_coordinates(problem: Problem) -> dict[str, Any]:
    coords: dict[str, Any] = {"time": problem._observed.times}
    for name, axis, table in (
        ("observed", "series", problem._observed),
        ("inputs", "input", problem._inputs),
    ):
        if table is None:
            continue
        flat = table.flat or (name == "observed" and len(table.columns) == 1)
        coords[name] = ("time", table.values[:, 0]) if flat else (("time", axis), table.values)
        if not flat:
            numbered = all(isinstance(label, int) for label in table.columns)
            coords[axis] = table.columns if numbered else list(map(str, table.columns))
    return coords


def _attributes(job: Job, chains: list[Chain], facts: dict[str, Any]) -> dict[str, Any]:
    states = [chain.state for chain in chains if chain.state]
    slots = job.proposal.slots(job.problem.size)
    found = {
        "format_version": FORMAT_VERSION,
        "model": repr(job.problem.model),
        "fixed": fixed_values(job.problem._layout),
        "estimator": repr(job.estimator),
        "proposal": repr(job.proposal),
        "seed": job.seed if job.seed < 2**63 else str(job.seed),
        "warmup": job.warmup,
        "particles": getattr(job.estimator, "particles", None),
        "memory": slots,
        **facts,
        **{
            f"{name.replace('-', '_')}_version": version(name)
            for name in ("qnmh-framework", "numpy", "numba")
        },
    }
    if states:
        found["step_size"] = float(np.median([state.step_size for state in states]))
        found["step_size_by_chain"] = (
            [state.step_size for state in states] if len(states) > 1 else None
        )
        iterations = sum(state.iteration for state in states)
        found["seconds_per_iteration"] = sum(state.seconds for state in states) / max(1, iterations)
        if slots == 1:
            stated = job.proposal._stated_covariance(job.problem.size)
            covariance = (
                np.mean([s.covariance for s in states], axis=0) if stated is None else stated
            )
            found["covariance"] = (
                covariance.ravel().tolist() if covariance.size > 1 else covariance.item()
            )
    return {name: value for name, value in found.items() if value is not None}


def assemble(job: Job, chains: list[Chain], draws: int, facts: dict[str, Any]) -> xr.Dataset | None:
    """After an early stop: the chains, cut to one length, that give the most draws."""
    layout = job.problem._layout
    records = [chain.records(layout.size, with_tail=True)[:draws] for chain in chains]
    lengths = [len(part) for part in records]
    length = max(lengths, key=lambda n: n * sum(other >= n for other in lengths))
    if length == 0:
        return None
    kept = [k for k, own in enumerate(lengths) if own >= length]
    slot = np.arange(length) % job.proposal.slots(layout.size)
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
    coords |= _data_coordinates(job.problem)
    return xr.Dataset(variables, coords, _attributes(job, chains, facts))
