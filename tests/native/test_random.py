import itertools

import numba
import numpy as np
import pytest
from scipy import stats

from qnmh_framework.compiler.tracers.batch import over_lanes
from qnmh_framework.native import streams
from tests.support import checks
from tests.support.compiling import compiled_draws
from tests.support.meaning import numpy_draws
from tests.support.programs import VARIATES


def test_each_lane_is_numpys_sfc64():
    state, lane = streams.new_streams(), 5
    streams.seed_streams(state, np.random.default_rng(1))
    reference = np.random.SFC64()
    words = state.view(np.uint64)[lane :: streams.GENERATORS].copy()
    reference.state = reference.state | {"state": {"state": words}}
    next_word = numba.njit(lambda state: streams.next_word(state, lane))
    assert [next_word(state) for _ in range(50)] == reference.random_raw(50).tolist()


def test_normals_have_the_right_body_and_tails():
    draws = compiled_draws(lambda rng: rng.standard_normal(2), 4_000_000)
    edges = np.concatenate([[-np.inf], np.arange(-4.5, 4.6, 0.25), [np.inf]])
    counts = np.histogram(draws, edges)[0]
    assert stats.chisquare(counts, draws.size * np.diff(stats.norm.cdf(edges))).pvalue > 1e-3
    for first, second in (
        draws,
        draws**2,
        (draws[0, 1:], draws[0, :-1]),
        (draws[0, 64:], draws[0, :-64]),
    ):
        assert abs(np.corrcoef(first, second)[0, 1]) < 4 / np.sqrt(len(first))


