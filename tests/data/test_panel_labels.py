"""Which level of a panel's index is the time, and what becomes of the units' labels."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import qnmh_framework as qn
from qnmh_framework.data.series import read_series

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PARAMS = {"mu": 0.0, "phi": 0.6, "sigma_v": 1.0}
YEARS, IDS, COUNT = [2011, 2012, 2013, 2014], [7, 3, 12], [0, 1, 2, 3]
DAYS = pd.date_range("2022-05-01", periods=4)
TEXTS = DAYS.strftime("%Y-%m-%d")
VALUES = np.random.default_rng(0).normal(size=(3, 4))


def panel(units, times, names=(None, None)):
    values = VALUES[: len(units), : len(times)]
    return pd.Series(values.ravel(), pd.MultiIndex.from_product([units, times], names=names))


def time_first(times, units, names=(None, None)):
    return panel(units, times, names[::-1]).swaplevel().sort_index(level=0, sort_remaining=False)


def assert_three_units_of_four(y):
    table, _ = read_series(y, None)
    assert np.diff(table.units.edges).tolist() == [4, 4, 4]
    assert sorted(table.values.reshape(3, 4).tolist()) == sorted(VALUES.tolist())


def test_the_likelihood_of_a_panel_whose_years_come_first():
    covariance = 0.6 ** abs(np.subtract.outer(COUNT, COUNT)) / (1 - 0.6**2) + 0.5**2 * np.eye(4)
    y = time_first(YEARS, IDS, ("year", "firm"))
    found = qn.estimators.Kalman().estimate("lgss", y, PARAMS).log_likelihood
    assert found == pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(VALUES).sum())


@pytest.mark.parametrize(
    ("times", "units", "names"),
    [
        (YEARS, IDS, ("YEAR", "ID")),
        (YEARS, IDS, ("FiscalYear", "companyId")),
        (COUNT, IDS, ("Period", "subject_no")),
        (COUNT, IDS, ("days_in_hospital", "patients")),
        (COUNT, IDS, ("Time", "Unit")),
        (COUNT, list("abc"), ("month", None)),
        (DAYS, IDS, (None, None)),
        (DAYS.to_period("D"), IDS, ("Datum", "Nummer")),
        (pd.CategoricalIndex(DAYS), IDS, (None, None)),
        (DAYS.date, IDS, (None, "store")),
        (TEXTS, IDS, ("date", "store")),
        (TEXTS, list("abc"), (None, None)),
    ],
)
def test_an_index_that_says_that_time_comes_first(times, units, names):
    assert_three_units_of_four(time_first(times, units, names))


@pytest.mark.parametrize(
    ("units", "times", "names"),
    [
        (IDS, COUNT, (None, None)),
        (IDS, YEARS, (None, None)),
        (IDS, YEARS, ("firm", "year")),
        (IDS, COUNT, ("trial", None)),
        (IDS, COUNT, ("group", "id")),
        (IDS, COUNT, ("time_series_id", "k")),
        (IDS, COUNT, (None, "patient_day")),
        ([2001, 2002, 2003], COUNT, (None, None)),
        ([2001, 2002, 2003], [1, 2, 3, 4], ("id", None)),
        (["2001", "2002", "2003"], [1, 2, 3, 4], (None, None)),
        (["1-1-1", "1-1-2", "1-2-1"], COUNT, (None, None)),
        (["before", "during", "after"], COUNT, ("period", "k")),
        (YEARS[:3], COUNT, ("year", "day_of_year")),
        (YEARS[:3], COUNT, ("birth_year", "age")),
        (YEARS[:3], DAYS, ("year", None)),
        (YEARS[:3], [0.5, 1.0, 1.5, 2.0], ("year", None)),
        (DAYS[:3], COUNT, ("date", "hour")),
        (DAYS[:3], COUNT, ("unit", None)),
        (TEXTS[:3], COUNT, ("batch", None)),
    ],
)
def test_an_ordinary_panel_is_left_alone(units, times, names):
    assert_three_units_of_four(panel(units, times, names))


@pytest.mark.parametrize(
    ("times", "names", "units_read"),
    [
        (YEARS, ("year", "gvkey"), 3),
        (YEARS, ("year", None), 4),
        (YEARS, (None, None), 4),
        ([202111, 202112, 202201, 202202], (None, None), 4),
        (COUNT, ("Jahr", "firm"), 4),
        (TEXTS, (None, None), 4),
    ],
)
def test_a_doubt_about_the_order_is_told_and_can_be_settled(times, names, units_read):
    y = time_first(times, IDS, names)
    with pytest.warns(UserWarning, match=f"read as {units_read} units.*rename_axis"):
        assert len(read_series(y, None)[0].units) == units_read
    assert_three_units_of_four(y.rename_axis(["time", "unit"]))
    assert len(read_series(y.rename_axis(["unit", "time"]), None)[0].units) == 4


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("elm", "elm "),
        ("elm", "\telm"),
        ("red elm", "red\N{NO-BREAK SPACE} elm"),
        ("elm", "\ufeffelm"),
        ("\u00e9rable", "e\u0301rable"),
        (12, "12"),
    ],
)
def test_units_that_look_alike(one, other):
    with pytest.warns(UserWarning, match="look the same"):
        table, _ = read_series(panel([one, "ash", other], COUNT), None)
    assert table.units.labels.tolist() == [one, "ash", other]


def test_stripping_the_spaces_joins_a_unit_and_case_tells_units_apart():
    y = panel(["AA", "Aa", "aa"], COUNT)
    stray = y.set_axis(pd.MultiIndex.from_tuples([(u + " " * (t > 1), t) for u, t in y.index]))
    with pytest.warns(UserWarning, match=r"'AA' and 'AA '.*rename\(index=str.strip"):
        steps = qn.filtered("lgss", PARAMS, stray)
    assert len(read_series(steps["observed"], None)[0].units) == 6  # told once is enough
    assert_three_units_of_four(stray.rename(index=str.strip, level=0))


def with_categories(y):
    """Some are unused, and their order is not that of the values."""
    levels = (y.index.get_level_values(k) for k in (0, 1))
    spare = "yew", y.index[0][1] + 10 * (y.index[1][1] - y.index[0][1])
    return y.set_axis(
        [
            pd.CategoricalIndex(level, [extra, *level.unique()[::-1]], ordered=True)
            for level, extra in zip(levels, spare, strict=True)
        ]
    )


def long_table(y):
    return y.rename_axis(["unit", "time"]).reset_index()


def arrow_backed(y):
    pytest.importorskip("pyarrow")
    return long_table(y).convert_dtypes(dtype_backend="pyarrow").set_index(["unit", "time"])


def from_dask(y):
    return pytest.importorskip("dask.dataframe").from_pandas(long_table(y), npartitions=3)


FORMS = {
    "categories": with_categories,
    "nullable": lambda y: long_table(y).convert_dtypes().set_index(["unit", "time"]),
    "backed by Arrow": arrow_backed,
    "Arrow": lambda y: pytest.importorskip("pyarrow").table(y.to_frame()),
    "Arrow, categories": lambda y: pytest.importorskip("pyarrow").table(
        long_table(y).astype({"unit": "category"}).set_index(["unit", "time"])
    ),
    "Arrow, columns": lambda y: pytest.importorskip("pyarrow").table(long_table(y)),
    "pandas, columns": long_table,
    "polars": lambda y: pytest.importorskip("polars").from_pandas(long_table(y)),
    "lazy polars": lambda y: (
        pytest.importorskip("polars").from_pandas(long_table(y).astype({"unit": "category"})).lazy()
    ),
    "Dask, columns": from_dask,
    "Dask, grouped": lambda y: from_dask(y).groupby(["unit", "time"], sort=True)["height"].mean(),
}


@pytest.mark.slow
@pytest.mark.parametrize("times", [YEARS, DAYS.tz_localize("Asia/Tokyo")], ids=["years", "dates"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_panel_reads_alike(form, times):
    y = panel(["ash", "elm", "oak"], times).rename("height").iloc[:-1]
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        found, expected = read_series(FORMS[form](y), FORMS[form](2 * y)), read_series(y, 2 * y)
    for ours, plain in zip(found, expected, strict=True):
        np.testing.assert_array_equal(ours.values, plain.values)
        np.testing.assert_array_equal(ours.timeline.instants, plain.timeline.instants)
        assert ours.units.labels.tolist() == ["ash", "elm", "oak"]
        assert (ours.columns, ours.timeline.zone) == (["height"], plain.timeline.zone)
    assert found[1].row_shape in [(), (1,)]


@pytest.mark.parametrize(
    ("first", "dtype", "engine"),
    [
        (2**53 + 1, "int64", "h5netcdf"),
        (2**53 + 1, "Int64", "h5netcdf"),
        (2**53 + 1, "category", "h5netcdf"),
        (2**63 + 1, "uint64", "h5netcdf"),
        (2**70 + 1, "object", "h5netcdf"),
    ],
)
def test_large_labels_survive_a_file(first, dtype, engine, tmp_path):
    labels = [first, first + 1, first + 2]
    steps = qn.filtered("lgss", PARAMS, panel(pd.Index(labels, dtype), COUNT))
    steps.to_netcdf(tmp_path / "steps.nc", engine=engine)
    table, _ = read_series(xr.load_dataset(tmp_path / "steps.nc")["observed"], None)
    assert list(map(int, table.units.labels)) == labels
