"""Draws that a model branches on, and draws from anything but its ``rng``."""

import math
import os
import random

import numba
import numpy as np
import pytest
from scipy import stats
from scipy.stats import norm

import qnmh_framework as qn
from qnmh_framework.compiler.tracers.batch import over_lanes
from qnmh_framework.distributions import Distribution, Normal, Simulator
from qnmh_framework.estimators import BootstrapFilter, Problem
from tests.support import checks, zoo

RARE = 1e-9  # no number of trials would show such an event
OUTSIDE, LEGACY = np.random.default_rng(0), np.random.RandomState(0)


def simulating(draw):
    class Simulating(zoo.Linear):
        def transition(self, theta, x, step):
            return Simulator(lambda rng: draw(rng, step))

    return Simulating()


def jump_by_if(rng):
    return 10.0 if rng.random() < 0.01 else 0.0


def jump_by_math(rng):
    u = rng.random()
    return 10 * math.ceil(u) if u < 0.01 else 0.0


def jump_after_rejections(rng):
    while (u := rng.random()) > 0.5:
        pass
    return 10.0 * (u < 0.005)


@pytest.mark.parametrize("jump", [jump_by_if, jump_by_math, jump_after_rejections])
def test_a_rare_branch_on_a_draw_keeps_its_probability(jump):
    """Lanes must keep their draws. Redrawing only where some lane branched loses most jumps."""
    rng, lanes = np.random.default_rng(0), np.zeros((1, 20))
    jumps = [over_lanes(lambda rng, _: jump(rng), [lanes], rng) > 0 for _ in range(1000)]
    checks.assert_mean(np.ravel(jumps), 0.01)


@numba.njit
def in_machine_code():
    return np.random.random()  # noqa: NPY002


SOURCES = {
    "NumPy's global generator": lambda rng, step: np.random.random() < RARE,  # noqa: NPY002
    "Python's": lambda rng, step: random.random() < RARE,
    "a generator of its own": lambda rng, step: OUTSIDE.random() < RARE,
    "a legacy one": lambda rng, step: LEGACY.rand() < RARE,
    "a fresh one": lambda rng, step: np.random.default_rng().random() < RARE,
    "the system": lambda rng, step: os.urandom(8) == bytes(8),
    "SciPy without random_state": lambda rng, step: stats.bernoulli.rvs(RARE),
    "Numba's": lambda rng, step: in_machine_code() < RARE,
    "only at a later time": lambda rng, step: OUTSIDE.random() if step.t == 2 else 0.0,
}


@pytest.mark.parametrize("source", SOURCES)
def test_randomness_from_elsewhere_is_noticed_however_rare(source):
    with pytest.warns(qn.TracingWarning, match="randomness must come from"):
        checks.bind(BootstrapFilter(), simulating(SOURCES[source]), np.zeros(3))


def test_rare_outside_draws_are_made_for_each_particle():
    model = simulating(lambda rng, step: 10.0 * (OUTSIDE.random() < 0.01))
    exact = np.log(0.01 * norm.pdf(0, 0, 0.5) + 0.99 * norm.pdf(10, 0, 0.5))
    with pytest.warns(qn.TracingWarning):
        estimator = BootstrapFilter(particles=500)
        checks.assert_unbiased(estimator, model, [np.nan, 10.0], zoo.AR, exact, count=20)


class FromScipy(Distribution):
    def __init__(self, loc):
        self.law = norm(loc)

    def log_density(self, x):
        return self.law.logpdf(x)

    def sample(self, rng):
        return self.law.rvs(random_state=rng)


def test_scipy_with_the_given_generator_is_not_blamed():
    class Wrapped(zoo.Linear):
        def transition(self, theta, x, step):
            return FromScipy(theta.phi * norm.cdf(x))

    with pytest.warns(qn.TracingWarning, match=r"norm\.cdf"):
        likelihood = BootstrapFilter().bind(Problem(Wrapped(), np.zeros(3)))
    assert not likelihood.no_gradient


def test_looking_for_randomness_leaves_global_generators_alone():
    before = random.getstate(), np.random.get_state()[1].tobytes()  # noqa: NPY002
    Problem(simulating(lambda rng, step: Normal(0, 1).sample(rng)), np.zeros(3))
    assert (random.getstate(), np.random.get_state()[1].tobytes()) == before  # noqa: NPY002
