"""Each remedy in a message about data is followed, and must give the right numbers."""

import datetime
import io
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework.data.series import read_series
from qnmh_framework.data.table import read_table
from qnmh_framework.distributions import Normal

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NEWEST_FIRST = "15.03.2021", "12.03.2021", "03.03.2021", "02.03.2021"
OPTION = re.compile(r"""(thousands|decimal|engine|na_values)=("[^"]*"|'[^']*'|\[.*?\])""")


def csv(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def prices(cells, **options):
    rows = "".join(f"{day};{cell}\n" for day, cell in zip(NEWEST_FIRST, cells, strict=False))
    return csv(f"day;y\n{rows}", sep=";", index_col=0, **options)["y"]


def refusal(y, inputs=None):
    with pytest.raises(ValueError) as caught:
        read_series(y, inputs)
    return str(caught.value)


def options_in(message):
    """As they would be pasted into a call."""
    found = {name: eval(value) for name, value in OPTION.findall(message)}
    return found | ({"dtype": {"day": str}} if "dtype={date_column: str}" in message else {})


def numbers(y):
    return read_table(y, "y").values.ravel().tolist()


@pytest.mark.parametrize(
    ("cells", "right"),
    [
        (["0,126", "-0,132"], [0.126, -0.132]),
        (["1,234", "0,126"], [1.234, 0.126]),
        (["1,234", "12,5"], [1.234, 12.5]),
        (["1,234", "1234,567"], [1.234, 1234.567]),
        (["+1,5e-3", ",5"], [0.0015, 0.5]),
        (["1,234", "998.5"], [1234, 998.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["12,34,567.5", "1,000"], [1234567.5, 1000]),
        (["1.234,5", "12,25"], [1234.5, 12.25]),
        (["12,25", "1.234"], [12.25, 1234]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["1 234,5", "12,25"], [1234.5, 12.25]),
        (["1 234.5", "12"], [1234.5, 12]),
        (["1'234.5", "12"], [1234.5, 12]),
        (["1\xa0234,5", "2,5"], [1234.5, 2.5]),
        (["1\u202f234,5", "2,5"], [1234.5, 2.5]),
        (["1.5", ".", "2"], [1.5, np.nan, 2]),
        (["1.5", "-", "?", "2"], [1.5, np.nan, np.nan, 2]),
        (["1.5", " ", "2"], [1.5, np.nan, 2]),
        (["1,5", "#DIV/0!", "2"], [1.5, np.nan, 2]),
        (["1.5", "closed", "2"], [1.5, np.nan, 2]),
        (["1.234,5", ".", "2"], [1234.5, np.nan, 2]),
    ],
)
def test_the_options_of_read_csv(cells, right):
    options = options_in(refusal(prices(cells)))
    np.testing.assert_array_equal(numbers(prices(cells, **options)), right[::-1])


@pytest.mark.parametrize("cells", [["1,234", "-5,678", "12"], ["1,234", "5.678"]])
def test_an_ambiguous_number_gets_both_readings(cells):
    readings = re.findall(r"pass (.*?) to read_csv if it is ([\d.]*\d)", refusal(prices(cells)))
    assert sorted(number for _, number in readings) == ["1.234", "1234"]
    for options, number in readings:
        assert numbers(prices(cells, **options_in(options)))[-1] == float(number)


def test_another_column_settles_the_style():
    message = refusal(csv("a;b\n1,234;0,5\n", sep=";"))
    assert options_in(message) == {"decimal": ","}


def test_two_styles_in_one_column_are_named():
    assert "once '1.5' is written in that way too" in refusal(prices(["1.5", "1,0866"]))


def test_a_typeset_minus_is_a_minus():
    assert numbers(prices(["\N{MINUS SIGN}0.5", "1"])) == [1, -0.5]


@pytest.mark.parametrize("cell", ["(0.132)", "0.132-", "1.5 kg", "<0.05", "12.5%", "$2021"])
def test_a_decorated_number_is_neither_a_gap_nor_a_date(cell):
    message = refusal(prices(["1", cell, "2"]))
    assert "converters" in message and not re.search("na_values|dates|skiprows", message)


def test_a_row_of_units_is_skipped_and_not_made_a_step():
    text = "day,a,b\nno.,$,-\n1,2,3\n2,4,5\n"
    message = refusal(csv(text, index_col=0))
    assert "skiprows" in message and "na_values" not in message
    assert numbers(csv(text, index_col=0, skiprows=[1])) == [2, 3, 4, 5]


@pytest.mark.parametrize("cell", ["2021-03-01", "1.3.2021", "Mar 2021", "2021Q1", "03/2021"])
def test_a_column_of_dates_becomes_the_index(cell):
    assert "index_col" in refusal(pd.DataFrame({"day": [cell], "y": [1.0]}))


def test_rows_that_were_not_split():
    text = "day;y\n1;0.5\n2;0.25\n"
    for options in {}, {"index_col": 0}:
        assert "sep=';'" in refusal(csv(text, **options))
    assert numbers(csv(text, index_col=0, sep=";")) == [0.5, 0.25]


@pytest.mark.parametrize(
    ("text", "naive", "remedy", "mended"),
    [
        (
            "day;y\n1;0,5\n2;1,25\n",
            {},
            "sep=';'.*decimal",
            {"sep": ";", "decimal": ",", "index_col": 0},
        ),
        ("1,0.5\n2,1.25\n", {"index_col": 0}, "header=None", {"header": None}),
        ("2021-03-01,0.5\n2021-03-02,1.25\n", {"index_col": 0}, "header=None", {"header": None}),
        ("n,y\n1,0.5\n2,1.25\nSum,1.75\n", {"index_col": 0}, "skipfooter=1", {"skipfooter": 1}),
    ],
)
def test_a_file_that_was_misread_as_numbers(text, naive, remedy, mended):
    with pytest.warns(UserWarning, match=remedy):
        numbers(csv(text, **naive))
    assert numbers(csv(text, engine="python", **naive, **mended)) == [0.5, 1.25]


@pytest.mark.parametrize("text", [",y\n0,0.5\n1,1.25\n", "y,\n0.5,\n1.25,\n"])
def test_a_column_without_a_heading(text):
    with pytest.warns(UserWarning, match="drop") as said:
        numbers(csv(text))
    stray = re.search(r"columns='(.*)'", str(said[0].message))[1]
    assert numbers(csv(text).drop(columns=stray)) == [0.5, 1.25]


def test_headings_that_are_numbers_are_no_misreading():
    assert numbers(csv("date,0.25,0.5\n2021-03-01,1,2\n", index_col=0)) == [1, 2]


def test_serial_dates_that_are_newest_first():
    y = csv("Date,y\n44258,2\n44257,1\n", index_col=0)
    with pytest.warns(UserWarning, match="sort_index"):
        numbers(y)
    assert numbers(y.sort_index()) == [1, 2]


def test_day_or_month_first():
    text = "day,y\n01/03/2021,2\n02/02/2021,1\n"
    assert "parse_dates and dayfirst" in refusal(csv(text, index_col=0))
    assert numbers(csv(text, index_col=0, parse_dates=True, dayfirst=True)) == [1, 2]
    assert numbers(csv(text, index_col=0, parse_dates=True, dayfirst=False)) == [2, 1]


def test_a_clock_change_in_text_that_is_newest_first():
    local = pd.date_range("2024-10-27", periods=12, freq="30min", tz="Europe/Berlin")
    y = pd.Series(np.arange(12.0), local.strftime("%Y-%m-%d %H:%M"))[::-1]
    assert re.search("oldest row first.*to_datetime.*tz_localize", refusal(y))
    y = y[::-1]
    y.index = pd.to_datetime(y.index).tz_localize("Europe/Berlin", ambiguous="infer")
    assert numbers(y) == list(range(12))


def test_inputs_on_other_dates_in_another_spelling():
    y = pd.Series([0.0, 0.0], ["2021-03-13", "2021-03-14"])
    inputs = pd.Series([1.0, 2.0], ["14/03/2021", "15/03/2021"])
    assert re.search("reindex.*to_datetime", refusal(y, inputs))
    y.index, inputs.index = pd.to_datetime(y.index), pd.to_datetime(inputs.index, dayfirst=True)
    _, known = read_series(y, inputs.reindex(y.index))
    np.testing.assert_array_equal(known.values.ravel(), [np.nan, 1])


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_durations_are_divided(frame):
    column = frame({"gap": [datetime.timedelta(hours=36)]})["gap"]
    plain = column.to_pandas() if ".to_pandas()" in refusal(column) else column
    assert numbers(plain / np.timedelta64(1, "D")) == [1.5]


@pytest.mark.parametrize("frame", [pl.DataFrame, pa.table])
def test_a_typed_column_of_dates_becomes_the_index(frame):
    y = frame({"day": [datetime.date(2021, 3, 2), datetime.date(2021, 3, 1)], "y": [2.0, 1.0]})
    assert ".to_pandas().set_index('day')" in refusal(y)
    assert numbers(y.to_pandas().set_index("day")) == [1, 2]


class Replicated(qn.StateSpaceModel):
    drift = qn.parameter(Normal(1, 0.1))

    def initial(self, theta):
        return Normal(0, 1)

    def transition(self, theta, x, step):
        return Normal(x, theta.drift * np.sqrt(step.dt))

    def observation(self, theta, x, step):
        return Normal(x + np.zeros(3), 0.5)


@pytest.mark.parametrize(
    "times",
    [
        pd.Index([0, 0, 0, 1, 1, 4, 4, 4]),
        pd.Index([0, 1, 2, 0, 1, 2, 0, 1], name="week"),
        pd.Index([2003, 2003, 2001, 2000, 2000, 2001, 2003, 2000]),
        pd.Index([0.5, 1, 2, 0.5, 1, 2, 0.5, 1]),
        pd.CategoricalIndex([3, 3, 3, 4, 4, 6, 6, 6]),
    ],
    ids=["in turn", "stacked", "shuffled years", "fractions", "categories"],
)
def test_repeated_times_become_columns(times):
    y = pd.Series(np.sin(np.arange(8.0)), times)
    with pytest.warns(UserWarning, match="repeated.*each replicate a column") as said:
        assert numbers(y) == y.tolist()
    wide = eval(re.search(r"y\.set_axis.*unstack\(\)", str(said[0].message))[0])
    elapsed = np.asarray(times) - min(times)
    law = stats.multivariate_normal(cov=1 + np.minimum.outer(elapsed, elapsed) + 0.25 * np.eye(8))
    found = qn.estimators.Kalman().estimate(Replicated(), wide, {"drift": 1.0})
    assert found.log_likelihood == pytest.approx(law.logpdf(y))
    assert numbers(y.reset_index(drop=True)) == y.tolist()


def test_repeated_dates_are_not_just_to_be_dropped():
    y = pd.Series([1.0, 2.0, 3.0], ["2021-03-02", "2021-03-02", "2021-03-01"])
    wide = eval(re.search(r"y\.set_axis.*unstack\(\)", refusal(y))[0])
    np.testing.assert_array_equal(numbers(wide), [3, np.nan, 1, 2])


@pytest.mark.parametrize("lengths", [(3, 4), (1, 1, 1), (9, 1, 2)])
def test_stacked_tables_are_neither_replicates_nor_to_be_sorted(lengths):
    y = pd.concat([pd.Series(np.arange(length, dtype=float)) for length in lengths])
    for stacked in y, y[y != 4]:
        no_steps = read_table(stacked, "y").timeline.no_steps
        assert "reset_index" in no_steps and "sort_index" not in no_steps
