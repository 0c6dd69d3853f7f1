"""Proposals and particles for which the model gave NaN."""

from collections.abc import Sequence
from typing import Protocol

from ..errors import warn
from ..estimators.failures import loss_message


class Troubles(Protocol):
    """What a chain has noted after warm-up."""

    first_invalid: str
    invalid_by_state: bool
    lost_particles: int
    first_lost: str


def warn_of_invalid(chains: Sequence[Troubles], invalid: int) -> None:
    if invalid:
        first = next(chain for chain in chains if chain.first_invalid)
        remedy = " The posterior leaves such values out; to mean that, restrict the prior."
        warn(
            f"{invalid} proposals were invalid (NaN) and were rejected, the first "
            f"{first.first_invalid}.{'' if first.invalid_by_state else remedy}"
        )
    if lost := sum(chain.lost_particles for chain in chains):
        warn(loss_message(lost, next(chain.first_lost for chain in chains if chain.first_lost)))
