"""Random numbers: SFC64 generators side by side, so that drawing vectorises.

The state is one flat array of four words for each of ``GENERATORS`` generators. Every pass of a
filter seeds them afresh from the chain's own generator.
"""

import math

import numpy as np

from ..aliases import Array
from .arithmetic import as_bits, as_float
from .elementary import ordinary_log, turned_sine
from .jit import inlined, routine
from .memory import buffer

GENERATORS = 64  # enough to fill several of the widest vectors
BLOCK = 2 * GENERATORS  # normal draws come in whole blocks
ONE_BITS = np.uint64(0x3FF0000000000000)  # those of 1.0
u64 = np.uint64


def new_streams() -> Array:
    """Typed as floats, like every other argument of a generated loop."""
    return buffer(4 * GENERATORS)


def seed_streams(streams: Array, rng: np.random.Generator) -> None:
    words, count = streams.view(np.uint64), 4 * GENERATORS
    if isinstance(rng.bit_generator, np.random.PCG64):  # the same words, holding the GIL less
        words[:] = rng.bit_generator.random_raw(count)
    else:
        words[:] = rng.integers(2**64, size=count, dtype=np.uint64)


def noise_buffer(least: int) -> Array:
    """Room for at least so many normal draws, as :func:`fill_normal` needs it."""
    return buffer(-(-least // BLOCK) * BLOCK)


@inlined
def next_word(streams: Array, lane: int) -> np.uint64:
    """Advance one of the generators, and return its 64 random bits."""
    a, b = u64(as_bits(streams[lane])), u64(as_bits(streams[GENERATORS + lane]))
    c, counter = (
        u64(as_bits(streams[2 * GENERATORS + lane])),
        u64(as_bits(streams[3 * GENERATORS + lane])),
    )
    word = a + b + counter
    streams[lane] = as_float(b ^ (b >> u64(11)))
    streams[GENERATORS + lane] = as_float(c + (c << u64(3)))
    streams[2 * GENERATORS + lane] = as_float(((c << u64(24)) | (c >> u64(40))) + word)
    streams[3 * GENERATORS + lane] = as_float(counter + u64(1))
    return word


@inlined
def _open_unit(word: np.uint64) -> float:
    """A float strictly between 0 and 1, from the word's upper 52 bits."""
    return as_float((word >> u64(12)) | ONE_BITS) - (1 - 2.0**-53)


@inlined
def lane_uniform(streams: Array, lane: int) -> float:
    """One draw of one generator, strictly between 0 and 1."""
    return _open_unit(next_word(streams, lane))


@inlined
def uniform(streams: Array) -> float:
    return lane_uniform(streams, 0)


@inlined
def fill_uniform(streams: Array, out: Array) -> None:
    for start in range(0, len(out), GENERATORS):
        block = out[start:]
        for lane in range(min(GENERATORS, len(block))):
            block[lane] = lane_uniform(streams, lane)


@routine
def fill_normal(streams: Array, noise: Array) -> None:
    """Box-Muller. The angle is drawn within a quadrant, and two spare bits pick the quadrant."""
    half = len(noise) // 2
    for start in range(0, len(noise), GENERATORS):
        block = noise[start:]
        for lane in range(GENERATORS):
            block[lane] = as_float(next_word(streams, lane))
    first, second = noise[:half], noise[half:]
    for i in range(half):
        first[i] = math.sqrt(-2 * ordinary_log(_open_unit(u64(as_bits(first[i])))))
    for i in range(half):
        radius, word = first[i], as_bits(second[i])
        angle = (_open_unit(u64(word)) - 0.5) * (math.pi / 2)
        first[i] = radius * turned_sine(angle, word)
        second[i] = radius * turned_sine(angle, word + 1)
