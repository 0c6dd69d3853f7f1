"""Failing a check, also under ``python -O``."""

import math

from ..aliases import Array

SIGMAS = 4.5  # a sound component fails one comparison in about 150,000


def require(holds: object, complaint: str) -> None:
    if not holds:
        raise AssertionError(complaint)


def require_near(found: float, error: float, expected: float, what: str) -> None:
    require(
        abs(found - expected) <= SIGMAS * error + 1e-8 * abs(expected),
        f"{what} is {found:.4g} (standard error {error:.2g}), where it should be {expected:.4g}.",
    )


def require_mean(draws: Array, expected: float, what: str) -> None:
    """For independent draws."""
    require_near(draws.mean(), draws.std() / math.sqrt(len(draws)), expected, what)
