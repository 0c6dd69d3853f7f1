"""Trying a model without showing its warnings, and without hiding any other thread's.

All threads share the filters, so ``warnings.catch_warnings`` would silence them all. The filter
here matches only in the context that asked for quiet.
"""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from ..errors import held_doubts

_quiet = ContextVar("quiet", default=False)
_changing_filters = threading.Lock()


class _MatchesWhileQuiet(type):
    """A filter is chosen by ``issubclass``."""

    def __subclasscheck__(cls, category: type) -> bool:
        return _quiet.get()


class _Unwanted(Warning, metaclass=_MatchesWhileQuiet):
    """Any warning in a quiet context, and none elsewhere."""


FILTER = "ignore", None, _Unwanted, None, 0


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    filters: Any = warnings.filters
    with _changing_filters:
        filters.insert(0, FILTER)
    token = _quiet.set(True)
    try:
        with held_doubts(), np.errstate(all="ignore"):
            yield
    finally:
        _quiet.reset(token)
        with _changing_filters, contextlib.suppress(ValueError):  # the user has reset them
            filters.remove(FILTER)
