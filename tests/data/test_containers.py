import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qnmh_framework as qn
from qnmh_framework.distributions import Normal
from tests.support import checks, oracles, reference, zoo

VALUES = np.array([1.0, -2.0, np.nan, 3.0, 0.0])
DATES = pd.to_datetime(["2020-01-09", "2020-01-10", "2020-01-13", "2020-02-03", "2021-01-04"])
SERIES = pd.Series(VALUES, DATES)
EXACT = oracles.dense_log_likelihood(VALUES, oracles.linear_system(**zoo.AR))


def log_likelihood(y, model="lgss", inputs=None, params=zoo.AR):
    return qn.estimators.Kalman().estimate(model, y, params, inputs).log_likelihood


def spelt(spelling):
    return pd.Series(VALUES, DATES.strftime(spelling))[::-1]


UNDATED = {
    "list": VALUES.tolist(),
    "tuple with None": (1, -2, None, 3, 0),
    "float32": VALUES.astype(np.float32),
    "column": VALUES[:, None],
    "masked ints": np.ma.array([1, -2, 99, 3, 0], mask=np.isnan(VALUES)),
    "nullable floats": pd.Series(VALUES, dtype="Float64"),
    "nullable ints": pd.Series(VALUES, dtype="Int64").to_frame(),
    "reversed by the user": pd.Series(VALUES[::-1])[::-1],
    "labels": pd.Series(VALUES, list("edcba")),
    "DataArray": xr.DataArray(VALUES),
}
DATED = {
    "Series": SERIES,
    "frame": SERIES.to_frame("y"),
    "DataArray": xr.DataArray(VALUES, {"date": DATES}),
    "DataArray, time last": xr.DataArray(VALUES[None], {"k": ["a"], "date": DATES}),
    "newest first": SERIES[::-1],
    "shuffled": SERIES.iloc[[2, 0, 4, 1, 3]],
    "time zone": SERIES.tz_localize("Europe/Stockholm"),
    "periods": SERIES.to_period("D")[::-1],
    "date objects": pd.Series(VALUES, DATES.date)[::-1],
    **{
        s: spelt(s)
        for s in (
            "%Y-%m-%d",
            "%Y/%m/%d",
            "%Y%m%d",
            "%d.%m.%Y",
            "%m/%d/%Y",
            "%d/%m/%y",
            "%b %d, %Y",
            "%d-%b-%y",
            "%Y-%m-%d %H:%M:%S",
        )
    },
}


@pytest.mark.parametrize("name", UNDATED)
def test_containers(name):
    assert log_likelihood(UNDATED[name]) == pytest.approx(EXACT)


@pytest.mark.parametrize("name", DATED)
def test_dates_give_the_order_and_are_kept(name):
    assert log_likelihood(DATED[name]) == pytest.approx(EXACT)
    result = checks.brief(qn.Sampler("lgss"), DATED[name], chains=1, draws=5, warmup=0)
    np.testing.assert_array_equal(result["time"], DATES)
    np.testing.assert_array_equal(result["observed"], VALUES)


def test_quarters_and_months_as_text():
    for labels in (
        ["2021Q1", "2020Q4", "2020Q3", "2020Q2", "2020Q1"],
        ["Jan 2021", "Dec 2020", "Nov 2020", "Oct 2020", "Sep 2020"],
    ):
        assert log_likelihood(pd.Series(VALUES[::-1], labels)) == pytest.approx(EXACT)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (pd.Series([1, 2], ["03/02/2020", "01/02/2020"]), "ambiguous.*day or the month"),
        (pd.Series([1, 2, 3], ["20-12-30", "20-12-31", "21-12-01"]), "year.*ambiguous"),
        (pd.Series([1, 2], ["2020-01-01", "Total"]), "'Total' in row 1"),
        (pd.Series([1, 2], ["13/02/2020", "31/02/2020"]), "'31/02/2020' in row 1"),
        (pd.Series([1, 2], pd.to_datetime(["2020-01-01", None])), "no date in row 1"),
        (SERIES.iloc[[0, 1, 3, 1]], "2020-01-10 repeated, in rows 1 and 3"),
        ([0, np.inf], "inf at row 1"),
        (SERIES.replace(3, -np.inf), r"-inf at row 3 \(2020-02-03\)"),
        ([], "empty"),
        (pd.Series(["1,729.20"]), "'1,729.20' in row 0: pass thousands=\",\""),
        (pd.Series(["1.5", "1,0866"]), "'1,0866' in row 1: pass decimal=\",\""),
        (pd.Series(["1.5", "."]), "'.' in row 1.*na_values='.'"),
        (SERIES.reset_index(), "index_col"),
        (pd.DataFrame({"a;b": ["1;2"]}), "sep="),
        ([[1, 2], [3]], "differ in length"),
        (np.zeros((2, 2, 2)), r"shape \(2, 2, 2\)"),
        (np.zeros((4, 2)), r"each observation has shape \(2,\)"),
        (np.array([1j]), "not numbers"),
    ],
)
def test_bad_data_name_the_place(y, message):
    with pytest.raises(ValueError, match=message):
        log_likelihood(y)


