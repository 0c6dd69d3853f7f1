"""White noise that either of a model's two noises could explain."""

import warnings

import numpy as np
import pytest

import qnmh_framework as qn
from qnmh_framework.distributions import Exponential, Normal, Uniform
from qnmh_framework.moves.kernels import independence
from tests.support import checks, oracles, structured
from tests.support.spies import Spy

pytestmark = pytest.mark.slow
Y = np.random.default_rng(1).normal(0, 2.4, (80, 3))


@pytest.fixture(scope="module")
def exact():
    """The mean and the sd of sigma, by quadrature."""
    return oracles.two_noises_posterior(Y)["sigma"]


def test_default_runs_cover_both_arms(exact):
    """A chain in 40 or so covers one arm thinly, and the run's ESS then shows it."""
    sampler = qn.Sampler(structured.Several(3))
    rows = [qn.summary(sampler.run(Y, seed=seed)).loc["sigma"] for seed in range(5)]
    assert np.median([row["ess"] for row in rows]) > 1000
    for row in rows:
        assert abs(row["mean"] - exact[0]) < 4 * exact[1] / np.sqrt(row["ess"])
        assert row["sd"] == pytest.approx(exact[1], rel=0.1)


@pytest.mark.usefixtures("in_this_process")
def test_a_noisy_likelihood_is_explored_too(exact):
    result = qn.Sampler(structured.Several(3), Spy(0.5)).run(Y, chains=2, draws=10_000, seed=1)
    assert abs(result["sigma"].mean() - exact[0]) < 0.2 * exact[1]


@pytest.mark.usefixtures("short_segments")
def test_a_run_that_stops_while_it_explores_resumes_bit_for_bit(tmp_path):
    settings = {"chains": 1, "warmup": 768, "draws": 300, "seed": 1}
    path, model = tmp_path / "run.nc", structured.Several(3)
    failing = Spy(failing_call=2400, failure=KeyboardInterrupt())
    with pytest.raises(KeyboardInterrupt) as stopped:
        checks.brief(qn.Sampler(model, failing), Y, checkpoint=path, **settings)
    assert "explore" in [entry.name for entry in stopped.traceback]
    whole = checks.brief(qn.Sampler(model, Spy()), Y, **settings)
    assert checks.brief(qn.Sampler(model, Spy()), Y, checkpoint=path, **settings).equals(whole)


@pytest.mark.usefixtures("in_this_process")
def test_a_run_that_misses_an_arm_nearly_always_says_so(exact, monkeypatch):
    """Without exploration every run misses it, and about one in sixteen is silent."""
    monkeypatch.setattr(independence, "POOR_ACCEPTANCE", 0.0)
    silent = 0
    for seed in range(8):
        with warnings.catch_warnings(record=True, action="always") as said:
            result = qn.Sampler(structured.Several(3)).run(Y, seed=seed)
        silent += not said and abs(result["sigma"].mean() - exact[0]) > 0.2 * exact[1]
    assert silent <= 2


class Shared(qn.StateSpaceModel):
    """The same model and priors, in polar coordinates."""

    phi = qn.parameter(Uniform(-1, 1))
    variance = qn.parameter(Exponential(0.5))
    angle = qn.parameter(Uniform(0, np.pi / 2))

    def initial(self, theta):
        return Normal(np.zeros(3), 1)

    def transition(self, theta, x, step):
        return Normal(theta.phi * x, np.sqrt(theta.variance) * np.cos(theta.angle))

    def observation(self, theta, x, step):
        return Normal(x, np.sqrt(theta.variance) * np.sin(theta.angle))


def test_a_total_and_a_share_give_the_whole_posterior(exact):
    result = qn.Sampler(Shared()).run(Y, seed=1)
    sigma = np.sqrt(result["variance"]) * np.cos(result["angle"])
    assert abs(sigma.mean() - exact[0]) < 0.08 * exact[1]
    assert sigma.std() == pytest.approx(exact[1], rel=0.05)
