"""Sharing out one chain's batches among the workers of an executor."""

import concurrent.futures
import contextlib
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import attrs
import numpy as np

from ..errors import Doubt, SamplingError, held_doubts, pass_on
from ..estimators import Evaluations
from ..posterior.batches import Batch, joined
from ..posterior.posterior import Posterior, PosteriorMaker, PosteriorRecipe
from .parcels import Parcel
from .workers import Workers, cores

# The least work, in seconds, that is worth the trip to a worker
WORTH_A_THREAD, WORTH_A_PROCESS = 0.001, 0.02

_local = threading.local()


def _bound(recipe: PosteriorRecipe) -> Posterior:
    """Each thread keeps its latest target, since that holds the filter's memory."""
    if getattr(_local, "recipe", None) is not recipe:
        _local.recipe, _local.target = recipe, recipe.target()
    return _local.target


class _Done(NamedTuple):
    """A part of a batch, as a worker returns it."""

    found: Evaluations
    seconds: float
    doubts: list[Doubt]


def _timed(target: Posterior, batch: Batch) -> _Done:
    start = time.perf_counter()
    with held_doubts() as doubts:
        return _Done(target.evaluate_here(batch), time.perf_counter() - start, doubts)


def _run_part(parcel: Parcel[PosteriorRecipe], part: Batch) -> _Done:
    with held_doubts() as of_binding:
        target = _bound(parcel.open())
    try:
        with np.errstate(all="ignore"):
            done = _timed(target, part)
    except Exception as error:
        blamed = target.blame(error)
        raise blamed from blamed.__cause__
    return done._replace(doubts=of_binding + done.doubts)


def least_work(workers: Workers) -> float:
    return WORTH_A_THREAD if workers.threads else WORTH_A_PROCESS


@attrs.define(eq=False)
class Spreader:
    """Evaluates a cheap batch here, and a dear one on the workers. The numbers are the same."""

    workers: Workers
    parcel: Parcel[PosteriorRecipe]
    pace: float | None = None  # seconds for a row, in the latest batch
    proven: bool = False  # whether the workers have been used
    failed: bool = False

    def __call__(self, target: Posterior, batch: Batch) -> Evaluations:
        if self.failed or (self.workers.threads and not target.likelihood.releases_gil):
            return target.evaluate_here(batch)
        if self.pace is None and len(batch.seeds) > 1:  # one group tells whether it is dear
            parts = batch.part(0, 1), batch.part(1, len(batch.seeds))
            return joined([self(target, part) for part in parts])
        worth = int((self.pace or 0.0) * len(batch.values) / least_work(self.workers))
        parts_wanted = max(1, min(self.workers.count, worth))
        done = self._run(target, batch.split(parts_wanted))
        self.pace = sum(part.seconds for part in done) / len(batch.values)
        pass_on(doubt for part in done for doubt in part.doubts)
        return joined([part.found for part in done])

    def _run(self, target: Posterior, parts: list[Batch]) -> list[_Done]:
        if len(parts) > 1:
            futures: list[concurrent.futures.Future] = []
            try:
                # This thread is as good as one of our own, and need not be woken.
                kept = 1 if self.workers.ours and self.workers.threads else 0
                for part in parts[kept:]:
                    futures.append(self.workers.executor.submit(_run_part, self.parcel, part))
                done_here = [_timed(target, part) for part in parts[:kept]]
                return done_here + [future.result() for future in futures]
            except Exception as error:
                # Workers that break later may have been killed by the model, as we would be.
                if isinstance(error, SamplingError) or self.proven or not self.workers.ours:
                    raise
                self.failed = True
            finally:
                self.proven = True
                for future in futures:
                    future.cancel()
        return [_timed(target, part) for part in parts]


@contextlib.contextmanager
def spread_targets(workers: Workers | None) -> Iterator[PosteriorMaker]:
    """A maker of targets whose batches go to these workers, or else to threads of our own."""
    with ThreadPoolExecutor(cores()) as pool:  # it starts no thread until it is given work
        chosen = workers or Workers(pool, cores(), ours=True)
        yield lambda recipe: recipe.target(Spreader(chosen, Parcel(recipe)))
