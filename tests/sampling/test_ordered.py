"""Ordered vectors in which a wide element lies beside one that the data pin down."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework import distributions as d
from qnmh_framework.models.parameters import Parameters
from qnmh_framework.posterior.prior import Prior

TAIL = 0.02
HALF_LINE = np.geomspace(1e-7, 15, 20_001)
CASES = {  # the base, a reading of each element, its noise, and a grid
    "above 0": (d.HalfNormal(3), [0, 1, 3], [0.2, 0.02, 0.05], HALF_LINE),
    "below 0": (d.TruncatedNormal(0, 3, high=0), [-3, -1, 0], [9, 0.01, 0.2], -HALF_LINE[::-1]),
    "interval": (d.Uniform(0, 1), [0, 0.5, 1], [0.05, 0.005, 0.05], np.linspace(0, 1, 20_001)),
    "line": (d.Normal(0, 200), [0, 0, 0], [1e4, 1, 1e4], np.linspace(-1200, 1200, 40_001)),
    "against the order": (d.Normal(0, 2), [1, 0, -1], [0.1] * 3, np.linspace(-1, 1, 20_001)),
}


def reading(declaration, noise=1.0, **earlier):
    members = {
        **earlier,
        "v": declaration,
        "initial": lambda self, theta: d.Constant(0.0),
        "transition": lambda self, theta, x, step: d.Constant(x),
        "observation": lambda self, theta, x, step: d.Normal(x + theta.v, noise),
    }
    return type("Direct", (qn.StateSpaceModel,), members)()


def on_grid(base, y, noise, grid):
    """Each element's distribution function, and the log evidence."""
    masses = np.exp(base.log_density(grid)) * np.gradient(grid)
    first, second, third = masses * stats.norm.pdf(grid, np.c_[y], np.c_[noise])

    def below(weights):
        return np.cumsum(weights) - weights / 2

    def above(weights):
        return below(weights[::-1])[::-1]

    marginals = (
        first * above(second * above(third)),
        second * below(first) * above(third),
        third * below(second * below(first)),
    )
    return [below(each) / each.sum() for each in marginals], np.log(6 * marginals[0].sum())


def check_tails(draws, functions, grid):
    for column, function in zip(draws.reshape(-1, 3).T, functions, strict=True):
        levels = np.interp(column, grid, function)
        error = np.sqrt(TAIL / (len(column) / 6))  # a tail's draws are worth a sixth, at least
        for share in np.mean(levels < TAIL), np.mean(levels > 1 - TAIL):
            assert share == pytest.approx(TAIL, abs=4 * error)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_every_tail_is_drawn(name):
    base, y, noise, grid = CASES[name]
    model = reading(qn.parameter(d.Ordered(base), 3), noise)
    result = qn.Sampler(model).run([y], seed=1, chains=2, draws=6000)
    functions, log_evidence = on_grid(*CASES[name])
    check_tails(result["v"].values, functions, grid)
    assert result.attrs["log_evidence"] == pytest.approx(log_evidence, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("units", [2, 7])
def test_each_unit_has_its_own_margins(units):
    base, y, noise, grid = CASES["above 0"]
    model = reading(qn.parameter(d.Ordered(base), 3, per_unit=True), noise)
    table = pd.DataFrame([y] * units, pd.MultiIndex.from_product([range(units), [0]]))
    result = qn.Sampler(model).run(table, seed=1, chains=2, draws=4000)
    check_tails(result["v"].values, on_grid(*CASES["above 0"])[0], grid)


@pytest.mark.parametrize(
    "declaration",
    [
        qn.parameter(d.Ordered(d.Normal(0, 1)), 3),
        qn.parameter(d.Ordered(d.TruncatedNormal(0, 1, high=2)), (2, 3)),
        qn.parameter(lambda theta: d.Ordered(d.Uniform(0, theta.most)), (2, 3)),
    ],
)
def test_margins_change_only_the_coordinates(declaration):
    parameters = Parameters(reading(declaration, most=qn.parameter(d.HalfNormal(1))))
    plain, rng = Prior(parameters), np.random.default_rng(0)
    start, scales = plain.draw(rng), rng.uniform(0.2, 2, plain.size)
    scales[-1] = np.inf  # which leaves that element to its step
    prior = plain.parted(start, scales)
    z = prior.converted(start, plain)
    point, steps = prior.evaluate(z), 1e-6 * np.eye(prior.size)
    assert not np.allclose(z, start)
    assert point.values == pytest.approx(plain.evaluate(start).values)
    above, below = prior.evaluate_batch(z + steps), prior.evaluate_batch(z - steps)
    _, log_determinant = np.linalg.slogdet((above.values - below.values) / 2e-6)
    right = parameters.log_prior(point.values) + log_determinant
    assert point.log_density == pytest.approx(right, abs=1e-6)
    slopes = (above.log_densities - below.log_densities) / 2e-6
    assert point.gradient == pytest.approx(slopes, abs=1e-5)
    drawn = prior.evaluate(prior.draw(np.random.default_rng(1))).values
    assert drawn == pytest.approx(parameters.draw(np.random.default_rng(1)))
