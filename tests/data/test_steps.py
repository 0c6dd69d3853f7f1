"""``step.dt``, ``step.u_prev``, inputs that are missing, and the names of states."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.estimators import BootstrapFilter, GuidedFilter, Kalman, Problem
from tests.support import checks

Y, U = np.array([0.2, 1.1, np.nan, 0.4, -0.3]), np.array([1.0, -2.0, 0.5, 3.0, -1.0])
TIMES = np.array([0.0, 0.5, 2.0, 2.25, 4.0])
GAIN = {"gain": 0.7}


class Driven(qn.StateSpaceModel):
    state_names = ("level",)
    gain = qn.parameter(d.Normal(0, 1))

    def initial(self, theta):
        return d.Normal(0, 1)

    def transition(self, theta, x, step):
        return d.Normal(x + theta.gain * step.u_prev * step.dt, np.sqrt(step.dt))

    def observation(self, theta, x, step):
        return d.Normal(x, 0.5)


def exact(times, offsets=0.0):
    mean = 0.7 * np.append(0, np.cumsum(U[:-1] * np.diff(times))) + offsets
    covariance, seen = 1 + np.minimum.outer(times, times) + 0.25 * np.eye(5), ~np.isnan(Y)
    return stats.multivariate_normal(mean[seen], covariance[seen][:, seen]).logpdf(Y[seen])


def log_likelihood(model, y, u):
    return Kalman().estimate(model, y, GAIN, u).log_likelihood


DATES = pd.Timestamp("2021-03-27") + pd.to_timedelta(TIMES, "D")


@pytest.mark.parametrize(
    ("index", "times"),
    [
        (TIMES + 1990, TIMES),
        (None, np.arange(5.0)),
        (np.array([3, 5, 6, 9, 250], np.uint8), np.array([0.0, 2, 3, 6, 247])),
        (DATES, TIMES),
        (DATES.astype(str), TIMES),
        (DATES.tz_localize("UTC").tz_convert("Europe/Berlin"), TIMES),
        (pd.period_range("2021-01", periods=5, freq="M"), np.array([0.0, 31, 59, 90, 120])),
    ],
    ids=["numbers", "none", "bytes", "dates", "text", "a clock change", "months"],
)
def test_steps_come_from_the_index(index, times):
    y = Y if index is None else pd.Series(Y, index)
    assert log_likelihood(Driven(), y, U) == pytest.approx(exact(times))


@pytest.mark.parametrize(
    "estimator",
    [
        GuidedFilter(),
        BootstrapFilter(particles=100),
        BootstrapFilter(particles=100, compiled=False),
    ],
)
def test_every_path_sees_them(estimator):
    u = np.append(U[:-1], np.nan)
    checks.assert_unbiased(estimator, Driven(), pd.Series(Y, TIMES), GAIN, exact(TIMES), 200, u)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        ([0, 1, 3, 2, 4], "time runs backwards in row 3, where 2 follows 3"),
        ([0, 1, 1, 2, 4], "time is repeated in row 2"),
        (list("abcde"), "neither numbers nor dates"),
        (pd.to_timedelta(TIMES, "D"), "divide durations"),
    ],
)
@pytest.mark.filterwarnings("ignore:y has the time 1 repeated")
def test_labels_that_give_no_steps(index, message):
    with pytest.raises(ValueError, match=f"reads step.dt, but .*{message}"):
        Problem(Driven(), pd.Series(Y, index), U)
    assert len(Problem("lgss", pd.Series(Y, index)).y) == 5  # a model that does not read them


def observing(offset):
    return type(
        "Offset", (Driven,), {"observation": lambda s, t, x, step: d.Normal(x + offset(step), 0.5)}
    )()


def without(row, column):
    u = np.column_stack([U, U])
    u[row, column] = np.nan
    return u


class Two(Driven):
    """The first input drives the state, and the second shifts the reading."""

    def transition(self, theta, x, step):
        return d.Normal(x + theta.gain * step.u_prev[0], 1)

    def observation(self, theta, x, step):
        return d.Normal(x + self.shift(step.u[1]), 0.5)

    def shift(self, u):
        return u


def shifted(shift):
    return type("Shifted", (Two,), {"shift": staticmethod(shift)})()


def test_an_input_may_be_missing_where_it_does_not_count():
    for u in without(4, 0), without(2, 1):
        assert log_likelihood(Two(), Y, u) == pytest.approx(exact(np.arange(5.0), U))
    careful = shifted(lambda u: np.where(np.isnan(u), 0, u))
    wanted = exact(np.arange(5.0), U * [1, 0, 1, 1, 1])
    assert log_likelihood(careful, Y, without(1, 1)) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("model", "row", "column"),
    [(Two(), 2, 0), (Two(), 1, 1), (shifted(lambda u: np.where(u > 0, 1.0, 0.0)), 1, 1)],
    ids=["the state needs it", "the reading needs it", "a comparison would swallow it"],
)
def test_one_that_counts_is_named(model, row, column):
    with pytest.raises(ValueError, match=f"inputs is nan at row {row}, column {column}"):
        Problem(model, Y, without(row, column))


def test_there_is_no_input_before_the_first():
    with pytest.raises(ValueError, match="NaN at time 0"):
        Problem(observing(lambda step: step.u_prev), Y, U)


@pytest.fixture(scope="module")
def fit():
    return checks.brief(qn.Sampler(Driven()), pd.Series(Y, TIMES), inputs=U)


def assert_drift(ahead, result, drifts, steps):
    gains = result["gain"].sel(draw=ahead["draw"]).values.reshape(-1, 1)
    errors = np.diff(ahead["state"].values).reshape(len(gains), -1) - gains * drifts
    checks.assert_mean(errors, 0)
    checks.assert_mean(errors**2, steps)


def test_a_forecast_takes_the_times_that_it_is_given(fit):
    times, u = [5.0, 5.5, 9.5], [20.0, -10.0, np.nan]
    for ahead in (
        qn.forecast(Driven(), fit, times, u, seed=1),
        qn.forecast(Driven(), fit, 3, pd.Series(u, times), seed=1),
    ):
        assert ahead["time"].values.tolist() == times
        assert_drift(ahead, fit, [10, -40], [0.5, 4])
    with pytest.warns(UserWarning, match="median step"):
        assert qn.forecast(Driven(), fit, 2, [0, 0], seed=1)["time"].values.tolist() == [5, 6]
    with pytest.raises(ValueError, match="Time runs backwards"):
        qn.forecast(Driven(), fit, [3.0, 5.0], [0, 0])


def test_a_forecast_needs_the_last_input():
    result = checks.brief(qn.Sampler(Driven()), Y, inputs=np.append(U[:-1], np.nan))
    with pytest.raises(ValueError, match="nan at the last row of the data"):
        qn.forecast(Driven(), result, 1, [0.0])


def test_simulations_take_times():
    drawn = qn.prior_predictive(Driven(), DATES, U, seed=1)
    assert drawn.indexes["time"].equals(DATES)
    assert_drift(drawn, drawn, U[:-1] * np.diff(TIMES), np.diff(TIMES))
    assert Driven().simulate(GAIN, 5, pd.Series(U, TIMES))["time"].values.tolist() == list(TIMES)


def test_a_checkpoint_knows_the_times_if_they_matter(tmp_path):
    path, sampler = tmp_path / "run.nc", qn.Sampler(Driven())
    checks.brief(sampler, pd.Series(Y, TIMES), inputs=U, checkpoint=path)
    with pytest.raises(ValueError, match="times differs"):
        checks.brief(sampler, pd.Series(Y, TIMES**2), inputs=U, checkpoint=path)


def test_states_carry_their_names(fit):
    lone = qn.smooth(Driven(), fit, draws=2)["state"]
    assert lone["component"] == lone.attrs["long_name"] == "level"
    assert qn.plots.volatility(Driven(), fit).axes[1].get_ylabel() == "level"

    class Pair(Driven):
        state_names = ("level", "slope")

        def initial(self, theta):
            return d.Normal([0, 100], 1)

        def observation(self, theta, x, step):
            return d.Normal(x[0], 1)

    assert Pair().simulate(GAIN, 5, U, seed=1)["state"].sel(component="slope").min() > 50
    with pytest.raises(ValueError, match="each of the state's 2 elements"):
        type("Wrong", (Pair,), {"state_names": ("level",)})().simulate(GAIN, 5, U)
