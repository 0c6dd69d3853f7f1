import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qnmh_framework as qn
from qnmh_framework.diagnostics import weights
from qnmh_framework.distributions import Normal
from qnmh_framework.estimators import BootstrapFilter, GuidedFilter
from tests.benchmarks import published
from tests.support import checks, marginals, reference, zoo
from tests.support.marginals import Y

pytestmark = pytest.mark.slow


def fitted(model, y, **settings):
    return model, checks.brief(qn.Sampler(model), y, **{"draws": 500, "warmup": None} | settings)


def assert_evidence(found, exact, largest_error=0.02):
    assert 0 < found.standard_error < largest_error
    assert abs(found.log_evidence - exact) < 4 * found.standard_error


@pytest.fixture(scope="module")
def fit():
    return fitted(marginals.two_unknowns(), Y)


@pytest.mark.parametrize(
    "estimator", [None, GuidedFilter(), BootstrapFilter(particles=200)], ids=str
)
def test_the_evidence_is_that_of_quadrature_with_each_filter(fit, estimator):
    found = qn.evidence(*fit, seed=1, estimator=estimator)
    assert_evidence(found, marginals.log_evidence_by_quadrature(Y), 0.03)


def test_a_stored_random_walk_will_do(tmp_path):
    model = marginals.two_unknowns()
    checks.brief(qn.Sampler(model, proposal="pmh0"), Y, draws=400).to_netcdf(tmp_path / "walk.nc")
    found = qn.evidence(model, xr.load_dataset(tmp_path / "walk.nc"), seed=1)
    assert_evidence(found, marginals.log_evidence_by_quadrature(Y))


def test_the_stated_error_covers_the_truth_as_often_as_it_should(fit):
    exact = marginals.log_evidence_by_quadrature(Y)
    found = [qn.evidence(*fit, seed=seed) for seed in range(40)]
    errors = np.array([(each.log_evidence - exact) / each.standard_error for each in found])
    checks.assert_mean(errors, 0.0)
    assert 0.65 < errors.std() < 1.35  # three of its standard errors


def test_a_prior_of_the_users_need_not_be_normalised():
    class Unnormalised(Normal):
        def log_density(self, x):
            return -0.5 * x**2

    model = zoo.Linear(mu=Unnormalised(0, 1), phi=0.5, sigma_v=1.0)
    assert_evidence(qn.evidence(*fitted(model, Y), seed=1), marginals.log_evidence_of_mean(Y))


def panel(units, length=8):
    table = np.random.default_rng(units).normal(0.5, 1.3, (units, length))
    return table, pd.DataFrame(table).stack().rename_axis(["unit", "time"])


@pytest.mark.parametrize("units", [4, 40])
def test_the_evidence_and_score_of_a_hierarchy_are_gaussian_densities(units):
    table, y = panel(units)
    fit, exact = fitted(marginals.unit_means(), y), marginals.log_evidence_of_units(table)
    row = qn.compare({"one": fit, "same": fit}, seed=1).loc["one"]
    assert abs(row["log_evidence"] - exact) < 4 * row["standard_error"] < 0.12
    score = exact - marginals.log_evidence_of_units(table[:, :2])
    assert abs(row["predictive_score"] - score) < 4 * row["predictive_error"]


@pytest.mark.parametrize(
    ("name", "exact"),
    [("paper", -763.157), ("ozone", -564.587), ("bitcoin", -1649.996), ("polio", -274.393)],
)
def test_the_evidence_of_published_models(name, exact):
    case = published.CASES[name]
    y, inputs = case.read()
    found = qn.evidence(*fitted(case.model, y, inputs=inputs), seed=1)
    print(name, found)
    assert found.log_evidence == pytest.approx(exact, abs=0.05)


def test_another_model_is_refused(fit):
    with pytest.raises(ValueError, match="Pass the model that was fitted"):
        qn.evidence(marginals.unknown_mean(), fit[1])


def test_a_comparison_has_the_exact_evidences_probabilities_and_scores():
    phis = {"true": 0.5, "slow": 0.7, "negative": -0.5}
    fits = {name: fitted(marginals.unknown_mean(phi=phi), Y) for name, phi in phis.items()}
    table = qn.compare(fits, seed=1)
    exact, early = (
        pd.Series({name: marginals.log_evidence_of_mean(y, phi=phi) for name, phi in phis.items()})
        for y in (Y, Y[:15])
    )
    assert list(table.index) == list(exact.sort_values(ascending=False).index)
    assert (abs(table["log_evidence"] - exact) < 4 * table["standard_error"]).all()
    assert (abs(table["predictive_score"] - (exact - early)) < 4 * table["predictive_error"]).all()
    odds = np.exp(exact - exact.max())[table.index]
    np.testing.assert_allclose(table["probability"], odds / odds.sum(), rtol=0.05)
    np.testing.assert_allclose(table["difference"], np.log(odds), atol=0.05)


def test_a_vague_prior_that_decides_is_named():
    fits = {str(scale): fitted(marginals.unknown_mean(scale), Y) for scale in (1.0, 1e4)}
    with pytest.warns(qn.SamplingWarning, match=r"vague prior decides.*'10000.0'.* of mu alone"):
        table = qn.compare(fits, seed=1)
    assert table["difference"].min() < -8
    assert np.ptp(table["predictive_score"]) < 0.5


@pytest.mark.parametrize(
    "other", [Y[:-1], 100 * Y, np.append(Y[:-1], np.nan)], ids=["short", "scaled", "gap"]
)
def test_results_on_different_data_are_refused(fit, other):
    with pytest.raises(ValueError, match="'a' and 'b' were fitted to different data"):
        qn.compare({"a": fit, "b": fitted(fit[0], other, draws=20, warmup=20)})


def test_bad_arguments_of_compare_are_explained(fit):
    for fits in {"a": fit}, {"a": fit[1], "b": fit[1]}, [fit, fit]:
        with pytest.raises(TypeError, match="two or more models, each with its result"):
            qn.compare(fits)
    with pytest.raises(ValueError, match="training is a share"):
        qn.compare({"a": fit, "b": fit}, training=20)


def test_the_sp500_prefers_leverage():
    y = 100 * reference.spy()[:1500]
    fits = {"plain": fitted(published.Volatility(), y), "leverage": fitted(zoo.Leverage(), y)}
    table = qn.compare(fits, seed=1)
    print(table.to_string())
    assert table.loc["leverage", "probability"] > 0.999
    assert table["predictive_score"].idxmax() == "leverage"


def test_doubts_name_their_model(fit, monkeypatch):
    model, good = fit
    first = next(iter(good.data_vars))
    apart = good.assign({first: good[first] + 0.2 * good["chain"]})
    with pytest.warns(qn.SamplingWarning, match=r"The run of 'apart' failed its checks \(R-hat"):
        qn.compare({"good": fit, "apart": (model, apart)}, seed=1)
    monkeypatch.setattr(weights, "misses_mass", lambda found: True)
    with pytest.warns(qn.SamplingWarning) as said:
        qn.compare({"a": fit, "b": fit}, seed=1)
    assert {str(each.message)[:21] for each in said} == {f"For '{k}': The evidence" for k in "ab"}
    assert said[0].filename == __file__
