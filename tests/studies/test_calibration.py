"""Simulation-based calibration: a draw from the prior has a uniform rank in its own posterior."""

import warnings

import numpy as np
import pytest
from scipy import stats

import qnmh_framework as qn

REPLICATES, KEPT, BINS = 300, 39, 10


def ranks(name, estimator, seed):
    prior = qn.prior_predictive(name, 80, seed=seed, draws=1).isel(chain=0, draw=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qn.SamplingWarning)
        result = qn.Sampler(name, estimator).run(
            prior["observed"].values, chains=1, draws=2500, seed=seed
        )
    thinned = result.isel(chain=0, draw=np.linspace(0, result.sizes["draw"] - 1, KEPT).astype(int))
    return {key: int((thinned[key].values < prior[key].item()).sum()) for key in result.data_vars}


@pytest.mark.parametrize(
    ("name", "estimator"),
    [("lgss", "kalman"), ("sv-leverage", "bootstrap"), ("sv-leverage", "guided")],
)
def test_ranks_are_uniform(name, estimator, pool):
    runs = list(pool.map(lambda seed: ranks(name, estimator, seed), range(REPLICATES)))
    p_values = {}
    for key in runs[0]:
        counts = np.bincount([run[key] * BINS // (KEPT + 1) for run in runs], minlength=BINS)
        p_values[key] = round(float(stats.chisquare(counts).pvalue), 3)
    print(f"\n{name}, {estimator}: chi-squared p-values {p_values}")
    assert min(p_values.values()) > 0.002