@pytest.mark.parametrize(
    ("draw", "law"),
    [
        *[
            (lambda rng, r=r: rng.poisson(r), stats.poisson(r))
            for r in (1e-3, 0.3, 10.0, 49.9, 50.0, 400.0, 1e9)
        ],
        *[
            (lambda rng, n=n, p=p: rng.binomial(n, p), stats.binom(n, p))
            for n, p in (
                (1, 0.3),
                (7, 0.4),
                (763, 0.005),
                (99, 0.5),
                (100, 0.5),
                (763, 0.9),
                (10**9, 0.3),
                (10**14, 2e-13),
                (10**14, 3e-12),
            )
        ],
        *[(lambda rng, a=a: rng.gamma(a), stats.gamma(a)) for a in (0.02, 0.99, 1.0, 30.0, 1e12)],
        (lambda rng: rng.beta(0.5, 3), stats.beta(0.5, 3)),
        (lambda rng: rng.integers(-2, 5), stats.randint(-2, 5)),
        (lambda rng: rng.integers(3 * 2**50) // 2**48, stats.randint(0, 12)),
        (lambda rng: rng.laplace(1, 2), stats.laplace(1, 2)),
        (lambda rng: rng.exponential(2), stats.expon(scale=2)),
        (lambda rng: rng.uniform(-1, 2), stats.uniform(-1, 3)),
        (lambda rng: rng.negative_binomial(3.5, 0.3), stats.nbinom(3.5, 0.3)),
    ],
)
def test_variates(draw, law):
    (draws,) = compiled_draws(draw, 2_000_000)
    assert abs(draws.mean() - law.mean()) < 4 * law.std() / np.sqrt(len(draws))
    edges = np.unique(law.ppf([0.001, 0.01, *np.linspace(0.05, 0.95, 19), 0.99, 0.999]))
    counts = np.bincount(np.searchsorted(edges, draws), minlength=len(edges) + 1)
    expected = len(draws) * np.diff([0, *law.cdf(edges), 1])
    assert stats.chisquare(counts[expected > 0], expected[expected > 0]).pvalue > 1e-3


def test_lanes_in_different_regimes_are_each_right_and_independent():
    means = np.tile([0.2, 30.0, 80.0, 5000.0, -1.0], 100_003)

    def draw(rng, mean):
        return [rng.poisson(mean), rng.binomial(10_000, mean / 10_000), rng.gamma(mean)]

    draws, rng = compiled_draws(draw, len(means), given=[means]), np.random.default_rng(1)
    assert np.isnan(draws[:, means < 0]).all()
    draws, means = draws[:, means > 0], means[means > 0]
    poisson, binomial = stats.poisson(means), stats.binom(10_000, means / 10_000)
    uniforms = [
        poisson.cdf(draws[0]) - rng.random(len(means)) * poisson.pmf(draws[0]),
        binomial.cdf(draws[1]) - rng.random(len(means)) * binomial.pmf(draws[1]),
        stats.gamma(means).cdf(draws[2]),
    ]
    by_lane = np.reshape(uniforms, (3, -1, 4)).swapaxes(1, 2).reshape(12, -1)
    assert min(stats.kstest(each, "uniform").pvalue for each in by_lane) > 1e-4
    assert abs(np.corrcoef(by_lane) - np.eye(12)).max() < 4.5 / np.sqrt(by_lane.shape[1])


CATEGORIES = {
    "choice": (
        lambda rng, a: rng.choice(3, p=[a, 0.5 - a, 0.5]),
        {(0,): 0.2, (1,): 0.3, (2,): 0.5},
    ),
    "values": (lambda rng, a: rng.choice([a, 7.0], p=[0.0, 1.0]), {(7,): 1.0}),
    "evenly": (
        lambda rng, a: rng.choice([4, 9], size=2),
        dict.fromkeys(itertools.product([4, 9], repeat=2), 0.25),
    ),
    "integers": (lambda rng, a: rng.integers(5 * a, 2, endpoint=True), {(1,): 0.5, (2,): 0.5}),
    "multinomial": (
        lambda rng, a: rng.multinomial(15 * a, [a, 0.0, 0.5 - a, 0.5]),
        {
            counts: stats.multinomial(3, [0.2, 0, 0.3, 0.5]).pmf(counts)
            for counts in itertools.product(range(4), [0], range(4), range(4))
            if sum(counts) == 3
        },
    ),
}


def draws_on(path, draw, given):
    with np.errstate(all="ignore"):
        if path == "compiled":
            return compiled_draws(draw, len(given), given=[given])
        rng, singly = np.random.default_rng(0), path == "singly"
        return over_lanes(lambda rng, a: draw(rng, *a), [given[None]], rng, singly=singly)


@pytest.mark.parametrize(
    ("path", "count"), [("compiled", 200_000), ("batch", 20_000), ("singly", 1000)]
)
@pytest.mark.parametrize("name", CATEGORIES)
def test_categories(name, path, count):
    draw, chances = CATEGORIES[name]
    draws = draws_on(path, draw, np.full(count, 0.2)).T
    hits = np.transpose([(draws == value).all(axis=1) for value in chances])
    assert hits.any(axis=1).all()
    checks.assert_mean(hits, list(chances.values()))


@pytest.mark.parametrize("path", ["compiled", "batch", "singly"])
@pytest.mark.parametrize("name", ["choice", "integers", "multinomial"])
def test_invalid_categories_spoil_their_own_lane_alone(name, path):
    draws = draws_on(path, CATEGORIES[name][0], np.tile([0.2, 0.6], 3))
    assert np.isnan(draws[:, 1::2]).all() and not np.isnan(draws[:, ::2]).any()


def test_invalid_arguments_give_nan():
    def draw(rng):
        return np.array(
            [rng.poisson(-1), rng.poisson(np.inf), rng.binomial(2.5, 0.5), rng.gamma(np.nan)]
        )

    assert np.isnan(compiled_draws(draw, 3)).all()


EDGES = (0.0, 1e-300, 1e-3, 0.5, 1.0, 3.0, 1e13, 1e19, np.inf, -1.0, -np.inf, np.nan)
PAIRS = np.array(list(itertools.product(EDGES, repeat=2)))


def every_variate(rng, *arguments):
    return [getattr(rng, name)(*arguments[:count]) for name, count in VARIATES.items()]


def rounded(values):
    mantissas, exponents = np.frexp(values)
    return np.ldexp(mantissas.astype(np.float32).astype(float), exponents)


def largest_gap(first, second):
    """Between two distribution functions, with NaN as the largest value."""
    first, second = (np.sort(rounded(each)) for each in (first, second))
    at = np.concatenate([first, second])
    shares = [np.searchsorted(each, at, side="right") / len(each) for each in (first, second)]
    return abs(shares[0] - shares[1]).max()


@pytest.mark.parametrize(("path", "count"), [("compiled", 1000), ("batch", 1000), ("singly", 30)])
def test_edge_arguments_of_every_variate_are_numpys(path, count):
    given, rng = np.repeat(PAIRS, count, axis=0).T, np.random.default_rng(0)
    with np.errstate(all="ignore"):
        if path == "compiled":
            draws = compiled_draws(every_variate, given.shape[1], given=given)
        else:
            draws = over_lanes(
                lambda rng, pair: every_variate(rng, *pair), [given], rng, singly=path == "singly"
            )
    # Kolmogorov and Smirnov's bound, which is passed with a probability of 1e-6.
    allowed, wrong = np.sqrt(np.log(2e6) / count), []
    for (name, takes), rows in zip(VARIATES.items(), draws, strict=True):
        for pair, found in zip(PAIRS, rows.reshape(-1, count), strict=True):
            if largest_gap(found, numpy_draws(name, pair[:takes], count, rng)) > allowed:
                wrong.append((name, *pair[:takes]))
    assert not wrong
