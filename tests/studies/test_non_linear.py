"""All defaults on strongly non-linear models, seed after seed, against a grid filter."""

import warnings
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

import qnmh_framework as qn
from tests.support import maps, reference

MOST_ERROR = 0.25  # of a mean, in posterior standard deviations


def fit(name, y, seed):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        sampler = qn.Sampler(maps.MAPS[name].model)
        result = sampler.run(y, seed=seed, executor=ThreadPoolExecutor(1))
    doubts = [str(w.message) for w in caught if w.category is qn.SamplingWarning]
    return qn.summary(result), result.attrs["estimator"].partition("(")[0], doubts


def check(name, y, exact, seeds, pool):
    runs = list(pool.map(lambda seed: fit(name, y, seed), range(1, seeds + 1)))
    tables, filters, doubts = zip(*runs, strict=True)
    pairs = [(table.loc[key], *exact[key]) for table in tables for key in exact]
    mean_error = max(abs(row["mean"] - mean) / sd for row, mean, sd in pairs)
    sd_error = max(abs(row["sd"] / sd - 1) for row, _, sd in pairs)
    print(f"\n{name}: means within {mean_error:.2f} sd, sds within {sd_error:.0%}")
    print(f"  {dict(Counter(filters))}, {sum(map(bool, doubts))} of {seeds} runs warned")
    assert mean_error < MOST_ERROR
    assert not any(doubts), doubts


def test_pomps_ricker_series(pool):
    check("Ricker", reference.ricker(), reference.RICKER_POSTERIOR, 100, pool)


@pytest.mark.parametrize("name", ["Maynard Smith", "sine", "Kitagawa"])
def test_simulated_series(name, pool):
    y = maps.MAPS[name].data()
    check(name, y, maps.MAPS[name].posterior(y), 20, pool)
