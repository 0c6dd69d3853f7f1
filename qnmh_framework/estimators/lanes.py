"""What the filters share that evaluate a block of parameter values together, one in each lane."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from ..aliases import Array, Value
from ..compiler.layouts import Layout
from ..compiler.sweeps import SPARE, Sweep
from ..compiler.tracers import limits
from ..models.tracing import TracedModel
from ..native.memory import LANES, buffer

MOST_STORED = 50_000_000  # numbers in all lanes; a longer series goes one value at a time
MOST_EXPRESSIONS = 250_000  # built, in all of a filter's sweeps; a few seconds' work


def unless_too_large[Model: TracedModel, Sweeps](
    write: Callable[[Model], Sweeps],
) -> Callable[[Model], Sweeps | None]:
    """Remember a model's sweeps, or that it is too large for them."""

    @functools.lru_cache(maxsize=64)
    def written(trace: Model) -> Sweeps | None:
        try:
            with limits.allowing(MOST_EXPRESSIONS, "The sweeps would take too long to write."):
                return write(trace)
        except limits.TooLargeError:
            return None

    return written


def fits(layouts: Mapping[str, Layout], times: int) -> bool:
    return LANES * times * sum(each.per_time for each in layouts.values()) <= MOST_STORED


def spare_memory(sweeps: Sequence[Sweep]) -> dict[str, Array]:
    return {SPARE: buffer(max(sweep.spare for sweep in sweeps), LANES)}


def later(values: Sequence[Value], width: int) -> list[Value]:
    """What to store, so that it lands in the next time's cell of an array of this width."""
    return [*[None] * width, *values]


def blocks(values: Array, theta: Array) -> Iterator[tuple[slice, int]]:
    """Put each block of rows in ``theta``, and yield its place and its size.

    Idle lanes repeat a value, so that they cost no more than it does.
    """
    for start in range(0, len(values), LANES):
        block = values[start : start + LANES]
        theta[:, : len(block)] = block.T
        theta[:, len(block) :] = block[0, :, np.newaxis]
        yield slice(start, start + len(block)), len(block)
