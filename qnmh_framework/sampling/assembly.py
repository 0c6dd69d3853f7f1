"""From the chains' records to the result. ``docs/formats.md`` has its layout."""

from importlib import import_module

import numba
import numpy as np
import xarray as xr

from ..aliases import Array
from ..chains.plan import RunPlan
from ..chains.records import ChainHistory
from ..identity.signature import sign
from ..models.labels import data_coordinates, parameter_arrays
from ..models.parameters import Parameters
from ..moves.states import restore_state
from ..results.schema import (
    SIGNATURE,
    STATISTICS,
    estimator_attributes,
    fixed_values,
    result_version,
    storable,
)

type Facts = dict[str, float | None]  # that only the run knows; None leaves one out


def _attributes(plan: RunPlan, chains: list[ChainHistory], facts: Facts) -> dict[str, object]:
    found: dict[str, object] = {
        "format_version": result_version(plan.problem.observed.units),
        "model": repr(plan.problem.model),
        "fixed": fixed_values(plan.problem.parameters),
        **estimator_attributes(plan.estimator),
        "move": repr(plan.move),
        "seed": plan.seed,
        "warmup": plan.warmup,
        "memory": plan.slots,
        **facts,
        # From the modules: a copied or frozen package has no metadata.
        "qnmh_framework_version": import_module("..", __package__).__version__,
        "numpy_version": np.__version__,
        "numba_version": numba.__version__,
    }
    if states := [chain.state for chain in chains if chain.state]:
        iterations = sum(state.iteration for state in states)
        found["seconds_per_iteration"] = sum(state.seconds for state in states) / max(1, iterations)
        found["lost_particles"] = sum(state.lost_particles for state in states) or None
    own = plan.move.attributes([restore_state(plan.move, state.move) for state in states])
    return {name: storable(value) for name, value in (own | found).items() if value is not None}


def _parameter_draws(parameters: Parameters, values: Array) -> xr.Dataset:
    """``values`` is (chain, draw, value)."""
    return xr.Dataset(parameter_arrays(parameters, values, ("chain", "draw")))


def assemble(
    plan: RunPlan, chains: list[ChainHistory], draws: int, facts: Facts
) -> xr.Dataset | None:
    """After an early stop: the chains, cut to one length, that give the most draws."""
    records = [chain.records(with_tail=True)[:draws] for chain in chains]
    lengths = [len(part) for part in records]
    length = max(lengths, key=lambda n: n * sum(other >= n for other in lengths))
    if length == 0:
        return None
    slot = np.arange(length) % plan.slots
    order = np.argsort(slot, kind="stable")
    kept = {number: own[order] for number, own in enumerate(records) if len(own) >= length}
    coords: dict[str, object] = {
        "chain": list(kept),
        "draw": np.arange(length),
        "slot": ("draw", slot[order]),
        "iteration": ("draw", order),
    }
    for name, kind in {**STATISTICS, **plan.move.statistics}.items():
        coords[name] = (
            ("chain", "draw"),
            np.array([r.statistics[name] for r in kept.values()], kind),
        )
    values = np.array([own.values for own in kept.values()])
    result = _parameter_draws(plan.problem.parameters, values)
    result = result.assign_coords(
        coords | data_coordinates(plan.problem.observed, plan.problem.inputs)
    )
    signature = {SIGNATURE: sign(plan.problem, values[0, 0])}
    return result.assign_attrs(_attributes(plan, chains, facts) | signature)


def salvage(plan: RunPlan, chains: list[ChainHistory], draws: int) -> xr.Dataset:
    """The parameters alone, padded with NaN, for when ``assemble`` is what fails."""
    parts = [chain.records(with_tail=True)[:draws] for chain in chains]
    values = np.full((len(parts), max(map(len, parts)), plan.problem.size), np.nan)
    for row, part in zip(values, parts, strict=True):
        if len(part):
            row[: len(part)] = part.values
    return _parameter_draws(plan.problem.parameters, values)
