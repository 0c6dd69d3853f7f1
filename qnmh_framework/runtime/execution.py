"""Running chains in segments, here or on any executor. The draws do not depend on where."""

import concurrent.futures
import contextlib
import functools
import itertools
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import attrs
import cloudpickle

from .chain import Segment, advance
from .identity import Identity
from .plan import RunPlan
from .records import ChainHistory
from .state import ChainState

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

SEGMENT_SECONDS, TRIAL_SECONDS = 0.5, 0.05
WORTH_PROCESSES = 4.0  # seconds of work left; starting the workers takes over one


class ShippingError(ValueError):
    """A worker cannot rebuild the model or a component."""

    @classmethod
    def because(cls, reason: str) -> "ShippingError":
        return cls(
            f"The model or a component cannot be sent to the workers: {reason}. Install its "
            "module there, define it in the script or notebook, or use a ThreadPoolExecutor."
        )


class Parcel:
    """A plan that travels by cloudpickle, whatever its executor uses, and is checked on arrival."""

    def __init__(self, plan: RunPlan) -> None:
        self.plan: RunPlan | None = plan
        self.packed: bytes | str | None = None

    def __getstate__(self) -> dict[str, object]:
        if self.plan and self.packed is None:
            try:
                self.packed = cloudpickle.dumps((self.plan, Identity.of(self.plan.problem)))
            except Exception as error:
                self.packed = repr(error)
        return {"plan": None, "packed": self.packed}

    def open(self) -> RunPlan:
        if isinstance(self.packed, str) and not self.plan:
            raise ShippingError.because(self.packed)
        return self.plan or _unpack(self.packed)


@functools.lru_cache(maxsize=4)
def _unpack(packed: bytes) -> RunPlan:
    try:
        plan, expected = cloudpickle.loads(packed)
    except Exception as error:
        raise ShippingError.because(repr(error)) from error
    if difference := expected.difference(plan.problem):
        raise ShippingError.because(f"imported there, it is another model, as {difference}")
    return plan


def _run_segment(
    parcel: Parcel, number: int, state: ChainState | None, until: int, seconds: float
) -> Segment:
    return advance(parcel.open(), number, state, until, seconds)


@attrs.define(eq=False)
class Runner:
    """Brings every chain to the iteration ``until``."""

    plan: RunPlan
    chains: list[ChainHistory]
    until: int
    on_segment: Callable[[], None]

    def _unfinished(self) -> list[int]:
        return [k for k, chain in enumerate(self.chains) if chain.iteration < self.until]

    def _take(self, k: int, segment: Segment) -> None:
        chain = self.chains[k]
        if segment.error is not None:
            chain.tail = [segment.records]
            raise segment.error
        chain.state, chain.parts = segment.state, [*chain.parts, segment.records]
        self.on_segment()

    def _step(self, k: int, seconds: float) -> None:
        self._take(k, advance(self.plan, k, self.chains[k].state, self.until, seconds))

    def _segments(self, executor: Executor) -> Generator[tuple[int, Segment], None, None]:
        """Each chain's segments as they end. The caller takes one before it asks for the next."""
        parcel, pending = Parcel(self.plan), dict[Future[Segment], int]()
        try:
            while waiting := self._unfinished():
                for k in waiting:
                    if k not in pending.values():
                        arguments = k, self.chains[k].state, self.until, SEGMENT_SECONDS
                        pending[executor.submit(_run_segment, parcel, *arguments)] = k
                for future in concurrent.futures.wait(pending, return_when=FIRST_COMPLETED).done:
                    yield pending.pop(future), future.result()
        finally:
            for future in pending:
                future.cancel()

    def _run_on(self, executor: Executor) -> None:
        with contextlib.closing(self._segments(executor)) as segments:
            for k, segment in segments:
                self._take(k, segment)

    def _try_pool(self, make: Callable[[int], AbstractContextManager[Executor]]) -> None:
        """Finish on a pool of our own, or do nothing if it cannot return a first segment.

        A pool that breaks later is an error: what killed a worker might kill this process too,
        and the draws with it.
        """
        with contextlib.ExitStack() as stack:
            try:
                pool = stack.enter_context(make(min(_cores(), len(self._unfinished()))))
                segments = stack.enter_context(contextlib.closing(self._segments(pool)))
                first = next(segments)
            except Exception:
                return
            for k, segment in itertools.chain([first], segments):
                self._take(k, segment)

    def _seconds_left(self) -> float:
        """Judged by a short stretch of one chain, after the one that may have compiled."""
        k = self._unfinished()[0]
        self._step(k, TRIAL_SECONDS)
        done, start = self.chains[k].iteration, time.perf_counter()
        self._step(k, TRIAL_SECONDS)
        pace = (time.perf_counter() - start) / max(1, self.chains[k].iteration - done)
        return pace * sum(max(0, self.until - chain.iteration) for chain in self.chains)

    def run(self, executor: Executor | None) -> None:
        if executor is not None:
            return self._run_on(executor)
        if len(self._unfinished()) > 1 and self._seconds_left() > WORTH_PROCESSES:
            for pool in _processes, ThreadPoolExecutor:  # compiled filters release the GIL
                if min(_cores(), len(self._unfinished())) > 1:
                    self._try_pool(pool)
        while waiting := self._unfinished():
            self._step(min(waiting, key=lambda k: self.chains[k].iteration), SEGMENT_SECONDS)


def _cores() -> int:
    try:
        import loky

        return int(loky.cpu_count())
    except (ImportError, OSError):  # a Python that was built without semaphores
        return os.cpu_count() or 1


@contextlib.contextmanager
def _processes(workers: int) -> Iterator[Executor]:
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


def _follow_parent(lifeline: "Connection") -> None:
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


def read_executor(executor: Any) -> Executor | None:
    if hasattr(executor, "get_executor"):  # a Dask client
        return executor.get_executor(pure=False)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise TypeError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}."
        )
    return executor
