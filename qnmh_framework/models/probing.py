"""Calling a model's methods once with plain numbers, and saying where and why that fails."""

from __future__ import annotations

import math
import re
import traceback
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import attrs
import numpy as np

from ..aliases import Array
from ..compiler.tracers import limits
from ..compiler.tracers.draws import ForgivingGenerator
from ..distributions import Distribution
from ..distributions.complaints import invalid_argument
from ..dynamics.stability import noting_long_steps
from ..errors import PACKAGE_FOLDER
from .calls import ModelCalls, NoStepsError, NotADistributionError
from .trials import neighbours, tentatively

if TYPE_CHECKING:
    pass

Shape = tuple[int, ...]


class ObservationShapeError(ValueError):
    """The model's observation has another shape than the data."""


@attrs.frozen(eq=False)
class Probe:
    """One call of each method, and one draw from what each returned."""

    initial: Distribution
    transition: Distribution
    observation: Distribution
    first: Array  # the first state
    seen: Array  # the state that the observation was given
    draws: Array  # all three, end to end

    @property
    def of_states(self) -> list[Distribution]:
        return [self.initial, self.transition]

    @property
    def distributions(self) -> list[Distribution]:
        return [*self.of_states, self.observation]


def has_user_line(error: BaseException) -> bool:
    """Whether the traceback ever leaves this package."""
    frames = traceback.extract_tb(error.__traceback__)
    return not all(frame.filename.startswith(PACKAGE_FOLDER) for frame in frames)


def user_line(error: BaseException) -> str:
    """The innermost line of the traceback that is neither ours nor a library's."""
    frames = traceback.extract_tb(error.__traceback__)
    outside = [frame for frame in frames if not frame.filename.startswith(PACKAGE_FOLDER)]
    mine = [frame for frame in outside if frame.filename == outside[0].filename] or frames
    return f"{mine[-1].filename}, line {mine[-1].lineno}: `{mine[-1].line or mine[-1].name}`"


def _explained[Result](calls: ModelCalls, method: str, action: Callable[[], Result]) -> Result:
    try:
        return action()
    except NotADistributionError, NoStepsError, limits.TooLargeError:
        raise
    except (AttributeError, IndexError, TypeError, ValueError) as error:
        shapes = f"x has shape {calls.state_shape}, step.y_prev {calls.observed_shape}"
        shapes += "" if calls.input_shape is None else f", step.u {calls.input_shape}"
        if re.search(r"\.u(_prev)?(\[[\"']|\.[a-z])", user_line(error)):
            shapes += "; the inputs are an array in the order of their columns, as in step.u[0]"
        kind = TypeError if isinstance(error, AttributeError | TypeError) else ValueError
        raise kind(
            f"{type(calls.model).__name__}.{method} failed at {user_line(error)}: {error}"
            + ("" if method == "initial" else f" (Here {shapes}.)")
        ) from error


def _require_shape(calls: ModelCalls, method: str, got: Shape, wanted: Shape, source: str) -> None:
    if got != wanted and not {got, wanted} <= {(), (1,)}:
        kind = ObservationShapeError if method == "observation" else ValueError
        raise kind(
            f"{type(calls.model).__name__}.{method} gives values of shape {got}, but {source} "
            f"shape {wanted}. Join components with Independent(...) or MultivariateNormal(...)."
        )


def probe_model(calls: ModelCalls, values: Array, row: Array, like: Probe | None = None) -> Probe:
    """At the states of the probe ``like``, or else at its own."""
    rng = ForgivingGenerator(np.random.PCG64(0))

    def drawn(method: str, *arguments: Array) -> tuple[Distribution, Array]:
        def action() -> tuple[Distribution, Array]:
            distribution = getattr(calls, method)(values, *arguments)
            return distribution, np.asarray(distribution.sample(rng), dtype=float)

        return _explained(calls, method, action)

    initial, first = drawn("initial")
    x = (like.first if like else first).ravel()
    transition, second = drawn("transition", x, row)
    _require_shape(calls, "transition", second.shape, first.shape, "initial gives")
    seen, observed = like.seen if like else x, None
    try:
        observed = drawn("observation", seen, row)
    except Exception:
        if not like:  # the row is a later one, at which a first state may be impossible
            with tentatively():
                seen, observed = second.ravel(), drawn("observation", second.ravel(), row)
        if observed is None:
            raise
    observation, y = observed
    _require_shape(calls, "observation", y.shape, calls.observed_shape, "each observation has")
    draws = np.concatenate([first.ravel(), second.ravel(), y.ravel()])
    return Probe(initial, transition, observation, first, seen, draws)


def with_other_values(calls: ModelCalls, values: Array, row: Array, base: Probe) -> Probe:
    """At the same states, unless these values rule them out."""
    with tentatively():
        return probe_model(calls, values, row, base)
    return probe_model(calls, values, row)


def at_other_states(
    calls: ModelCalls, values: Array, row: Array, base: Probe
) -> Iterator[Distribution]:
    """The observation beside the probe's state, where the model gives one."""
    for x in neighbours(base.seen, base.of_states):
        found = None
        with tentatively():
            found = calls.observation(values, x, row)
        if found is not None:
            yield found


def find_state_shape(calls: ModelCalls, values: Array) -> Shape:
    """From the first state, which is drawn only once it is known not to be too large."""

    def action() -> Shape:
        initial = calls.initial(values)
        _require_few_states(math.prod(initial.event_shape))
        return np.shape(initial.sample(ForgivingGenerator(np.random.PCG64(0))))

    shape: Shape = _explained(calls, "initial", action)
    _require_few_states(math.prod(shape))
    if len(shape) > 1:
        raise ValueError(f"A state is a number or a 1-D array, but initial gives {shape}.")
    return shape


def _require_few_states(count: int) -> None:
    remedy = "Keep in the state only what carries over in time, and fit independent series apart."
    limits.require_at_most(count, limits.MOST_STATES, "states in the model", remedy)


def invalid_law(calls: ModelCalls, values: Array, x: Array, row: Array) -> str | None:
    """Which argument of which distribution is invalid at this row, if that can be told."""
    first = row[calls.fields.t] == 0
    for method in "initial" if first else "transition", "observation":
        given = () if method == "initial" else (x, row)
        with tentatively(), noting_long_steps() as steps:
            invalid = invalid_argument(getattr(calls, method)(values, *given))
            failed = [step for step in steps if step.failed]
            if fault := next(filter(None, [*failed, invalid, *steps]), None):
                return f"in {type(calls.model).__name__}.{method}, {fault}"
    return None
