"""A result is used with other equations, or with data that begin elsewhere."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qnmh_framework as qn
from qnmh_framework.distributions import HalfNormal, Normal, StudentT
from qnmh_framework.identity import signature
from tests.support import checks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DAYS = pd.date_range("2024-01-01", periods=60)
LONG = pd.Series(0.1 * np.arange(60) + np.random.default_rng(0).normal(0, 0.3, 60), DAYS)
Y = LONG[:40]


class Trend(qn.StateSpaceModel):
    slope = qn.parameter(Normal(0, 1))
    shift, day = 0.5, 17

    def initial(self, theta):
        return Normal(0, 0.2)

    def transition(self, theta, x, step):
        return Normal(0.5 * x + np.where(step.t == self.day, self.shift, 0.0), 0.2)

    def observation(self, theta, x, step):
        return Normal(x + theta.slope * step.t, 0.2)


def edited(base=Trend, **members):
    return type(base.__name__, (base,), members)()


def fit(model, y=Y):
    return checks.brief(qn.Sampler(model), y, chains=1)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    path = tmp_path_factory.mktemp("result") / "result.nc"
    fit(Trend()).to_netcdf(path)
    return xr.load_dataset(path)


def values(model, result, y=None):
    """What every function after a fit begins with."""
    return qn.results.subset.take_subset(model, result, 2, y).values


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"initial": lambda *_: Normal(0, 0.2001)}, "its initial gives other values"),
        ({"transition": lambda _, theta, x, step: Normal(x, 0.2)}, "its transition gives"),
        ({"observation": lambda _, theta, x, step: StudentT(4, x, 0.2)}, "its observation gives"),
        ({"shift": 0.6}, "one of its constants differs"),  # on a day that no probe has
        ({"day": 18}, "one of its constants differs"),
    ],
)
def test_a_change_to_the_equations_is_named(result, members, message):
    for part, y in (result, None), (result.isel(time=slice(30)), None), (result, LONG):
        with pytest.warns(qn.SamplingWarning, match=f"not the model that was fitted: {message}"):
            values(edited(**members), part, y)


@pytest.mark.parametrize(
    "call",
    [
        lambda model, result: qn.smooth(model, result, 1, draws=2),
        lambda model, result: qn.forecast(model, result, 2, draws=2),
        lambda model, result: qn.filtered(model, result, draws=2),
        lambda model, result: qn.posterior_predictive(model, result, 1, draws=2),
        lambda model, result: qn.evidence(model, result, 1),
        lambda model, _: qn.filtered(model, qn.maximum_likelihood(Trend(), Y, seed=1)),
    ],
    ids=["smooth", "forecast", "filtered", "replicas", "evidence", "maximum"],
)
def test_every_function_notices(result, call):
    with pytest.warns(qn.SamplingWarning, match="not the model that was fitted") as said:
        call(edited(shift=0.6), result)
    assert len(said) == 1


def test_a_new_term_that_no_probe_meets_is_still_mentioned(result):
    def observation(self, theta, x, step):
        return Normal(x + theta.slope * step.t + np.where(step.t == 3, 1.0, 0.0), 0.2)

    with pytest.warns(UserWarning, match="written otherwise"):
        values(edited(observation=observation), result)


def test_the_same_equations_pass_under_another_name_prior_or_release(result, monkeypatch):
    expected = values(Trend(), result)
    for model in type("Renamed", (Trend,), {})(), Trend(slope=Normal(0, 2)):
        np.testing.assert_array_equal(values(model, result, LONG), expected)
    monkeypatch.setattr(signature, "tracer_digest", lambda: "a later release")
    np.testing.assert_array_equal(values(Trend(), result), expected)
    with pytest.warns(qn.SamplingWarning, match="its initial gives other values"):
        values(edited(initial=lambda *_: Normal(1, 0.2)), result)


def test_a_table_may_grow_and_steps_may_change():
    class Tabled(Trend):
        table = np.sin(np.arange(40.0))

        def transition(self, theta, x, step):
            return Normal(self.table[step.t] * x, 0.2 * np.sqrt(step.dt))

    result = fit(Tabled())
    later = edited(Tabled, table=np.sin(np.arange(60.0)))
    assert values(later, result, LONG.drop(DAYS[50])).shape == (1, 2)
    with pytest.warns(qn.SamplingWarning, match="its transition gives other values"):
        values(edited(Tabled, table=np.cos(np.arange(60.0))), result, LONG)


@pytest.mark.filterwarnings("ignore::qnmh_framework.TracingWarning")
def test_a_model_that_cannot_be_traced():
    class Branching(qn.StateSpaceModel):
        noise, high = qn.parameter(HalfNormal(1)), 2.0
        initial = Trend.initial

        def transition(self, theta, x, step):
            return Normal(0.5 * x, 1)

        def observation(self, theta, x, step):
            return Normal(x, theta.noise * (self.high if x > 0 else 1))

    estimator = qn.estimators.BootstrapFilter(particles=4)
    with warnings.catch_warnings(action="ignore"):
        sampler = qn.Sampler(Branching(), estimator, "pmh0")
        result = sampler.run(Y[:2], chains=1, draws=5, warmup=0, initial={"noise": 1}, seed=1)
    assert values(Branching(), result).shape == (1, 2)
    with pytest.warns(qn.SamplingWarning, match="its observation gives other values"):
        values(edited(Branching, high=2.1), result)


def test_newer_rows_alone_are_warned_of_and_the_remedy_works(result):
    with pytest.warns(qn.SamplingWarning, match="y begins at 2024-02-10.* Pass the whole series"):
        qn.forecast(Trend(), result, 5, y=LONG[40:], draws=2)
    ahead = qn.forecast(Trend(), result, 5, y=LONG, draws=100, seed=1)
    assert ahead["observed"].isel(time=-1).mean() == pytest.approx(6.4, abs=0.3)


def test_other_starts_that_move_the_count_and_those_that_do_not():
    plain = Y.reset_index(drop=True)
    numbered, panel = fit(Trend(), plain), fit(Trend(), pd.concat({"a": Y, "b": Y[5:]}))
    for result, y in (numbered, plain[10:]), (panel, pd.concat({"a": LONG, "b": LONG})):
        with pytest.warns(qn.SamplingWarning, match="reads step.t"):
            values(Trend(), result, y)
    for y in LONG.to_numpy(), LONG.set_axis(range(1960, 2020)):
        values(Trend(), numbered, y)
    values(Trend(), panel, pd.concat({"b": LONG[5:], "c": LONG[9:]}))
    values("lgss", fit("lgss"), LONG[40:])


@pytest.mark.parametrize("text", [",y\n0,0.3\n1,1.1\n", "y,\n0.3,\n1.1,\n"], ids=["index", "comma"])
def test_a_stray_column_is_named_and_the_remedy_works(text):
    y, params = pd.read_csv(io.StringIO(text)), {"mu": 0.0, "phi": 0.5, "sigma_v": 1.0}
    estimate = qn.estimators.Kalman().estimate
    remedy = r"'Unnamed: \d' had no heading.* Pass y\[\['y'\]\]\.$"
    with pytest.warns(UserWarning, match="Unnamed"), pytest.raises(ValueError, match=remedy):
        estimate("lgss", y, params)
    right = estimate("lgss", [0.3, 1.1], params).log_likelihood
    assert estimate("lgss", y[["y"]], params).log_likelihood == right
    with pytest.raises(ValueError, match=r"2 columns \('day', 'y'\).* Leave out any"):
        estimate("lgss", pd.DataFrame({"day": [1, 2], "y": [0.3, 1.1]}), params)