def test_a_path_is_not_data():
    with pytest.raises(TypeError, match="read_csv"):
        log_likelihood("prices.csv")


@pytest.mark.parametrize("count", [2.5, -1])
def test_counts_are_checked(count):
    with pytest.raises(ValueError, match=f"{count} at row 2.*whole numbers"):
        qn.Sampler(zoo.Detected()).run([1, np.nan, count])


def test_prices_given_to_a_volatility_model():
    prices = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.01, 100)))
    with pytest.warns(qn.SamplingWarning, match="log_returns"):
        qn.estimators.GuidedFilter().estimate("sv", prices, zoo.AR)
    assert np.isfinite(log_likelihood(prices))  # a model with a level takes them without a word


def test_log_returns():
    prices = pd.Series([100, 110, np.nan, 121, 60.5], DATES, name="close")
    expected = pd.Series(100 * np.log([1.1, np.nan, np.nan, 0.5]), DATES[1:], name="close")
    pd.testing.assert_series_equal(qn.log_returns(prices[::-1]), expected)
    pd.testing.assert_frame_equal(qn.log_returns(prices.to_frame()), expected.to_frame())
    np.testing.assert_allclose(qn.log_returns(prices.tolist(), percent=False), expected / 100)
    np.testing.assert_array_equal(qn.log_returns(prices.to_xarray())["time"], DATES[1:])
    with pytest.raises(ValueError, match=r"0 at row 3 \(2020-02-03\).*positive"):
        qn.log_returns(prices.replace(121, 0))


def shifted(read):
    return type(
        "Shifted",
        (zoo.Linear,),
        {"observation": lambda s, theta, x, step: Normal(x + read(step.u), 0.5)},
    )()


def test_inputs_of_any_shape():
    u = np.arange(5.0)
    for read in (lambda u: u), (lambda u: u[0]):
        for inputs in u, u[:, None], pd.Series(u, DATES)[::-1]:
            assert log_likelihood(SERIES + u, shifted(read), inputs) == pytest.approx(EXACT)
    assert log_likelihood((SERIES + u)[::-1], shifted(lambda u: u), u[::-1]) == pytest.approx(EXACT)
    assert log_likelihood(
        VALUES + 3 * u, shifted(lambda u: u @ [1, 2]), np.c_[u, u]
    ) == pytest.approx(EXACT)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (np.zeros(4), "length 4.*5"),
        (np.roll(VALUES, 1), "nan at row 3.*fill"),
        (
            pd.Series(0, DATES + pd.Timedelta("1D")),
            "other dates than y: 2020-01-10 against 2020-01-09",
        ),
        (None, "no inputs were given"),
    ],
)
def test_bad_inputs(inputs, message):
    with pytest.raises(ValueError, match=message):
        log_likelihood(SERIES, shifted(lambda u: u), inputs)


@pytest.mark.parametrize(
    ("name", "naive", "column", "message", "mended"),
    [
        ("investing_gold_futures", {}, "Price", "thousands", {"thousands": ","}),
        (
            "bundesbank_eurusd",
            {"sep": ";", "skiprows": 9, "header": None},
            1,
            "na_values.*decimal",
            {"decimal": ",", "na_values": "."},
        ),
    ],
)
def test_what_pandas_makes_of_vendors_files(name, naive, column, message, mended):
    path = reference.path(f"downloads/{name}.csv")
    with pytest.raises(ValueError, match=message):
        qn.log_returns(pd.read_csv(path, index_col=0, **naive)[column])
    prices = pd.read_csv(path, index_col=0, **naive, **mended)[column]
    clean = prices.set_axis(pd.to_datetime(prices.index)).sort_index()
    np.testing.assert_allclose(qn.log_returns(prices), 100 * np.diff(np.log(clean)))


def test_a_vendors_title_line():
    path = reference.path("downloads/cryptodatadownload_bitstamp.csv")
    with pytest.raises(ValueError, match="skiprows"):
        qn.log_returns(pd.read_csv(path))
    returns = qn.log_returns(pd.read_csv(path, skiprows=1, index_col="Date")["Close"])
    assert returns.iloc[-1] == pytest.approx(100 * np.log(17741.49 / 17785.95))
