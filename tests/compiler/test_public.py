"""``qn.compiler``, as an outside estimator uses it."""

import doctest
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework.compiler import Function, depends_on, gradient, jacobian, substitute, symbols
from qnmh_framework.distributions import Gamma, Normal, Poisson
from qnmh_framework.estimators import Problem

RNG = np.random.default_rng(0)


def formulas(a, b, x):
    return [np.exp(a * x) / b, np.where(x > 0.5, np.sin(x) * a, b**x), a * b, x]


def example():
    (a, b), (x,) = symbols(2), symbols(1)
    outputs = formulas(a, b, x)
    return Function([[a, b], [x]], [*outputs, 7, *jacobian(outputs, [a, b, x])])


def expected(a, b, x):
    point = np.array(np.broadcast_arrays(a, b, x))
    steps = 1e-6 * np.eye(3).reshape(3, 3, *[1] * (point.ndim - 1))
    slopes = [np.subtract(formulas(*point + h), formulas(*point - h)) / 2e-6 for h in steps]
    rows = np.swapaxes(slopes, 0, 1).reshape(12, *point.shape[1:])
    return np.array([*formulas(*point), np.full(point.shape[1:], 7), *rows])


@pytest.mark.parametrize(
    "shapes", [[(2,), (1,)], [(2,), (1, 37)], [(2, 37), (1, 37)], [(2,), (1, 1)], [(2,), (1, 0)]]
)
def test_values_match_numpy_and_derivatives_finite_differences(shapes):
    first, second = (RNG.uniform(0.1, 0.9, shape) for shape in shapes)
    found, wanted = example()(first, second), expected(*first, *second)
    assert found.shape == wanted.shape
    np.testing.assert_allclose(found[:5], wanted[:5], rtol=1e-14)
    np.testing.assert_allclose(found[5:], wanted[5:], rtol=1e-6, atol=1e-8)


def test_any_layout_and_kind_of_number_is_converted():
    function, first, second = example(), RNG.integers(1, 4, (2, 9)), RNG.integers(0, 3, (1, 9))
    wanted = function(first.astype(float), second.astype(float))
    for convert in (
        np.ndarray.tolist,
        lambda array: np.asfortranarray(array, float),
        lambda array: array.astype(np.float32),
        lambda array: array.astype(">f8"),
        lambda array: np.repeat(array.astype(float), 2, axis=1)[:, ::2],
        lambda array: np.broadcast_to(array.astype(float), array.shape),  # read-only
    ):
        np.testing.assert_array_equal(function(convert(first), convert(second)), wanted)


def test_each_result_is_a_new_array():
    function = example()
    assert not np.shares_memory(function([1, 2], [3]), function([1, 2], [3]))


def test_an_argument_may_be_empty_and_an_output_a_condition():
    (x,) = symbols(1)
    assert Function([[], [x]], [x > 0])([], [[-1, 1]]).tolist() == [[0, 1]]


def test_a_copy_by_pickle_works():
    function = example()
    wanted = function([1, 2], [3])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(function))([1, 2], [3]), wanted)


@pytest.mark.parametrize(
    ("arrays", "error", "message"),
    [
        ([[1, 2]], TypeError, "takes 2 arrays"),
        ([[1], [3]], ValueError, r"Argument 0 .* \(2,\) or \(2, lanes\), not \(1,\)"),
        ([[1, 2], 3], ValueError, r"Argument 1 .* not \(\)"),
        ([np.ones((5, 2)), [3]], ValueError, r"not \(5, 2\)"),
        ([np.ones((2, 1, 1)), [3]], ValueError, r"not \(2, 1, 1\)"),
        ([np.ones((2, 1)), np.ones((1, 4))], ValueError, "0 has 1 lanes and argument 1 has 4"),
    ],
)
def test_wrong_shapes_are_refused(arrays, error, message):
    with pytest.raises(error, match=message):
        example()(*arrays)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda x, y: Function([[x]], [x + y]), ValueError, "not among the arguments"),
        (lambda x, y: Function([[x], [y, x]], [x]), ValueError, "twice"),
        (lambda x, y: Function([x, y], [x]), TypeError, r"arguments\[0\] must be a sequence"),
        (lambda x, y: Function([[2 * x]], [x]), TypeError, "not a symbol"),
        (lambda x, y: Function([[x]], x), TypeError, "outputs must be a sequence"),
        (lambda x, y: Function([[x]], [[x]]), TypeError, r"outputs\[0\] must be one expression"),
        (lambda x, y: gradient((x,), [x]), TypeError, "must be one expression"),
        (lambda x, y: gradient(x, [1.0]), TypeError, "not a symbol"),
        (lambda x, y: jacobian([[x]], [x]), TypeError, "must be one expression"),
        (lambda x, y: substitute([x], [x, y], [1]), ValueError, "2 symbols and 1 values"),
        (lambda x, y: substitute([x], [x, x], [1, 2]), ValueError, "twice"),
        (lambda x, y: depends_on(x, [x]), TypeError, "must be a sequence"),
        (lambda x, y: symbols(-1), ValueError, "0 or more"),
    ],
)
def test_wrong_expressions_are_refused(call, error, message):
    with pytest.raises(error, match=message):
        call(*symbols(2))


