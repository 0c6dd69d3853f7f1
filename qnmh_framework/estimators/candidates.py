"""The estimators that a sampler may choose when none is stated.

A plugin joins them with an entry point in the group ``qnmh_framework.candidates``.
"""

from ..errors import NotApplicableError, warn
from ..registry import BUILT_IN, plugin_names, resolve
from .base import LikelihoodEstimator
from .problem import Problem

FAMILY = "candidates"


def built_in_candidates() -> list[LikelihoodEstimator]:
    return [resolve(FAMILY, LikelihoodEstimator, name) for name in BUILT_IN[FAMILY]]


def _plugins(problem: Problem) -> list[LikelihoodEstimator]:
    """Those that apply. Nobody asked for a broken one by name, so it only warns."""
    found = []
    for name in plugin_names(FAMILY):
        try:
            candidate = resolve(FAMILY, LikelihoodEstimator, name)
            if candidate.obstacle(problem) is None:
                found.append(candidate)
        except Exception as error:
            warn(f"The candidate {name!r} is left out, as it raised {error!r}.", UserWarning)
    return found


def applicable_candidates(problem: Problem) -> list[LikelihoodEstimator]:
    """Plugins first, and then the built-in ones from the most specialised to the most general."""
    obstacles = {candidate: candidate.obstacle(problem) for candidate in built_in_candidates()}
    found = [*_plugins(problem), *(each for each, reason in obstacles.items() if reason is None)]
    if not found:
        reasons = (f"{type(each).__name__}: {reason}." for each, reason in obstacles.items())
        raise NotApplicableError(
            f"No estimator applies to {type(problem.model).__name__}. {' '.join(reasons)}"
        )
    return found


def is_exact(estimator: LikelihoodEstimator, problem: Problem) -> bool:
    """Whether it has neither noise nor an effort to tune."""
    return estimator.cost(problem) is None and not estimator.bind(problem).noisy


def exact_smoother(problem: Problem) -> LikelihoodEstimator | None:
    """The smoother of an exact candidate, which is better than any particle filter's."""
    exact = (each for each in applicable_candidates(problem) if is_exact(each, problem))
    return next(filter(None, (each.smoother(problem) for each in exact)), None)


def general_smoother(problem: Problem, effort: int | None) -> LikelihoodEstimator:
    """For a run whose estimator names none: that of the most general candidate."""
    *_, general = applicable_candidates(problem)
    if effort and general.cost(problem):
        general = general.with_effort(effort)
    return general.smoother(problem) or general
