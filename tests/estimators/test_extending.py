"""An estimator of one's own is tuned, chosen, audited and asked for paths, like a built-in."""

import attrs
import numpy as np
import pytest
import xarray as xr

import qnmh_framework as qn
from qnmh_framework.estimators import Cost, Evaluations, Kalman, Likelihood, Problem
from tests.support import checks, zoo

pytestmark = pytest.mark.usefixtures("in_this_process")
Y = zoo.CASES["linear"].data(30)[0]
RETURNS = zoo.CASES["leverage"].data(30)[0]


class Blurred(Likelihood):
    """Another likelihood, with a known variance and a shortfall. Its paths are its effort."""

    def __init__(self, inner, length, effort, spread, shortfall):
        self.inner, self.length, self.effort, self.shortfall = inner, length, effort, shortfall
        self.variance = spread / effort

    def evaluate(self, values, rng, gradient):
        found = self.inner.evaluate(values, rng, gradient)
        error = (
            rng.normal(-self.variance / 2, self.variance**0.5) - self.shortfall * values[-1] ** 2
        )
        return found._replace(log_likelihood=found.log_likelihood + error)

    def sample_path(self, values, rng):
        return np.full((self.length, 1), float(self.effort))


@attrs.frozen(kw_only=True)
class Averaging(qn.LikelihoodEstimator):
    copies: int | None = None
    spread: float = 300.0
    shortfall: float = 0.0

    effort_setting = "copies"
    price, inner = 1.0, Kalman()

    def cost(self, problem):
        return Cost(price=self.price, first_effort=64)

    def smoother(self, problem):
        return self.with_effort(3 * self.copies)

    def rival(self, problem):
        return self.inner

    def bind(self, problem):
        inner = self.inner.bind(problem)
        return Blurred(inner, len(problem.y), self.copies or 100, self.spread, self.shortfall)


class Cheap(Averaging):
    price, inner = 1e-3, qn.estimators.GuidedFilter(particles=64)


class Dear(Cheap):
    price = 100.0


class Low(Cheap):
    def bind(self, problem):
        return Blurred(self.inner.bind(problem), len(problem.y), self.copies or 100, 1.0, 200.0)


class Choosy(Cheap):
    def obstacle(self, problem):
        return "it never does"


class Exact(Kalman):
    pass


def test_its_effort_is_tuned_and_recorded():
    result = checks.brief(qn.Sampler("lgss", Averaging()), Y)
    assert result.attrs["particles"] == pytest.approx(300, rel=0.5)  # for a variance of 1
    assert f"copies={result.attrs['particles']}" in result.attrs["estimator"]


@pytest.mark.filterwarnings("ignore:.*Averaging misses")
def test_advice_names_its_own_setting():
    with pytest.warns(qn.SamplingWarning, match=r"try copies=\d+"):
        qn.Sampler("lgss", Averaging(copies=20)).run(Y, draws=500, seed=1)


def test_its_smoother_serves_a_stored_result(tmp_path):
    checks.brief(qn.Sampler("lgss", Averaging(copies=500)), Y).to_netcdf(tmp_path / "result.nc")
    result = xr.load_dataset(tmp_path / "result.nc")
    assert (qn.smooth("lgss", result, draws=2)["state"] == 1500).all()
    unknown = result.assign_attrs(estimator_class="NoLongerInstalled")
    by_kalman = qn.smooth("lgss", result, 1, draws=2, estimator="kalman")
    assert qn.smooth("lgss", unknown, 1, draws=2).equals(by_kalman)


def test_its_rival_audits_it():
    with pytest.warns(qn.SamplingWarning, match="Averaging misses.*Use Kalman"):
        qn.Sampler("lgss", Averaging(copies=3000, shortfall=2.0)).run(Y, chains=1, seed=1)


@pytest.mark.parametrize(
    ("candidate", "chosen"),
    [
        ("Cheap", "Cheap"),
        ("Dear", "GuidedFilter"),
        ("Low", "GuidedFilter"),
        ("Choosy", "GuidedFilter"),
    ],
)
def test_a_candidate_is_chosen_if_it_is_cheapest_and_right(install, candidate, chosen, tmp_path):
    install("offer", f"mine = {__name__}:{candidate}", "candidates")
    sampler, path = qn.Sampler("sv-leverage"), tmp_path / "run.nc"
    result = checks.brief(sampler, RETURNS, chains=1, checkpoint=path)
    assert result.attrs["estimator_class"] == chosen
    assert checks.brief(sampler, RETURNS, chains=1, checkpoint=path).equals(result)


def test_an_exact_candidate_wins_and_a_broken_one_only_warns(install):
    install("offer", f"exact = {__name__}:Exact\ngone = no_such_module:Filter", "candidates")
    with pytest.warns(UserWarning, match="'gone' is left out"):
        assert checks.brief(qn.Sampler("lgss"), Y).attrs["estimator_class"] == "Exact"


def test_a_batch_is_its_rows_taken_one_at_a_time():
    likelihood = qn.estimators.BootstrapFilter(particles=20).bind(Problem("lgss", Y))
    rows = np.array([[0.2, 0.5, 1.0], [0.0, 0.5, -1.0], [1.0, 0.9, 0.3]])
    batch, rng = (
        likelihood.evaluate_batch(rows, np.random.default_rng(0), True),
        np.random.default_rng(0),
    )
    singly = [likelihood.evaluate(row, rng, True) for row in rows]
    np.testing.assert_array_equal(batch.log_likelihoods, [each.log_likelihood for each in singly])
    np.testing.assert_array_equal(batch.gradients, [each.gradient for each in singly])
    assert np.isnan(batch.log_likelihoods).tolist() == [False, True, False]


def test_a_biased_batch_fails_the_check(monkeypatch):
    def evaluate_batch(self, values, rng, gradient):
        found = Likelihood.evaluate_batch(self, values, rng, gradient)
        return Evaluations(log_likelihoods=found.log_likelihoods + 0.01)

    kind = type(Kalman().bind(Problem("lgss", Y)))
    monkeypatch.setattr(kind, "evaluate_batch", evaluate_batch)
    with pytest.raises(AssertionError, match="A batch is biased"):
        qn.testing.check_estimator("kalman")
