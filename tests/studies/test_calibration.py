"""Simulation-based calibration: a draw from the prior has a uniform rank in its own posterior."""

import warnings

import numpy as np
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework.distributions import Gamma, HalfNormal, LogNormal, Normal, Poisson, Uniform
from tests.support import structured

REPLICATES, KEPT, BINS = 300, 39, 10
BRIEF, BRIEF_REPLICATES = {"draws": 1000, "warmup": 640}, 200


class Gompertz(qn.StateSpaceModel):
    """A log-normal transition, from a first state that is not."""

    memory = qn.parameter(Uniform(0, 1))
    sigma = qn.parameter(HalfNormal(0.3))

    def initial(self, theta):
        return Gamma(3, 2)

    def transition(self, theta, x, step):
        return LogNormal(theta.memory * np.log(x), theta.sigma)

    def observation(self, theta, x, step):
        return Poisson(5 * x)


class NoisyRate(structured.RootVolatility):
    def observation(self, theta, x, step):
        return Normal(x, 0.3)


MODELS = {
    "regimes": structured.Regimes(),
    "volatile trend": structured.VolatileTrend(),
    "noisy rate": NoisyRate(),
    "Gompertz": Gompertz(),
    "seasonal": structured.Structural(4),
    "seasonal counts": structured.SeasonalCounts(6, 0.5, drift=HalfNormal(0.1), law=0.0),
    "three series": structured.Several(3),
}
# In the last, either noise may be near zero, and a brief run seldom reaches those two tails.
EASY = MODELS.keys() - {"three series"}


def ranks(name, estimator, seed):
    length, settings = (40, BRIEF) if name in EASY else (80, {"draws": 2500})
    name = MODELS.get(name, name)
    inputs = np.zeros(length) if isinstance(name, structured.SeasonalCounts) else None
    prior = qn.prior_predictive(name, length, inputs, seed=seed, draws=1).isel(chain=0, draw=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qn.SamplingWarning)
        result = qn.Sampler(name, estimator).run(
            prior["observed"].values, inputs=inputs, chains=1, seed=seed, **settings
        )
    thinned = result.isel(chain=0, draw=np.linspace(0, result.sizes["draw"] - 1, KEPT).astype(int))
    below = {key: (thinned[key].values < prior[key].values).sum(axis=0) for key in result.data_vars}
    return {f"{key}{list(at) or ''}": n for key in below for at, n in np.ndenumerate(below[key])}


@pytest.mark.parametrize(
    ("name", "estimator"),
    [
        ("lgss", "kalman"),
        ("sv-leverage", "bootstrap"),
        ("sv-leverage", "guided"),
        ("regimes", "discrete"),
        ("volatile trend", "marginal"),
        ("noisy rate", "tabulated"),
        ("noisy rate", "guided"),
        ("Gompertz", "guided"),
        ("seasonal", "kalman"),
        ("seasonal counts", "guided"),
        ("three series", "kalman"),
    ],
)
def test_ranks_are_uniform(name, estimator, pool):
    count = BRIEF_REPLICATES if name in EASY else REPLICATES
    runs = list(pool.map(lambda seed: ranks(name, estimator, seed), range(count)))
    p_values = {}
    for key in runs[0]:
        counts = np.bincount([run[key] * BINS // (KEPT + 1) for run in runs], minlength=BINS)
        p_values[key] = round(float(stats.chisquare(counts).pvalue), 3)
    print(f"\n{name}, {estimator}: chi-squared p-values {p_values}")
    assert min(p_values.values()) > 0.002
