"""What a model says at one probe, as a few named numbers.

Checkpoints store these, so the names and the numbers must stay the same in every release. They are
therefore read from a distribution's public arguments, never from our densities or our draws.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ..aliases import Array, Value
from ..distributions import Distribution, Independent, Simulator
from ..distributions.from_scipy import InSciPy
from ..estimators import Problem
from ..estimators.problem import values_at

Reading = dict[str, float]

SMALLEST_SIZE = 1e-4  # above it, numbers are compared by their ratio; below, by their difference
NOT_A_NUMBER, INFINITY = 1000.0, 2000.0  # beyond the logarithm of any number
MOST_CALLS, MOST_DRAWS = 200, 100_000  # a simulator may take for ever from a far state
LEGACY_NAMES = {"random": "random_sample", "integers": "randint"}


def condense(*values: Value) -> float:
    """One number, which changes if any of the values does."""
    flat = np.concatenate([np.asarray(value, dtype=float).ravel() for value in values])
    sizes = np.arcsinh(flat / SMALLEST_SIZE)
    if not np.isfinite(sizes).all():
        sizes = np.nan_to_num(sizes, nan=NOT_A_NUMBER, posinf=INFINITY, neginf=-INFINITY)
    return float(sizes @ _weights(len(sizes)))


@functools.lru_cache(maxsize=64)
def _weights(count: int) -> Array:
    return 2 + np.cos(np.arange(count))


class _EnoughDraws(BaseException):
    """No ``except Exception`` in a simulator may swallow this."""


class _FrozenGenerator(np.random.Generator):
    """Draws from ``RandomState``, whose streams NumPy never changes, and notes what is asked."""

    def __init__(self, seed: int) -> None:
        super().__init__(np.random.PCG64(seed))
        self.legacy, self.calls = np.random.RandomState(self.bit_generator), 0
        self.requests: list[Value] = [0.0]

    def draw(self, name: str, *arguments: Value, **options: Value) -> Value:
        self.calls += 1
        given = [*arguments, *(options[key] for key in sorted(options))]
        self.requests += [value for value in given if np.asarray(value).dtype.kind in "biuf"]
        size = options.get("size", arguments[-1] if arguments else None)
        if self.calls > MOST_CALLS or (isinstance(size, int | np.integer) and size > MOST_DRAWS):
            raise _EnoughDraws
        if name == "binomial" and arguments:  # states are floats, and NumPy wants integers
            arguments = np.asarray(arguments[0]).astype(np.int64), *arguments[1:]
        return getattr(self.legacy, LEGACY_NAMES.get(name, name))(*arguments, **options)


for _name in dir(np.random.Generator):
    if not _name.startswith("_") and _name not in ("bit_generator", "spawn"):
        setattr(_FrozenGenerator, _name, functools.partialmethod(_FrozenGenerator.draw, _name))


def _read_draws(law: Distribution, seed: int) -> Reading:
    """A count hides a small change in its rate, so the arguments of each draw are read too."""
    rng, found = _FrozenGenerator(seed), {}
    with contextlib.suppress(_EnoughDraws, Exception):
        found["draw"] = condense(law.sample(rng))
    return found | {"arguments of the draws": condense(*rng.requests)}


def read_law(law: Distribution, near: Array, seed: int) -> Reading:
    kind: Any = law.__class__  # not that of a lenient view of it
    if isinstance(law, Independent):
        return {
            f"component {k}, {name}": number
            for k, part in enumerate(law.components)
            for name, number in read_law(part, np.roll(near, -k), seed).items()
        }
    if isinstance(law, Simulator):
        return _read_draws(law, seed)
    if kind.__module__.partition(".")[0] == __name__.partition(".")[0] and kind is not InSciPy:
        arguments = {field.name: getattr(law, field.name) for field in attrs.fields(kind)}
        return {
            f"{kind.__name__}.{name}{key}": number
            for name, value in arguments.items()
            for key, number in _read_argument(value, near, seed).items()
        }
    point = np.resize(np.nan_to_num(near), law.event_shape)
    found, others = {}, (point / 2, 2 * point + 1, *(np.full_like(point, c) for c in (0, 0.5, 1)))
    for k, other in enumerate((point, *others)):  # one of these is likely to be in the support
        with contextlib.suppress(Exception):
            found[f"density {k}"] = condense(law.log_density(other[()]))
    return found or _read_draws(law, seed)


def _read_argument(value: Value, near: Array, seed: int) -> Reading:
    """It may be a distribution, or several."""
    if not isinstance(value, Distribution | tuple):
        return {"": condense(np.nan if value is None else value)}
    parts = enumerate(value if isinstance(value, tuple) else [value])
    return {f" {k}, {key}": x for k, part in parts for key, x in read_law(part, near, seed).items()}


def _priors(problem: Problem, values: Array, state: Array, t: int) -> Reading:
    layout = problem.parameters
    found = {"supports": condense(layout.bounds(), layout.transform_signature())}
    for name, place in layout.slices.items():
        laws = {id(law): law for law in layout.laws(name, values)}.values()
        readings = [read_law(law, values[place], t) for law in laws]
        for key, number in readings[0].items():
            numbers = [reading.get(key, np.nan) for reading in readings]
            found[f"{name}, {key}"] = condense(numbers) if len(numbers) > 1 else number
    return found


def _initial(problem: Problem, values: Array, state: Array, t: int) -> Reading:
    return read_law(problem.calls.initial(values_at(problem, values, t)), state, t)


def _transition(problem: Problem, values: Array, state: Array, t: int) -> Reading:
    at = min(max(t, 1), len(problem.y) - 1)  # none leads to time 0
    law = problem.calls.transition(values_at(problem, values, at), state, problem.rows[at])
    return read_law(law, state, t)


def _observation(problem: Problem, values: Array, state: Array, t: int) -> Reading:
    law = problem.calls.observation(values_at(problem, values, t), state, problem.rows[t])
    return read_law(law, problem.y[t], t)


READERS: dict[str, Callable[[Problem, Array, Array, int], Reading]] = {
    "priors": _priors,
    "initial": _initial,
    "transition": _transition,
    "observation": _observation,
}
TIMELESS = "priors", "initial"  # these see only the parameters


def read(problem: Problem, part: str, values: Array, state: Array, t: int) -> Reading | None:
    """None if the model raises, as it may at a state that it never reaches."""
    try:
        return READERS[part](problem, values.copy(), state.copy(), t)
    except Exception:
        return None
