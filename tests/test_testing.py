"""Every built-in passes the public checks, and each check catches a planted fault."""

import itertools

import attrs
import numpy as np
import pytest
from hypothesis import given

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.compiler.symbols import Symbol
from qnmh_framework.estimators import BootstrapFilter, Likelihood
from qnmh_framework.hessians import BFGS, GeometricMean
from qnmh_framework.proposals import GaussianKernel
from qnmh_framework.testing import check_estimator, check_hessian, check_model, check_proposal
from tests.support import zoo


@pytest.mark.parametrize("name", ["lgss", "sv", "sv-leverage"])
def test_built_in_models(name):
    check_model(name)


@pytest.mark.parametrize("name", zoo.CASES)
def test_users_models(name):
    case = zoo.CASES[name]
    check_model(case.model, case.params, inputs=case.data(5)[1])


@pytest.mark.parametrize("name", ["kalman", "bootstrap", "guided"])
def test_built_in_estimators(name):
    check_estimator(name)


@pytest.mark.parametrize(
    "name",
    ["damped-lbfgs", "bfgs", BFGS(curvature="ignore"), "sr1", "least-squares", "geometric-mean"],
    ids=str,
)
def test_built_in_hessians(name):
    check_hessian(name)


class Unnormalised(d.Normal):
    def log_density(self, x):
        return super().log_density(x) + 0.2


class TooWide(d.MultivariateNormal):
    def sample(self, rng):
        return 1.15 * super().sample(rng)


class OffByOne(d.Poisson):
    def sample(self, rng):
        return super().sample(rng) + 1


@pytest.mark.parametrize(
    ("observation", "message"),
    [
        (lambda x: Unnormalised(x, 1), "observation disagree"),
        (lambda x: TooWide([x, x], [[1, 0.9], [0.9, 1]]), "observation disagree"),
        (lambda x: OffByOne(2), "observation disagree"),
        (lambda x: d.Normal(x, -1), "draws NaN"),
    ],
)
@pytest.mark.filterwarnings("ignore:1 of 1 simulated")
def test_faulty_models(observation, message):
    model = type("Faulty", (zoo.Linear,), {"observation": lambda s, theta, x, step: observation(x)})
    with pytest.raises(AssertionError, match=message):
        check_model(model())


def test_a_model_that_compiles_to_something_else():
    class TwoFaced(zoo.Linear):
        def observation(self, theta, x, step):
            return d.Normal(x, 2.0 if isinstance(theta.mu, Symbol) else 0.5)

    with pytest.raises(AssertionError, match="compiled model differs"):
        check_model(TwoFaced())


@attrs.frozen
class Altered(qn.LikelihoodEstimator):
    alter: object

    def bind(self, problem):
        inner, alter = BootstrapFilter(particles=200).bind(problem), self.alter

        class AlteredLikelihood(Likelihood):
            def evaluate(self, values, rng, gradient):
                return alter(inner.evaluate(values, rng, gradient))

        return AlteredLikelihood()


CALLS = itertools.count()


@pytest.mark.parametrize(
    ("alter", "message"),
    [
        (lambda e: e._replace(log_likelihood=e.log_likelihood + 0.1), "biased"),
        (lambda e: e._replace(gradient=-e.gradient), "mean gradient"),
        (lambda e: e._replace(log_likelihood=e.log_likelihood + 1e-9 * next(CALLS)), "keeps state"),
    ],
)
def test_faulty_estimators(alter, message):
    with pytest.raises(AssertionError, match=message):
        check_estimator(Altered(alter))


@pytest.mark.parametrize(
    ("alter", "message"),
    [
        (lambda m: -m, "negative Hessian"),
        (np.linalg.inv, "negative Hessian"),
        (np.tril, "not symmetric"),
        (lambda m: m * np.nan, "not finite"),
        (lambda m: m + 1e-9 * next(CALLS), "State kept"),
    ],
)
def test_faulty_hessians(alter, message):
    class Faulty(GeometricMean):
        def approximate(self, points, gradients):
            return alter(super().approximate(points, gradients))

    with pytest.raises(AssertionError, match=message):
        check_hessian(Faulty())


def test_a_proposal_that_forgets_its_drift():
    class Forgetful(GaussianKernel):
        def log_density(self, end, position, gradient):
            return 0.0

    class Faulty(qn.Proposal):
        def kernel(self, others, tuning):
            return Forgetful(tuning.covariance, tuning.step_size)

    with pytest.raises(AssertionError, match="leaves the target"):
        check_proposal(Faulty())


@given(qn.testing.parameters(zoo.Polio()))
def test_drawn_parameters_fit_the_model(params):
    assert params["beta"].shape == (6,)
    assert abs(params["phi"]) < 1
    assert params["sigma"] > 0
