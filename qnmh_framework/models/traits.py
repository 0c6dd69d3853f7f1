"""What a few calls with plain numbers reveal about a model: its shapes, and its mistakes."""

from __future__ import annotations

import itertools
import math
import re
import traceback
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from ..aliases import Array, Value
from ..compiler.tracers import limits
from ..compiler.tracers.base import flatten
from ..compiler.tracers.draws import ForgivingGenerator
from ..distributions import Constant, Distribution, Simulator
from ..distributions.base import gaussian_moments, has_density
from ..distributions.complaints import invalid_argument
from ..distributions.compound import (
    as_atoms,
    can_be_observed,
    constants_among_densities,
    has_atoms,
    parts_of,
)
from ..dynamics.stability import noting_long_steps
from ..errors import PACKAGE_FOLDER
from .calls import Clock, ModelCalls, NoStepsError, NotADistributionError
from .parameters import Parameters
from .randomness import Sources
from .rehearsal import Rehearsal, Verdict
from .trials import neighbours, tentatively

if TYPE_CHECKING:
    from .base import StateSpaceModel

Shape = tuple[int, ...]
Result = TypeVar("Result")
OWN_RANDOMNESS = "all randomness must come from a Simulator's `rng`"
TYPE_TESTS = "isinstance", "type", "hasattr", "pandas.isna", "pandas.isnull", "pandas.notna"
FLOAT_AS_INDEX = "are valid indices", "indices must be integers"  # as NumPy and Python say it
REPEATS = 8  # of a simulator, for a source of randomness that cannot be watched


class ObservationShapeError(ValueError):
    """The model's observation has another shape than the data."""


@attrs.frozen(eq=False)
class ModelTraits:
    """What a few trial calls have shown about a model. :attr:`Problem.traits` holds one.

    Parameters
    ----------
    calls
        The way of calling the model that worked, with the shapes that were found.
    no_state_density
        Whether the first state or the transition can only be drawn from.
    no_observation_density
        Whether the observation can only be drawn from.
    support_moves
        Whether a parameter moves the edge of a distribution's support. Fisher's identity, from
        which :class:`BootstrapFilter` has its gradient, then lacks a boundary term.
    hidden_randomness
        Whether the model draws from something other than the ``rng`` that it is given.
    simulates
        Whether one of its methods returns a :class:`~qnmh_framework.distributions.Simulator`.
    counts
        For each observed series, whether it takes whole numbers.
    lowest
        For each observed series, the lower end of its support.
    pure_noise
        Whether the state moves the observation's spread but not its location.
    first_is_continuous
        Whether the first state has a density, and no value with a probability of its own.
    first_lowest
        For each element of the first state, the lower end of its support, if that is fixed.
    state_names
        A name for each element of the state, if the model has them.

    Examples
    --------
    >>> traits = qn.estimators.Problem("sv", [0.3, -1.2, 0.8]).traits
    >>> print(traits.no_state_density, traits.pure_noise, traits.counts)
    False True [False]
    """

    calls: ModelCalls
    no_state_density: bool
    no_observation_density: bool
    support_moves: bool
    hidden_randomness: bool
    simulates: bool
    counts: NDArray[np.bool_]
    lowest: Array
    pure_noise: bool
    first_is_continuous: bool = False
    first_lowest: Array | float = -math.inf
    state_names: tuple[str, ...] = ()


@attrs.frozen(eq=False)
class _Probe:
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


def _explained(calls: ModelCalls, method: str, action: Callable[[], Result]) -> Result:
    try:
        return action()
    except (NotADistributionError, NoStepsError, limits.TooLargeError):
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


def _probe(calls: ModelCalls, values: Array, row: Array, like: _Probe | None = None) -> _Probe:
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
    return _Probe(initial, transition, observation, first, seen, draws)


def _with_other_values(calls: ModelCalls, values: Array, row: Array, base: _Probe) -> _Probe:
    """At the same states, unless these values rule them out."""
    with tentatively():
        return _probe(calls, values, row, base)
    return _probe(calls, values, row)


def _at_other_states(
    calls: ModelCalls, values: Array, row: Array, base: _Probe
) -> Iterator[Distribution]:
    """The observation beside the probe's state, where the model gives one."""
    for x in neighbours(base.seen, base.of_states):
        found = None
        with tentatively():
            found = calls.observation(values, x, row)
        if found is not None:
            yield found


def _same(first: Value, second: Value) -> bool:
    return all(
        a == b or a != a or b != b for a, b in zip(flatten(first), flatten(second), strict=True)
    )


def _state_shape(calls: ModelCalls, values: Array) -> Shape:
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


def _has_own_randomness(
    sources: Sources, probe: Callable[[], _Probe], base: _Probe, unseen: bool
) -> bool:
    """``unseen``: some of the model's code may not have run, so naming a source is enough."""
    repeats = [base]
    if sources.unwatchable or (unseen and sources.named):
        return True
    # Twice, as another thread may have drawn from a global generator meanwhile.
    if all(sources.used_by(lambda: repeats.append(probe())) for _ in range(2)):
        return True
    if any(isinstance(part, Simulator) for part in base.distributions):
        repeats += [probe() for _ in range(REPEATS - 1)]
    return not all(_same(base.draws, repeat.draws) for repeat in repeats)


def _differs(sources: Sources) -> str:
    used = " and ".join(name for name in TYPE_TESTS if name.split(".")[-1] in sources.names)
    return (
        "it gives other results for symbols than for numbers; do not let it depend on a value's "
        + (f"type, as by {used}; find a gap with np.isnan" if used else "type, or on earlier calls")
    )


