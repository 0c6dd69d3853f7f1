"""A folder of machine code that is never stale, never fatal, and of bounded size.

An entry's name is a digest of everything that went into it. It carries a checksum and appears
atomically, so processes share the folder without locks: losing a race costs one compilation.
"""

import contextlib
import hashlib
import os
import re
import uuid
from pathlib import Path

import platformdirs

MOST_BYTES = 256 * 2**20  # room for the routines and about a thousand models
CHECKSUM_BYTES = 32
OUR_NAMES = re.compile(r"[0-9a-f]{32}\.qnmh-(code|draft)")  # nothing else is ever deleted
# A read-only or full disk costs time, nothing else. So does a user without a home folder.
UNUSABLE_FOLDER = OSError, RuntimeError, KeyError


def cache_folder() -> Path:
    root = os.environ.get("QNMH_CACHE_DIR") or platformdirs.user_cache_dir("qnmh-framework")
    return Path(root, "entries")


def _path(key: str) -> Path:
    return cache_folder() / f"{key[:32]}.qnmh-code"


def _checksum(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


def read(key: str) -> bytes | None:
    """What was written under a hexadecimal digest, if it is still there and whole."""
    try:
        stored = _path(key).read_bytes()
    except UNUSABLE_FOLDER:
        return None
    with contextlib.suppress(OSError):
        os.utime(_path(key))  # many file systems record no time of access
    checksum, payload = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
    return payload if checksum == _checksum(key, payload) else None


def write(key: str, payload: bytes) -> None:
    with contextlib.suppress(*UNUSABLE_FOLDER):
        folder = cache_folder()
        folder.mkdir(parents=True, exist_ok=True)
        _evict(folder, room=MOST_BYTES - CHECKSUM_BYTES - len(payload))
        draft = folder / f"{uuid.uuid4().hex}.qnmh-draft"
        try:
            draft.write_bytes(_checksum(key, payload) + payload)
            draft.replace(_path(key))
        finally:
            draft.unlink(missing_ok=True)


def _evict(folder: Path, room: int) -> None:
    """Keep the most recently used entries that fit in ``room`` bytes."""
    found = {}
    for path in folder.iterdir():
        if OUR_NAMES.fullmatch(path.name):
            with contextlib.suppress(OSError):  # another process was quicker
                found[path] = path.lstat()
    for path in sorted(found, key=lambda path: found[path].st_mtime_ns, reverse=True):
        room -= found[path].st_size
        if room < 0:
            with contextlib.suppress(OSError):
                path.unlink()
