import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import qnmh_framework as qn
from tests.support import checks, oracles, zoo

Y = zoo.CASES["linear"].data(30)[0]


@pytest.fixture(scope="module")
def result():
    yield qn.Sampler("lgss").run(Y, seed=1)
    plt.close("all")


def test_the_prior_is_drawn_over_the_posterior(result):
    x, density = qn.plots.posterior(result, "sigma_v", model="lgss").lines[-1].get_data()
    np.testing.assert_allclose(density, stats.gamma(2, scale=0.5).pdf(x))


def test_the_trace_is_in_iteration_order(result):
    np.testing.assert_array_equal(
        qn.plots.trace(result, "mu").lines[1].get_ydata(), result.sortby("iteration")["mu"][1]
    )


def test_autocorrelation_peaks_at_the_memory(result):
    by_iteration, by_slot, _ = (
        line.get_ydata() for line in qn.plots.autocorrelation(result, "mu").lines
    )
    assert np.argmax(by_iteration[1:]) + 1 == result.attrs["memory"]
    assert by_slot[1] == pytest.approx(by_iteration[result.attrs["memory"]], abs=0.03)


def test_the_band_is_that_of_a_new_observation():
    model = qn.models.LinearGaussian(mu=qn.distributions.Normal(0.2, 1e-6), phi=0.5, sigma_v=1.0)
    figure = qn.plots.volatility(model, qn.Sampler(model).run(Y, seed=1), seed=0)
    corners = figure.axes[0].collections[0].get_paths()[0].vertices
    means, sds = oracles.dense_smoother(Y, oracles.linear_system(**zoo.AR))
    upper = [corners[corners[:, 0] == t, 1].max() for t in range(30)]
    np.testing.assert_allclose(upper, (means + 1.96 * np.hypot(sds, 0.5)).ravel(), atol=0.12)


def test_vectors_get_a_panel_for_each_element():
    case = zoo.CASES["local trend"]
    result = checks.brief(qn.Sampler(case.model), Y)
    assert qn.plots.overview(result, model=case.model).axes[3].get_xlabel() == "scales[1]"
    assert len(qn.plots.volatility(case.model, result, seed=0).axes) == 3


def test_mistakes(result, monkeypatch):
    with pytest.raises(ValueError, match="Did you mean 'sigma_v'"):
        qn.plots.trace(result, "sigma")
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"qnmh-framework\[plots\]"):
        qn.plots.overview(result)
