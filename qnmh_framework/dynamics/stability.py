"""Why a function gave NaN, which the NaN cannot say. Each leaves a note if it has plain numbers.

An unstable system's stationary variance is infinite, so under a stationary start its likelihood is
zero, and not a mistake.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

import attrs

from ..aliases import Array
from ..errors import warn


@attrs.frozen
class LongStep:
    """A call of ``discretise`` that failed, or that a compiled model may not have allowed for."""

    span: float  # the fastest rate, times the step
    failed: bool

    def __str__(self) -> str:
        start = f"A's rates times dt reach {self.span:.1g} in discretise, which gives NaN"
        if self.failed:
            return (
                f"{start} as rounding or overflow would spoil its result. Add damping, shorten the "
                "step, or choose states in which A is nearer to triangular"
            )
        return (
            f"{start} in compiled code if they are far above the rates at the prior's centre. "
            "Give them a prior that is centred nearer to these values"
        )


_unstable: ContextVar[list[Array] | None] = ContextVar("unstable", default=None)
_long_steps: ContextVar[list[LongStep] | None] = ContextVar("long_steps", default=None)


def note_unstable(A: Array) -> None:
    if (noted := _unstable.get()) is not None:
        noted.append(A)


def note_long_step(span: float, *, failed: bool) -> None:
    """Outside a model nobody takes notes, and the caller is told at once."""
    if (noted := _long_steps.get()) is not None:
        noted.append(LongStep(span, failed))
    elif failed:
        warn(f"{LongStep(span, failed)}.", RuntimeWarning)


@contextlib.contextmanager
def _noting[Note](notes: ContextVar[list[Note] | None]) -> Iterator[list[Note]]:
    """Within another such block, the notes are that one's too."""
    outer = notes.get()
    token = notes.set(noted := [] if outer is None else outer)
    try:
        yield noted
    finally:
        notes.reset(token)


def noting_unstable() -> contextlib.AbstractContextManager[list[Array]]:
    """The matrices for which ``stationary`` has found no covariance."""
    return _noting(_unstable)


def noting_long_steps() -> contextlib.AbstractContextManager[list[LongStep]]:
    return _noting(_long_steps)
