"""Chains and a model's identity, as groups of a netCDF file."""

import json
from typing import Any

import attrs
import numpy as np

from .execution import Chain
from .identity import Identity
from .identity.behaviour import Behaviour, Quantity
from .identity.expressions import Expressions
from .identity.probes import Probes
from .plan import ChainState


def as_json(value: object) -> str:
    return json.dumps(value, default=lambda number: number.tolist())


def _write(group: Any, attribute: str, fields: dict[str, Any]) -> None:
    """Arrays become variables, and the rest one attribute. An empty array is left out."""
    arrays = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
    group.attrs[attribute] = as_json({k: v for k, v in fields.items() if k not in arrays})
    for name, array in arrays.items():
        if array.size:
            sides = {f"{name}_dim_{axis}": side for axis, side in enumerate(array.shape)}
            group.dimensions.update(sides)
            group.create_variable(name, tuple(sides), data=array, fletcher32=True)


def _read(group: Any, attribute: str) -> dict[str, Any]:
    return json.loads(group.attrs[attribute]) | {k: v[...] for k, v in group.variables.items()}


def write_chain(group: Any, chain: Chain, size: int) -> None:
    if chain.state is not None:
        fields = attrs.asdict(chain.state, recurse=False) | {"records": chain.records(size)}
        _write(group, "state", fields | {"rng": chain.state.rng.bit_generator.state})


def read_chain(group: Any) -> Chain:
    if "state" not in group.attrs:
        return Chain()
    fields, rng = _read(group, "state"), np.random.Generator(np.random.PCG64(0))
    rng.bit_generator.state = fields.pop("rng")
    parts = [fields.pop("records")] if "records" in fields else []
    return Chain(ChainState(rng=rng, **fields), parts)


def write_identity(group: Any, identity: Identity) -> None:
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


def read_identity(group: Any) -> Identity:
    fields, arrays, start = _read(group, "description"), {}, 0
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
