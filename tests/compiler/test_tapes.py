"""Loops as tapes, and the large matrix functions that only a tape can hold."""

import numpy as np
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework.compiler import Function, gradient, loops, symbols
from qnmh_framework.compiler.graph import condition, load, node, walk, where
from qnmh_framework.compiler.layouts import Layout
from qnmh_framework.compiler.primitives import PRIMITIVES
from qnmh_framework.compiler.scalars import Symbol
from qnmh_framework.compiler.sweeps import Recursion, write_sweep
from qnmh_framework.compiler.tapes import Tape
from qnmh_framework.compiler.tracers.base import as_value, flatten
from qnmh_framework.compiler.tracers.batch import over_lanes
from qnmh_framework.compiler.tracers.linalg import cholesky
from qnmh_framework.distributions import LogNormal, MultivariateNormal, Normal
from qnmh_framework.estimators import BootstrapFilter, GuidedFilter, Kalman
from qnmh_framework.estimators.lanes import spare_memory
from qnmh_framework.models.tracing import terms
from qnmh_framework.native.jit import call_over_lanes
from qnmh_framework.native.memory import LANES, buffer
from tests.support import checks, oracles, structured

EDGES = np.array([0.0, 1.0, -1.0, 0.5, 2.0, 3.0, -2.5, 7.0, np.inf, -np.inf, np.nan])


def in_both_forms(monkeypatch, arrays, lanes, memory, n, **stores):
    found = []
    for most in 10_000, 0:
        monkeypatch.setattr(loops, "MOST_LINES", most)
        loop, own = loops.write_loop("both", arrays, lanes, **stores), [m.copy() for m in memory]
        assert isinstance(loop, Tape) == (most == 0)
        call_over_lanes(loop.address, n, tuple(each.ravel() for each in own))
        found.append(np.concatenate([each.ravel() for each in own]))
    return found


@pytest.mark.slow
def test_every_primitive_means_what_it_does_in_source(monkeypatch):
    given, outputs = load("given", 3), []
    for name, primitive in PRIMITIVES.items():
        arguments = given[: primitive.arity]
        if primitive.takes_conditions or name == "where":
            count = len(arguments) if primitive.takes_conditions else 1
            arguments[:count] = map(condition, arguments[:count])
        if name not in ("look_up", "zeta"):
            outputs.append(node(name, *arguments))
    outputs += [
        node("zeta", 2.0, given[0]),
        terms([Symbol(given[0]).entry(np.arange(9.0) ** 2)])[0],
    ]
    values = np.stack(np.meshgrid(EDGES, EDGES, EDGES)).reshape(3, -1)
    memory, arrays = [values, np.zeros((len(outputs), values.shape[1]))], ("given", "out")
    found = in_both_forms(
        monkeypatch, arrays, arrays, memory, values.shape[1], assign={"out": outputs}
    )
    for k, pair in enumerate(zip(*np.reshape(found, (2, -1, values.shape[1]))[:, 3:], strict=True)):
        np.testing.assert_allclose(*pair, rtol=1e-14, err_msg=repr(outputs[k]))


@pytest.mark.parametrize("n", [1, 128, 300])
def test_a_tape_stores_and_sums_as_source_does(monkeypatch, n):
    """With a swap, a product that is fused, one that must not be, and a second pass."""
    (x, y), (a, b), rng = load("pair", 2), load("theta", 2), np.random.default_rng(0)
    total = node("total", x * a + y)
    found = in_both_forms(
        monkeypatch,
        ("theta", "pair", "out", "sums"),
        ("pair", "out"),
        [rng.normal(size=shape) for shape in (2, (2, n), (4, n), 3)],
        n,
        assign={"pair": [y, x], "out": [a - x * y, None, a * b, 2.0], "theta": [b, a]},
        increase={"sums": [total * total, node("total", a), b]},
        then_assign={"out": [None, where(x * 0.1 - 0.1 * x < 0, 1.0, x - a)]},
    )
    np.testing.assert_allclose(*found, rtol=1e-11)


@pytest.mark.parametrize("backward", [False, True])
def test_a_sweep_with_a_first_time_of_its_own(backward):
    (x,), (u,) = load("state", 1), load("row", 1)
    first, later = (
        Recursion(of_model=[], once={"state": [1.0]}, each_time={"state": [new]}, backward=backward)
        for new in (x * x - u, 2 * x + u)
    )
    layouts = {"row": Layout(lanes=False, per_time=1), "state": Layout()}
    sweep = write_sweep("peeled", layouts, later, first)
    memory = {"row": np.array([3.0, 5.0, 7.0]), "state": buffer(LANES)} | spare_memory([sweep])
    sweep.bound(3, memory)()
    assert set(memory["state"]) == {(2 * 9 + 5) ** 2 - 3 if backward else 2 * (2 * -2 + 5) + 7}


