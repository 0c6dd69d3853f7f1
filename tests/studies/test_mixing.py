"""How well the defaults mix, which curvature is best, and whether the reported ESS is true."""

import warnings

import arviz
import numpy as np
import pandas as pd
import pytest

import qnmh_framework as qn
from qnmh_framework.distributions import Normal
from qnmh_framework.estimators import BootstrapFilter
from qnmh_framework.hessians import DampedLBFGS
from qnmh_framework.proposals import QuasiNewton
from tests.support import reference, zoo

CURVATURES = {
    "geometric-mean": "geometric-mean",
    "least-squares": "least-squares",
    "damped-lbfgs": "damped-lbfgs",
    "damped, from least squares": DampedLBFGS(start="least-squares"),
    "damped, from the identity": DampedLBFGS(start=1.0),
    "sr1": "sr1",
}
PROBLEMS = {
    "paper, Kalman": lambda: ("lgss", None, reference.paper_series(), None),
    "paper, bootstrap": lambda: (
        "lgss",
        BootstrapFilter(particles=1000),
        reference.paper_series(),
        None,
    ),
    "Bitcoin, guided": lambda: ("sv-leverage", None, reference.bitcoin(), None),
    "Bitcoin, bootstrap": lambda: (
        "sv-leverage",
        BootstrapFilter(particles=600),
        reference.bitcoin(),
        None,
    ),
    "polio, guided": lambda: (zoo.Polio(), None, reference.polio(), zoo.seasons(168)),
}


@pytest.mark.parametrize("problem", PROBLEMS)
def test_curvatures(problem, pool):
    model, estimator, y, inputs = PROBLEMS[problem]()
    found, draws = {}, 2500 if inputs is None else 4800
    for name, hessian in CURVATURES.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", qn.SamplingWarning)
            sampler = qn.Sampler(model, estimator, QuasiNewton(hessian=hessian))
            found[name] = qn.diagnose(
                sampler.run(y, inputs=inputs, draws=draws, seed=1, executor=pool)
            )
    table = pd.DataFrame(found).T[["acceptance_rate", "inefficiency", "r_hat", "longest_stall"]]
    print(f"\n{problem}\n{table.round(3)}")
    limit = {"paper, Kalman": 3, "paper, bootstrap": 12}.get(problem, 25)
    assert table.loc["geometric-mean", "inefficiency"] <= limit
    assert table.loc["damped-lbfgs", "r_hat"] < 1.02


class Funnel(qn.StateSpaceModel):
    """The data put the product near zero, so the effect's sd falls twentyfold along the scale."""

    log_scale = qn.parameter(Normal(0, 1))
    effect = qn.parameter(Normal(0, 1))

    def initial(self, theta):
        return Normal(0, 0.5)

    def transition(self, theta, x, step):
        return Normal(0, 0.5)

    def observation(self, theta, x, step):
        return Normal(theta.effect * np.exp(theta.log_scale) + x, 0.5)


NOISY = BootstrapFilter(particles=100)
REPLICATED = {
    "default": lambda: (qn.Sampler("lgss"), reference.paper_series()),
    "default, noisy": lambda: (qn.Sampler("lgss", NOISY), reference.paper_series()[:50]),
    "default, funnel": lambda: (qn.Sampler(Funnel()), np.zeros(100)),
    "quasi-Newton": lambda: (qn.Sampler("lgss", proposal="qn"), reference.paper_series()),
    "the paper's step": lambda: (
        qn.Sampler("lgss", proposal=QuasiNewton(memory=20, step_size=0.5)),
        reference.paper_series(),
    ),
    "quasi-Newton, noisy": lambda: (qn.Sampler("lgss", NOISY, "qn"), reference.paper_series()[:50]),
}


@pytest.mark.parametrize("name", REPLICATED)
def test_reported_ess_is_the_true_one(name, pool):
    """The true ESS is the posterior's variance over that of the replicates' means."""
    (sampler, y), replicates = REPLICATED[name](), 400
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", qn.SamplingWarning)
        result = sampler.run(y, chains=replicates, draws=3000, seed=1, executor=pool)
    true = (result.var() / result.mean("draw").var(ddof=1)).to_pandas()
    runs = [result.isel(chain=[k]) for k in range(replicates)]
    ours = pd.DataFrame([qn.summary(run)["ess"] for run in runs]).median()
    theirs = pd.DataFrame(
        [{k: arviz.ess(run[k].values) for k in true.index} for run in runs]
    ).median()
    table = pd.DataFrame({"true": true, "ours": ours / true, "ArviZ": theirs / true})
    print(f"\n{name}\n{table.round(2)}")
    assert np.all(abs(ours / true - 1) < 0.3)
    assert np.all(abs(theirs / true - 1) < 0.3)
