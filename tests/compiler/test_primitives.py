"""Each entry of the table of primitives agrees with itself, and imports run one way."""

import ast
import functools
import graphlib
from pathlib import Path

import numpy as np
import pytest

from qnmh_framework import compiler
from qnmh_framework.compiler.graph import Expr, node
from qnmh_framework.compiler.primitives import PRIMITIVES, Entries, Primitive, Slope, build
from qnmh_framework.compiler.tracers.refusals import UntraceableError

RNG, POINTS = np.random.default_rng(0), 200


def between(low, high):
    return RNG.uniform(low, high, POINTS)


def integers(low, high):
    return RNG.integers(low, high, POINTS).astype(float)


# Arguments, for what is not defined or not tried well between -2 and 2. An array gets a symbol.
ARGUMENTS = {
    **{name: [between(0.1, 9)] for name in ("log", "log2", "log10", "log1p", "sqrt")},
    **{name: [between(0.1, 20)] for name in ("gammaln", "digamma")},
    **{name: [between(-0.9, 0.9)] for name in ("arcsin", "arccos")},
    **{f"bitwise_{name}": [integers(-9, 9), integers(-9, 9)] for name in ("and", "or", "xor")},
    **{
        name: [integers(0, 2) for _ in range(primitive.arity)]
        for name, primitive in PRIMITIVES.items()
        if primitive.gives_condition
    },
    "isnan": [np.where(integers(0, 2), np.nan, 1.0)],
    "where": [integers(0, 2), between(-2, 2), between(-2, 2)],
    "power": [between(0.1, 3), between(-2, 2)],
    **{name: [between(-9, 9), between(0.5, 2)] for name in ("remainder", "floor_divide")},
    **{name: [between(0.1, 30), between(0.1, 40)] for name in ("gammainc", "gammaincc")},
    "betainc": [between(0.1, 30), between(0.1, 30), between(0.01, 0.99)],
    "zeta": [2.0, between(0.1, 20)],
    "ndtri_exp": [between(-9, -0.1)],
    "within": [integers(-9, 9), -3.0, 4.0],
    "position": [integers(-9, 9), 5.0],
    "look_up": [integers(0, 9), Entries.of(RNG.normal(size=9))],
}
for _name, _primitive in PRIMITIVES.items():
    ARGUMENTS.setdefault(_name, [between(-2, 2) for _ in range(_primitive.arity)])


def varied(name):
    return [k for k, each in enumerate(ARGUMENTS[name]) if isinstance(each, np.ndarray)]


def value(name, place=None, change=None):
    """What the table says that it means, with one argument changed."""
    given = [change(a) if k == place else a for k, a in enumerate(ARGUMENTS[name])]
    return PRIMITIVES[name].value(*given)


@functools.cache
def compiled():
    """By name, rows: the value, then each partial derivative. One loop is quicker to compile."""
    arguments, arrays, outputs = [], [], {}
    for name, given in ARGUMENTS.items():
        own = dict(zip(varied(name), compiler.symbols(len(varied(name))), strict=True))
        result = build(name, *(own.get(k, each) for k, each in enumerate(given)))
        assert isinstance(result, Expr)
        assert result.op == name
        outputs[name] = [result, *compiler.gradient(result, own.values())]
        arguments += own.values()
        arrays += [given[k] for k in own]
    flat = [each for own in outputs.values() for each in own]
    rows = iter(compiler.Function([arguments], flat)(arrays))
    return {name: [next(rows) for _ in own] for name, own in outputs.items()}


@pytest.mark.parametrize("name", PRIMITIVES)
def test_the_code_agrees_with_the_value(name):
    found, *_ = compiled()[name]
    assert len(ARGUMENTS[name]) == PRIMITIVES[name].arity
    assert np.isfinite(found).sum() > POINTS / 4
    np.testing.assert_allclose(found, value(name), rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize("name", PRIMITIVES)
def test_the_derivative_agrees_with_the_value(name):
    _, *slopes = compiled()[name]
    for place, slope in zip(varied(name), slopes, strict=True):
        if np.all(np.nan_to_num(ARGUMENTS[name][place]) % 1 == 0):  # no small step can be taken
            assert not slope.any()
        else:
            above, below = (value(name, place, lambda a, h=h: a + h) for h in (1e-7, -1e-7))
            np.testing.assert_allclose(slope, (above - below) / 2e-7, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", PRIMITIVES)
def test_what_an_entry_claims_is_true(name):
    primitive, found = PRIMITIVES[name], value(name)
    assert primitive.gives_condition == (found.dtype == bool)
    with np.errstate(all="ignore"):
        extremes = np.array([-1.7e308, -1.0, 0.0, 1.0, 1.7e308])
        if primitive.never_negative:
            assert not (primitive.value(*[extremes] * primitive.arity) < 0).any()
        if primitive.stays_finite:
            assert np.isfinite(primitive.value(*[extremes] * primitive.arity)).all()
    if primitive.linear_in:
        scaled = [-3 * a if k in primitive.linear_in else a for k, a in enumerate(ARGUMENTS[name])]
        np.testing.assert_allclose(primitive.value(*scaled), -3 * found)


def test_one_entry_adds_a_function(monkeypatch):
    slope = (lambda y, x: 1 / np.hypot(1, x),)
    monkeypatch.setitem(PRIMITIVES, "arcsinh", Primitive(1, np.arcsinh, np.arcsinh, slope))
    (x,) = compiler.symbols(1)
    outputs = [np.arcsinh(x), *compiler.gradient(np.arcsinh(x), [x])]
    assert compiler.Function([[x]], outputs)([0.75]) == pytest.approx([np.log(2), 0.8])


@pytest.mark.parametrize("rules", [None, (), (lambda y, a, b: 1.0,), "flat"])
def test_an_entry_needs_a_rule_for_each_argument(rules):
    assert Primitive(2, np.fmod, np.fmod, Slope.FLAT).arity == 2
    with pytest.raises(ValueError, match="2 partial derivatives"):
        Primitive(2, np.fmod, np.fmod, rules)


def test_an_operation_without_a_rule_raises():
    (x,) = compiler.symbols(1)
    with pytest.raises(UntraceableError, match="draw has no rule"):
        compiler.gradient(2 * node("draw", "poisson", 1, x), [x])


@pytest.mark.parametrize("folder", ["", "tracers"])
def test_no_import_is_circular_or_inside_a_function(folder):
    needs = {}
    for path in Path(compiler.__file__).parent.joinpath(folder).glob("*.py"):
        tree = ast.parse(path.read_text())
        imports = [n for n in ast.walk(tree) if isinstance(n, ast.Import | ast.ImportFrom)]
        assert all(each in tree.body for each in imports), path
        needs[path.stem] = [
            name
            for each in imports
            if isinstance(each, ast.ImportFrom) and each.level == 1
            for name in ([each.module] if each.module else [alias.name for alias in each.names])
        ]
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) > 5  # or it raises
