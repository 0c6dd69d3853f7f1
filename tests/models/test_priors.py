"""Priors that cannot be sampled are refused by name, doubtful ones warn, and sound ones pass."""

import math

import numpy as np
import pytest
from scipy import special, stats

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.models import LinearGaussian
from tests.support import zoo
from tests.support.priors import LINE, POSITIVE, UNIT, VAGUE, Own, own


def like(frozen):
    return Own(frozen.logpdf, lambda rng: frozen.rvs(random_state=rng), frozen.support())


def bell(x):
    return -0.5 * np.sum(x**2)


def flat(x):
    return 0.0


def shaped(change, shape, density=bell, support=LINE):
    return Own(density, lambda rng: change(rng.normal(size=shape)), support, shape)


def rejecting(allowed, enforced):
    """Uniform on the part of a square that is allowed."""

    def draw(rng):
        while not allowed(x := rng.uniform(-2, 2, 2)):
            pass
        return x

    return Own(lambda x: 0.0 if allowed(x) or not enforced else -np.inf, draw, (-2, 2), (2,))


def stationary(a):
    return abs(a[1]) < 1 and abs(a[0]) < 1 - a[1]


def dirichlet(*weights):
    return Own(
        lambda x: np.log(x) @ np.subtract(weights, 1),
        lambda rng: rng.dirichlet(weights),
        UNIT,
        (len(weights),),
    )


def correlation(a):
    return np.corrcoef(np.hstack([a, a**2, a**3]))


def declare(prior):
    return type("Model", (zoo.Linear,), {"extra": qn.parameter(prior)})()


INVALID = [
    d.Uniform(0, np.inf),
    d.Uniform(-np.inf, 0),
    d.Uniform(-np.inf, np.inf),
    d.Uniform([0, 0], [1, np.inf]),
    d.Normal(0, np.inf),
    d.Normal(np.inf, 1),
    d.Normal(np.nan, 1),
    d.HalfNormal(np.inf),
    d.LogNormal(0, np.inf),
    d.LogNormal(-np.inf, 1),
    d.StudentT(3, 0, np.inf),
    d.StudentT(0),
    d.TruncatedNormal(0, np.inf, low=0),
    d.TruncatedNormal(0, 1, low=np.inf),
    d.Beta(0, 0),
    d.Beta(1, 1, high=np.inf),
    d.Gamma(1, 0),
    d.Gamma(0, 1),
    d.Gamma(np.inf, 1),
    d.InverseGamma(0, 0),
    d.InverseGamma(1, np.inf),
    d.MultivariateNormal([0, np.inf], np.eye(2)),
    d.MultivariateNormal([0, 0], [[1, 2], [2, 1]]),
    d.Independent(d.Normal(0, 1), d.Uniform(0, np.inf)),
]
DOUBTFUL = {
    "flat": (shaped(float, (), flat), "improper.* x goes to -inf"),
    "flat and positive": (shaped(abs, (), flat, POSITIVE), "improper.* goes to inf"),
    "Jeffreys": (shaped(np.exp, (), lambda x: -np.log(x), POSITIVE), "improper"),
    "Gamma(0, 1)": (shaped(np.exp, (), lambda x: -np.log(x) - x, POSITIVE), "improper.* to 0"),
    "pole at 1": (shaped(np.tanh, (), lambda x: -np.log(1 - x), (-1, 1)), "improper.* to 1"),
    "one flat element": (shaped(np.array, (3,), lambda x: bell(x[:2])), r"improper.* x\[2\]"),
    "differences": (shaped(np.cumsum, (4,), lambda x: bell(np.diff(x))), "improper.* together"),
    "exponential": (Own(np.negative, lambda rng: rng.exponential()), "-inf.* `support`"),
    "half normal": (shaped(abs, ()), "x below .* `support`"),
    "Maxwell": (
        Own(lambda x: np.log(x**2) + bell(x), lambda rng: np.sqrt(rng.chisquare(3))),
        "x below",
    ),
    "many half normals": (shaped(abs, (40,)), "below"),
    "truncated": (shaped(lambda z: special.ndtri(0.2 + 0.8 * special.ndtr(z)), ()), "x below -0.8"),
    "outside": (shaped(float, (), support=POSITIVE), "outside its `support`"),
    "triangular": (shaped(np.tril, (2, 2)), r"x\[0, 1\] = 0 again"),
    "spike and slab": (shaped(lambda z: z * (abs(z) > 0.7), ()), "x = -?0 again"),
    "one starting point": (shaped(np.ones_like, (3,)), "= 1 again"),
    "two starting values": (shaped(lambda z: 1.0 + (z > 0), (3,)), "= 1 again"),
    "triangle": (rejecting(stationary, enforced=False), "does not draw"),
    "disc": (rejecting(lambda x: x @ x < 4, enforced=False), "does not draw"),
    "as a component": (d.Independent(d.Normal(0, 1), shaped(abs, ())), "x below"),
    "fails now and then": (shaped(lambda z: math.sqrt(z + 2), ()), "cannot be checked.*ValueError"),
}
CONSTRAINED = {
    "simplex": (dirichlet(2, 3, 5), "equation"),
    "sparse simplex": (dirichlet(0.02, 0.02, 0.02), "equation"),
    "simplex that its density checks": (
        Own(lambda x: np.log(np.isclose(x.sum(), 1)), dirichlet(1, 1, 1).draw, UNIT, (3,)),
        "equation",
    ),
    "large simplex": (dirichlet(*[1] * 80), "equation"),
    "sum to zero": (shaped(lambda z: z - z.mean(), (12,)), "equation"),
    "product of one": (shaped(lambda z: np.exp(z - z.mean()), (4,), bell, POSITIVE), "equation"),
    "circle": (shaped(lambda z: z / np.hypot(*z), (2,), flat, (-1, 1)), "equation"),
    "sphere": (shaped(lambda z: z / np.linalg.norm(z), (20,)), "equation"),
    "symmetric": (shaped(lambda a: a @ a.T, (3, 3)), "equation"),
    "orthogonal": (shaped(lambda a: np.linalg.qr(a).Q, (3, 3)), "equation"),
    "correlation": (shaped(correlation, (3, 3), flat, (-1, 1)), "equation"),
    "ordered": (shaped(np.sort, (2,)), r"x\[1\] - x\[0\] below"),
    "many ordered": (shaped(np.sort, (15,)), "does not draw"),
    "beside a doubtful one": (d.Independent(shaped(abs, ()), dirichlet(1, 1)), "equation"),
}
USUAL = [
    d.Normal(1e6, [1e-6, 1e-6]),
    d.Normal(0, [1e-100, 1e100]),
    d.HalfNormal(1e-12),
    d.Uniform(0, 1e12),
    d.Beta(0.5, 0.5),
    d.StudentT(np.ones(20)),
    d.TruncatedNormal(0, 1, low=30),
    d.MultivariateNormal([0, 0], [[1, 1 - 1e-10], [1 - 1e-10, 1]]),
]
SOUND = {
    "unnormalised": shaped(np.array, (3,), lambda x: 1e4 + bell(x)),
    "matrix": shaped(np.array, (3, 4)),
    "ordered": shaped(np.sort, (5,), lambda x: np.where(np.all(np.diff(x) > 0), bell(x), -np.inf)),
    "positive by its density": shaped(abs, (), lambda x: np.where(x > 0, bell(x), -np.inf)),
    "positive by a floor": shaped(abs, (), lambda x: bell(x) if x > 0 else -1e10),
    "NaN below zero": Own(lambda x: np.log(x) - x, lambda rng: rng.gamma(2)),
    "raises below zero": Own(lambda x: math.log(x) - x, lambda rng: rng.gamma(2)),
    "draws before truncation": shaped(float, (), lambda x: np.where(x > 0, bell(x), -np.inf)),
    "somewhat narrow draws": shaped(float, (), lambda x: bell(x / 2)),
    "guarded logarithm": shaped(float, (), lambda x: np.log(np.exp(bell(x)) + 1e-300)),
    "triangle": rejecting(stationary, enforced=True),
    "banana": shaped(
        lambda z: [z[0], z[0] ** 2 + 1e-3 * z[1]],
        (2,),
        lambda x: bell(x[0]) + bell((x[1] - x[0] ** 2) / 1e-3),
    ),
    "multivariate Cauchy": Own(
        lambda x: -2 * np.log1p(x @ x), lambda rng: rng.normal(size=3) / rng.normal(), LINE, (3,)
    ),
    "small steps from a vague start": shaped(
        lambda z: np.cumsum(z * [1e8, 1e-4, 1e-4]),
        (3,),
        lambda x: bell(x[0] / 1e8) + bell(np.diff(x) / 1e-4),
    ),
    "normal given a vague variance": Own(
        lambda x: -1.501 * np.log(x[1]) - (1e-3 + x[0] ** 2 / 2) / x[1],
        lambda rng: [rng.normal() * np.sqrt(v := np.divide(1, rng.gamma(1e-3, 1e3))), v],
        ([-np.inf, 0], np.inf),
        (2,),
    ),
    "two modes": Own(lambda x: bell(abs(x) - 9), lambda rng: rng.normal(rng.choice([-9, 9]))),
    "half Cauchy": like(stats.halfcauchy()),
    "Pareto": like(stats.pareto(0.1)),
    "log-uniform": like(stats.loguniform(1e-30, 1e30)),
}


