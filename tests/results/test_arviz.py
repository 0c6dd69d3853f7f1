"""``tox -e arviz`` runs this with ArviZ 1.x too."""

import arviz
import numpy as np

import qnmh_framework as qn
from tests.support import zoo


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
