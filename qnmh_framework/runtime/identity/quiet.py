"""Trying a model without showing its warnings."""

import contextlib
import threading
import warnings
from collections.abc import Iterator

import numpy as np

# Filters are shared by all threads. Two that overlapped could leave every warning off for good.
_changing_filters = threading.RLock()


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    with _changing_filters, warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield
