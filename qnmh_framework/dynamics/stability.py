"""Telling an unstable system from a mistake, when both give NaN.

Such a system's stationary variance is infinite, so under a stationary start its likelihood is zero.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

from ..aliases import Array

_unstable: ContextVar[list[Array] | None] = ContextVar("unstable", default=None)


def note_unstable(A: Array) -> None:
    if (noted := _unstable.get()) is not None:
        noted.append(A)


@contextlib.contextmanager
def noting_unstable() -> Iterator[list[Array]]:
    """The matrices of plain numbers for which ``stationary`` has found no covariance."""
    noted: list[Array] = []
    token = _unstable.set(noted)
    try:
        yield noted
    finally:
        _unstable.reset(token)