def test_more_sub_steps_need_no_more_machine_code():
    few, many = (
        checks.bind(BootstrapFilter(), structured.Epidemic(steps), [1, 2]).movers.later
        for steps in (3, 40)
    )
    assert set(many.kernels) == set(few.kernels)
    assert many.source.count("binomial") == 120


SIZE = 32
BASE = np.random.default_rng(0).normal(size=(SIZE, SIZE))
DISTANCES = abs(np.subtract.outer(*[np.linspace(0, 3, SIZE)] * 2))


def singular_root(a, b):
    covariance = as_value(b * np.exp(-DISTANCES * a))
    twice = [0, *range(SIZE)]
    return cholesky(covariance[twice][:, twice])


FUNCTIONS = {
    "product": lambda a, b: np.exp(-DISTANCES * a) @ (BASE + b)[:, :20],
    "cholesky": lambda a, b: np.linalg.cholesky(b * np.exp(-DISTANCES * a)),
    "singular cholesky": singular_root,
    "inverse": lambda a, b: np.linalg.inv(BASE * a + b * np.eye(SIZE)[::-1]),
    "solve": lambda a, b: np.linalg.solve(np.exp(-DISTANCES * a), BASE[0] * b),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_large_matrix_function_is_one_expression_with_a_derivative(name):
    function, given = FUNCTIONS[name], symbols(2)
    points = np.array([[0.7, 1.3, 2.0], [1.5, 0.4, 3.0]])
    expected = np.transpose([np.ravel(function(*point)) for point in points.T])
    weights = np.cos(np.arange(len(expected)))
    outputs = terms(flatten(function(*(Symbol(each, finite=True) for each in given))))
    assert sum(expr.op == "block" for expr in walk(outputs)) == 1
    assert sum(1 for _ in walk(outputs)) < 8 * SIZE**2
    compiled = Function([given], [*outputs, *gradient(weights @ np.array(outputs), given)])
    in_lanes, alone = compiled(points), compiled(points[:, 0])
    np.testing.assert_allclose(in_lanes[:-2], expected, rtol=1e-8, atol=1e-9)
    np.testing.assert_allclose(alone, in_lanes[:, 0], rtol=1e-8, atol=1e-9)
    slopes = oracles.differences(
        lambda a, b: weights @ np.ravel(function(a, b)), {"a": 0.7, "b": 1.5}
    )
    np.testing.assert_allclose(alone[-2:], slopes, rtol=1e-5)
    batch = over_lanes(lambda _, pair: function(*pair), [points], np.random.default_rng(0))
    np.testing.assert_allclose(batch, expected, rtol=1e-8, atol=1e-9)


def test_a_large_matrix_that_is_not_definite_gives_nan():
    given = symbols(2)
    outputs = terms(flatten(FUNCTIONS["cholesky"](*map(Symbol, given))))
    assert np.isnan(Function([given], outputs[-1:])([-0.7, 1.0])).all()


class Field(qn.StateSpaceModel):
    """Shocks that are correlated in space."""

    decay = qn.parameter(LogNormal(0, 1))

    def initial(self, theta):
        return Normal(np.zeros(SIZE), 1)

    def transition(self, theta, x, step):
        return MultivariateNormal(0.8 * x, np.exp(-DISTANCES * theta.decay))

    def observation(self, theta, x, step):
        return Normal(x[3] - x[20], 1)


def field_likelihood(y, decay):
    seen = np.eye(SIZE)[3] - np.eye(SIZE)[20]
    zeros, ones = np.zeros(SIZE), np.eye(SIZE)
    system = zeros, ones, zeros, 0.8 * ones, np.exp(-DISTANCES * decay), 0, seen, 1
    return oracles.dense_log_likelihood(y, system)


@pytest.mark.slow
def test_every_filter_takes_a_large_dense_covariance():
    y, params = stats.norm.rvs(0, 3, 5, random_state=1), {"decay": 0.6}
    exact = field_likelihood(y, **params)
    slope = oracles.differences(lambda decay: field_likelihood(y, decay), params)
    for estimator in Kalman(), GuidedFilter():
        found = estimator.estimate(Field(), y, params)
        assert found.log_likelihood == pytest.approx(exact)
        assert [found.gradient["decay"]] == pytest.approx(slope, rel=1e-5)
    checks.assert_unbiased(BootstrapFilter(particles=300), Field(), y, params, exact, 200)
    checks.assert_mean(
        checks.passes(BootstrapFilter(), Field(), y, params, 60, gradient=True), slope
    )
