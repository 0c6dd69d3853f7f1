"""Large ragged panels, whose results have one dimension of rows.

``stored/result-3.nc`` is ``checks.brief(qn.Sampler("lgss"), scattered(500, 3), draws=8)``,
and ``stored/fit-2.nc`` is ``qn.maximum_likelihood("lgss", scattered(500, 3), seed=1)``.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.data import layouts
from qnmh_framework.data.series import read_series
from qnmh_framework.results.subset import fitted_data
from qnmh_framework.results.training import early_part
from tests.support import checks

PARAMS = {"mu": 0.0, "phi": 0.6, "sigma_v": 1.0}


def scattered(units, rows):
    """No two units share a time."""
    owners = np.repeat(np.arange(units), rows)
    times = owners + units * np.tile(np.arange(rows), units)
    return pd.Series(np.sin(times), pd.MultiIndex.from_arrays([owners, times]))


def test_only_a_grid_that_is_large_and_mostly_empty_is_given_up():
    def is_long(y):
        return layouts.is_long(read_series(y, None)[0].units)

    assert not is_long(scattered(100, 50))
    assert is_long(scattered(100, 51))
    assert not is_long(scattered(10, 6000))


def test_format_3():
    stored, y = xr.load_dataset(Path(__file__).parent / "stored" / "result-3.nc"), scattered(500, 3)
    assert stored.attrs["format_version"] == 3
    assert list(qn.summary(stored).index) == list(PARAMS)
    assert list(zip(stored["row-unit"].values, stored["time"].values, strict=True)) == list(y.index)
    np.testing.assert_allclose(stored["observed"], y)
    some = qn.smooth("lgss", stored.sel(unit=[9, 4]), 1, draws=2)["state"]
    assert some.dims == ("chain", "draw", "unit", "time")
    assert some["time"].values[some["has_row"][0]].tolist() == [9, 509, 1009]


@pytest.mark.slow
def test_a_maximum_likelihood_fit_of_format_2():
    fit = xr.load_dataset(Path(__file__).parent / "stored" / "fit-2.nc")
    assert fit.attrs["format_version"] == 2
    total = qn.filtered("lgss", fit)["log_density"].sum()
    assert total == pytest.approx(fit.attrs["log_likelihood"])


@pytest.mark.slow
def test_the_size_is_linear_in_the_rows_even_beside_one_long_unit():
    y = pd.concat([scattered(600, 2), scattered(1, 3000).rename({0: -1}, level=0)])
    steps = qn.filtered("lgss", PARAMS, y)
    assert steps.nbytes < 100 * len(y)
    alone = qn.filtered("lgss", PARAMS, y[-1])
    np.testing.assert_allclose(steps["state_mean"][steps["row-unit"] == -1], alone["state_mean"])


class Drift(qn.StateSpaceModel):
    row = qn.parameter(d.HalfNormal(1))  # no name is reserved for the long layout
    rate = qn.parameter(d.Normal(0, 1), per_unit=True)

    def initial(self, theta):
        return d.Normal(0, 1)

    def transition(self, theta, x, step):
        return d.Normal(x + theta.rate * step.dt + step.u, 0.3)

    def observation(self, theta, x, step):
        return d.Normal(x * np.array([1.0, -1.0]), theta.row)


def ragged():
    rng, start = np.random.default_rng(0), pd.Timestamp("2023-10-27", tz="Europe/Oslo")
    hours = {"oak": [0, 24, 72, 96, 120], "ash": [5], "elm": [24, 30, 36, 42]}
    y = pd.concat(
        {
            unit: pd.DataFrame(
                rng.normal(size=(len(own), 2)), start + pd.to_timedelta(own, "h"), ["up", "down"]
            )
            for unit, own in hours.items()
        }
    )
    y.iloc[1], y.iloc[7, 0] = np.nan, np.nan
    return y, pd.Series(rng.normal(size=len(y)), y.index)


Y, U = ragged()


def always_long(patch):
    patch.setattr(layouts, "LARGEST_SPARSE_GRID", 0)
    patch.setattr(layouts, "MOST_CELLS_PER_ROW", 0)


@pytest.fixture(scope="module")
def twins(tmp_path_factory):
    """One run on the grid, and the same in the long layout, from a file."""
    path = tmp_path_factory.mktemp("long") / "result.nc"
    grid = checks.brief(qn.Sampler(Drift()), Y, inputs=U, draws=400)
    with pytest.MonkeyPatch.context() as patch:
        always_long(patch)
        long = checks.brief(qn.Sampler(Drift()), Y, inputs=U, draws=400)
    long.to_netcdf(path)
    assert xr.load_dataset(path).identical(long)
    assert (grid.attrs["format_version"], long.attrs["format_version"]) == (2, 3)
    return grid, xr.load_dataset(path)


def assert_same_rows(long, grid):
    """Each row of the one is its cell of the other, and the other has no more."""
    assert long.sizes["panel-row"] == grid["has_row"].sum()
    cells = grid.sel(unit=long["row-unit"].variable, time=long["time"].variable)
    for name in {*grid.variables} - {"unit", "has_row"}:
        xr.testing.assert_equal(
            long[name].variable, (cells if "time" in grid[name].dims else grid)[name].variable
        )
        assert long[name].attrs == grid[name].attrs


def ahead(result):
    return qn.forecast(Drift(), result, 2, [0.5, 1.0], 1, draws=4)


DRAWN = {
    "smooth": lambda result: qn.smooth(Drift(), result, 1, draws=4),
    "forecast": ahead,
    "replicas": lambda result: qn.posterior_predictive(Drift(), result, 1, draws=4),
    "filtered": lambda result: qn.filtered(Drift(), result, draws=2, seed=1),
    "prior": lambda _: qn.prior_predictive(Drift(), Y.index, U, 1, draws=3),
    "simulate": lambda _: Drift().simulate({"row": 1.0}, Y.index, U, seed=1),
    "maximum": lambda _: qn.maximum_likelihood(Drift(rate=0.0), Y, U, seed=1),
}
UNEVEN = pytest.mark.filterwarnings("ignore:The times of the data follow no calendar")


@pytest.mark.slow
@UNEVEN
@pytest.mark.parametrize("units", [["oak", "ash", "elm"], ["elm", "oak"]])
@pytest.mark.parametrize("function", DRAWN)
def test_both_layouts_give_the_same(twins, function, units, monkeypatch, tmp_path):
    grid, long = (each.sel(unit=units) for each in twins)
    expected = DRAWN[function](grid)
    assert DRAWN[function](long).identical(expected)
    always_long(monkeypatch)
    DRAWN[function](long).to_netcdf(tmp_path / "drawn.nc")
    assert_same_rows(xr.load_dataset(tmp_path / "drawn.nc"), expected)


@pytest.mark.slow
def test_drawn_rows_are_selected_by_unit(twins, monkeypatch):
    always_long(monkeypatch)
    paths = DRAWN["smooth"](twins[1])
    assert paths.sel(unit=["ash", "elm"])["unit"].values.tolist() == ["ash", *["elm"] * 4]
    xr.testing.assert_equal(paths["state"].sel(unit="ash"), paths["state"][..., 5:6])
    assert paths["state"].groupby("unit").mean().sizes["unit"] == 3
    with pytest.raises(KeyError):
        paths.sel(unit=["ash", "yew"])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qnmh_framework.SamplingWarning")
def test_comparison(twins, monkeypatch):
    for result in twins:
        early, inputs = fitted_data(early_part(result, 0.5))
        np.testing.assert_array_equal(early.values, Y.iloc[[0, 1, 2, 5, 6, 7]])
        np.testing.assert_array_equal(inputs.values[:, 0], U.iloc[[0, 1, 2, 5, 6, 7]])
    on_grid, long = (dict.fromkeys("ab", (Drift(), each)) for each in twins)
    expected = qn.compare(on_grid, 1)
    always_long(monkeypatch)
    pd.testing.assert_frame_equal(qn.compare(long, 1), expected)


def drawn_lines(result):
    some, forecast = ["elm", "oak"], ahead(result)
    steps, paths = DRAWN["filtered"](result), DRAWN["smooth"](result)
    figures = [
        qn.plots.states(Drift(), result, seed=1, y=Y[1:], inputs=U),
        qn.plots.states(Drift(), result.sel(unit=some), states=paths, seed=1),
        qn.plots.forecast(result, forecast),
        qn.plots.forecast(result, forecast.sel(unit=["elm"])),
        qn.plots.residuals(steps),
        qn.plots.residuals(steps.sel(unit=["oak", "elm"])),
        qn.plots.overview(result),
    ]
    lines = [line.get_xydata() for each in figures for axes in each.axes for line in axes.lines]
    plt.close("all")
    return np.concatenate(lines)


@pytest.mark.slow
@UNEVEN
def test_both_layouts_draw_the_same(twins, monkeypatch):
    expected = drawn_lines(twins[0])
    always_long(monkeypatch)
    np.testing.assert_array_equal(drawn_lines(twins[1]), expected)


@pytest.mark.slow
@pytest.mark.parametrize("units", [["oak", "ash", "elm"], ["elm", "oak"], ["oak"]])
@pytest.mark.parametrize("long_replicas", [False, True])
def test_a_tree_takes_either_layout(twins, units, long_replicas, monkeypatch):
    if long_replicas:
        always_long(monkeypatch)
    wanted = Y.loc[units].to_numpy().ravel()
    for result in twins:
        result = result.sel(unit=units)
        tree = qn.to_datatree(result, posterior_predictive=DRAWN["replicas"](result))
        found = tree["observed_data"]["observed"]
        np.testing.assert_array_equal(np.ravel(found), wanted[~np.isnan(wanted)])
        assert tree["posterior_predictive"]["observed"].shape == (2, 4, *found.shape)
        assert tree["constant_data"]["inputs"].count() == len(U.loc[units])


@pytest.mark.slow
def test_check_model(monkeypatch):
    always_long(monkeypatch)
    qn.testing.check_model(Drift(), inputs=U)
