"""Checks on a checkpoint that has no digest, for the damage that HDF5's own checksums miss."""

import io
import re
import struct
from typing import Any

# From section III.E of the HDF5 file format specification, with the 8-byte lengths that h5py writes
HEAP = re.compile(b"GCOL\x01\0\0\0")  # a signature and a version
HEADER = struct.Struct("<H6xQ")  # an object's number and size; a heap's size lies likewise
ALIGNMENT = 8
# The arrays of formats 1 and 2 that keep a chain exact. The others only tune it, or may be zero.
NEVER_ZERO = re.compile(
    r"model/numbers|chain_\d+/(records|statistics|(move/(slots\.(points\.)?)?)?"
    r"(positions|values|log_targets)|move/distribution\.(spread|order))"
)


def _require_sound_heaps(content: bytes) -> None:
    """Text lies in *global heaps*. HDF5 steps through one by its objects' sizes, so a size of zero
    holds it for ever."""
    for found in HEAP.finditer(content):
        end = found.start() + HEADER.unpack_from(content, found.start())[1]
        place = found.start() + HEADER.size
        while place + HEADER.size <= end:
            number, size = HEADER.unpack_from(content, place)
            # Object 0 is the free space, whose size includes its header.
            step = HEADER.size + size + -size % ALIGNMENT if number else size
            if not 0 < step <= end - place:
                raise ValueError(f"its text is broken at byte {place}")
            place += step


def _require_numbers(name: str, node: Any) -> None:
    """An array that is wiped together with its checksum passes, as zeros sum to zero."""
    if NEVER_ZERO.fullmatch(name) and node.size > 1 and not node[...].any():
        raise ValueError(f"{name} is blank")


def require_sound(content: bytes) -> None:
    import h5py

    _require_sound_heaps(content)
    with h5py.File(io.BytesIO(content), "r") as file:
        file.visititems(_require_numbers)
