import inspect

import numpy as np
import pytest
from scipy import linalg

import qnmh_framework as qn
from qnmh_framework.distributions import Normal
from qnmh_framework.sampling import explanation
from tests.support import checks, zoo

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def short_pilot(monkeypatch):
    monkeypatch.setattr(explanation, "PILOT_SECONDS", 0.05)


def last_line(method):
    lines, first = inspect.getsourcelines(method)
    return f"{inspect.getsourcefile(method)}, line {first + len(lines) - 1}: `{lines[-1].strip()}`"


def test_an_exact_filter_needs_no_excuse():
    y, _ = zoo.CASES["linear"].data(30)
    y[3] = np.nan
    text = qn.Sampler(zoo.Linear()).explain(y)
    assert "1 series at 30 times, with 1 value missing" in text
    assert "Kalman(). It is exact" in text
    assert "nothing faster" not in text
    assert repr(text) == text
    assert 0 < text.seconds < np.inf


@pytest.mark.parametrize(
    ("name", "method", "reason"),
    [
        ("Poisson", "observation", "its observation distribution is not Gaussian"),
        ("leverage", "transition", "the mean of its transition is not linear in the state"),
    ],
)
def test_it_names_the_filter_that_runs_and_the_line_that_rules_out_kalmans(name, method, reason):
    case = zoo.CASES[name]
    (y, inputs), sampler = case.data(60), qn.Sampler(case.model)
    text = sampler.explain(y, inputs)
    assert f"{reason}.\n    See {last_line(getattr(case.model, method))}" in text
    assert (
        repr(text.estimator) == checks.brief(sampler, y, inputs=inputs, seed=0).attrs["estimator"]
    )


def test_a_stated_filter_is_told_of_a_better_one():
    text = qn.Sampler(zoo.Linear(), "bootstrap").explain(zoo.CASES["linear"].data(30)[0])
    assert "Kalman applies; leave `estimator` out" in text


def test_a_line_that_stops_the_compiler_is_shown_with_its_remedy():
    class Continuous(zoo.Linear):
        def transition(self, theta, x, step):
            return Normal(linalg.expm(-theta.sigma_v * np.ones((2, 2)))[0, 0] * x, 1.0)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(explanation, "_seconds_for_a_chain", lambda plan, iterations: 1.0)
        text = qn.Sampler(Continuous(mu=0.0, phi=0.5)).explain(np.array([0.1, 0.4, -0.2]))
    assert last_line(Continuous.transition) in text
    assert "qn.dynamics.discretise" in text


class Threshold(zoo.Linear):
    def transition(self, theta, x, step):
        return Normal(np.where(x < theta.mu, 2.0, -2.0) + theta.phi * x, theta.sigma_v)


def test_a_threshold_is_named_before_a_run_and_when_it_fails():
    y = Threshold().simulate(zoo.AR, 60, seed=1)["observed"]
    sampler = qn.Sampler(Threshold(), qn.estimators.BootstrapFilter(particles=3))
    assert "switches at a threshold" in sampler.explain(y)
    advice = r"as in Sampler\(model, BootstrapFilter\(particles=\d+.*switches at a threshold"
    with pytest.warns(qn.SamplingWarning, match=advice):
        sampler.run(y, draws=300, warmup=300, seed=1)
    assert "threshold" not in qn.Sampler(zoo.Linear(), sampler.estimator).explain(y)
