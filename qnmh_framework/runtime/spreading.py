"""Sharing out one chain's batches among the workers of an executor."""

import functools
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor

import attrs
import numpy as np

from ..estimators import Evaluations
from ..posterior.batches import Batch, joined
from ..posterior.target import Target, TargetRecipe
from .parcels import Parcel

# The least work, in seconds, that is worth the trip to a worker
WORTH_A_THREAD, WORTH_A_PROCESS = 0.001, 0.02

_local = threading.local()


def _bound(recipe: TargetRecipe) -> Target:
    """Each thread keeps its latest target, since that holds the filter's memory."""
    if getattr(_local, "recipe", None) is not recipe:
        _local.recipe, _local.target = recipe, recipe.target()
    return _local.target


def _timed(target: Target, batch: Batch) -> tuple[Evaluations, float]:
    start = time.perf_counter()
    return target.evaluate_here(batch), time.perf_counter() - start


def _run_part(parcel: Parcel[TargetRecipe], part: Batch) -> tuple[Evaluations, float]:
    target = _bound(parcel.open())
    try:
        with np.errstate(all="ignore"):
            return _timed(target, part)
    except Exception as error:
        blamed = target.blame(error)
        raise blamed from blamed.__cause__


@attrs.frozen(eq=False)
class Workers:
    """An executor, how many tasks it runs at once, and whether they share our memory."""

    executor: Executor
    count: int
    threads: bool


@attrs.define(eq=False)
class Spreader:
    """Evaluates a cheap batch here, and a dear one on the workers. The numbers are the same."""

    workers: Workers
    parcel: Parcel[TargetRecipe]
    pace: float = 0.0  # seconds for a row, in the latest batch

    def __call__(self, target: Target, batch: Batch) -> Evaluations:
        least = WORTH_A_THREAD if self.workers.threads else WORTH_A_PROCESS
        parts = batch.split(max(1, min(self.workers.count, int(self.pace * len(batch.values) / least))))
        if len(parts) == 1:
            done = [_timed(target, batch)]
        else:
            futures = [self.workers.executor.submit(_run_part, self.parcel, part) for part in parts]
            try:
                done = [future.result() for future in futures]
            finally:
                for future in futures:
                    future.cancel()
        self.pace = sum(seconds for _, seconds in done) / len(batch.values)
        return joined([found for found, _ in done])


def spreading_over(workers: Workers | None) -> Callable[[TargetRecipe], Target]:
    """A maker of targets whose batches may go to these workers."""

    @functools.lru_cache(maxsize=4)
    def spreader(recipe: TargetRecipe) -> Spreader:
        assert workers is not None
        return Spreader(workers, Parcel(recipe))

    def make(recipe: TargetRecipe) -> Target:
        target = recipe.target()
        if workers and (target.likelihood.releases_gil or not workers.threads):
            target.spread = spreader(recipe)
        return target

    return make
