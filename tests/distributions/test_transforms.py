"""Transforms: the default, a user's own, and the prior in their coordinates."""

import dataclasses
import functools
import pickle

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.models.parameters import Parameters
from qnmh_framework.posterior.prior import Prior
from tests.support import tied, zoo
from tests.support.priors import Own

WEIGHTS = [2.0, 3.0, 5.0]
KINDS = [tied.StickBreaking, tied.FilledSticks, tied.UntraceableSticks]


def positions(size):
    return arrays(float, size, elements=st.floats(-4, 4))


def differences(function, z, step=1e-5):
    """One column for each coordinate."""
    rises = [function(z + shift) - function(z - shift) for shift in step * np.eye(len(z))]
    return np.transpose(rises) / (2 * step)


def declare(prior, shape=None):
    return type("Model", (zoo.Linear,), {"extra": qn.parameter(prior, shape)})()


@given(st.floats(-5, 5), st.floats(-10, 10), st.floats(0.01, 100), st.booleans(), st.booleans())
def test_the_default_round_trips_with_the_right_jacobian(z, low, width, has_low, has_high):
    low, high = low if has_low else -np.inf, low + width if has_high else np.inf
    transform, z = d.TruncatedNormal(0, 1, low, high).transform, np.array([z])
    assert isinstance(transform, d.Transform)
    assert transform.size == 1
    assert low < transform.constrain(z) < high
    assert transform.unconstrain(transform.constrain(z)) == pytest.approx(z, abs=1e-7)
    slope = differences(transform.constrain, z, 1e-4).item()
    assert transform.log_determinant(z) == pytest.approx(np.log(abs(slope)), abs=1e-4)


@given(positions(6))
def test_components_bring_their_transforms(z):
    parts = d.HalfNormal(1), tied.Dirichlet(WEIGHTS), tied.Ordered()
    transform = d.Independent(*parts).transform
    value = transform.constrain(z)
    assert (transform.size, value.shape) == (6, (7,))
    assert value[1:4].sum() == pytest.approx(1)
    np.testing.assert_allclose(transform.unconstrain(value), z, atol=1e-9)
    jacobian = np.delete(differences(transform.constrain, z), 3, axis=0)
    expected = np.linalg.slogdet(jacobian).logabsdet
    assert transform.log_determinant(z) == pytest.approx(expected, abs=1e-5)


@functools.cache
def prior_with(kind):
    class Mixed(zoo.Linear):
        mu, phi = qn.parameter(d.Normal(0, 2)), qn.parameter(0.5)
        rows = qn.parameter(tied.Dirichlet(WEIGHTS, kind), shape=(2, 3))
        rate = qn.parameter(d.Gamma(2, 1))

    free = Parameters(Mixed()).free
    model = Mixed(**dict.fromkeys(free.keys() - {"mu", "rows", "rate"}, 0.5))
    if kind is not tied.UntraceableSticks:
        return Prior(Parameters(model))
    with pytest.warns(qn.TracingWarning, match="A prior cannot be compiled.*fsum"):
        return Prior(Parameters(model))


@pytest.mark.parametrize("kind", KINDS)
@given(z=positions(6), score=positions(8))
@settings(max_examples=25)
def test_the_prior_in_free_coordinates(kind, z, score):
    prior = prior_with(kind)
    point = prior.evaluate(z)
    values, jacobian = point.values, differences(lambda z: prior.evaluate(z).values, z)
    expected = stats.norm.logpdf(values[0], 0, 2) + stats.gamma.logpdf(values[7], 2)
    expected += sum(stats.dirichlet.logpdf(row, WEIGHTS) for row in values[1:7].reshape(2, 3))
    expected += np.linalg.slogdet(np.delete(jacobian, [3, 6], axis=0)).logabsdet
    assert point.log_density == pytest.approx(expected, abs=1e-5)
    slope = differences(lambda z: prior.evaluate(z).log_density, z)
    np.testing.assert_allclose(point.gradient, slope, atol=1e-5)
    np.testing.assert_allclose(point.pull_back(score), score @ jacobian, atol=1e-5)
    np.testing.assert_allclose(prior.position(values), z, atol=1e-9)


