"""Where to try a model, so that a change anywhere in it is likely to show.

Checkpoints store the probes themselves, so a release is free to place them differently.
"""

import contextlib
import math
from collections.abc import Iterable, Iterator
from types import CodeType, FunctionType
from typing import NamedTuple

import numpy as np

from ..aliases import Array
from ..compiler.tracers.draws import ForgivingGenerator
from ..errors import PACKAGE_FOLDER
from ..estimators import Problem
from ..native.digest import names_in
from .quiet import quietly

PARAMETER_VALUES, SIMULATED_STEPS, SCALES = 16, 24, 128
MOST_TIMES, MOST_CONSTANTS, LONGEST_TABLE = 256, 48, 16
REACH = 1e3  # how far beyond the simulated states and the data the scales go
BESIDE = 1e-7  # the relative distance of the probes on either side of a constant


class Probes(NamedTuple):
    """Probe ``k`` takes row ``k`` of each array, which repeats if it is shorter than ``times``."""

    values: Array  # of the free parameters
    states: Array
    times: Array

    def at(self, k: int) -> tuple[Array, Array, int]:
        values, state = self.values[k % len(self.values)], self.states[k % len(self.states)]
        return values, state, int(self.times[k])


def place_probes(problem: Problem, constants: Iterable[float], *, every_time: bool) -> list[Probes]:
    """Ordinary states throughout the series, and then far ones, the smallest first."""
    rng, layout, length = ForgivingGenerator(np.random.PCG64(0)), problem.parameters, len(problem.y)
    with quietly():
        draws = [layout.draw(rng) for _ in range(PARAMETER_VALUES)]
        values, usual = np.vstack([layout.examples(), *draws]), _simulate(problem, rng)
    count = max(len(usual), length if every_time else min(length, MOST_TIMES))
    ordinary = Probes(values, usual, np.linspace(0, length - 1, count).round())

    known = dict.fromkeys([*_numbers_in(problem.model, set()), *constants])
    landmarks = np.array([c for c in known if math.isfinite(c)][:MOST_CONSTANTS])
    largest = max(1.0, abs(usual).max(), np.nanmax(abs(problem.y), initial=0.0))
    sizes = np.geomspace(1 / REACH, min(largest, 1e300) * REACH, SCALES)[:, None]
    spread = sizes * rng.standard_normal((SCALES, usual.shape[1]))
    # A count or a concentration stays one, as a simulator may not end on anything else.
    whole, signed = (usual == usual.round()).all(axis=0), (usual < 0).any(axis=0)
    states, times = [spread], [rng.integers(length, size=SCALES)]
    for side in -1, 0, 1:
        gap = np.where(whole, 1.0, BESIDE * np.maximum(abs(landmarks[:, None]), BESIDE))
        states.append(landmarks[:, None] + side * gap)
        in_series = (landmarks >= 1) & (landmarks < length - 1)
        anywhere = rng.integers(length, size=len(landmarks))
        times.append(np.where(in_series, landmarks.round() + side, anywhere))
    far = np.vstack(states)
    far = np.where(whole, far.round(), far)
    far = np.where(whole & ~signed, abs(far), far)
    order = np.argsort(abs(far).max(axis=1), kind="stable")
    return [ordinary, Probes(values, far[order], np.concatenate(times)[order].astype(float))]


def _simulate(problem: Problem, rng: np.random.Generator) -> Array:
    """States that the model reaches with moderate parameters."""
    calls, found = problem.calls, []
    for values in calls.layout.examples():
        with contextlib.suppress(Exception):  # keep the states up to there
            law = calls.initial(values)
            for t in np.linspace(0, len(problem.y) - 1, SIMULATED_STEPS).round().astype(int):
                state = np.asarray(law.sample(rng), dtype=float).ravel()
                if not np.isfinite(state).all():
                    break
                found.append(state)
                law = calls.transition(values, state, problem.rows[max(t, len(problem.y) > 1)])
    return np.array(found or [np.ones(calls.states)])


def _numbers_in(thing: object, seen: set[int]) -> Iterator[float]:
    """The numbers that a model's own code names. Any of them may be a threshold."""
    if isinstance(thing, int | float | np.integer | np.floating):
        with contextlib.suppress(OverflowError):
            yield float(thing)
    elif isinstance(thing, np.ndarray):
        yield from _numbers_in(thing.ravel()[:LONGEST_TABLE].tolist(), seen)
    elif isinstance(thing, tuple | list):
        yield from (n for part in thing[:LONGEST_TABLE] for n in _numbers_in(part, seen))
    elif id(thing) not in seen:
        seen.add(id(thing))
        for part in _contents(thing, is_model=len(seen) == 1):
            yield from _numbers_in(part, seen)


def _contents(thing: object, *, is_model: bool) -> list[object]:
    if is_model:
        return [part for owner in (thing, *type(thing).__mro__) for part in vars(owner).values()]
    if isinstance(thing, CodeType):
        return list(thing.co_consts)
    if not isinstance(thing, FunctionType) or thing.__code__.co_filename.startswith(PACKAGE_FOLDER):
        return []
    found: list[object] = [thing.__code__, thing.__defaults__]
    for cell in thing.__closure__ or ():
        with contextlib.suppress(ValueError):  # it is empty
            found.append(cell.cell_contents)
    named = [thing.__globals__.get(name) for name in names_in(thing.__code__)]
    return found + [p for p in named if getattr(p, "__module__", None) in (None, thing.__module__)]
