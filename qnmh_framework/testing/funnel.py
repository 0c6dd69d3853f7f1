"""A target whose skew reveals faults of a chain that a Gaussian would hide."""

import math

import attrs
import numpy as np
from scipy.special import digamma

from ..aliases import Array, Seed, Value
from ..diagnostics.mixing import effective_size
from ..distributions import Distribution, Gamma, Normal
from ..errors import held_doubts
from ..estimators import Evaluation, Likelihood, LikelihoodEstimator, Problem
from ..models import StateSpaceModel, Step
from ..models.parameters import Theta, parameter
from ..moves import Move
from ..sampler import Sampler
from .verdicts import require, require_near

WIDTH, LEAST_ESS = 3.0, 100


class Funnel(StateSpaceModel):
    """With the likelihood below: tau ~ Gamma(2, 1), and v ~ N(0, 1 / tau)."""

    tau = parameter(Gamma(2, 1))
    v = parameter(Normal(0, WIDTH))

    def initial(self, theta: Theta) -> Distribution:
        return Normal(0, 1)

    def transition(self, theta: Theta, x: Value, step: Step) -> Distribution:
        return Normal(0, 1)

    def observation(self, theta: Theta, x: Value, step: Step) -> Distribution:
        return Normal(x, 1)


class FunnelLikelihood(Likelihood):
    """The funnel over the prior of v, with errors that leave its estimate unbiased."""

    def __init__(self, noise: float) -> None:
        self.noise, self.noisy = noise, noise > 0

    def evaluate(self, values: Array, rng: np.random.Generator, gradient: bool) -> Evaluation:
        (tau, v), (a, b, c) = values.tolist(), (self.noise * rng.standard_normal(3)).tolist()
        precision = tau - 1 / WIDTH**2
        exact = 0.5 * (math.log(tau) - precision * v * v)
        slope = [0.5 * (1 / tau - v * v) + b / tau, -precision * v + c]
        return Evaluation(exact + a - self.noise**2 / 2, np.array(slope))


@attrs.frozen(kw_only=True)
class FunnelEstimator(LikelihoodEstimator):
    """``noise`` is the standard deviation of those errors."""

    noise: float

    def bind(self, problem: Problem) -> Likelihood:
        return FunnelLikelihood(self.noise)


def require_invariance(move: Move, noise: float, draws: int, seed: Seed) -> None:
    """Fail unless a chain has the funnel's moments."""
    with held_doubts():
        sampler = Sampler(Funnel(), FunnelEstimator(noise=noise), move=move)
        result = sampler.run([0.0], draws=draws, chains=1, seed=seed, progress=False)
    tau, v = result["tau"].values, result["v"].values
    moments = {
        "tau": (tau, 2.0),
        "log(tau)": (np.log(tau), digamma(2)),
        "(tau - 2)^2": ((tau - 2) ** 2, 2.0),
        "v sqrt(tau)": (v * np.sqrt(tau), 0.0),
        "v^2 tau": (v * v * tau, 1.0),
    }
    sizes = {name: effective_size(values) for name, (values, _) in moments.items()}
    for name, (values, expected) in moments.items():
        what = f"The chain leaves the target: the mean of {name}"
        require_near(values.mean(), values.std() / math.sqrt(sizes[name]), expected, what)
    ess = min(sizes.values())
    require(ess >= LEAST_ESS, f"It mixes too slowly to be judged: ESS {ess:.0f}. Raise `draws`.")
