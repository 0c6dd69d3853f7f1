"""From the user's arguments to a plan: what was left out is decided here, once."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from ..aliases import Array
from ..errors import NotApplicableError, warn
from ..estimators import BootstrapFilter, GuidedFilter, Kalman, LikelihoodEstimator, Problem
from ..posterior.prior import Prior
from ..proposals import Proposal, QuasiNewton, RandomWalk
from ..tuning.choice import EstimatorTuner
from .forewarning import warn_of_noise
from .plan import RunPlan, stream

CHOOSABLE: dict[str, Any] = {
    kind.__name__: kind for kind in (Kalman, GuidedFilter, BootstrapFilter)
}


def read_starts(prior: Prior, initial: Any, chains: int) -> Array:
    """Unconstrained starting points, one row a chain, with NaN where none is given."""
    several = isinstance(initial, Sequence) and all(isinstance(part, Mapping) for part in initial)
    if several and len(initial) != chains:
        raise ValueError(f"initial has {len(initial)} entries for {chains} chains. Give one each.")
    starts = []
    for given in initial if several else [{} if initial is None else initial] * chains:
        values = prior.layout.pack(given, partial=True)
        starts.append(prior.position(values))
        outside = ~np.isnan(values) & ~np.isfinite(starts[-1])
        for name, place in prior.layout.slices.items():
            if outside[place].any():
                raise ValueError(
                    f"The initial value {name}={given[name]} is not strictly inside the support "
                    f"of its prior, {prior.layout.free[name]!r}."
                )
    return np.array(starts)


def default_warmup(proposal: Proposal, size: int) -> int:
    """Every slot needs its share, and a random walk is slow."""
    return max(1000 * (1 if proposal.uses_gradient else max(2, size)), 30 * proposal.slots(size))


def default_draws(plan: RunPlan) -> int:
    proposal, size = plan.proposal, plan.problem.size
    if not proposal.uses_gradient:
        return max(2500 * max(2, size), 60 * proposal.slots(size))
    dear = isinstance(plan.estimator, BootstrapFilter)
    return max(2500 if dear else 4000, 60 * proposal.slots(size))


@attrs.frozen(eq=False, kw_only=True)
class Request:
    """A run as the user stated it."""

    problem: Problem
    prior: Prior
    estimator: LikelihoodEstimator | None
    proposal: Proposal | None
    warmup: int | None
    starts: Array

    @property
    def climb(self) -> bool:
        """A stated start is kept if the scale is stated too, or if there is no warm-up."""
        proposal = self.proposal or QuasiNewton()
        scaled = (
            proposal.stated_covariance(self.problem.size) is not None or proposal.filling_step()
        )
        return bool(np.isnan(self.starts).any() or not (scaled or self.warmup == 0))

    def _no_gradient(self, estimator: LikelihoodEstimator) -> str | None:
        reason = estimator.bind(self.problem).no_gradient
        if reason and self.proposal and self.proposal.uses_gradient:
            raise NotApplicableError(
                f"{type(self.proposal).__name__} needs gradients, and {type(estimator).__name__} "
                f"has none for this model: {reason}. Leave the proposal out, or use 'pmh0'."
            )
        return reason

    def _proposal(self, no_gradient: bool) -> Proposal:
        return self.proposal or (RandomWalk() if no_gradient else QuasiNewton())

    def decide(self, seed: int, instead: LikelihoodEstimator | None = None) -> dict[str, Any]:
        """The decisions as JSON, so that a resumed run makes none of them again.

        ``instead`` takes the place of an estimator that was chosen, and has proved wrong.
        """
        estimator = instead or self.estimator
        if estimator:
            self._no_gradient(estimator)
        scout = EstimatorTuner(
            self.problem, self.prior, self.starts[0], self.climb, stream(seed, 0)
        )
        choice = scout.choose(estimator)
        warn_of_noise(choice)
        tuned = choice.variance is not None
        reason = self._no_gradient(choice.estimator)
        if reason and not self.proposal:
            warn(
                f"The model has no gradient, as {reason}. Using the random walk, pMH0.", UserWarning
            )
        proposal = self._proposal(bool(reason))
        warmup = default_warmup(proposal, self.problem.size) if self.warmup is None else self.warmup
        return {
            "seed": seed,
            "warmup": warmup,
            "estimator": type(choice.estimator).__name__,
            "particles": getattr(choice.estimator, "particles", None) if tuned else None,
            "log_likelihood_sd": None if choice.variance is None else math.sqrt(choice.variance),
            "random_walk": bool(reason),
            "may_shorten": self.proposal is None and not reason,  # a stated one stays as it is
            "scouted": choice.bulk.centre.position.tolist() if choice.bulk else None,
            "peaks": [peak.tolist() for peak in scout.peaks],
        }

    def plan(self, decisions: dict[str, Any]) -> RunPlan:
        estimator: Any = self.estimator or CHOOSABLE[decisions["estimator"]]()
        if decisions["particles"]:
            estimator = attrs.evolve(estimator, particles=decisions["particles"])
        return RunPlan(
            problem=self.problem,
            prior=self.prior,
            estimator=estimator,
            proposal=self._proposal(decisions["random_walk"]),
            seed=decisions["seed"],
            warmup=decisions["warmup"],
            starts=self.starts,
            climb=self.climb,
            scouted=np.array(decisions["scouted"] or self.starts[0]),
            may_shorten=decisions.get("may_shorten", False),
            peaks=np.reshape(decisions.get("peaks", []), (-1, self.problem.size)),
        )
