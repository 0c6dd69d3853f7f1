"""What importance weights tell: their mean, their tail, and their effective number."""

import warnings

import numpy as np
import pytest
from scipy import stats

from qnmh_framework.diagnostics.weights import misses_mass
from qnmh_framework.importance.evidence import (
    FEWEST,
    Evidence,
    WeightRecord,
    pareto_shape,
    weigh_evidence,
)
from qnmh_framework.importance.sample import WeightedSample
from tests.support import checks


def test_a_weighted_sample_has_the_moments_of_its_target():
    rng, target = np.random.default_rng(0), stats.multivariate_normal([1, 0], [[1, 0.5], [0.5, 1]])
    points = rng.normal(0, 2, (50_000, 2))
    logs = target.logpdf(points) - stats.norm.logpdf(points, 0, 2).sum(axis=1)
    sample = WeightedSample(points, logs - 5000).effective()
    size = np.exp(logs).sum() ** 2 / np.exp(2 * logs).sum()
    assert sample.weights.sum() == pytest.approx(size)
    np.testing.assert_allclose(sample.mean(), target.mean, atol=4 / size**0.5)
    np.testing.assert_allclose(sample.root() @ sample.root().T, target.cov, atol=6 / size**0.5)


def test_a_weight_that_is_not_a_number_is_dropped():
    sample = WeightedSample(np.eye(3), np.array([np.nan, 2.0, -np.inf])).effective()
    assert sample.positions.tolist() == [[0, 1, 0]]
    assert not len(WeightedSample(np.eye(2), np.full(2, np.nan)).effective())


@pytest.mark.parametrize("shape", [-0.3, 0.0, 0.5, 1.2])
def test_the_pareto_shape_of_pareto_samples(shape):
    law, rng, count = stats.genpareto(shape, 7.0, 0.01), np.random.default_rng(0), 400
    found = [pareto_shape(np.sort(law.rvs(count, random_state=rng))) for _ in range(100)]
    checks.assert_mean(found, shape, slack=5 / count)  # the bias falls as one over the count
    assert np.std(found) < 1.5 * (1 + shape) / np.sqrt(count)  # against maximum likelihood's


def test_the_pareto_shape_of_ties():
    assert pareto_shape(np.ones(50)) == 0
    assert pareto_shape(np.append(np.zeros(48), [0.1, 0.9])) == np.inf


def recorded(log_weights, chains=1, pieces=1):
    records = [WeightRecord() for _ in range(chains)]
    for record, own in zip(records, np.array_split(log_weights, chains), strict=True):
        for piece in np.array_split(own, pieces):
            record.add(piece)
    return records


@pytest.mark.parametrize("offset", [0.0, -5000.0, 5000.0])
def test_the_evidence_is_the_mean_weight_however_it_was_gathered(offset):
    log_weights = np.random.default_rng(0).normal(size=3000)
    log_weights[::10] = -np.inf  # an impossible jump still counts
    weights, ranked = np.exp(log_weights), np.sort(np.exp(log_weights))
    found = weigh_evidence(recorded(log_weights + offset, chains=3, pieces=7))
    assert found.log_evidence - offset == pytest.approx(np.log(weights.mean()))
    assert found.standard_error == pytest.approx(weights.std() / weights.mean() / np.sqrt(3000))
    assert found.largest_share == pytest.approx(weights.max() / weights.sum())
    assert found.pareto_shape == pytest.approx(pareto_shape(ranked[-int(3 * 3000**0.5) - 1 :]))


def test_the_evidence_and_its_error_for_log_normal_weights():
    rng, sd, count = np.random.default_rng(0), 0.7, 1000
    found = [weigh_evidence(recorded(rng.normal(-3 - sd**2 / 2, sd, count))) for _ in range(200)]
    logs, errors = np.array([(each.log_evidence, each.standard_error) for each in found]).T
    checks.assert_mean(np.exp(logs + 3), 1)
    checks.assert_mean(errors**2 * count, np.expm1(sd**2))
    checks.assert_mean(((logs + 3) / errors) ** 2, 1)
    assert not any(misses_mass(each) for each in found)


def test_equal_weights_give_the_evidence_without_error():
    found = weigh_evidence(recorded(np.full(500, -2.0)))
    assert found.log_evidence == pytest.approx(-2)
    assert found.standard_error < 1e-7 and not misses_mass(found)


def test_weights_without_a_mean_are_said_to_miss_mass():
    log_weights = 1.3 * np.random.default_rng(0).exponential(size=5000)  # Pareto, of that shape
    assert misses_mass(weigh_evidence(recorded(log_weights)))


def test_too_few_weights_or_none_above_zero_give_no_evidence():
    assert weigh_evidence([]) is None
    assert weigh_evidence(recorded(np.zeros(FEWEST - 1))) is None
    assert weigh_evidence(recorded(np.zeros(FEWEST), chains=2)) is not None
    assert weigh_evidence(recorded(np.full(1000, -np.inf))) is None


@pytest.mark.parametrize(("draws", "limit"), [(200, 0.5654), (1000, 2 / 3), (10**5, 0.7)])
def test_fewer_weights_bear_a_lighter_tail(draws, limit):
    known = {"log_evidence": 0.0, "standard_error": 0.1, "largest_share": 0.2, "draws": draws}
    assert misses_mass(Evidence(pareto_shape=limit + 0.001, **known))
    assert not misses_mass(Evidence(pareto_shape=limit - 0.001, **known))


@pytest.mark.slow
@pytest.mark.parametrize("draws", [200, 900, 10_000])
@pytest.mark.parametrize("shape", [0.2, 0.6, 1.0])
def test_the_shape_is_arvizs_before_its_prior(draws, shape):
    with warnings.catch_warnings(action="ignore"):
        arviz = pytest.importorskip("arviz")
        if not hasattr(arviz, "psislw"):
            pytest.skip("this ArviZ smooths weights by another interface")
        logs, record = shape * np.random.default_rng(0).exponential(size=draws), WeightRecord()
        record.add(logs)
        found = weigh_evidence([record])
        assert found.draws == draws
        tail = min(draws / 5, 3 * draws**0.5)  # ArviZ adds ten imagined weights of shape 0.5
        shrunk = (tail * found.pareto_shape + 5) / (tail + 10)
        assert shrunk == pytest.approx(float(arviz.psislw(logs)[1]), abs=3e-3)
