"""Looking beyond a poor fit, by adaptive multiple importance sampling (Cornuet and others, 2012).

Slots that began on one arm of a sharply bent posterior seldom step round the bend, and a fit to
their visits never jumps there. Wide jumps do land there now and then. Their importance weights show
the mass, a Student mixture is fitted to it, and the next round looks around that.
"""

from collections.abc import Callable

import attrs
import numpy as np

from ..aliases import Array
from .flow import AutoregressiveFlow
from .mixture import DefensiveMixture, StudentMixture, fit_mixture
from .sample import WeightedSample

ROUNDS, LEAST_ROUNDS = 8, 3  # it gives up after the latter, unless the mixture beats the flow
WIDE_SHARE, WIDE_WIDTH = 0.3, 1.5  # of one Student distribution over all that is known
HALO_SHARE, HALO_WIDTH = 0.3, 2.0  # of wider copies of the components, which creep along a ridge
OWN_SHARE = 0.3  # of the components as they are; the flow has the tenth that is left
MOST_COMPONENTS, POINTS_PER_COORDINATE = 6, 5  # the latter are the effective points that each needs
FINAL_SHARES = 0.3, 0.5, 0.7, 0.85  # that the mixture may end with; the flow always keeps some
LEAST_GAIN = 0.05  # nats for each point, for a mixture to be worth its cost


def best_share(tried: DefensiveMixture, unseen: WeightedSample) -> float:
    """For the mixture, judged on points that it was not fitted to; 0 if it adds nothing."""
    if not (len(tried.students) and len(unseen)):
        return 0.0

    def score(students: StudentMixture) -> float:
        logs = DefensiveMixture(tried.flow, students).log_density(unseen.positions)
        return float(np.average(np.fmax(logs, -np.inf), weights=unseen.weights))

    scores = {share: score(tried.students.scaled(share)) for share in FINAL_SHARES}
    best = max(scores, key=scores.__getitem__)
    return best if scores[best] > score(StudentMixture.none()) + LEAST_GAIN else 0.0


def _searching(found: StudentMixture, centre: Array, root: Array) -> StudentMixture:
    wide = StudentMixture.single(WIDE_SHARE, centre, WIDE_WIDTH * root)
    if not len(found):
        return wide.scaled(WIDE_SHARE + HALO_SHARE)
    return wide.joined(found.scaled(OWN_SHARE)).joined(found.scaled(HALO_SHARE, HALO_WIDTH))


def explore(
    flow: AutoregressiveFlow,
    known: WeightedSample,
    sample_from: Callable[[DefensiveMixture], WeightedSample],
    rng: np.random.Generator,
) -> StudentMixture:
    """The components to add to a flow that was fitted to ``known``; there may be none.

    If there are some, the last round has tried the draws as they will be.
    """
    none = found = sources = StudentMixture.none(len(flow.order))
    if (root := known.root()) is None:
        return none
    students, positions, log_targets = _searching(none, known.mean(), root), [], []
    for done in range(1, ROUNDS + 1):
        new = sample_from(source := DefensiveMixture(flow, students))
        positions.append(new.positions)
        log_targets.append(new.log_weights + source.log_density(new.positions))
        # Against the mixture of all rounds' sources, so that an early fluke shrinks later
        sources = sources.joined(students)
        pooled = DefensiveMixture(flow, attrs.evolve(sources, shares=sources.shares / done))
        seen = WeightedSample.weighed(np.vstack(positions), np.hstack(log_targets), pooled)
        share = best_share(DefensiveMixture(flow, found), seen[-len(new) :].effective())
        if done >= LEAST_ROUNDS and not share:
            return none
        seen = seen.effective()
        count = min(int(seen.weights.sum() / (POINTS_PER_COORDINATE * len(root))), MOST_COMPONENTS)
        if count and (spread := seen.root()) is not None:
            found = fit_mixture(seen, count, spread, rng)
            students = _searching(found, seen.mean(), spread)
        if done >= ROUNDS - 1:
            students = found.scaled(share)
    return students
