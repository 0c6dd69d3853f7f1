"""A disk cache of machine code that is never stale and never fatal.

Numba's own cache misses edits to the functions that a kernel calls, needs a source file, and
raises on a damaged entry. Here an entry's name is a hash of everything that went into it, it
carries a checksum, and it appears atomically.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import uuid
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import compiler, serialize
from numba.core.caching import NullCache

CHECKSUM_BYTES = 32


def cache_folder() -> Path:
    return Path(os.environ.get("QNMH_CACHE_DIR") or platformdirs.user_cache_dir("qnmh-framework"))


@functools.cache
def _toolchain() -> str:
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    options = numba.config.BOUNDSCHECK, int(numba.config.OPT), numba.config.LOOP_VECTORIZE
    return hashlib.sha256(repr((sources, versions, options)).encode()).hexdigest()[:16]


class DiskCache(NullCache):
    """Stands where Numba keeps a function's cache. ``name`` must determine the function's code."""

    def __init__(self, name: str) -> None:
        self.name = name

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = hashlib.sha256(repr((signature, codegen.magic_tuple())).encode()).hexdigest()
        return cache_folder() / _toolchain() / f"{self.name}-{key[:16]}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            stored = self._path(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        checksum, payload = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
        if self._checksum(payload) != checksum:
            return None
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:
            return
        path, payload = self._path(sig, cres.codegen), serialize.dumps(cres._reduce())
        draft = path.with_name(uuid.uuid4().hex)
        with contextlib.suppress(OSError):  # a read-only or full disk costs time, nothing else
            path.parent.mkdir(parents=True, exist_ok=True)
            try:
                draft.write_bytes(self._checksum(payload) + payload)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def _checksum(self, payload: bytes) -> bytes:
        return hashlib.sha256(self.name.encode() + payload).digest()
