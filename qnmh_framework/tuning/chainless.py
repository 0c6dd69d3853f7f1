"""Choosing an estimator for work that runs no chain, such as a fit or the evidence."""

from collections.abc import Callable

import numpy as np

from ..aliases import Array
from ..estimators import LikelihoodEstimator, Problem
from ..posterior.posterior import PosteriorRecipe
from ..posterior.prior import Prior
from .choice import Choice, EstimatorTuner


def choose_estimator(
    problem: Problem,
    prior: Prior,
    stated: LikelihoodEstimator | None,
    start: Array,
    rng: np.random.Generator,
    *,
    searches: bool,
    announce: Callable[[str], None] = lambda phase: None,
) -> Choice:
    """Such work evaluates in batches, in this process, and can do without a gradient."""
    tuner = EstimatorTuner(
        problem=problem,
        prior=prior,
        start=start,
        searches=searches,
        batches=True,
        needs_gradient=False,
        rng=rng,
        make_target=PosteriorRecipe.target,
        announce=announce,
    )
    return tuner.choose(stated)
