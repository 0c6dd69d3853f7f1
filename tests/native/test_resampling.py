import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.special import logsumexp

from qnmh_framework.estimators.particles.resampling import SLACK, resample, weigh
from qnmh_framework.native.memory import buffer

OFFSETS = st.floats(2.0**-53, 1 - 2.0**-53)


def ancestors_of(weights, offset):
    weights, n = np.array(weights), len(weights)
    ancestors = buffer(n + SLACK, dtype=np.uint32)
    with np.errstate(all="ignore"):
        resample(weights, weights.sum(), offset, ancestors, buffer(n, dtype=np.int64))
    return ancestors[:n]


@given(st.lists(st.floats(0, 1), min_size=1, max_size=70), OFFSETS)
def test_each_particle_gets_the_floor_or_ceiling_of_its_share(weights, offset):
    assume(max(weights) > 1e-200)
    shares = len(weights) * np.array(weights) / sum(weights)
    counts = np.bincount(ancestors_of(weights, offset), minlength=len(weights))
    assert np.all((np.floor(shares - 1e-9) <= counts) & (counts <= np.ceil(shares + 1e-9)))
    assert not counts[shares == 0].any()


def test_the_mean_count_is_the_share():
    weights = np.random.default_rng(0).random(37) ** 4
    counts = [
        np.bincount(ancestors_of(weights, u), minlength=37) for u in (np.arange(2000) + 0.5) / 2000
    ]
    np.testing.assert_allclose(np.mean(counts, axis=0), 37 * weights / weights.sum(), atol=1e-3)


@given(st.lists(st.floats(), min_size=1, max_size=40), OFFSETS)
def test_no_weights_give_an_index_out_of_bounds(weights, offset):
    assert ancestors_of(weights, offset).max() < len(weights)


@given(st.lists(st.floats(-1e300, 1e300) | st.just(-np.inf), min_size=1, max_size=40))
def test_weigh(log_weights):
    log_mean, *_ = weigh(np.array(log_weights), np.empty(len(log_weights)))
    np.testing.assert_allclose(
        log_mean, logsumexp(log_weights) - np.log(len(log_weights)), 1e-12, 1e-12
    )


def test_a_nan_weight_is_zero_and_is_counted():
    for bad in np.nan, -np.nan:
        weights = np.empty(3)
        log_mean, _, ess, lost = weigh(np.array([0.0, bad, 0.0]), weights)
        np.testing.assert_allclose([log_mean, ess, lost, weights[1]], [np.log(2 / 3), 2, 1, 0])


def test_an_infinite_weight_or_the_loss_of_every_particle_is_not_hidden():
    for log_weights in [0.0, np.inf], [-np.inf, np.inf], [np.nan, np.nan]:
        assert np.isnan(weigh(np.array(log_weights), np.empty(2))[0])
