"""What a stand-in does when asked for more than it has."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

_raised: ContextVar[list[UntraceableError] | None] = ContextVar("refusals", default=None)


class UntraceableError(TypeError):
    """The model asked a stand-in for something that only a number can give."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        if (raised := _raised.get()) is not None:
            raised.append(self)


class NeedsValueError(UntraceableError):
    """It was asked for its value or its truth, by the model or by a function that this called."""


@contextlib.contextmanager
def refusals_surface() -> Iterator[None]:
    """Raise a refusal even if the model caught it: a number would not have entered the handler."""
    raised: list[UntraceableError] = []
    token = _raised.set(raised)
    try:
        yield
    except (IndexError, ValueError) as error:
        if not raised:  # else NumPy has put a vaguer error in the refusal's place
            raise
        raised[0].with_traceback(error.__traceback__)  # only that one has the user's line
    finally:
        _raised.reset(token)
    if raised:
        raise raised[0]
