"""Running chains in segments, here or on any executor. The draws do not depend on where."""

import concurrent.futures
import contextlib
import itertools
import time
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager

import attrs

from ..chains.chain import Segment, advance
from ..chains.pace import Pace
from ..chains.plan import RunPlan
from ..chains.records import ChainHistory
from ..chains.state import ChainState
from ..errors import pass_on
from ..posterior.posterior import Spread
from .parcels import Parcel
from .spreading import WORTH_A_PROCESS, WORTH_A_THREAD, Spreader, least_work
from .workers import Workers, cores, processes

SEGMENT_SECONDS, TRIAL_SECONDS = 0.5, 0.05
WORTH_PROCESSES = 4.0  # seconds of work left; starting the workers takes over one


def _run_segment(
    parcel: Parcel[RunPlan],
    spread: Spread | None,
    number: int,
    state: ChainState | None,
    until: int,
    seconds: float,
) -> Segment:
    return advance(parcel.open(), number, state, until, seconds, spread)


@attrs.define(eq=False)
class Runner:
    """Brings every chain to the iteration ``until``."""

    plan: RunPlan
    chains: list[ChainHistory]
    until: int
    on_segment: Callable[[], None]
    pace: Pace
    _spread: Spread | None = attrs.field(init=False, default=None)  # only while chains run here

    def _unfinished(self) -> list[int]:
        return [k for k, chain in enumerate(self.chains) if chain.iteration < self.until]

    def _take(self, k: int, segment: Segment) -> None:
        chain = self.chains[k]
        if segment.error is not None:
            chain.tail = [segment.records]
            raise segment.error
        chain.state, chain.parts = segment.state, [*chain.parts, segment.records]
        self.on_segment()
        pass_on(segment.doubts)

    def _step(self, k: int, seconds: float) -> None:
        self._take(
            k, advance(self.plan, k, self.chains[k].state, self.until, seconds, self._spread)
        )

    def _segments(self, executor: Executor) -> Generator[tuple[int, Segment]]:
        """Each chain's segments as they end. The caller takes one before it asks for the next."""
        parcel, pending = Parcel(self.plan), dict[Future[Segment], int]()
        try:
            while waiting := self._unfinished():
                for k in waiting:
                    if k not in pending.values():
                        arguments = k, self.chains[k].state, self.until, SEGMENT_SECONDS
                        pending[executor.submit(_run_segment, parcel, self._spread, *arguments)] = k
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
                pool = stack.enter_context(make(min(cores(), len(self._unfinished()))))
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

    def _run_here(self) -> None:
        while waiting := self._unfinished():
            self._step(min(waiting, key=lambda k: self.chains[k].iteration), SEGMENT_SECONDS)

    def _gains_by_spreading(self, count: int, least: float) -> bool:
        """Whether whole chains would leave some of these workers idle, and batches would not."""
        dear = self.pace.seconds * self.plan.slots >= 2 * least
        return self.plan.move.uses_batches and dear and len(self._unfinished()) < count

    def _spread_over(self, workers: Workers) -> None:
        """The chains stay here, each on a thread, and their batches go to the workers."""
        self._spread, count = Spreader(workers, Parcel(self.plan.recipe)), len(self._unfinished())
        if count > 1:
            self._try_pool(lambda _: ThreadPoolExecutor(count))
        self._run_here()

    def _run_on_own_threads(self) -> None:
        if self._gains_by_spreading(cores(), WORTH_A_THREAD):
            with ThreadPoolExecutor(cores()) as pool:
                self._spread_over(Workers(pool, cores(), ours=True))
        elif len(self._unfinished()) > 1:
            self._try_pool(ThreadPoolExecutor)

    def _run_on_own_processes(self) -> None:
        with contextlib.ExitStack() as stack:
            if self._gains_by_spreading(cores(), WORTH_A_PROCESS):
                try:
                    pool = stack.enter_context(processes(cores()))
                except Exception:
                    return
                self._spread_over(Workers(pool, cores(), ours=True))
        for make in processes, ThreadPoolExecutor:  # compiled filters release the GIL
            if len(self._unfinished()) > 1:
                self._try_pool(make)

    def run(self, workers: Workers | None) -> None:
        if workers is not None:
            useful = self.pace.releases_gil or not workers.threads
            if useful and self._gains_by_spreading(workers.count, least_work(workers)):
                return self._spread_over(workers)
            return self._run_on(workers.executor)
        if self._unfinished() and cores() > 1:
            # Python holds the GIL between batches, so threads gain only where those take longer.
            long_batches = self.pace.seconds * self.plan.slots >= WORTH_A_THREAD
            if self.plan.move.uses_batches and self.pace.releases_gil and long_batches:
                self._run_on_own_threads()
            elif self._seconds_left() > WORTH_PROCESSES:
                self._run_on_own_processes()
        self._run_here()
