"""Saying where and why a likelihood is NaN or zero, or has lost particles."""

import contextlib
import math

import numpy as np

from ..aliases import Array
from ..compiler.tracers.base import arrange
from ..distributions.base import joint_log_density
from ..dynamics.stability import noting_long_steps, noting_unstable
from ..models.probing import invalid_law
from ..models.trials import tentatively
from .problem import Problem, values_at

# If one of these states is valid, the parameters alone are not at fault.
TRIAL_STATES = 0.5, 1.0, 0.0, 2.0, 10.0, 1e3, 1e6, 1e-3, -0.5, -10.0
OUT_OF_DOMAIN = "the state left the model's domain, as a negative one does under a square root"
KEEP_IN_DOMAIN = (
    "To keep the state inside, model its logarithm, or bound it with np.maximum or np.clip"
)


def _place(problem: Problem, values: Array, t: int) -> str:
    label, own = problem.observed.label(t), values_at(problem, values, t)
    when = label if problem.observed.units else f"time {t}{label and f' ({label})'}"
    return f"at {when}, with {problem.calls.layout.describe(own)}"


def _log_weight(problem: Problem, values: Array, t: int, state: float) -> float:
    """NaN if the model is invalid at this state."""
    calls, row, values = problem.calls, problem.rows[t], values_at(problem, values, t)
    x, rng = np.full(calls.states, state), np.random.default_rng(0)
    with tentatively(), noting_long_steps() as long_steps:  # compiled code may stop short of one
        law = calls.transition(values, x, row) if row[calls.fields.t] else calls.initial(values)
        if problem.traits.no_state_density:
            moved = law.sample(rng)
        else:
            moved = joint_log_density(law, arrange(x, calls.state_shape))
        log_weight = calls.log_weight(calls.observation(values, x, row), row)
        return math.nan if long_steps or np.isnan(moved).any() else float(log_weight)
    return math.nan


def _greatest_log_weight(problem: Problem, values: Array, t: int) -> float:
    """NaN only if the model is invalid at every state that is tried."""
    return float(np.fmax.reduce([_log_weight(problem, values, t, x) for x in TRIAL_STATES]))


def starts_unstable(problem: Problem, values: Array) -> bool:
    """Whether a likelihood of NaN is in truth zero, for want of a stationary start."""
    units = problem.observed.units
    first_rows = units.edges[:-1] if units and problem.parameters.per_unit else [0]
    mistakes = ArithmeticError, LookupError, ValueError
    with np.errstate(all="ignore"), noting_unstable() as noted, contextlib.suppress(*mistakes):
        for row in first_rows:
            problem.calls.initial(values_at(problem, values, row))
    return bool(noted)


def blames_state(problem: Problem, values: Array, terms: Array | None) -> bool:
    """Whether a likelihood is NaN because of the states that a filter reached."""
    if terms is None or np.isfinite(terms).all() or problem.traits.no_observation_density:
        return False
    t = int(np.argmin(np.isfinite(terms)))
    # A filter that looks ahead fails one time early.
    times = range(t, min(t + 2, len(terms)))
    return math.isnan(terms[t]) and all(
        _greatest_log_weight(problem, values, time) < math.inf for time in times
    )


def explain_failure(problem: Problem, values: Array, terms: Array | None) -> str:
    """The end of a sentence about a likelihood that is not finite."""
    if terms is None or np.isfinite(terms).all():
        return f"with {problem.parameters.describe(values)}"
    t = int(np.argmin(np.isfinite(terms)))
    place = _place(problem, values, t)
    if terms[t] == -np.inf:
        return f"{place}: the observation {problem.y[t].squeeze()} is impossible for every state"
    if blames_state(problem, values, terms):
        return f"{place}: for every particle, {OUT_OF_DOMAIN}. {KEEP_IN_DOMAIN}"
    for time in range(t, min(t + 2, len(terms))):
        if _greatest_log_weight(problem, values, time) == math.inf:
            seen = problem.y[time].squeeze()
            return (
                f"{_place(problem, values, time)}: the observation {seen} has an infinite density"
            )
    own, calls = values_at(problem, values, t), problem.calls
    for row in problem.rows[t : t + 2]:
        states = (np.full(calls.states, state) for state in TRIAL_STATES)
        if cause := next(filter(None, (invalid_law(calls, own, x, row) for x in states)), None):
            return f"{place}: {cause}"
    if not np.isnan(problem.y[max(t - 1, 0) : t + 1]).any():
        return f"{place}: a distribution has an invalid argument, such as a negative scale"
    return (
        f"{place}: a distribution has an invalid argument. step.y_prev is NaN after a gap; "
        "if the model reads it, use np.where(np.isnan(step.y_prev), ...)"
    )


def locate_loss(problem: Problem, values: Array, lost: Array) -> str:
    return _place(problem, values, int(np.argmax(lost > 0)))


def loss_message(count: int, place: str) -> str:
    return (
        f"{count:,} particles got no weight, the first {place}: {OUT_OF_DOMAIN}, so that a density "
        f"was NaN. The likelihood counts only the paths that stay inside. {KEEP_IN_DOMAIN}."
    )
