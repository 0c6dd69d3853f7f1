"""All that a chain needs in order to go on, as plain numbers and arrays."""

from typing import Any, TypeAlias

import attrs
import numpy as np

from ..moves import Move, Point

Entry: TypeAlias = np.ndarray | bool | int | float
NUMERIC_KINDS = "biuf"  # of a dtype


@attrs.define(eq=False, kw_only=True)
class ChainState:
    """Checkpoints store these fields by name."""

    rng: np.random.Generator
    move: dict[str, Entry]  # its state; no class of a user's has to travel or be stored
    iteration: int = 0
    seconds: float = 0.0  # spent in iterations
    first_invalid: str = ""  # where and why the first proposal after warm-up was NaN
    invalid_by_state: bool = False  # whether that was the fault of the state
    lost_particles: int = 0  # in the estimates that were accepted after warm-up
    first_lost: str = ""


def flatten_state(move: Move, state: object) -> dict[str, Entry]:
    """A move's state by name. The fields of a point get names such as ``current.position``."""
    name, kind = type(move).__name__, getattr(move, "state_class", None)
    if not (kind and attrs.has(kind) and isinstance(state, kind)):
        raise TypeError(
            f"{name}.start returned a {type(state).__name__}. Make that an attrs class, and name "
            "it in the move's `state_class`."
        )
    found: dict[str, Any] = {}
    for key, value in attrs.asdict(state, recurse=False).items():
        if isinstance(value, Point):
            parts = attrs.asdict(value, recurse=False)
            found |= {f"{key}.{field}": part for field, part in parts.items()}
        else:
            found[key] = value
    for key, value in found.items():
        plain = isinstance(value, Entry | np.generic)
        if not (plain and np.asarray(value).dtype.kind in NUMERIC_KINDS):
            raise TypeError(
                f"The state of {name} cannot be stored: {key} is {value!r}. Keep only real "
                "numbers, NumPy arrays of them, and points in it."
            )
    return {key: v.item() if isinstance(v, np.generic) else v for key, v in found.items()}


def restore_state(move: Move, entries: dict[str, Entry]) -> object:
    """A new state, which shares no array with ``entries``."""
    fields: dict[str, Entry | Point] = {}
    points: dict[str, dict] = {}
    for key, value in entries.items():
        name, _, part = key.partition(".")
        value = value.copy() if isinstance(value, np.ndarray) else value
        if part:
            points.setdefault(name, {})[part] = value
        else:
            fields[name] = value
    fields |= {name: Point(**parts) for name, parts in points.items()}
    declared = attrs.fields_dict(move.state_class)
    try:
        return move.state_class(**{str(declared[k].alias): value for k, value in fields.items()})
    except (KeyError, TypeError) as error:
        raise ValueError(
            f"The stored state has the fields {sorted(fields)}, which {type(move).__name__} does "
            "not take. Use the version of the move that began the run, or another checkpoint."
        ) from error
