"""``tox -e arviz`` runs this with ArviZ 1.x too."""

import arviz
import numpy as np

import qnmh_framework as qn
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
