"""Panels, from their index to their likelihood."""

import attrs
import numpy as np
import pandas as pd
import pytest

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.estimators import BootstrapFilter, GuidedFilter, Kalman, Problem
from tests.support import checks, oracles
from tests.support.brought import Growth
from tests.support.brought_oracles import growth_log_likelihood

INDEX = pd.MultiIndex.from_tuples(
    [("oak", 1), ("oak", 2), ("oak", 5), ("ash", 2), ("elm", 0), ("elm", 1), ("elm", 2), ("elm", 3)]
)
Y = pd.Series([0.1, 0.5, 1.2, -0.4, 1.0, np.nan, 1.9, 2.0], INDEX)
RATES = {"oak": 0.3, "ash": 0.1, "elm": 0.4}
PARAMS = {"typical": 0.2, "spread": 0.5, "rate": RATES, "noise": 0.4}
FLAT = PARAMS | {"rate": np.array(list(RATES.values()))}
EXACT = growth_log_likelihood(Y, FLAT["rate"], 0.4)


def test_the_likelihood_is_the_sum_over_the_units():
    found = Kalman().estimate(Growth(), Y, FLAT)
    slopes = oracles.differences(
        lambda rate, noise, **_: growth_log_likelihood(Y, rate, noise), FLAT
    )
    assert found.log_likelihood == pytest.approx(EXACT)
    np.testing.assert_allclose(checks.flat(found.gradient), slopes, 1e-6)
    assert found.terms[3] == pytest.approx(growth_log_likelihood(Y[["ash"]], [0.1], 0.4))
    batch = checks.bind(Kalman(), Growth(), Y).evaluate_batch(
        np.tile(checks.flat(FLAT), (2, 1)), None, True
    )
    np.testing.assert_allclose(batch.gradients, [slopes] * 2, 1e-6)
    np.testing.assert_allclose(batch.unit_log_likelihoods.sum(axis=1), EXACT)


@attrs.frozen
class OneSeries(qn.LikelihoodEstimator):
    """A plugin that has never heard of panels."""

    def bind(self, problem):
        assert problem.size == 4
        assert np.all(np.diff(problem.rows[:, 0]) == 1)
        return Kalman().bind(problem)


@pytest.mark.parametrize(
    "estimator",
    [
        OneSeries(),
        GuidedFilter(),
        BootstrapFilter(particles=50),
        BootstrapFilter(particles=50, compiled=False),
    ],
)
def test_every_estimator_takes_a_panel(estimator):
    checks.assert_unbiased(estimator, Growth(), Y, FLAT, EXACT, 200)


def with_times(convert):
    return Y.rename(index=convert, level=1)


def day(time):
    return pd.Timestamp("2021-03-20") + pd.Timedelta(days=time)


@pytest.mark.parametrize(
    "y",
    [
        Y.sample(frac=1, random_state=0),
        Y.to_frame("height"),
        Y.rename_axis(["unit", "time"]).swaplevel(),
        Y.rename_axis(["unit", "time"])
        .reset_index()
        .astype("category")
        .set_index(["unit", "time"])
        .astype(float),
        with_times(day),
        with_times(lambda time: str(day(time).date())),
        with_times(lambda time: day(time).tz_localize("Asia/Tokyo")),
        with_times(lambda time: day(time).to_period("D")),
    ],
    ids=["shuffled", "frame", "time first", "categories", "dates", "text", "zone", "periods"],
)
def test_any_spelling_of_the_index(y):
    assert Kalman().estimate(Growth(), y, PARAMS).log_likelihood == pytest.approx(EXACT)


def test_fixed_values_may_differ_between_units():
    for rate in RATES, pd.Series(RATES)[::-1], FLAT["rate"]:
        found = Kalman().estimate(Growth(rate=rate, typical=0, spread=1), Y, {"noise": 0.4})
        assert found.log_likelihood == pytest.approx(EXACT)


class Fed(Growth):
    def observation(self, theta, x, step):
        return d.Normal(x + step.u, theta.noise)


BY_TIME = pd.Series([5.0, 1.0, -2.0, 3.0, 4.0], [0, 1, 2, 3, 5])
FED = pd.Series(BY_TIME[INDEX.get_level_values(1)].to_numpy(), INDEX)


@pytest.mark.parametrize(
    "inputs",
    [
        FED[::-1],
        FED.to_numpy(),
        BY_TIME[::-1],
        BY_TIME.to_numpy(),
        pd.concat([FED, FED.rename({"oak": "yew"})[["yew"]]]),
    ],
    ids=["by label", "beside y", "by time", "for each time", "with another unit"],
)
def test_inputs(inputs):
    assert Kalman().estimate(Fed(), Y + FED, PARAMS, inputs).log_likelihood == pytest.approx(EXACT)


@pytest.mark.parametrize(
    ("y", "inputs", "message"),
    [
        (
            pd.concat([Y, Y[2:3]]),
            FED,
            r"\(unit, time\) repeated: unit 'oak' at time 5, in rows 2 and 8",
        ),
        (Y, FED.drop("ash", level=0), "inputs has nothing for unit 'ash'"),
        (Y, FED.drop(("elm", 2)), "no row for unit 'elm', time 2"),
        (Y, FED.mask(FED == 4), r"nan at row 2 \(unit 'oak', time 5\)"),
        (Y, np.zeros(3), "length 3"),
        (Y.swaplevel(), None, "swaplevel"),
        (pd.concat({"north": Y}), None, "3 levels"),
        (Y.rename({"ash": None}), None, "no unit in row 3"),
        (Y.replace(1.9, np.inf), None, r"inf at row 6 \(unit 'elm', time 2\)"),
        (Y.to_numpy(), FED, "but y is not"),
    ],
)
def test_mistakes(y, inputs, message):
    with pytest.raises(ValueError, match=message):
        Problem(Fed(), y, inputs)


def test_a_failure_names_its_unit():
    model = type(
        "Bounded", (Growth,), {"observation": lambda s, t, x, step: d.Uniform(x - 9, x + 9)}
    )()
    with pytest.raises(ValueError, match=r"at unit 'elm', time 2, with .* impossible"):
        qn.Sampler(model, BootstrapFilter(particles=20)).run(Y.replace(1.9, 1e9), seed=1)


def test_simulation():
    drawn = Growth().simulate(PARAMS | {"noise": 1e-9}, INDEX, seed=1)
    assert drawn["observed"].dims == ("unit", "time")
    assert drawn["unit"].values.tolist() == list(RATES)
    assert drawn["has_row"].sum("time").values.tolist() == [3, 1, 4]
    np.testing.assert_allclose(drawn["observed"], drawn["state"], atol=1e-7)
    assert np.array_equal(
        Problem(Growth(), drawn["observed"]).rows[:, -1], Problem(Growth(), Y).rows[:, -1]
    )
    long = Growth().simulate(PARAMS, 2000, seed=1)["state"]
    checks.assert_mean(long.diff("time").T, FLAT["rate"])
    index = pd.MultiIndex.from_product([range(400), range(2)])
    rates = Growth().simulate({"typical": 3, "spread": 0.5, "noise": 1}, index, seed=1)["rate"]
    checks.assert_mean((rates - 3) ** 2, 0.25)
    assert Fed().simulate(PARAMS, 4, FED, seed=1)["has_row"].equals(drawn["has_row"])
    qn.testing.check_model(Growth(rate=RATES))
