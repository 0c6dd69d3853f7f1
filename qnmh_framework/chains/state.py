"""All that a chain needs in order to go on, as plain numbers and arrays."""

import attrs
import numpy as np

from ..moves.states import Entry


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
