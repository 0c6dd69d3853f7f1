"""A few numbers that tell whether two models behave alike on the same data.

Source text would miss a constant that a method reads from elsewhere, and object to a new comment.
"""

import contextlib
from typing import Any

import numpy as np

from ..aliases import Array, Value
from ..distributions.base import gaussian_moments, joint_log_density
from ..estimators import Problem
from ..standins.base import arrange, flatten
from ..standins.batch import over_lanes
from .state import stream

FEWEST_LANES, PRIOR_DRAWS = 32, 16


def fingerprint(problem: Problem) -> Array:
    """Summaries of the prior, and of the three distributions at every time."""
    calls, sketch, rng = problem._calls, problem._outline, stream(0, 0)
    draws = np.array([calls.layout.draw(rng) for _ in range(PRIOR_DRAWS)])
    lanes = np.arange(max(len(problem.y), FEWEST_LANES))

    def behaviour(rng: Any, theta: Any, row: Any) -> Value:
        x = flatten(calls.initial(theta).sample(rng))
        transition = calls.transition(theta, x, row)
        new = flatten(transition.sample(rng))
        observation = calls.observation(theta, new, row)
        found = [*x, *new, *flatten(observation.sample(rng))]
        if not sketch.no_state_density:
            found.append(joint_log_density(transition, arrange(new, calls.state_shape)))
        if not sketch.no_observation_density and not gaussian_moments(observation):
            found.append(calls.log_weight(observation, row))
        return found

    with np.errstate(all="ignore"):
        parts = [*draws.T, np.array([calls.layout.log_prior(draw) for draw in draws])]
        if not sketch.hidden_randomness:
            tables = draws[lanes % PRIOR_DRAWS].T, problem._rows[lanes % len(problem.y)].T
            with contextlib.suppress(ArithmeticError, LookupError, ValueError):  # a wild draw
                parts += list(over_lanes(behaviour, tables, rng))
        squashed = [np.arcsinh(np.nan_to_num(part, nan=0.5)) for part in parts]
    return np.array([part @ np.cos(np.arange(len(part))) for part in squashed])


def alike(first: Array, second: Array) -> bool:
    """Up to rounding, which differs between machines."""
    return np.shape(first) == np.shape(second) and np.allclose(first, second, rtol=1e-9, atol=1e-9)