def test_substitution_is_simultaneous():
    x, y = symbols(2)
    swapped = substitute([x - 2 * y, x, 4], [x, y], [y, x])
    assert substitute(swapped, [x, y], np.array([1, 10])) == [8, 10, 4]


def test_dependence():
    (x,), (y,) = symbols(1), symbols(1)
    assert depends_on([1.0, np.floor(x)], [y, x])
    assert not depends_on([1.0, np.exp(x)], [y])
    assert not depends_on(gradient(3 * x + y, [x]), [x, y])


def test_arrays_of_expressions_serve_as_sequences():
    x, matrix = symbols(2), np.array([[1.0, 2.0], [3.0, 4.0]])
    assert jacobian(matrix @ x, x) == [1, 2, 3, 4]


class Counts(qn.StateSpaceModel):
    rate = qn.parameter(Gamma(2, 2))

    def initial(self, theta):
        return Normal(0, 1)

    def transition(self, theta, x, step):
        return Gamma(2, theta.rate)

    def observation(self, theta, x, step):
        return Poisson(theta.rate * np.exp(x))


def test_a_traced_models_density_and_its_slope():
    problem = Problem(Counts(), [1, 4, 2])
    trace, x = problem.traced(), RNG.normal(size=(1, 20))
    (log_density,) = trace.observation.log_density
    outputs = [log_density, *gradient(log_density, trace.states)]
    function = Function([trace.theta, trace.row, trace.states], outputs)
    mean = 0.7 * np.exp(x[0])
    wanted = [stats.poisson.logpmf(4, mean), 4 - mean]
    np.testing.assert_allclose(function([0.7], problem.rows[1], x), wanted, rtol=1e-12)
    with pytest.raises(ValueError, match=r"states\[0\] is in the outputs, but not among"):
        Function([trace.theta, trace.row], outputs)


def test_a_traced_simulator_draws_from_the_generator_that_it_is_given():
    class Noisy(Counts):
        def transition(self, theta, x, step):
            return qn.distributions.Simulator(lambda rng: rng.gamma(x) + rng.normal(0, 0.5))

    problem = Problem(Noisy(), [1, 4, 2])
    trace = problem.traced()
    move = Function([trace.theta, trace.parents, trace.transition.noise], trace.transition.draw)
    given = [0.7], [3.0], np.random.default_rng(1).normal(size=(1, 20_000))
    first, again = (move(*given, rng=np.random.default_rng(2))[0] for _ in range(2))
    np.testing.assert_array_equal(first, again)
    assert stats.kstest(first - 0.5 * given[2][0], stats.gamma(3).cdf).pvalue > 0.001
    with pytest.raises(TypeError, match="random draw"):
        move(*given)


def test_other_symbols_and_another_process_give_the_same_source():
    source = example()._loop((1,)).source
    assert example()._loop((1,)).source == source
    script = "from tests.compiler.test_public import example; print(example()._loop((1,)).source)"
    environment = os.environ | {"PYTHONHASHSEED": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.strip() == source.strip()


def test_the_example_in_the_docstring():
    outcome = doctest.testmod(qn.compiler)
    assert outcome.attempted > 0
    assert outcome.failed == 0
