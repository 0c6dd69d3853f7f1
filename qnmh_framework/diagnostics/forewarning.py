"""What is said before the chains set out: that the run will be noisy, very long, or in vain."""

import math

import numpy as np

from ..aliases import Array
from ..compiler.steps import may_step
from ..errors import warn
from ..estimators import Problem
from ..posterior.prior import Prior
from ..tuning.choice import Choice
from .subject import Plan

HOPELESS_SD = 2.5  # of the log-likelihood; beyond it most of a run is spent in stalls
VERY_LONG = 600.0  # seconds of one core's work
FAR_FROM_PRIOR = 12.0  # beyond all its draws, in a coordinate and in log density: 160,000-fold
PRIOR_DRAWS = 100


def _log_prior(prior: Prior, position: Array) -> float:
    return float(np.fmax(prior.evaluate(position).log_density, -np.inf))


def warn_of_runaway(choice: Choice, prior: Prior, rng: np.random.Generator) -> None:
    """A search that ends where only rounding stops it is the sign of an improper posterior."""
    if choice.mode is None:
        return
    centre, draws = choice.mode.centre, prior.draws(PRIOR_DRAWS, rng)
    if not np.any(prior.transformed & (centre.position < draws.min(axis=0) - FAR_FROM_PRIOR)):
        return
    usual = max(_log_prior(prior, draw) for draw in draws)
    if _log_prior(prior, centre.position) < usual - FAR_FROM_PRIOR:
        warn(
            f"The search ended with {prior.parameters.describe(centre.values)}, far closer to the "
            "end of a parameter's range than its prior allows for. The likelihood may grow without "
            "bound there, and the posterior then does not exist. That happens when readings equal "
            "a prediction exactly, as at a sensor's limit. Fix that parameter, bound its prior "
            "away from the end, or choose a prior on the scale of the data."
        )


def threshold_advice(problem: Problem) -> str:
    """For a noisy estimator; empty unless the transition is Gaussian and may be discontinuous."""
    trace = problem.traced()
    if not (trace and may_step(trace.transition.mean, trace.parents)):
        return ""
    return (
        "The transition's mean switches at a threshold in the state. If it jumps there, the "
        "estimate can be far noisier in places than tuning sees. Blend the two sides by "
        "scipy.special.expit((state - threshold) / width) instead."
    )


def warn_of_noise(choice: Choice) -> None:
    if choice.variance is None or not choice.at_limit:
        return
    sd = math.sqrt(choice.variance)
    effort = choice.estimator.effort_setting
    outcome = "the chains will stall" if sd > HOPELESS_SD else "the chains may mix slowly"
    warn(
        f"{choice.estimator!r} is at the limit of the {effort} that tuning takes, as the "
        f"log-likelihood estimate is noisy: its standard deviation is still {sd:.3g}, and "
        f"{outcome}. The usual causes are an outlier (see the `terms` and `particle_ess` of "
        "estimator.estimate), precise observations, a vague first state, or many states. Mend "
        f"that, or state more {effort}."
    )


def warn_of_no_gradient(reason: str, unused: object | None) -> None:
    """``unused`` is a Hessian approximator or a proposal that the user has stated."""
    note = "" if unused is None else f" So {unused!r} plays no part."
    warn(
        f"The model has no gradient, as {reason}. Local steps use the random walk, pMH0.{note}",
        UserWarning,
    )


def warn_of_no_shared_step(unused: object, *, noisy: bool) -> None:
    reason = "the filter's gradients are noisy" if noisy else "no parameter is shared"
    warn(
        f"{unused!r} plays no part: this panel is moved unit by unit, and {reason}. To move all "
        "parameters together, which is slower, state move='jumps' with a hessian, or an Ensemble.",
        UserWarning,
    )


def spell_seconds(seconds: float) -> str:
    for unit, size in ("days", 86_400), ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.2g} seconds"


def warn_of_length(plan: Plan, pace: float, passes: int, uses_gradient: bool) -> None:
    """``passes`` remain over all chains, at ``pace`` seconds each."""
    if passes * pace < VERY_LONG:
        return
    if plan.problem.untraceable:
        remedy = "The model runs on the NumPy path; compiled, it would be many times faster"
    elif not uses_gradient:
        remedy = "A random walk needs many draws; ask for fewer `draws` or `chains` for a trial"
    else:
        remedy = "Ask for fewer `draws` or `chains` for a trial"
    warn(
        f"This run will take about {spell_seconds(passes * pace)} of one core's time: it makes "
        f"{passes:,} passes of {plan.estimator!r} over {len(plan.problem.y):,} times, at "
        f"{spell_seconds(pace)} each. {remedy}. An `executor` spreads the chains over more cores, "
        "and a `checkpoint` lets you stop and resume.",
        UserWarning,
    )
