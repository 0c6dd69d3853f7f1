import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import dates
from scipy import stats

import qnmh_framework as qn
from tests.support import checks, oracles, zoo

Y = zoo.CASES["linear"].data(30)[0]
LANES = "chain", "draw"


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    return qn.Sampler("lgss").run(Y, seed=1)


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


def band(collection, places):
    corners = collection.get_paths()[0].vertices
    return np.array([np.sort(corners[corners[:, 0] == x, 1])[[0, -1]] for x in places]).T


def test_volatility_is_the_figure_of_the_states(result):
    paths = qn.smooth("lgss", result, 1, draws=10)
    for plot in qn.plots.states, qn.plots.volatility:
        lower = plot("lgss", result, states=paths, probability=0.8, seed=1).axes[1]
        np.testing.assert_allclose(lower.lines[0].get_ydata(), paths["state"].mean(LANES))
        expected = paths["state"].quantile([0.1, 0.9], LANES)
        np.testing.assert_allclose(band(lower.collections[0], range(30)), expected)


def test_the_states_of_newer_data():
    model = qn.models.LinearGaussian(mu=qn.distributions.Normal(0.2, 1e-6), phi=0.5, sigma_v=1.0)
    fit = checks.brief(qn.Sampler(model), Y[:10], draws=500)
    paths = qn.smooth(model, fit, 1, y=Y)
    means, sds = oracles.dense_smoother(Y, oracles.linear_system(**zoo.AR))
    for given in paths, None:
        upper, lower = qn.plots.states(model, fit, states=given, y=Y, seed=0).axes
        np.testing.assert_array_equal(upper.lines[0].get_ydata(), Y)
        np.testing.assert_allclose(lower.lines[0].get_ydata(), means.ravel(), atol=0.1)
        top = band(upper.collections[0], range(30))[1]
        np.testing.assert_allclose(top, (means + 1.96 * np.hypot(sds, 0.5)).ravel(), atol=0.15)
    with pytest.raises(ValueError, match="pass the same ones here"):
        qn.plots.states(model, fit, states=paths)
    with pytest.raises(ValueError, match="draws that the result lacks"):
        qn.plots.states(model, fit.isel(draw=slice(5)), states=paths, y=Y)
    with pytest.raises(TypeError, match=r"qn\.smooth returns"):
        qn.plots.states(model, fit, states=fit)


def test_the_fan_follows_the_last_of_the_data(result):
    newer = pd.Series(np.r_[Y, 1.0, np.nan, 2.0], pd.date_range("2020-01-01", periods=33))
    ahead = qn.forecast("lgss", result, 3, seed=1, y=newer, draws=50)
    (axes,) = qn.plots.forecast(result, ahead, y=newer, history=5, probabilities=[0.5, 0.9]).axes
    np.testing.assert_array_equal(axes.lines[0].get_xdata(), newer.index[-5:])
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), newer[-5:])
    days = dates.date2num(pd.date_range("2020-02-03", periods=3))
    ordered = np.sort(ahead["observed"].values.reshape(200, 3), axis=0)
    for drawn, ranks in zip(axes.collections, ([9, 189], [49, 149]), strict=True):
        np.testing.assert_array_equal(band(drawn, days), ordered[ranks])
    np.testing.assert_array_equal(axes.lines[1].get_ydata(), ordered[99])


def test_a_fan_without_a_calendar_is_drawn_by_row(result):
    uneven = pd.Series(Y[:6], pd.Timestamp("2020") + pd.to_timedelta([0, 1, 5, 17, 19, 40], "D"))
    with pytest.warns(UserWarning):
        ahead = qn.forecast("lgss", result, 2, seed=1, y=uneven, draws=5)
    (axes,) = qn.plots.forecast(result, ahead, y=uneven).axes
    assert [list(line.get_xdata()) for line in axes.lines] == [list(range(6)), [6, 7]]


def test_mistakes_with_a_fan(result):
    ahead = qn.forecast("lgss", result, 2, seed=1, y=Y[:10], draws=5)
    with pytest.raises(ValueError, match=r"starts at 10.*its y"):
        qn.plots.forecast(result, ahead)
    with pytest.raises(TypeError, match="first argument"):
        qn.plots.forecast("lgss", result)
    with pytest.raises(TypeError, match=r"qn\.forecast returns"):
        qn.plots.forecast(result, result)
    with pytest.raises(ValueError, match="between 0 and 1"):
        qn.plots.forecast(result, ahead, probabilities=[50])
    ahead["observed"][0, 0] = np.nan
    with pytest.warns(qn.SamplingWarning, match="1 of 20 forecasts"):
        qn.plots.forecast(result, ahead, y=Y[:10])


@pytest.fixture(scope="module")
def panel():
    parts = {"a": pd.Series(Y[:12]), "b": pd.Series(Y[12:17], range(3, 8)), "c": pd.Series(Y[17:])}
    parts["a"].iloc[4:6] = np.nan
    model = qn.models.LinearGaussian()
    return parts, checks.brief(qn.Sampler(model), pd.concat(parts))


