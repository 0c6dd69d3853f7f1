"""A guided estimate that is precise and wrong is found out. Each fault is planted in the filter."""

import numpy as np
import pytest

import qnmh_framework as qn
from qnmh_framework.estimators.guided.estimator import GuidedLikelihood
from qnmh_framework.tuning.choice import EstimatorTuner
from tests.support import checks
from tests.support.maps import MAPS

pytestmark = pytest.mark.usefixtures("in_this_process")
RICKER = MAPS["Ricker"]
Y = RICKER.data(25)
FAULTS = {"a cliff": lambda sigma: 200.0 * (sigma < 0.33), "a slope": lambda sigma: 4 * sigma}


def plant(monkeypatch, shortfall):
    run = GuidedLikelihood._run_particles
    monkeypatch.setattr(
        GuidedLikelihood,
        "_run_particles",
        lambda self, *rest: run(self, *rest) - shortfall(self.theta[1]),
    )


def fit(estimator=None, **settings):
    return qn.Sampler(RICKER.model, estimator).run(Y, **{"chains": 1, "seed": 1} | settings)


@pytest.fixture(scope="module")
def posterior():
    table = qn.summary(fit("guided", draws=12_000))
    return {name: (row["mean"], row["sd"]) for name, row in table.iterrows()}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_stated_filter_warns(fault, monkeypatch):
    plant(monkeypatch, FAULTS[fault])
    with pytest.warns(qn.SamplingWarning, match="GuidedFilter misses.*Use BootstrapFilter"):
        assert fit("guided").attrs["estimator"].startswith("GuidedFilter")


def test_a_default_run_changes_filter_and_discards_its_draws(monkeypatch, posterior, tmp_path):
    plant(monkeypatch, FAULTS["a cliff"])
    monkeypatch.setattr(EstimatorTuner, "_is_beaten", lambda *_: False)  # leave it to the audit
    with pytest.warns(UserWarning, match="begins again with BootstrapFilter"):
        result = fit(draws=5000, checkpoint=tmp_path / "run.nc")
    assert result.attrs["estimator"].startswith("BootstrapFilter")
    checks.assert_posterior(result, posterior, 0.2, 0.2)
    assert fit(draws=5000, checkpoint=tmp_path / "run.nc").equals(result)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(3))
def test_a_sound_filter_raises_no_alarm(seed):
    assert fit(seed=seed).attrs["estimator"].startswith("GuidedFilter")


@pytest.mark.filterwarnings("ignore:.*begins again")
def test_a_state_whose_sign_is_hidden_gets_the_bootstrap_filter():
    kitagawa = MAPS["Kitagawa"]
    y = kitagawa.data(20)
    result = qn.Sampler(kitagawa.model).run(y, chains=1, seed=1)
    assert result.attrs["estimator"].startswith("BootstrapFilter")
    means = {name: result[name].mean().item() for name in kitagawa.params}
    assert np.median(result["log_likelihood_estimate"]) > kitagawa.log_likelihood(y, **means) - 4
