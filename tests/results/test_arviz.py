"""``tox -e arviz`` runs this with ArviZ 0.x too."""

import arviz
import numpy as np
import pandas as pd
import pytest

import qnmh_framework as qn
from qnmh_framework import distributions as d
from tests.support import checks, zoo


def test_arviz_reads_the_result_and_the_tree():
    model, u = zoo.Regression(beta=qn.distributions.Normal(0, 1)), np.zeros((20, 17))
    result = qn.Sampler(model, proposal="pmh1").run(np.arange(20) % 3, inputs=u, draws=4000, seed=1)
    tree = qn.to_datatree(result)
    assert set(tree.children) == {"posterior", "sample_stats", "observed_data", "constant_data"}
    assert tree["sample_stats"]["lp"].dims == ("chain", "draw")
    assert set(tree["posterior"].coords) == {"chain", "draw", "beta_dim_0"}
    ours = qn.summary(result)
    for given in result, tree if arviz.__version__ >= "1" else arviz.from_datatree(tree):
        theirs = arviz.summary(given, round_to="none").astype(float).loc[ours.index]
        np.testing.assert_allclose(theirs["mean"], ours["mean"])
        np.testing.assert_allclose(theirs["ess_bulk"], ours["ess"], rtol=0.3)


def test_arviz_reads_states_predictions_and_the_prior():
    result = checks.brief(qn.Sampler("lgss"), np.sin(np.arange(12)))
    paths = qn.smooth("lgss", result, 1, draws=10)
    ahead = qn.forecast("lgss", result, 3, seed=1, draws=20)
    replicas = qn.posterior_predictive("lgss", result, 1, draws=15)
    prior = qn.prior_predictive("lgss", 12, seed=1, draws=30)
    tree = qn.to_datatree(
        result,
        states=paths,
        predictions=ahead,
        posterior_predictive=replicas,
        prior_predictive=prior,
    )
    given = tree if arviz.__version__ >= "1" else arviz.from_datatree(tree)
    for group, name, expected in [
        ("posterior", "phi", result),
        ("states", "state", paths),
        ("predictions", "observed", ahead),
        ("posterior_predictive", "observed", replicas),
        ("prior", "phi", prior),
        ("prior_predictive", "observed", prior),
    ]:
        found = arviz.extract(given, group=group, var_names=name)
        assert found.size == expected[name].size
        np.testing.assert_allclose(found.mean("sample"), expected[name].mean(("chain", "draw")))


class Noise(qn.StateSpaceModel):
    """Two series that are independent in time, so that the p-values' spread is known."""

    mu = qn.parameter(d.Normal(0, 1))

    def initial(self, theta):
        return d.Normal(0, 1)

    def transition(self, theta, x, step):
        return d.Normal(0, 1)

    def observation(self, theta, x, step):
        return d.Normal(theta.mu + np.zeros(2), 1)


def gapped(kind):
    rng = np.random.default_rng(0)
    y = pd.DataFrame(rng.normal(size=(120, 2)), columns=["a", "b"])
    if kind == "whole rows":
        y.iloc[::2] = np.nan
    elif kind == "cells":
        y = y.mask(rng.random(y.shape) < 0.5)
    else:
        y.index = pd.MultiIndex.from_arrays([y.index % 3, y.index])
    return y


@pytest.mark.parametrize(
    ("kind", "dims"),
    [("whole rows", ("time", "series")), ("cells", ("observation",)), ("panel", ("observation",))],
)
def test_only_observed_cells_are_compared(kind, dims):
    y = gapped(kind)
    result, cells = checks.brief(qn.Sampler(Noise()), y), y.stack().dropna()
    tree = qn.to_datatree(
        result,
        posterior_predictive=qn.posterior_predictive(Noise(), result, 1, draws=50),
        prior_predictive=qn.prior_predictive(Noise(), y.index, seed=1, draws=5),
    )
    observed, replicas = (tree[g]["observed"] for g in ("observed_data", "posterior_predictive"))
    assert (
        observed.dims == dims and tree["prior_predictive"]["observed"].shape[2:] == observed.shape
    )
    labels = ["unit"] * (kind == "panel") + ["time", "series"]
    found = observed.to_dataframe().reset_index().set_index(labels)["observed"]
    assert found.to_dict() == cells.to_dict()
    tolerance = 4 / np.sqrt(12 * len(cells))  # of a mean of uniform ranks
    assert (replicas <= observed).mean() == pytest.approx(0.5, abs=tolerance)
    if arviz.__version__ < "1":
        axes = np.ravel(arviz.plot_bpv(arviz.from_datatree(tree), kind="p_value"))[0]
        at, density = axes.lines[0].get_data()
        assert np.average(at, weights=density) == pytest.approx(0.5, abs=tolerance)
    assert qn.to_datatree(result)["observed_data"]["observed"].dims == result["observed"].dims


class Tally(Noise):
    def observation(self, theta, x, step):
        return d.Poisson(np.exp(theta.mu + np.zeros(2)))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["whole rows", "cells", "panel"])
@pytest.mark.parametrize(("model", "dtype"), [(Tally(), np.int64), (Noise(), float)])
def test_counts_are_integers_and_rounded_readings_are_not(model, dtype, kind):
    result = checks.brief(qn.Sampler(model), abs(gapped(kind)).round())
    replicas = qn.posterior_predictive(model, result, 1, draws=5)
    tree = qn.to_datatree(result, posterior_predictive=replicas)
    for group in "observed_data", "posterior_predictive":
        assert tree[group]["observed"].dtype == dtype
    if arviz.__version__ < "1":
        lines = np.ravel(arviz.plot_ppc(arviz.from_datatree(tree)))[0].lines
        assert lines[1].get_drawstyle().startswith("steps") == (dtype is np.int64)


@pytest.mark.slow
def test_a_count_that_no_integer_holds_stays_a_float():
    result = checks.brief(qn.Sampler(Tally()), np.ones((4, 2)))
    for odd in np.nan, np.inf, 1e30:
        prior = qn.prior_predictive(Tally(), 6, seed=1, draws=3)
        prior["observed"][0, 0, 0, 0] = odd
        tree = qn.to_datatree(result, prior_predictive=prior)
        np.testing.assert_array_equal(tree["prior_predictive"]["observed"], prior["observed"])
        assert tree["observed_data"]["observed"].dtype == np.int64
