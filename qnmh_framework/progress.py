"""The progress bar, which names the phase of a run."""

from __future__ import annotations

import contextlib
import sys
import threading
from typing import Self

from numba.core import event

TICK_SECONDS = 0.25
COMPILER_EVENT = "numba:compiler_lock"  # held while code is compiled, or loaded from the cache
WITHOUT_A_COUNT = "{desc} [{elapsed}]"


def _is_watched() -> bool:
    in_notebook = "ipykernel" in type(sys.stderr).__module__
    return in_notebook or bool(sys.stderr and sys.stderr.isatty())


class _CompilerWatch(event.Listener):
    """Compiling happens on first use, so it may interrupt any phase."""

    depth = 0

    def on_start(self, event: object) -> None:
        self.depth += 1

    def on_end(self, event: object) -> None:
        self.depth = max(0, self.depth - 1)


class Progress:
    """A context that shows a bar: by default in terminals and notebooks, and not in logs."""

    def __init__(self, wanted: bool | None) -> None:
        self._shown = _is_watched() if wanted is None else wanted
        self._phase, self._watch, self._ended = "Compiling", _CompilerWatch(), threading.Event()
        self._ticker = threading.Thread(target=self._tick, daemon=True)

    def __enter__(self) -> Self:
        if self._shown:
            from tqdm import tqdm

            self._bar = tqdm(desc=self._phase, bar_format=WITHOUT_A_COUNT, dynamic_ncols=True)
            event.register(COMPILER_EVENT, self._watch)
            with contextlib.suppress(RuntimeError):  # without threads, it shows between steps
                self._ticker.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown:
            self._ended.set()
            if self._ticker.is_alive():
                self._ticker.join()
            event.unregister(COMPILER_EVENT, self._watch)
            self._bar.set_description_str(self._phase, refresh=False)
            self._bar.close()

    def _tick(self) -> None:
        while not self._ended.wait(TICK_SECONDS):
            self._bar.set_description_str("Compiling" if self._watch.depth else self._phase)

    def phase(self, name: str) -> None:
        if self._shown and name != self._phase:
            self._phase = name
            self._bar.set_description_str(name)

    def count(self, done: int, total: int) -> None:
        """Of iterations over all chains, or of other equal pieces of work."""
        if not self._shown:
            return
        if total != self._bar.total:
            self._bar.bar_format, self._bar.initial = None, 0
            self._bar.reset(total)
            self._bar.initial = self._bar.n = self._bar.last_print_n = done
        self._bar.update(done - self._bar.n)
