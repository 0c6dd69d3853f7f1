"""Whether a guide is defended and audited, where the observation's shape is not one throughout."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.estimators import GuidedFilter, Problem
from qnmh_framework.estimators.guided.form import form_of
from qnmh_framework.estimators.guided.shape import is_proved_log_concave
from qnmh_framework.estimators.parts import whole
from qnmh_framework.estimators.products import filters_in


def seen_through(law, prior=None):
    class Model(qn.StateSpaceModel):
        a = qn.parameter(prior or d.HalfNormal(1))

        def initial(self, theta):
            return d.Normal(0, 1)

        def transition(self, theta, x, step):
            return d.Normal(0.8 * x, 1)

        def observation(self, theta, x, step):
            return law(theta.a, x, step)

    return Model()


def peaks(gap, x):
    return d.Mixture([0.5, 0.5], [d.Normal(x - gap, 1), d.Normal(x + gap, 1)])


class Bent(d.Distribution):
    """A standard normal, with a term that the state adds to the log density."""

    def __init__(self, term):
        self.term = term

    def log_density(self, x):
        return self.term - x * x / 2

    def sample(self, rng):
        return rng.normal()


CONCAVE = {
    "normal": lambda a, x, _: d.Normal(a * x + 1, a),
    "volatility": lambda a, x, _: d.Normal(0, a * np.sqrt(np.exp(x))),
    "heavy volatility": lambda a, x, _: d.StudentT(a, 0, np.exp(x / 2)),
    "Poisson": lambda a, x, step: d.Poisson(a * step.dt * np.exp(x)),
    "Poisson, linear": lambda a, x, _: d.Poisson(x + 9),
    "negative binomial": lambda a, x, _: d.NegativeBinomial(np.exp(x), a),
    "gamma": lambda a, x, _: d.Gamma(a, a / np.exp(x)),
    "logit": lambda a, x, _: d.Binomial(5, special.expit(x - a)),
    "logit, written out": lambda a, x, _: d.Binomial(5, 1 / (1 + np.exp(-x))),
    "probit": lambda a, x, _: d.Binomial(5, special.ndtr(x)),
    "Laplace": lambda a, x, _: d.Laplace(x, a),
    "a positive factor": lambda a, x, _: Bent(-a * np.exp(x)),
}
NOT_CONCAVE = {
    "two peaks": lambda a, x, _: peaks(a, x),
    "heavy tails": lambda a, x, _: d.StudentT(a, x, 1),
    "a square": lambda a, x, _: d.Normal(x * x, a),
    "an exponential mean": lambda a, x, _: d.Normal(np.exp(x), a),
    "a background rate": lambda a, x, _: d.Poisson(a + np.exp(x)),
    "a lapse rate": lambda a, x, _: d.Binomial(5, 0.1 + 0.8 * special.expit(x)),
    "a factor of either sign": lambda a, x, _: Bent((a - 1) * np.exp(x)),
    "a sign that the time turns": lambda a, x, step: Bent((step.t - 1) * x * x),
    "a cube": lambda a, x, _: Bent(-(x**3)),
    "a late switch": lambda a, x, step: d.Normal(np.where(step.t > 1, abs(x), x), a),
    "a hole": lambda a, x, _: Bent(np.where((x > -1) & (x < 1), -np.inf, -x * x)),
    "two intervals": lambda a, x, _: d.Uniform(x * x - 1, x * x + 1),
}


@pytest.mark.parametrize("name", CONCAVE | NOT_CONCAVE)
def test_what_is_proved(name):
    part = whole(Problem(seen_through((CONCAVE | NOT_CONCAVE)[name]), [1, np.nan, 3]))
    assert is_proved_log_concave(part, form_of(part)) == (name in CONCAVE)


def test_a_proof_holds_only_where_the_prior_does():
    part = whole(Problem(seen_through(CONCAVE["a positive factor"], d.Normal(3, 1)), [1, 2, 3]))
    assert not is_proved_log_concave(part, form_of(part))


Y = 2 * np.cos(np.arange(40.0) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "defended", "audited"),
    [
        (CONCAVE["heavy volatility"], False, False),
        (lambda a, x, _: peaks(a, x), True, True),
        (lambda a, x, step: peaks(np.where(step.t > 30, 3.0, 0.0), a * x), True, True),
        (lambda a, x, _: d.StudentT(np.where(a > 1.3, 3.0, 1e12), x, 1), True, True),
        (lambda a, x, _: peaks(np.tanh(a) / 2, x), False, True),
    ],
    ids=["proved", "by a parameter", "by the time", "tails by a parameter", "never, unproved"],
)
def test_the_whole_prior_and_all_times_count(law, defended, audited):
    likelihood = GuidedFilter().bind(Problem(seen_through(law), Y))
    assert (likelihood.defensive, not likelihood.has_one_mode) == (defended, audited)
    assert (likelihood.batch_size == 1) == defended


@pytest.mark.slow
def test_the_units_of_a_panel_are_judged_over_the_prior():
    y = pd.Series(np.tile(Y, 2), pd.MultiIndex.from_product([["a", "b"], range(40)]))
    likelihood = GuidedFilter().bind(Problem(seen_through(NOT_CONCAVE["two peaks"]), y))
    assert [each.defensive for each in filters_in(likelihood)] == [True, True]


@pytest.mark.slow
def test_batches_are_defended_at_a_focus_beyond_the_prior():
    model, gap = seen_through(NOT_CONCAVE["two peaks"], d.HalfNormal(0.2)), np.array([4.0])
    y = model.simulate({"a": 4.0}, 30, seed=1)["observed"].values
    x = np.linspace(-15, 15, 301)
    mass, moves = stats.norm.pdf(x) / 10, stats.norm.pdf(x, 0.8 * x[:, None]) / 10
    for t, value in enumerate(y):
        mass = (mass @ moves if t else mass) * stats.norm.pdf(
            abs(value - x[:, None] + [-4.0, 4.0])
        ).mean(1)
    likelihood = GuidedFilter(particles=512).bind(Problem(model, y))
    alone = likelihood.evaluate(gap, np.random.default_rng(1), False).log_likelihood
    likelihood.focus(gap)
    found = likelihood.evaluate_batch(np.tile(gap, (300, 1)), np.random.default_rng(0), False)
    ratios = np.exp(found.log_likelihoods) / mass.sum()
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / np.sqrt(300) < 0.25
    assert likelihood.evaluate(gap, np.random.default_rng(1), False).log_likelihood == alone
