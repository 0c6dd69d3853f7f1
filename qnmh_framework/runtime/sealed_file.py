"""A file that is replaced whole or not at all, and whose damage shows before it is parsed.

It ends in a *seal*: a mark, and the SHA-256 digest of all before that. HDF5 ignores what follows
its own end. No lock is taken, since network file systems often have none; the seal itself tells
whether someone else has written the file.
"""

import contextlib
import glob
import hashlib
import os
import uuid
from pathlib import Path
from typing import NamedTuple

MARK = b"\nqnmh-framework sha256 "
SEAL_SIZE = len(MARK) + 2 * hashlib.sha256().digest_size


def seal_of(content: bytes | memoryview) -> bytes:
    return MARK + hashlib.sha256(content).hexdigest().encode()


class Found(NamedTuple):
    """What a file holds, without its seal."""

    content: bytes
    sealed: bool


class SealedFile:
    """A path, and the endings by which we know its file as the one that we read or wrote."""

    def __init__(self, path: Path) -> None:
        self.path, self._endings = path, {b""}

    def read(self) -> Found | None:
        """None if there is no file, or an empty one. A seal that does not fit is an error."""
        for draft in self.path.parent.glob(f".{glob.escape(self.path.name)}.*.draft"):
            with contextlib.suppress(OSError):
                draft.unlink()  # left by a process that was killed while saving
        try:
            whole = self.path.read_bytes()
        except FileNotFoundError:
            return None
        self._endings.add(ending := whole[-SEAL_SIZE:])
        if not ending.startswith(MARK):
            return Found(whole, sealed=False) if whole else None
        if ending != seal_of(content := whole[:-SEAL_SIZE]):
            raise ValueError("its contents do not match its digest")
        return Found(content, sealed=True)

    def has_other_writer(self) -> bool:
        """Whether it now holds something that we have neither read nor written."""
        try:
            with self.path.open("rb") as stream:
                stream.seek(max(stream.seek(0, os.SEEK_END) - SEAL_SIZE, 0))
                return stream.read() not in self._endings
        except FileNotFoundError:
            return False

    def sibling(self, label: str) -> SealedFile:
        """A file beside it, with a name that nobody else has."""
        return SealedFile(self.path.with_stem(f"{self.path.stem}-{label}-{uuid.uuid4().hex[:6]}"))

    def write(self, content: bytes | memoryview) -> None:
        draft = self.path.with_name(f".{self.path.name}.{uuid.uuid4().hex}.draft")
        self._endings.add(seal := seal_of(content))  # first, as Ctrl-C may follow the renaming
        try:
            with draft.open("wb") as stream:
                stream.write(content)
                stream.write(seal)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)
        self._endings = {b"", seal}
