"""How large a model may be. Each limit is where waiting stops being an option."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

import attrs

from ...errors import NotApplicableError

MOST_STATES = 1_000  # a Gaussian's covariance is then a million expressions
MOST_SERIES = 2_000  # likewise, and no matrix of this size is multiplied at each time
MOST_TIMES = 20_000_000  # the rows alone then take half a gigabyte
MOST_OPERATIONS = 500_000  # in one call of each of a model's methods; a few seconds to count
MOST_EXPRESSIONS = 200_000  # in a traced model, or in its derivatives; a few seconds to build

SMALLER = (
    "Every turn of a loop counts, so take fewer sub-steps or states. "
    "BootstrapFilter() needs the fewest expressions, and BootstrapFilter(compiled=False) none."
)


class TooLargeError(NotApplicableError):
    """A model or its data is past a limit. A smaller filter may be tried, but never NumPy's."""


@attrs.define
class _Allowance:
    """How much more may be spent, and what to say when it is gone."""

    left: int
    complaint: str


_allowance: ContextVar[_Allowance | None] = ContextVar("allowance", default=None)


@contextlib.contextmanager
def allowing(most: int, complaint: str) -> Iterator[None]:
    """Let :func:`spend` be called so often. Inside another allowance, that one holds."""
    token = _allowance.set(_allowance.get() or _Allowance(most, complaint))
    try:
        yield
    finally:
        _allowance.reset(token)


def spend() -> None:
    if (allowance := _allowance.get()) is not None:
        allowance.left -= 1
        if allowance.left < 0:
            raise TooLargeError(allowance.complaint)


def require_at_most(count: int, most: int, what: str, remedy: str) -> None:
    if count > most:
        raise TooLargeError(f"There are {count:,} {what}; the limit is {most:,}. {remedy}")
