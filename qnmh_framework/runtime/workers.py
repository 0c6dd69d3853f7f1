"""Where work can run: on the user's executor, or on threads or processes of our own."""

import contextlib
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import attrs

if TYPE_CHECKING:
    from multiprocessing.connection import Connection


@attrs.frozen(eq=False)
class Workers:
    """An executor, and how many tasks it runs at once."""

    executor: Executor
    count: int
    ours: bool = False  # if so, the work is done here should they fail

    @property
    def threads(self) -> bool:
        """Whether they share our memory, and the GIL."""
        return isinstance(self.executor, ThreadPoolExecutor)


def read_executor(executor: Any) -> Workers | None:
    if executor is None:
        return None
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    if isinstance(executor, type) or not hasattr(executor, "submit"):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}."
        )
    return Workers(executor, _capacity(executor))


def _capacity(executor: Executor) -> int:
    """Executors have no public way to tell. A wrong guess costs speed, and changes no draw."""
    client = getattr(executor, "_client", None)
    if client is not None and hasattr(client, "nthreads"):
        return max(1, sum(client.nthreads().values()))
    count = getattr(executor, "_max_workers", None)
    return count if isinstance(count, int) else cores()


def cores() -> int:
    try:
        import loky

        return int(loky.cpu_count())
    except ImportError, OSError:  # a Python that was built without semaphores
        return os.cpu_count() or 1


@contextlib.contextmanager
def processes(workers: int) -> Iterator[Executor]:
    """Fresh workers: reused ones would remember an earlier version of the user's module."""
    import loky

    if getattr(sys, "frozen", False):
        raise NotImplementedError("Each worker would start the frozen application again.")
    if multiprocessing.current_process().daemon:
        raise NotImplementedError("A daemon may have no children.")
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    lifeline, our_end = multiprocessing.Pipe(duplex=False)
    with lifeline, our_end:
        pool = loky.ProcessPoolExecutor(
            workers, env=threads, initializer=_follow_parent, initargs=(lifeline,)
        )
        try:
            yield pool
        finally:
            with contextlib.suppress(Exception):  # half started; closing the pipe ends the rest
                pool.shutdown(kill_workers=True)


def _follow_parent(lifeline: Connection) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed.

    Every system closes a dead process's end of a pipe, whereas on Windows an orphan's
    ``os.getppid()`` never changes.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()  # nothing is ever sent
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
