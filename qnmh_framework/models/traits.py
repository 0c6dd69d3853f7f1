"""What a few calls with plain numbers reveal about a model: its shapes and its densities."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import attrs
import numpy as np
from numpy.typing import NDArray

from ..aliases import Array, Value
from ..compiler.tracers import limits
from ..compiler.tracers.base import flatten
from ..distributions import Constant, Distribution, Simulator
from ..distributions.base import gaussian_moments, has_density
from ..distributions.compound import (
    as_atoms,
    can_be_observed,
    constants_among_densities,
    has_atoms,
    parts_of,
)
from .calls import Clock, ModelCalls, NoStepsError
from .interface import Model
from .parameters import Parameters
from .probing import Probe, Shape, at_other_states, find_state_shape, probe_model, with_other_values
from .randomness import Sources
from .rehearsal import Rehearsal, Verdict

OWN_RANDOMNESS = "all randomness must come from a Simulator's `rng`"
TYPE_TESTS = "isinstance", "type", "hasattr", "pandas.isna", "pandas.isnull", "pandas.notna"
FLOAT_AS_INDEX = "are valid indices", "indices must be integers"  # as NumPy and Python say it
REPEATS = 8  # of a simulator, for a source of randomness that cannot be watched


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


def _same(first: Value, second: Value) -> bool:
    return all(
        a == b or a != a or b != b for a, b in zip(flatten(first), flatten(second), strict=True)
    )


def _has_own_randomness(
    sources: Sources, probe: Callable[[], Probe], base: Probe, unseen: bool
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
    calls: ModelCalls, base: Probe, shifted: Probe, values: Array, row: Array
) -> bool:
    """A constant among a mixture's densities may move with neither the state nor a parameter."""
    if constants := constants_among_densities(base.observation):
        others = [shifted.observation, *at_other_states(calls, values, row, base)]
        if not all(_same(constants, constants_among_densities(each)) for each in others):
            return False
    return calls.counted_exactly or can_be_observed(base.observation)


def _constants(law: Distribution) -> list[Value]:
    own = flatten(law.value) if isinstance(law, Constant) else []
    return own + [value for part in parts_of(law) for value in _constants(part)]


def _is_counted_exactly(base: Probe, shifted: Probe) -> bool:
    """Whether the observation has no density but for constants that a discrete state decides."""
    if can_be_observed(base.observation) or not can_be_observed(as_atoms(base.observation)):
        return False
    states = np.concatenate([each.draws[: 2 * each.first.size] for each in (base, shifted)])
    gaussian = all(map(gaussian_moments, base.of_states))  # the Kalman filter takes constants
    steady = _same(_constants(base.observation), _constants(shifted.observation))
    return steady and not gaussian and bool((states == states.round()).all())


def _is_pure_noise(calls: ModelCalls, base: Probe, values: Array, row: Array) -> bool:
    location = getattr(base.observation, "loc", None)
    if location is None or not np.all(base.observation.support[0] == -np.inf):
        return False
    others = at_other_states(calls, values, row, base)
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


def _traits(calls: ModelCalls, row: Array, limited: bool) -> ModelTraits:
    typical, other = calls.layout.examples()
    calls = attrs.evolve(calls, state_shape=find_state_shape(calls, typical))
    sources = Sources(calls.model)
    rehearsal = Rehearsal(calls, typical, row, reads_previous="y_prev" in sources.names)
    try:
        verdict = rehearsal.run()
    except limits.TooLargeError:
        if limited:
            raise
        verdict = Verdict.FAILS
    base = probe_model(calls, typical, row)
    shifted = with_other_values(calls, other, row, base)
    simulates = any(isinstance(part, Simulator) for part in base.distributions)
    unseen = rehearsal.branches or verdict is Verdict.FAILS
    hidden = _has_own_randomness(sources, lambda: probe_model(calls, typical, row), base, unseen)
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
    model: Model,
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
            except limits.TooLargeError, NoStepsError:
                raise
            except (TypeError, ValueError) as error:
                failures.append(error)
    # That a state is a float is our doing, and may hide the mistake that a later try has met.
    own = (each for each in failures if not any(words in str(each) for words in FLOAT_AS_INDEX))
    raise next(own, failures[0])
