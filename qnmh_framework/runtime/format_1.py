"""Recognising the model of a format 1 checkpoint.

Such a file has a *fingerprint*: sums of random draws from the model. Other sums may mean another
model, or only that NumPy or this package now draws differently. So the file's slots are asked too:
each holds a point with its log prior and its log-likelihood.
"""

import contextlib
import math
from typing import Any

import attrs
import numpy as np
from scipy.special import logsumexp

from ..aliases import Array, Value
from ..chains.plan import Decisions
from ..compiler.tracers.base import arrange, flatten
from ..compiler.tracers.batch import over_lanes
from ..distributions.base import gaussian_moments, joint_log_density
from ..errors import NotApplicableError, warn
from ..estimators import Likelihood, LikelihoodEstimator, Problem
from ..moves.states import Entry
from ..posterior.prior import Prior

FEWEST_LANES, PRIOR_DRAWS = 32, 16
NORMAL_SUM = 2.2580146190260466  # of `_normal_sum`, when format 1 was written
SLOTS_ASKED, ESTIMATES = 5, 16
USUAL_NOISE = 3.0  # the largest sd of the log-likelihood with which a chain still moves
NOISE_SDS = 4.0  # a slot keeps the luckiest of many estimates
CLEAR_GAP = 1.0  # in the log-likelihood; a mended filter may differ from the old one by less
ROUNDING = 1e-7


@attrs.frozen(eq=False)
class _Slots:
    """Those of all chains, one row each."""

    positions: Array
    values: Array
    log_targets: Array
    log_likelihoods: Array


class _Format1Generator(np.random.Generator):
    """NumPy 2.5 changed the binomial stream. ``RandomState`` keeps the earlier one."""

    def __init__(self) -> None:
        super().__init__(np.random.PCG64(np.random.SeedSequence(0, spawn_key=(0,))))

    def binomial(self, n: Any, p: Any, size: Any = None) -> Any:
        legacy = np.random.RandomState(self.bit_generator)
        n, p = (np.broadcast_to(each, size or np.broadcast(n, p).shape) for each in (n, p))
        drawn, uncertain = np.zeros(n.shape, np.int64), (n != 0) & (p != 0)
        drawn[uncertain] = legacy.binomial(n[uncertain], p[uncertain])  # it would draw for the rest
        return drawn[()]


def _sum(part: Array) -> float:
    return float(np.arcsinh(np.nan_to_num(part, nan=0.5)) @ np.cos(np.arange(len(part))))


def _normal_sum() -> float:
    def draws(rng: np.random.Generator, lane: Value) -> Value:
        return rng.normal(lane[0], [1.0, 2.0]), rng.standard_normal(2)

    return _sum(over_lanes(draws, [np.ones((1, FEWEST_LANES))], _Format1Generator()).ravel())


def fingerprint(problem: Problem) -> Array:
    """Sums for each parameter, the log prior, each first and next state, y, and the densities."""
    calls, traits, rng = problem.calls, problem.traits, _Format1Generator()
    draws = np.array([calls.layout.draw(rng) for _ in range(PRIOR_DRAWS)])
    lanes = np.arange(max(len(problem.y), FEWEST_LANES))

    def behaviour(rng: np.random.Generator, theta: Value, row: Value) -> Value:
        x = flatten(calls.initial(theta).sample(rng))
        transition = calls.transition(theta, x, row)
        new = flatten(transition.sample(rng))
        observation = calls.observation(theta, new, row)
        found = [*x, *new, *flatten(observation.sample(rng))]
        if not traits.no_state_density:
            found.append(joint_log_density(transition, arrange(new, calls.state_shape)))
        if not traits.no_observation_density and not gaussian_moments(observation):
            found.append(calls.log_weight(observation, row))
        return found

    with np.errstate(all="ignore"):
        parts = [*draws.T, np.array([calls.layout.log_prior(draw) for draw in draws])]
        if not traits.hidden_randomness:
            tables = draws[lanes % PRIOR_DRAWS].T, problem.rows[lanes % len(problem.y)].T
            with contextlib.suppress(Exception):  # a wild draw
                parts += list(over_lanes(behaviour, tables, rng, redraw=True))
        return np.array([_sum(part) for part in parts])


