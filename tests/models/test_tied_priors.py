"""Priors with a transform of their own: their checks, and whole runs."""

import numpy as np
import pytest
from hypothesis import given
from scipy import stats
from scipy.special import softmax

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.diagnostics import mixing
from tests.support import tied, zoo

pytestmark = pytest.mark.slow

WEIGHTS = np.array([2.0, 3.0, 5.0])


def declare(prior, shape=None):
    return type("Model", (zoo.Linear,), {"extra": qn.parameter(prior, shape)})()


def dirichlet_with(**members):
    return tied.Dirichlet(WEIGHTS, type("Faulty", (tied.StickBreaking,), members))


def changed(prior, **members):
    vars(prior).update(members)
    return prior


class Softmax(d.Transform):
    size = 3

    def constrain(self, z):
        return softmax(z)

    def unconstrain(self, value):
        return np.log(value)

    def log_determinant(self, z):
        return np.log(softmax(z))


class WrongGaps(tied.Gaps):
    def log_determinant(self, z):
        return z


class WrongCholesky(tied.CholeskyOfCorrelation):
    def log_determinant(self, z):
        return -3 * np.log(np.cosh(z))


STICKS = tied.StickBreaking(2)
SOUND = {
    "simplex": tied.Dirichlet(WEIGHTS),
    "filled": tied.Dirichlet(WEIGHTS, tied.FilledSticks),
    "flat simplex": tied.Dirichlet([1, 1]),
    "sparse simplex": tied.Dirichlet([0.02] * 3),
    "sparse and filled": tied.Dirichlet([0.1] * 4, tied.FilledSticks),
    "tight simplex": tied.Dirichlet([1e6] * 3),
    "large simplex": tied.Dirichlet([1] * 25),
    "ordered": tied.Ordered(),
    "ordered far away": tied.Ordered(1e6, 0.1),
    "ordered and vague": tied.Ordered(0, 1e4),
    "curved": tied.CorrelationFactor(),
    "as a component": d.Independent(d.Gamma(2, 1), tied.Dirichlet(WEIGHTS)),
    "off by a constant": dirichlet_with(log_determinant=lambda _, z: STICKS.log_determinant(z) + 1),
}
FAULTY = {
    "no determinant": (dirichlet_with(log_determinant=lambda _, z: 0.0), "wrong `log_det"),
    "its sign": (
        dirichlet_with(log_determinant=lambda _, z: -STICKS.log_determinant(z)),
        "wrong `log_det",
    ),
    "slightly off": (
        dirichlet_with(log_determinant=lambda _, z: 1.01 * STICKS.log_determinant(z)),
        "wrong `log_det",
    ),
    "NaN": (dirichlet_with(log_determinant=lambda _, z: np.nan), "wrong `log_det"),
    "a term too many": (changed(tied.Ordered(), transform=WrongGaps()), "wrong `log_det"),
    "curved": (changed(tied.CorrelationFactor(), transform=WrongCholesky()), "wrong `log_det"),
    "no inverse": (dirichlet_with(unconstrain=lambda _, x: np.log(x[:-1])), "not round-trip"),
    "too many coordinates": (changed(tied.Dirichlet(WEIGHTS), transform=Softmax()), "No two z"),
    "folded": (
        dirichlet_with(
            constrain=lambda _, z: STICKS.constrain(np.log(abs(z))),
            unconstrain=lambda _, x: np.exp(STICKS.unconstrain(x)),
        ),
        "No two z",
    ),
    "as a component": (
        d.Independent(d.Normal(0, 1), dirichlet_with(log_determinant=lambda _, z: 0.0)),
        "wrong `log_det",
    ),
    "none": (changed(tied.Dirichlet(WEIGHTS), transform=None), r"qn\.distributions\.Transform"),
}
UNUSABLE = {
    "a class": (changed(tied.Ordered(), transform=tied.Gaps), r"an instance: Gaps\("),
    "no size": (dirichlet_with(__init__=lambda _, size: None), r"Faulty\.size must be"),
    "too large": (changed(tied.Dirichlet([1, 1]), transform=Softmax()), r"Softmax\.size must be"),
    "short value": (dirichlet_with(constrain=lambda _, z: z), r"constrain gives shape \(2,\)"),
    "long position": (dirichlet_with(unconstrain=lambda _, x: x), "gives 3 coordinates"),
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_transforms_pass_and_give_examples(name):
    prior = SOUND[name]
    qn.Sampler(declare(prior))
    examples = qn.parameter(prior).examples
    assert np.any(examples[0] != examples[1])
    for example in examples.reshape(2, *prior.event_shape):
        assert np.isfinite(prior.log_density(example)).all()
        again = prior.transform.constrain(prior.transform.unconstrain(example))
        np.testing.assert_allclose(again, example)


@pytest.mark.parametrize("name", FAULTY)
def test_a_faulty_transform_is_refused(name):
    prior, message = FAULTY[name]
    with pytest.raises(ValueError, match=f"^extra: The prior .*{message}"):
        qn.Sampler(declare(prior))
    with pytest.raises(AssertionError, match=f"^extra: The prior .*{message}"):
        qn.testing.check_model(declare(prior))


@pytest.mark.parametrize("name", UNUSABLE)
def test_a_transform_of_the_wrong_form_is_refused_at_once(name):
    prior, message = UNUSABLE[name]
    with pytest.raises((TypeError, ValueError), match=message):
        qn.parameter(prior)


def test_draws_that_the_transform_cannot_reach_give_a_warning():
    prior = changed(tied.Ordered(2), support=(0.0, np.inf))
    with pytest.warns(qn.SamplingWarning, match=r"not x for \d\d? of 256 draws"):
        qn.Sampler(declare(prior))


def test_other_faults_are_found_in_the_free_coordinates():
    prior = changed(tied.Ordered(), log_density=lambda x: 0.0)
    with pytest.warns(qn.SamplingWarning, match=r"free coordinates z\) is improper.* z\[0\]"):
        qn.Sampler(declare(prior))


@pytest.mark.parametrize("name", ["sparse simplex", "curved"])
def test_check_model_accepts(name):
    qn.testing.check_model(declare(SOUND[name]))


def test_check_model_compares_draws_and_density():
    prior = changed(tied.Dirichlet(WEIGHTS), sample=lambda rng: rng.dirichlet([2.6, 3, 5]))
    with pytest.raises(AssertionError, match=r"prior of extra \(in its free coordinates\) disag"):
        qn.testing.check_model(declare(prior))


@given(qn.testing.strategies.parameters(declare(tied.Dirichlet(WEIGHTS), (2, 3))))
def test_the_strategy_keeps_the_constraint(params):
    np.testing.assert_allclose(params["extra"].sum(axis=1), [1, 1])


class Category(d.Distribution):
    discrete = True

    def __init__(self, shares):
        self.shares = shares

    def log_density(self, x):
        return np.log(sum(np.where(x == k, share, 0.0) for k, share in enumerate(self.shares)))

    def sample(self, rng):
        return np.sum(rng.random() > np.cumsum(self.shares)[:-1])


class Alternating(qn.StateSpaceModel):
    """Categories, from each row of shares in turn. The posterior of a row is Dirichlet."""

    shares = qn.parameter(tied.Dirichlet(WEIGHTS), shape=(2, 3))

    def initial(self, theta):
        return d.Normal(0, 1)

    def transition(self, theta, x, step):
        return d.Normal(0, 1)

    def observation(self, theta, x, step):
        return Category(np.where(step.t % 2 == 0, theta.shares[0], theta.shares[-1]))


def assert_dirichlet(draws, weights):
    """``draws`` is (chain, draw, share)."""
    np.testing.assert_allclose(draws.sum(axis=-1), 1)
    for k, weight in enumerate(weights):
        marginal = stats.beta(weight, sum(weights) - weight)
        for power in 1, 2:
            moments = draws[..., k] ** power
            error = moments.std() / np.sqrt(mixing.effective_size(moments))
            assert abs(moments.mean() - marginal.moment(power)) < 4 * error


def test_without_data_the_prior_is_recovered():
    class Unseen(qn.models.LinearGaussian):
        shares = qn.parameter(tied.Dirichlet(WEIGHTS))

    model = Unseen(mu=0.0, phi=0.5, sigma_v=1.0)
    result = qn.Sampler(model).run(np.full(3, np.nan), chains=2, draws=1500, warmup=300, seed=0)
    assert_dirichlet(result["shares"].values, WEIGHTS)
    assert not qn.plots.posterior(result, "shares[0]", model=model).get_lines()[1:]  # no marginal


CATEGORIES = np.array([0, 2, 0, 2, 0, 1, 1, 2, 0, 2, 0, 2, 0, 0, 2, 2, 0, 2, 0, 1])


@pytest.mark.parametrize("proposal", ["qn", "pmh1"])
def test_a_conjugate_posterior(proposal):
    sampler = qn.Sampler(Alternating(), qn.estimators.BootstrapFilter(particles=8), proposal)
    result = sampler.run(CATEGORIES, chains=2, draws=1500, warmup=400, seed=0)
    for row in 0, 1:
        counts = np.bincount(CATEGORIES[row::2], minlength=3)
        assert_dirichlet(result["shares"].values[:, :, row], WEIGHTS + counts)


def test_a_conjugate_posterior_on_the_numpy_path():
    class Pooled(Alternating):
        shares = qn.parameter(tied.Dirichlet(WEIGHTS, tied.UntraceableSticks), shape=(1, 3))

    sampler = qn.Sampler(Pooled(), qn.estimators.BootstrapFilter(particles=8), "pmh1")
    with pytest.warns(qn.TracingWarning, match="A prior cannot be compiled"):
        result = sampler.run(CATEGORIES, chains=1, draws=1500, warmup=300, seed=0)
    assert_dirichlet(result["shares"].values[:, :, 0], WEIGHTS + np.bincount(CATEGORIES))


def test_a_start_must_lie_on_the_simplex():
    with pytest.raises(ValueError, match=r"(?s)initial value shares=.* support"):
        qn.Sampler(Alternating()).run(np.zeros(4), initial={"shares": np.full((2, 3), 0.5)})


@pytest.mark.filterwarnings("ignore::qnmh_framework.SamplingWarning")
def test_a_checkpoint_resumes_only_with_the_same_transform(tmp_path):
    def run(model, draws, **settings):
        sampler = qn.Sampler(model, qn.estimators.BootstrapFilter(particles=8))
        return sampler.run(CATEGORIES, chains=1, draws=draws, warmup=50, seed=0, **settings)

    path = tmp_path / "run.nc"
    run(Alternating(), 20, checkpoint=path)
    resumed, whole = run(Alternating(), 60, checkpoint=path), run(Alternating(), 60)
    np.testing.assert_array_equal(resumed["shares"], whole["shares"])
    shifted = dirichlet_with(
        constrain=lambda _, z: STICKS.constrain(z + 1),
        unconstrain=lambda _, x: STICKS.unconstrain(x) - 1,
        log_determinant=lambda _, z: STICKS.log_determinant(z + 1),
    )
    with pytest.raises(ValueError, match="a prior differs"):
        run(Alternating(shares=shifted), 80, checkpoint=path)