def test_each_unit_has_its_own_fan(panel):
    parts, fit = panel
    ahead = qn.forecast("lgss", fit, 1, seed=1, draws=5).sel(unit=["c", "b"])
    for unit, axes in zip("cb", qn.plots.forecast(fit, ahead).axes, strict=True):
        assert axes.get_title() == f"unit {unit!r}"
        np.testing.assert_array_equal(axes.lines[0].get_ydata(), parts[unit])
        end = parts[unit].index[-1] + 1
        median = np.sort(ahead["observed"].sel(unit=unit, time=end).values.ravel())[4]
        np.testing.assert_array_equal(axes.lines[1].get_xydata(), [[end, median]])


def test_the_states_of_other_units(panel):
    parts, fit = panel
    other = pd.concat({"z": parts["c"], "b": parts["b"]})
    figure = qn.plots.states("lgss", fit, y=other, seed=1)
    assert figure.axes[0].get_title() == "unit 'z'"
    np.testing.assert_array_equal(figure.axes[1].lines[0].get_ydata(), parts["b"])


def test_a_lag_spans_gaps_and_never_two_units(panel):
    parts, fit = panel
    found = qn.filtered("lgss", fit, draws=2)
    _, middle, right = qn.plots.residuals(found, lags=6).axes
    cells = found["residual"].to_series().dropna()
    centred = (cells - cells.mean()).to_dict()
    products = [
        [
            z * centred[unit, t + lag]
            for (unit, t), z in centred.items()
            if (unit, t + lag) in centred
        ]
        for lag in range(1, 7)
    ]
    expected = [sum(each) / (len(cells) * cells.var(ddof=0)) for each in products]
    np.testing.assert_allclose(middle.lines[-1].get_ydata(), expected)
    widths = [1.96 * len(each) ** 0.5 / len(cells) for each in products]
    np.testing.assert_allclose(middle.patches[0].get_data().values, widths, rtol=1e-4)
    assert len(right.lines[0].get_xdata()) == sum(part.count() for part in parts.values())


def test_infinite_residuals_keep_their_place(result):
    found = qn.filtered("lgss", result, y=np.nan_to_num(Y), draws=2)
    values = found["residual"].values
    values[[3, 7]] = np.inf, -np.inf
    figure = qn.plots.residuals(found)
    figure.canvas.draw()
    left, middle, right = figure.axes
    assert [list(line.get_xdata()) for line in left.lines[1:3]] == [[3], [7]]
    assert np.isfinite(middle.lines[-1].get_ydata()).all()
    expected = np.c_[stats.norm.ppf((np.arange(30) + 0.5) / 30), np.sort(values)]
    np.testing.assert_allclose(right.lines[0].get_xydata(), expected[1:-1])
    largest = band(right.collections[0], right.lines[1].get_xdata()[-1:]).ravel()
    np.testing.assert_allclose(stats.norm.cdf(largest) ** 30, [0.025, 0.975])
    values[:] = np.nan
    assert qn.plots.residuals(found).axes[1].texts[0].get_text() == "too few residuals"
    with pytest.raises(TypeError, match=r"qn\.filtered\(model, result\)"):
        qn.plots.residuals(result)


def made_up(**shapes):
    rng = np.random.default_rng(0)
    return xr.Dataset(
        {
            name: ((*LANES, *sides), rng.normal(size=(2, 50, *sides.values())))
            for name, sides in shapes.items()
        }
    )


def along_the_bottom(figure):
    return [axes.get_xlabel() for axes in figure.axes if axes.get_xlabel()]


def test_pairs_show_the_draws_and_their_correlation():
    draws = made_up(a={}, b={})
    _, both, _ = qn.plots.pairs(draws).axes
    a, b = (draws[name].values.ravel() for name in "ab")
    np.testing.assert_array_equal(both.lines[0].get_xydata(), np.c_[a, b])
    assert both.get_title("right") == f"r = {stats.pearsonr(a, b)[0]:.2f}"


def test_which_pairs_are_shown():
    draws = made_up(own={"unit": 20}, corr={"i": 2, "j": 2}, beta={"k": 2})
    corr = draws["corr"].values
    corr[..., 1, 0], corr[..., 0, 0], corr[..., 1, 1] = corr[..., 0, 1], 1, 1
    figure = qn.plots.pairs(draws)
    assert along_the_bottom(figure)[:4] == ["corr[0, 1]", "beta[0]", "beta[1]", "own[0]"]
    assert figure.texts[0].get_text().startswith("The first 8 of 23")
    assert along_the_bottom(qn.plots.pairs(draws, ["own[7]", "corr"])) == ["own[7]", "corr[0, 1]"]
    assert along_the_bottom(qn.plots.pairs(draws, "beta")) == ["beta[0]", "beta[1]"]
    mistakes = {"own": "20 elements", "corr[0, 0]": "is constant", "bta": "Did you mean 'beta'"}
    for name, message in mistakes.items():
        with pytest.raises(ValueError, match=message):
            qn.plots.pairs(draws, [name])