def test_the_places_of_parameters_in_a_position():
    prior = prior_with(tied.StickBreaking)
    assert (prior.size, prior.parameters.size) == (6, 8)
    assert prior.coordinates == {"mu": slice(0, 1), "rows": slice(1, 5), "rate": slice(5, 6)}
    assert prior.transformed.tolist() == [False] + [True] * 5
    assert np.isfinite(prior.draw(np.random.default_rng(0))).all()


@pytest.mark.parametrize(
    "row", [[np.nan] * 3, [0.2, 0.3, 0.6], [-0.1, 0.5, 0.6], [0.0, 0.4, 0.6]], ids=str
)
def test_values_that_have_no_position(row):
    position = prior_with(tied.StickBreaking).position(np.array([1, 0.2, 0.3, 0.5, *row, 1]))
    assert np.isfinite(position[[0, 1, 2, 5]]).all()
    assert not np.isfinite(position[3:5]).all()
    assert np.isnan(position[3:5]).all() or not np.isnan(row).any()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [800, -800, np.inf, np.nan])
def test_a_wild_position_has_no_density(kind, size):
    point = prior_with(kind).evaluate(np.array([0, size, 0, 0, 0, 0.0]))
    assert not np.isfinite(point.log_density)


def test_a_prior_can_be_sent_to_a_worker():
    prior, z = prior_with(tied.StickBreaking), np.linspace(-1, 1, 6)
    copy = pickle.loads(pickle.dumps(prior))
    found, wanted = (each.evaluate(z).pull_back(np.arange(8.0)) for each in (copy, prior))
    np.testing.assert_array_equal(found, wanted)


def test_a_transform_is_held_to_the_support():
    class Positive(tied.Ordered):
        support = 0.0, np.inf

    prior = Prior(Parameters(declare(Positive())))
    z = np.zeros(prior.size)
    for first, possible in (0.5, True), (-0.5, False):
        z[prior.coordinates["extra"].start] = first
        assert np.isfinite(prior.evaluate(z).log_density) == possible


class Halved(d.Distribution):
    """A subclass that has a use of its own for the name."""

    support = 0.0, np.inf

    def log_density(self, x):
        return -self.transform(x)

    def sample(self, rng):
        return rng.exponential(2)


def half(x):
    return x / 2


class WithMethod(Halved):
    transform = staticmethod(half)


class WithAttribute(Halved):
    def __init__(self):
        self.transform = half


class Halving:
    def transform(self, x):
        return x / 2


class WithMixin(Halved, Halving):
    pass


@attrs.frozen
class WithField(Halved):
    transform: object


@dataclasses.dataclass(frozen=True)
class WithDataclassField(Halved):
    transform: object
    name: str


@pytest.mark.parametrize(
    "prior",
    [WithMethod(), WithAttribute(), WithMixin(), WithField(half), WithDataclassField(half, "")],
    ids=lambda prior: type(prior).__name__,
)
def test_another_use_of_the_name_is_left_alone(prior):
    for declared in prior, d.Independent(prior):
        qn.Sampler(declare(declared))
        found = Prior(Parameters(declare(declared)))
        z = np.zeros(found.size)
        assert found.evaluate(z).values[-1] == 1
        assert found.evaluate(z).gradient[-1] == pytest.approx(0.5)


def test_a_prior_may_borrow_the_transform_of_another():
    borrower = Own(np.negative, lambda rng: rng.exponential())
    borrower.transform = d.HalfNormal(1).transform
    qn.Sampler(declare(borrower))
    prior = Prior(Parameters(declare(borrower)))
    assert prior.evaluate(np.full(prior.size, -1.0)).values[-1] == pytest.approx(np.exp(-1))
