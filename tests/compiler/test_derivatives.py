import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import qnmh_framework as qn
from qnmh_framework.compiler.derivatives import gradient
from qnmh_framework.compiler.graph import load, substitute
from qnmh_framework.compiler.structure import AFFINE, FREE, OTHER, degree
from qnmh_framework.distributions import Gamma, Normal
from qnmh_framework.estimators import Kalman
from tests.support import oracles
from tests.support.compiling import compiled

MATRIX = np.array([[0.5, -1.0], [2.0, 0.3]])
FUNCTIONS = {
    "exponentials": lambda a, b: (
        np.exp(a) / np.exp(b / 2) + np.expm1(a * b) + np.exp2(a) + np.sqrt(2 * np.exp(b))
    ),
    "logarithms": lambda a, b: (
        np.log(a * np.exp(b)) + np.log1p(b) + np.log10(a) + np.log2(b) + np.logaddexp(a, b)
    ),
    "powers": lambda a, b: (
        a**b + a**3 + b**-2 + a**1.5 + 2**b + (a - 1) ** 5 + np.square(a) + np.cbrt(b) + a**0.3
    ),
    "trigonometric": lambda a, b: (
        np.sin(a) * np.cos(b)
        + np.tan(a)
        + np.arctan(b)
        + np.arctan2(a, b)
        + np.arcsin(a) * np.arccos(b)
    ),
    "hyperbolic": lambda a, b: (
        np.tanh(a) * np.sinh(b) + np.cosh(a) + np.arctanh(b) + np.hypot(a, b)
    ),
    "choices": lambda a, b: (
        np.where((a > b) & ~(a > 0.8) | (b < 0.2), a * b, -a)
        + np.minimum(a, b)
        + np.maximum(a, 0.5)
        + np.clip(b, 0.3, 0.6)
        + abs(a - b)
    ),
    "steps": lambda a, b: (
        np.floor(7 * a) * b
        + np.ceil(7 * b)
        + (7 * a) % 2
        + (7 * b) // 2
        + np.sign(a - b)
        + np.round(7 * a)
        + (a > b) * a
    ),
    "unused NaN": lambda a, b: (
        np.where(a > b, np.sqrt(a - b), np.log(b - a)) + np.where(np.isnan(np.log(a - b)), b, a)
    ),
    "joining": lambda a, b: np.hstack([a, 2.0]) @ np.stack([b, a]) + np.append(a, [b, 1]).prod(),
    "select": lambda a, b: np.select([a > b, a > 0.3], [a * b, b], a),
    "special": lambda a, b: (
        special.expit(a)
        + special.gammaln(a + b)
        + special.digamma(b)
        + special.logit(a)
        + special.log_expit(b)
    ),
    "Gaussian": lambda a, b: (
        special.ndtr(a)
        + special.erf(b)
        + special.log_ndtr(a * b)
        + special.ndtri_exp(-b)
        + special.betaln(a, b)
        + special.xlogy(a, b)
    ),
    "arrays": lambda a, b: (
        np.sum(np.exp(MATRIX @ (a * np.ones(2) + [0, 1]) * b))
        + np.diag(b * MATRIX) @ np.array([a, b])
        + np.max(a * MATRIX - b)
    ),
    "linear algebra": lambda a, b: (
        np.linalg.solve(a * MATRIX + b, [1, 2])[0]
        + np.linalg.inv(b * MATRIX)[0, 1]
        + np.linalg.norm(a * MATRIX[0])
        + np.mean(a * MATRIX)
    ),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values_and_gradients_of_numpy_functions(name):
    function, points = FUNCTIONS[name], np.random.default_rng(0).uniform(0.1, 0.9, (20, 2))
    with np.errstate(all="ignore"):
        for point, (value, *slopes) in zip(
            points, compiled(function, 2, True)(*points.T).T, strict=True
        ):
            assert value == pytest.approx(function(*point), rel=1e-12)
            differences = [
                (function(*point + h) - function(*point - h)) / 2e-6 for h in 1e-6 * np.eye(2)
            ]
            assert slopes == pytest.approx(differences, rel=1e-5, abs=1e-6)


def run(tree, library, a, b):
    if not isinstance(tree, tuple):
        return {"a": a, "b": b}.get(tree, tree)
    name, *arguments = tree
    x, y = (run(argument, library, a, b) for argument in arguments)
    return {
        "add": lambda: x + y,
        "subtract": lambda: x - y,
        "multiply": lambda: x * y,
        "divide": lambda: x / (1 + y**2),
        "exp": lambda: x / library.exp(library.sin(y)),
        "log": lambda: library.log((1 + x**2) * library.exp(library.cos(y))),
        "sqrt": lambda: library.sqrt(library.exp(library.sin(x))) * library.tanh(y),
    }[name]()


TREES = st.recursive(
    st.sampled_from(["a", "b", 0.0, 1.0, -0.5]),
    lambda inner: st.tuples(
        st.sampled_from(["add", "subtract", "multiply", "divide", "exp", "log", "sqrt"]),
        inner,
        inner,
    ),
    max_leaves=7,
)


@settings(max_examples=60)
@given(TREES, st.floats(-2, 2), st.floats(-2, 2))
def test_first_and_second_derivatives_match_sympy(tree, a, b):
    symbols, theirs = load("x", 2), sympy.symbols("a b")
    ours, exact = run(tree, np, *symbols), sympy.sympify(run(tree, sympy, *theirs))
    slopes = gradient(ours, symbols)
    found = substitute([ours, *slopes, *gradient(slopes[0], symbols)], symbols, [a, b])
    wanted = [exact, *(exact.diff(s) for s in theirs), *(exact.diff(theirs[0], s) for s in theirs)]
    at = dict(zip(theirs, (a, b), strict=True))
    assert found == pytest.approx([float(each.subs(at)) for each in wanted], rel=1e-9, abs=1e-10)


def test_only_what_is_affine_counts_as_affine():
    x, a = load("x", 2)
    assert degree([np.exp(a)], [x]) == FREE
    assert degree([np.where(a > 0, x / a, np.exp(a) * (x - 1))], [x]) == AFFINE
    for curved in x * x, a / x, np.floor(x), np.where(x > 0, 1, 0), abs(x), np.clip(x, 0, 1):
        assert degree([curved], [x]) == OTHER


@pytest.mark.parametrize(
    "scale",
    [
        lambda k, dt: np.sqrt(1 - np.exp(-2 * k * dt)),
        lambda k, dt: dt**k + (k * dt) ** 0.3 + np.hypot(k * dt, dt),
        lambda k, dt: np.exp(k * np.log(dt)) + np.exp(-k / dt),
    ],
)
def test_a_step_of_no_length_keeps_its_gradient(scale):
    class Irregular(qn.StateSpaceModel):
        k = qn.parameter(Gamma(2, 2))

        def initial(self, theta):
            return Normal(0, 1)

        def transition(self, theta, x, step):
            return Normal(np.exp(-theta.k * step.u) * x, scale(theta.k, step.u))

        def observation(self, theta, x, step):
            return Normal(x, 0.5)

    def estimate(k):
        y, lengths = [0.3, -0.2, 0.1, 1.0, 0.8], [0, 0.7, 0, 1.5, 0]
        return Kalman().estimate(Irregular(), y, {"k": k}, inputs=lengths)

    wanted = oracles.differences(lambda k: estimate(k).log_likelihood, {"k": 0.6})
    assert [estimate(0.6).gradient["k"]] == pytest.approx(wanted, rel=1e-5)
