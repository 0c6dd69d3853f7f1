"""A fit with all defaults, beside its independent reference."""

import numpy as np

import qnmh_framework as qn
from tests.support import brought, brought_oracles


def _worst(misses):
    return f"means within {misses[0].max():.3f} sd, sds {misses[1].max():.1%};"


def assert_posterior(name):
    model, y = brought.case(name)
    result = qn.Sampler(model).run(y, seed=1)
    draws = np.concatenate(brought_oracles.free_values(result))
    mean, sd, size = brought_oracles.importance_moments(
        getattr(brought_oracles, name)(y), draws, 3000
    )
    error = np.sqrt(1 / size + 1 / qn.summary(result)["ess"].min())
    misses = abs(draws.mean(axis=0) - mean) / sd, abs(draws.std(axis=0) / sd - 1)
    print(name, _worst(misses), f"error {error:.3f}")
    assert error < 0.06
    assert np.max(misses) < 4 * error
    return result


HIERARCHIES = {
    "50 units": {},
    "much data": {"units": 20, "lengths": (100, 100), "spread": 1.0},
    "little data": {"units": 20, "lengths": (2, 3), "spread": 0.02, "noise": 0.7},
    "some of each": {"units": 20, "lengths": (1, 60), "spread": 0.03},
    "few units": {"units": 6, "lengths": (3, 8), "spread": 0.05},
}


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def assert_hierarchy(name, estimator=None):
    model, y = brought.case("growth", **HIERARCHIES[name])
    result = qn.Sampler(model, estimator).run(y, seed=1)
    table, grids = qn.summary(result), {}
    for key, count in ("typical", 60), ("spread", 200), ("noise", 30):
        low, high = table.loc[key, "mean"] + table.loc[key, "sd"] * np.array([-7, 10])
        grids[key] = midpoints(low if key == "typical" else max(low, 0), high, count)
    masses, means, variances = brought_oracles.growth_on_a_grid(y, *grids.values())
    exact = {
        f"rate[{u}]": each for u, *each in zip(result["unit"].values, means, variances, strict=True)
    }
    for key, values in zip(grids, np.meshgrid(*grids.values(), indexing="ij"), strict=True):
        mean = np.sum(masses * values)
        exact[key] = mean, np.sum(masses * (values - mean) ** 2)
    mean, variance = np.transpose([exact[key] for key in table.index])
    misses = abs(table["mean"] - mean) / np.sqrt(variance), abs(table["sd"] / np.sqrt(variance) - 1)
    print(name, _worst(misses), f"ESS {table['ess'].min():.0f}")
    assert table["ess"].min() > 1000
    assert (misses[0] < 4.5 / np.sqrt(table["ess"])).all()
    assert (misses[1] < 7 / np.sqrt(table["ess"])).all()  # a spread's tail is heavy
