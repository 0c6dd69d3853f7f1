"""Sending a model, with what goes with it, to workers in other processes."""

import functools
from typing import Any, Protocol

import cloudpickle

from ..errors import ShippingError
from ..estimators import Problem
from ..identity import Identity


class _HasProblem(Protocol):
    """A plan or a recipe."""

    @property
    def problem(self) -> Problem: ...


class Parcel[Content: _HasProblem]:
    """It travels by cloudpickle, whatever its executor uses, and is checked on arrival."""

    def __init__(self, content: Content) -> None:
        self.content: Content | None = content
        self.packed: bytes | str | None = None  # text says why it could not be packed

    def __getstate__(self) -> dict[str, object]:
        if self.content and self.packed is None:
            try:
                self.packed = cloudpickle.dumps((self.content, Identity.of(self.content.problem)))
            except Exception as error:
                self.packed = repr(error)
        return {"content": None, "packed": self.packed}

    def open(self) -> Content:
        if isinstance(self.packed, str) and not self.content:
            raise ShippingError.because(self.packed)
        return self.content or _unpack(self.packed)


@functools.lru_cache(maxsize=4)
def _unpack(packed: bytes) -> Any:
    try:
        content, expected = cloudpickle.loads(packed)
    except Exception as error:
        raise ShippingError.because(repr(error)) from error
    if difference := expected.difference(content.problem):
        raise ShippingError.because(f"imported there, it is another model, as {difference}")
    return content