def _alike(first: Array | float, second: Array | float) -> bool:
    return np.shape(first) == np.shape(second) and np.allclose(first, second, rtol=1e-9, atol=1e-9)


def _gaussian_draws_differ(problem: Problem, stored: Array, given: Array) -> bool:
    """Whether sums differ that no change in how we draw can explain."""
    priors, calls = problem.size + 1, problem.calls
    same_draws = _alike(stored[:priors], given[:priors]) and _alike(_normal_sum(), NORMAL_SUM)
    trace = problem.traced() if same_draws and len(stored) == len(given) > priors else None
    if trace is None or not (trace.initial.mean and trace.transition.mean):
        return False
    end = priors + 2 * calls.states + len(trace.observation.mean)
    return not _alike(stored[:end], given[:end])


def _finite_slots(states: list[dict[str, Entry]]) -> _Slots:
    columns = {
        name: np.concatenate([np.asarray(state[name]) for state in states])
        for name in attrs.fields_dict(_Slots)
    }
    finite = np.isfinite(columns["log_targets"])
    return _Slots(**{name: column[finite] for name, column in columns.items()})


def _priors_differ(problem: Problem, slots: _Slots) -> bool:
    prior = Prior(problem.parameters)
    for k, log_target in enumerate(slots.log_targets):
        found = prior.evaluate(slots.positions[k].copy())
        gap = abs(found.log_density + slots.log_likelihoods[k] - log_target)
        if not (
            gap <= ROUNDING + 1e-12 * abs(log_target) and _alike(found.values, slots.values[k])
        ):
            return True
    return False


def _likelihoods_differ(
    likelihood: Likelihood, slots: _Slots, allowed: float, noise_range: tuple[float, float]
) -> bool:
    """Whether most slots' log-likelihoods are further off than ``allowed`` and the noise."""
    rng, misses = np.random.default_rng(0), []
    repeats = ESTIMATES if likelihood.noisy else 1
    for k in np.unique(np.linspace(0, len(slots.values) - 1, SLOTS_ASKED).astype(int)):
        stored, values = slots.log_likelihoods[k], slots.values[k]
        with np.errstate(all="ignore"):
            passes = (likelihood.evaluate(values, rng, False) for _ in range(repeats))
            finite = [each.log_likelihood for each in passes if np.isfinite(each.log_likelihood)]
        if not finite:
            misses.append(True)
            continue
        noise = np.clip(np.std(finite) if len(finite) == repeats else math.inf, *noise_range)
        luck = NOISE_SDS * noise + noise**2 / 2
        gap = abs(logsumexp(finite) - math.log(repeats) - stored)
        misses.append(gap > allowed + luck + ROUNDING * (1 + abs(stored)))
    return 2 * sum(misses) > len(misses)


def difference(
    problem: Problem,
    stored: Array,
    states: list[dict[str, Entry]],
    stated: LikelihoodEstimator | None,
    decisions: Decisions,
) -> str | None:
    """How the problem's model differs from the file's, or None if it does not seem to."""
    given = fingerprint(problem)
    matched = _alike(stored, given)
    if not matched and _gaussian_draws_differ(problem, stored, given):
        return "a method, a constant or a fixed value differs"
    if not states or not len((slots := _finite_slots(states)).values):
        priors = slice(problem.size + 1)  # with no chain, no draw of another model can come back
        return None if _alike(stored[priors], given[priors]) else "a prior differs"
    if _priors_differ(problem, slots):
        return "a prior differs"
    estimator = decisions.build_estimator(stated)
    try:
        likelihood = estimator.bind(problem)
    except NotApplicableError:
        return f"{type(estimator).__name__} does not apply to this one"
    allowed = CLEAR_GAP if matched or likelihood.noisy else 0.0
    tuned = decisions.log_likelihood_sd or 0.0
    # A model that fits badly is noisy too, and must not be excused for that.
    most_noise = math.inf if matched else max(2 * tuned, 1.0) if tuned else USUAL_NOISE
    if _likelihoods_differ(likelihood, slots, allowed, (tuned, most_noise)):
        return "the likelihoods that it holds are not this model's"
    if not matched and likelihood.noisy:
        warn(
            "The checkpoint is of format 1, which can confirm this model only to within the noise "
            "of its likelihood. If you have changed the model, use another path.",
            UserWarning,
        )
    return None