def _has_observation_density(
    calls: ModelCalls, base: _Probe, shifted: _Probe, values: Array, row: Array
) -> bool:
    """A constant among a mixture's densities may move with neither the state nor a parameter."""
    if constants := constants_among_densities(base.observation):
        others = [shifted.observation, *_at_other_states(calls, values, row, base)]
        if not all(_same(constants, constants_among_densities(each)) for each in others):
            return False
    return calls.counted_exactly or can_be_observed(base.observation)


def _constants(law: Distribution) -> list[Value]:
    own = flatten(law.value) if isinstance(law, Constant) else []
    return own + [value for part in parts_of(law) for value in _constants(part)]


def _is_counted_exactly(base: _Probe, shifted: _Probe) -> bool:
    """Whether the observation has no density but for constants that a discrete state decides."""
    if can_be_observed(base.observation) or not can_be_observed(as_atoms(base.observation)):
        return False
    states = np.concatenate([each.draws[: 2 * each.first.size] for each in (base, shifted)])
    gaussian = all(map(gaussian_moments, base.of_states))  # the Kalman filter takes constants
    steady = _same(_constants(base.observation), _constants(shifted.observation))
    return steady and not gaussian and bool((states == states.round()).all())


def _is_pure_noise(calls: ModelCalls, base: _Probe, values: Array, row: Array) -> bool:
    location = getattr(base.observation, "loc", None)
    if location is None or not np.all(base.observation.support[0] == -np.inf):
        return False
    others = _at_other_states(calls, values, row, base)
    stays = [hasattr(each, "loc") and _same(location, each.loc) for each in others]
    return bool(stays) and all(stays)


def _state_names(calls: ModelCalls) -> tuple[str, ...]:
    given = calls.model.state_names
    names = (given,) if isinstance(given, str) else tuple(map(str, () if given is None else given))
    if names and (len(names) != calls.states or len(set(names)) < len(names)):
        raise ValueError(
            f"{type(calls.model).__name__}.state_names must have a different name for each of the "
            f"state's {calls.states} elements, not {given!r}."
        )
    return names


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


def _traits(calls: ModelCalls, row: Array, limited: bool) -> ModelTraits:
    typical, other = calls.layout.examples()
    calls = attrs.evolve(calls, state_shape=_state_shape(calls, typical))
    sources = Sources(calls.model)
    rehearsal = Rehearsal(calls, typical, row, reads_previous="y_prev" in sources.names)
    try:
        verdict = rehearsal.run()
    except limits.TooLargeError:
        if limited:
            raise
        verdict = Verdict.FAILS
    base = _probe(calls, typical, row)
    shifted = _with_other_values(calls, other, row, base)
    simulates = any(isinstance(part, Simulator) for part in base.distributions)
    unseen = rehearsal.branches or verdict is Verdict.FAILS
    hidden = _has_own_randomness(sources, lambda: _probe(calls, typical, row), base, unseen)
    calls = attrs.evolve(calls, lenient=verdict is Verdict.RUNS_LENIENTLY)
    if hidden or verdict is Verdict.DIFFERS:
        calls = attrs.evolve(calls, needs_numbers=OWN_RANDOMNESS if hidden else _differs(sources))
    if _is_counted_exactly(base, shifted):
        calls = attrs.evolve(calls, counted_exactly=True)
    observation, series = base.observation, calls.series
    lowest, _ = observation.support
    firsts = base.initial, shifted.initial
    first_ends = [each.support[0] for each in firsts]
    return ModelTraits(
        calls=calls,
        no_state_density=not all(map(has_density, base.of_states + shifted.of_states)),
        no_observation_density=not _has_observation_density(calls, base, shifted, typical, row),
        support_moves=not all(
            _same(one, another)
            for a, b in zip(base.distributions, shifted.distributions, strict=True)
            for one, another in zip(a.support, b.support, strict=True)
        ),
        hidden_randomness=hidden,
        simulates=simulates,
        counts=np.broadcast_to(observation.discrete, series),
        lowest=np.broadcast_to(lowest, series),
        pure_noise=_is_pure_noise(calls, base, typical, row),
        first_is_continuous=all(map(has_density, firsts)) and not has_atoms(base.initial),
        state_names=_state_names(calls),
        first_lowest=np.where(np.equal(*first_ends), first_ends[0], -math.inf),
    )


def find_traits(
    model: StateSpaceModel,
    row: Array,
    series: int,
    input_shape: Shape | None,
    *,
    limited: bool = False,
    layout: Parameters | None = None,
    no_steps: str | None = None,
) -> ModelTraits:
    """Probe a model at one row. With ``limited``, refuse one whose time step is too large.

    A single input is a number or a vector, as the model reads it, and a state may be an index.
    """
    parameters, observed_shape = layout or Parameters(model), () if series == 1 else (series,)
    shapes = [input_shape]
    if input_shape in ((), (1,)):
        shapes.append(() if input_shape else (1,))
    failures = []
    with np.errstate(all="ignore"):
        for float_indices, shape in itertools.product((False, True), shapes):
            calls = ModelCalls(
                model,
                parameters,
                (),
                observed_shape,
                shape,
                float_indices=float_indices,
                clock=Clock(no_steps),
            )
            try:
                return _traits(calls, row, limited)
            except (limits.TooLargeError, NoStepsError):
                raise
            except (TypeError, ValueError) as error:
                failures.append(error)
    # That a state is a float is our doing, and may hide the mistake that a later try has met.
    own = (each for each in failures if not any(words in str(each) for words in FLOAT_AS_INDEX))
    raise next(own, failures[0])
