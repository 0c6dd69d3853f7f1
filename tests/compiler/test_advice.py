"""NumPy's rarer functions: those that compile, and what is said of the others."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import qnmh_framework as qn
from qnmh_framework import compiler
from qnmh_framework.compiler.graph import load
from qnmh_framework.compiler.tracers.batch import over_lanes
from qnmh_framework.distributions import Normal
from qnmh_framework.estimators import Problem
from qnmh_framework.models.tracing import trace_function

KNOTS, HEIGHTS = np.array([-1.0, 0.0, 0.0, 0.5, 2.0]), np.array([1.0, 3.0, -1.0, 2.0, 0.5])
GRID = np.linspace(-2, 2, 300)
SQUARE = np.cos(np.arange(25.0) ** 2).reshape(5, 5)


def matrix(v, size):
    return SQUARE[:size, :size] * v[0] + np.diag(np.resize(v, size))


COMPILED = {
    "det": lambda v: [np.linalg.det(matrix(v, size)) for size in range(1, 6)],
    "slogdet": lambda v: [*np.linalg.slogdet(matrix(v, 4)), np.linalg.slogdet(matrix(v, 2)).sign],
    "interp": lambda v: np.interp(v, KNOTS, HEIGHTS),
    "interp, with ends": lambda v: np.interp(v[0], GRID, np.sin(GRID), left=7, right=v[1]),
    "interp, of traced heights": lambda v: np.interp([-3, 0.2, v[0]], [-1, 0, 1], v),
    "searchsorted": lambda v: [np.searchsorted(KNOTS, v, side) for side in ("left", "right")],
    "digitize": lambda v: [np.digitize(v, KNOTS[:4], right) for right in (False, True)],
    "sort": lambda v: [np.sort(v), np.sort(matrix(v, 3), axis=0)],
    "argmax": lambda v: [np.argmax(v), v.argmin(), np.argmax(matrix(v, 3), axis=1)],
    "ufuncs": lambda v: [
        *(f(v) for f in (np.arcsinh, np.deg2rad, np.degrees)),
        *(f(v, 0.2) for f in (np.fmax, np.fmin, np.heaviside)),
        np.arccosh(1.5 + v * v),
    ],
}
SMOOTH = [0.3, -0.7, 1.4], [-2.5, 2.6, 0.1]
EDGES = [0.0, 0.0, 2.0], [2.0, -1.0, 0.5], [1e-12, 0.5, -1e12]


def flat(found):
    return np.concatenate([np.ravel(each) for each in (found if type(found) is list else [found])])


@pytest.mark.parametrize("name", COMPILED)
def test_they_mean_what_they_do_in_numpy(name):
    function, symbols = COMPILED[name], load("given", 3)
    terms = trace_function(lambda given: function(np.stack(given)), symbols)
    gaps = [] if "det" in name else [[0.4, np.nan, -np.inf]]
    for point in *SMOOTH, *EDGES, *gaps:
        with np.errstate(all="ignore"):
            wanted, lanes = flat(function(np.array(point))), [np.tile(point, (2, 1)).T]
            batch = over_lanes(
                lambda _, given: function(np.stack(given)), lanes, np.random.default_rng(0)
            )
        for found in compiler.substitute(terms, symbols, point), batch[:, 0]:
            np.testing.assert_allclose(found, wanted, 1e-10)
    slopes = compiler.jacobian(terms, symbols)
    for point in SMOOTH:
        rises = [flat(function(point + h)) - flat(function(point - h)) for h in 1e-6 * np.eye(3)]
        found = compiler.substitute(slopes, symbols, point)
        np.testing.assert_allclose(found, np.ravel(rises, "F") / 2e-6, 1e-6, 1e-7)


def with_mean(function):
    class Model(qn.StateSpaceModel):
        a = qn.parameter(Normal(0, 1))

        def initial(self, theta):
            return Normal(0, 1)

        def transition(self, theta, x, step):
            return Normal(function(np.array([[2 + x * x, 1], [1, 2 + theta.a**2]]), x), 1)

        def observation(self, theta, x, step):
            return Normal(x, 1)

    return Problem(Model(), [0.1, 0.4])


def complaint(function):
    with pytest.warns(qn.TracingWarning) as caught:
        assert with_mean(function).traced() is None
    return str(caught.pop(qn.TracingWarning).message).rpartition("`: ")[2]


B = np.array([1.0, 2.0])
ADVISED = [  # the name, a use of it, the advice, and the advice followed
    (
        "np.linalg.pinv",
        lambda A, x: (np.linalg.pinv(A) @ B)[0],
        "np.linalg.solve(A.T @ A, A.T @ b)",
        lambda A, x: np.linalg.solve(A.T @ A, A.T @ B)[0],
    ),
    ("np.median", lambda A, x: np.median([x, 1, 2]), "np.sort", lambda A, x: np.sort([x, 1, 2])[1]),
    ("np.nanmax", lambda A, x: np.nanmax(A[0]), "fmax.reduce", lambda A, x: np.fmax.reduce(A[0])),
    ("np.nansum", lambda A, x: np.nansum(A), "where=~", lambda A, x: np.sum(A, where=~np.isnan(A))),
    ("np.fmod", lambda A, x: np.fmod(x, 0.2), "trunc", lambda A, x: x - 0.2 * np.trunc(x / 0.2)),
    ("np.vecdot", lambda A, x: np.vecdot(x * B, B), "use @", lambda A, x: (x * B) @ B),
    ("np.float64", lambda A, x: np.float64(x), "as it is", lambda A, x: x),
    (
        "np.piecewise",
        lambda A, x: np.piecewise(x, [x > 0], [1.0, 2.0]),
        "np.select",
        lambda A, x: np.select([x > 0], [1.0], 2.0),
    ),
    ("math.exp", lambda A, x: math.exp(x), "np.exp", lambda A, x: np.exp(x)),
    (
        "scipy.linalg.det",
        lambda A, x: linalg.det(A),
        "np.linalg.det",
        lambda A, x: np.linalg.det(A),
    ),
    (
        "scipy.special.logsumexp",
        lambda A, x: special.logsumexp(A[0]),
        "np.logaddexp.reduce",
        lambda A, x: np.logaddexp.reduce(A[0]),
    ),
    ("scipy.stats.norm", lambda A, x: stats.norm.cdf(x), "special", lambda A, x: special.ndtr(x)),
]


@pytest.mark.parametrize(("name", "use", "advice", "mended"), ADVISED, ids=[a[0] for a in ADVISED])
def test_the_function_is_named_and_its_replacement_compiles(name, use, advice, mended):
    said, trace = complaint(use), with_mean(mended).traced()
    assert said.startswith(f"{name} cannot be compiled") and advice in said
    found = compiler.substitute(trace.transition.mean, [*trace.theta, *trace.parents], [1.0, -0.5])
    np.testing.assert_allclose(found, use(np.array([[2.25, 1], [1, 3]]), np.float64(-0.5)))


@pytest.mark.parametrize(
    ("name", "use"),
    [
        ("np.linalg.svd", lambda A, x: np.linalg.svd(A)[1][0]),
        ("np.linalg.qr", lambda A, x: np.linalg.qr(A)[1][0, 0]),
        ("np.cov", lambda A, x: np.cov(A)[0, 0]),
        ("np.arange", lambda A, x: np.arange(A[0, 0])[1]),
        ("np.interp", lambda A, x: np.interp(x, B, B, period=3)),
    ],
)
def test_nothing_is_blamed_that_the_model_does_not_use(name, use):
    said = complaint(use)
    assert name in said
    assert not any(word in said for word in ("NumPy", "math", "scipy", "`if`", "dtype"))


def test_only_the_test_of_a_type_that_is_made_is_named():
    said = complaint(lambda A, x: x + isinstance(x, float))
    assert "isinstance" in said and "pandas" not in said
    said = complaint(lambda A, x: x + pd.isna(np.nan * x))
    assert "isna;" in said and "isinstance" not in said
