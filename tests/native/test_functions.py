import ast

import numpy as np
import pytest
from numba.core.compiler_lock import global_compiler_lock
from scipy import special

from qnmh_framework import compiler
from qnmh_framework.compiler.graph import load
from qnmh_framework.compiler.primitives import build
from qnmh_framework.native import internals
from tests.support.compiling import compiled

RNG = np.random.default_rng(0)
WIDE = np.concatenate([10.0 ** RNG.uniform(-300, 300, 3000), RNG.uniform(0, 30, 3000), [1.0, 2.0]])
SIGNED = np.concatenate(
    [RNG.uniform(-700, 709.7, 3000), RNG.normal(size=3000), RNG.normal(size=500) * 1e-9]
)
EDGES = np.array([0.0, -1.0, np.inf, -np.inf, np.nan, 800.0, -800.0, 5e-324])


@pytest.mark.parametrize(
    ("function", "points", "absolute"),
    [
        (np.exp, SIGNED, 0),
        (np.expm1, SIGNED, 0),
        (np.tanh, SIGNED, 0),
        (special.expit, SIGNED, 0),
        (np.log, WIDE, 0),
        (np.log1p, np.concatenate([WIDE, -RNG.random(500)]), 0),
        (np.sin, SIGNED * 1000, 3e-16),
        (np.cos, SIGNED * 1000, 3e-16),
        (special.gammaln, WIDE, 2e-14),
        (special.digamma, WIDE, 2e-14),
    ],
)
def test_agrees_with_numpy_and_scipy(function, points, absolute):
    np.testing.assert_allclose(compiled(function, 1)(points)[0], function(points), 4e-15, absolute)


@pytest.mark.parametrize("function", [np.exp, np.expm1, np.tanh, special.expit, np.log, np.log1p])
def test_edges(function):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(function, 1)(EDGES)[0], function(EDGES), 1e-14, 1e-320)


def test_normal_tails_and_their_inverse():
    x = np.linspace(-200, 30, 2000)
    np.testing.assert_allclose(compiled(special.log_ndtr, 1)(x)[0], special.log_ndtr(x), 1e-12)
    np.testing.assert_allclose(
        compiled(special.ndtri_exp, 1)(special.log_ndtr(x))[0], x, 1e-9, 1e-12
    )


def test_zeta():
    x = RNG.uniform(0.01, 50, 500)
    for s in 2.0, 3.0:
        found = compiled(lambda x, s=s: build("zeta", s, x.expr), 1)(x)[0]
        np.testing.assert_allclose(found, special.zeta(s, x), 1e-12)


def test_power_has_numpys_signs():
    base, exponent = np.meshgrid([-2.5, -1, 0, 0.3, 1, 7], [-3, -0.5, 0, 1, 2, 2.5, 3])
    with np.errstate(all="ignore"):
        found = compiled(np.power, 2)(base.ravel(), exponent.ravel())[0]
        np.testing.assert_allclose(found, (base**exponent).ravel(), 1e-14)


def test_generated_code_is_parsed_by_one_thread_at_a_time(monkeypatch):
    """Some Pythons raise a SystemError, now and then, if two do so at once."""
    locked, parse = [], ast.parse

    def spy(*arguments, **options):
        locked.append(global_compiler_lock.is_locked())
        return parse(*arguments, **options)

    monkeypatch.setattr(internals.DiskCache, "load_overload", lambda *_: None)
    monkeypatch.setattr(ast, "parse", spy)
    (x,) = load("x", 1)
    assert compiler.Function([[x]], [x * 8.1625])([2.0]) == 16.325
    assert locked and all(locked)
