"""What a few calls with plain numbers reveal about a model: its shapes, and its mistakes."""

import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np

from ..aliases import Array
from ..distributions import Distribution, Simulator
from ..errors import PACKAGE_FOLDER
from ..standins.base import flatten
from ..standins.draws import ForgivingGenerator
from .calls import Calls
from .parameters import Layout

Shape = tuple[int, ...]


@attrs.frozen(eq=False)
class Outline:
    calls: Calls
    no_state_density: bool
    no_observation_density: bool
    support_moves: bool  # with the parameters, so Fisher's identity lacks a boundary term
    hidden_randomness: bool  # the same arguments and seed gave different results
    simulates: bool
    counts: Any  # for each series: whether it takes whole numbers
    lowest: Array
    pure_noise: bool  # the state moves the observation's spread but not its location


class _Probe(NamedTuple):
    initial: Distribution
    transition: Distribution
    observation: Distribution
    first: Array
    draws: Array


def user_line(error: BaseException) -> str:
    """The innermost line of the traceback that is neither ours nor a library's."""
    frames = traceback.extract_tb(error.__traceback__)
    outside = [frame for frame in frames if not frame.filename.startswith(PACKAGE_FOLDER)]
    mine = [frame for frame in outside if frame.filename == outside[0].filename] or frames
    return f"{mine[-1].filename}, line {mine[-1].lineno}: `{mine[-1].line or mine[-1].name}`"


def _explained(calls: Calls, method: str, action: Callable[[], Any]) -> Any:
    try:
        return action()
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        if "must return one distribution" in str(error):
            raise
        shapes = f"x has shape {calls.state_shape}, step.y_prev {calls.observed_shape}"
        shapes += "" if calls.input_shape is None else f", step.u {calls.input_shape}"
        kind = TypeError if isinstance(error, AttributeError | TypeError) else ValueError
        raise kind(
            f"{type(calls.model).__name__}.{method} failed at {user_line(error)}: {error}"
            + ("" if method == "initial" else f" (Here {shapes}.)")
        ) from error


def _require_shape(calls: Calls, method: str, got: Shape, wanted: Shape, source: str) -> None:
    if got != wanted and not {got, wanted} <= {(), (1,)}:
        raise ValueError(
            f"{type(calls.model).__name__}.{method} gives values of shape {got}, but {source} "
            f"shape {wanted}. Join components with Independent(...) or MultivariateNormal(...)."
        )


def _probe(calls: Calls, values: Array, row: Array, seed: int, x: Array | None = None) -> _Probe:
    rng = ForgivingGenerator(np.random.PCG64(seed))

    def drawn(method: str, *arguments: Any) -> tuple[Distribution, Array]:
        def action() -> tuple[Distribution, Array]:
            distribution = getattr(calls, method)(values, *arguments)
            return distribution, np.asarray(distribution.sample(rng), dtype=float)

        return _explained(calls, method, action)

    initial, first = drawn("initial")
    if first.ndim > 1:
        raise ValueError(f"A state is a number or a 1-D array, but initial gives {first.shape}.")
    calls = attrs.evolve(calls, state_shape=first.shape)
    x = first.ravel() if x is None else x
    transition, second = drawn("transition", x, row)
    _require_shape(calls, "transition", second.shape, first.shape, "initial gives")
    observation, y = drawn("observation", x, row)
    _require_shape(calls, "observation", y.shape, calls.observed_shape, "each observation has")
    draws = np.concatenate([first.ravel(), second.ravel(), y.ravel()])
    return _Probe(initial, transition, observation, first, draws)


def _same(first: Any, second: Any) -> bool:
    return all(
        a == b or a != a or b != b for a, b in zip(flatten(first), flatten(second), strict=True)
    )


def _outline(calls: Calls, row: Array) -> Outline:
    typical, other = calls.layout.examples()
    base = _probe(calls, typical, row, 0)
    calls, x = attrs.evolve(calls, state_shape=base.first.shape), base.first.ravel()
    shifted = _probe(calls, other, row, 0, x)
    simulates = any(isinstance(part, Simulator) for part in base[:3])
    repeats = [_probe(calls, typical, row, 0) for _ in range(8 if simulates else 1)]
    observation, series = base.observation, calls.series
    location = getattr(observation, "loc", None)
    pure_noise = location is not None and bool(np.all(observation.support[0] == -np.inf))
    if pure_noise:
        moved = calls.observation(typical, x + 1, row)
        pure_noise = _same(location, getattr(moved, "loc", np.inf))
    return Outline(
        calls=calls,
        no_state_density=not all(p._has_density() for p in (*base[:2], *shifted[:2])),
        no_observation_density=not observation._has_density(),
        support_moves=not all(
            _same(one, another)
            for a, b in zip(base[:3], shifted[:3], strict=True)
            for one, another in zip(a.support, b.support, strict=True)
        ),
        hidden_randomness=not all(_same(base.draws, repeat.draws) for repeat in repeats),
        simulates=simulates,
        counts=np.broadcast_to(observation.discrete, series),
        lowest=np.broadcast_to(observation.support[0], series),
        pure_noise=pure_noise,
    )


def outline(model: Any, row: Array, series: int, input_shape: Shape | None) -> Outline:
    """Probe a model at one row. A single input is a number or a vector, as the model reads it."""
    layout, observed_shape = Layout(model), () if series == 1 else (series,)
    calls = Calls(model, layout, (), observed_shape, input_shape)
    with np.errstate(all="ignore"):
        try:
            return _outline(calls, row)
        except (TypeError, ValueError) as error:
            if input_shape not in ((), (1,)):
                raise
            try:
                return _outline(attrs.evolve(calls, input_shape=() if input_shape else (1,)), row)
            except (TypeError, ValueError):
                raise error from error.__cause__
