"""Chains and a model's identity, as groups of a netCDF file."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ..chains.records import ChainHistory, Records
from ..chains.state import ChainState
from ..identity import Identity
from ..identity.behaviour import Behaviour, Quantity
from ..identity.expressions import Expressions
from ..identity.probes import Probes
from ..moves.states import Entry

if TYPE_CHECKING:
    from h5netcdf import Group


def as_json(value: object) -> str:
    return json.dumps(value, default=lambda number: number.tolist())


def _write(group: Group, attribute: str, fields: Mapping[str, object]) -> None:
    """Arrays become variables, and the rest one attribute. An empty array is left out."""
    arrays = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
    group.attrs[attribute] = as_json({k: v for k, v in fields.items() if k not in arrays})
    for name, array in arrays.items():
        if array.size:
            sides = {f"{name}_dim_{axis}": side for axis, side in enumerate(array.shape)}
            group.dimensions.update(sides)
            group.create_variable(name, tuple(sides), data=array, fletcher32=True)


def read_fields(group: Group, attribute: str) -> dict[str, Any]:
    return json.loads(group.attrs[attribute]) | {k: v[...] for k, v in group.variables.items()}


def _write_move(group: Group, entries: Mapping[str, Entry]) -> None:
    """netCDF has no flags, empty arrays or arrays without axes, so each is stored flat."""
    arrays = {name: value for name, value in entries.items() if isinstance(value, np.ndarray)}
    group.attrs["arrays"] = as_json(
        {name: {"dtype": array.dtype.str, "shape": array.shape} for name, array in arrays.items()}
    )
    flat = {
        name: array.ravel().astype(np.uint8 if array.dtype == bool else array.dtype)
        for name, array in arrays.items()
    }
    _write(group, "numbers", {**entries, **flat})


def _read_move(group: Group) -> dict[str, Entry]:
    entries = read_fields(group, "numbers")
    for name, form in json.loads(group.attrs["arrays"]).items():
        entries[name] = np.array(entries.get(name, []), form["dtype"]).reshape(form["shape"])
    return entries


def write_chain(group: Group, chain: ChainHistory) -> None:
    if chain.state is None:
        return
    fields, records = attrs.asdict(chain.state, recurse=False), chain.records()
    _write_move(group.create_group("move"), fields.pop("move"))
    fields["rng"] = chain.state.rng.bit_generator.state
    if len(records):
        fields["values"], fields["statistic_names"] = records.values, list(records.statistics)
        fields["statistics"] = np.array(list(records.statistics.values()))
    _write(group, "state", fields)


def read_generator(state: dict[str, Any]) -> np.random.Generator:
    rng = np.random.Generator(np.random.PCG64(0))
    rng.bit_generator.state = state
    return rng


def read_chain(group: Group) -> ChainHistory:
    if "state" not in group.attrs:
        return ChainHistory()
    fields, parts = read_fields(group, "state"), []
    if "values" in fields:
        statistics = zip(fields.pop("statistic_names"), fields.pop("statistics"), strict=True)
        parts.append(Records(fields.pop("values"), dict(statistics)))
    rng = read_generator(fields.pop("rng"))
    return ChainHistory(ChainState(rng=rng, move=_read_move(group["move"]), **fields), parts)


def write_identity(group: Group, identity: Identity) -> None:
    behaviour, expressions = identity.behaviour, identity.expressions
    assert behaviour is not None
    arrays = {f"constants_of_{part}": found.constants for part, found in expressions.items()}
    for k, probes in enumerate(behaviour.probes):
        arrays |= {f"{name}_{k}": array for name, array in probes._asdict().items()}
    arrays["readings"] = behaviour.readings
    # One variable for all: each costs milliseconds, and the file is saved twice a second.
    description = {
        "tracer": identity.tracer,
        "structures": {part: found.structure for part, found in expressions.items()},
        "quantities": behaviour.quantities,
        "probe_sets": len(behaviour.probes),
        "shapes": {name: array.shape for name, array in arrays.items()},
        "numbers": np.concatenate([array.ravel() for array in arrays.values()]),
    }
    _write(group, "description", description)


def read_identity(group: Group) -> Identity:
    fields, arrays, start = read_fields(group, "description"), {}, 0
    for name, shape in fields["shapes"].items():
        end = start + int(np.prod(shape))
        arrays[name], start = fields["numbers"][start:end].reshape(shape), end
    expressions = {
        part: Expressions(structure, arrays[f"constants_of_{part}"])
        for part, structure in fields["structures"].items()
    }
    probes = [
        Probes(*(arrays[f"{name}_{k}"] for name in Probes._fields))
        for k in range(fields["probe_sets"])
    ]
    quantities = [Quantity(*pair) for pair in fields["quantities"]]
    return Identity(
        fields["tracer"], expressions, Behaviour(probes, quantities, arrays["readings"])
    )