@pytest.mark.parametrize("prior", INVALID, ids=repr)
def test_invalid_arguments(prior):
    with pytest.raises(ValueError, match=r"^mu: The prior .* is invalid"):
        qn.Sampler(
            type("Model", (zoo.Linear,), {"mu": qn.parameter(0.0, prior.event_shape)})(mu=prior)
        )


@pytest.mark.parametrize("density", [lambda x: np.nan, lambda x: -np.inf])
def test_a_prior_without_a_density(density):
    with pytest.raises(ValueError, match=r"^mu: The prior Own .* no finite density"):
        qn.Sampler(LinearGaussian(mu=shaped(float, (), density)))


@pytest.mark.parametrize("name", CONSTRAINED)
def test_a_constraint_that_the_sampler_would_break_is_refused(name):
    prior, message = CONSTRAINED[name]
    with pytest.raises(ValueError, match=f"^extra: The prior Own .*{message}"):
        qn.Sampler(declare(prior))


@pytest.mark.parametrize("name", DOUBTFUL)
def test_a_prior_that_may_still_give_the_right_posterior_warns(name):
    prior, message = DOUBTFUL[name]
    with pytest.warns(qn.SamplingWarning, match=f"^extra: The prior Own .*{message}"):
        qn.Sampler(declare(prior))


@pytest.mark.parametrize("name", SOUND)
def test_sound_priors(name):
    qn.Sampler(declare(SOUND[name]))


@pytest.mark.parametrize("prior", VAGUE + USUAL, ids=repr)
def test_extreme_priors_are_sound(prior):
    qn.Sampler(declare(prior))
    qn.Sampler(declare(own(prior)))


@pytest.mark.parametrize("prior", VAGUE, ids=repr)
def test_vague_priors_have_moderate_examples(prior):
    examples = qn.parameter(prior).examples
    assert np.all((abs(examples) > 1e-9) & (abs(examples) < 1e9))
    assert np.all(examples[0] != examples[1])
    assert np.isfinite(prior.log_density(examples)).all()


@pytest.mark.parametrize("prior", USUAL, ids=repr)
def test_other_examples_are_typical(prior):
    rng = np.random.default_rng(1)
    draws, examples = (
        np.array([prior.sample(rng) for _ in range(300)]),
        qn.parameter(prior).examples,
    )
    assert np.all((draws.min(axis=0) < examples) & (examples < draws.max(axis=0)))


@pytest.mark.parametrize("prior", [d.Uniform(0, np.inf), dirichlet(1, 2)], ids=["flat", "simplex"])
def test_only_a_sampler_needs_a_sound_prior(prior):
    model, params = declare(prior), zoo.CASES["linear"].params
    extra = {"extra": np.full(prior.event_shape, 0.5)}
    simulated = model.simulate(params | extra, 5, seed=0)
    assert simulated.equals(zoo.Linear().simulate(params, 5, seed=0))
    qn.Sampler(type(model)(extra=d.HalfNormal(1)))


def test_a_subclass_of_a_built_in_is_checked():
    class Folded(d.Normal):
        def sample(self, rng):
            return abs(super().sample(rng))

    with pytest.warns(qn.SamplingWarning, match=r"^mu: The prior Folded.* x below") as caught:
        qn.Sampler(LinearGaussian(mu=Folded(0, 1)))
    assert caught[0].filename == __file__
