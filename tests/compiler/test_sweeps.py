"""Sweeps over time, and the route from a generated source to machine code."""

import ctypes
import re

import numba
import numpy as np
import pytest

from qnmh_framework.compiler import loops, source, sweeps
from qnmh_framework.compiler.graph import load, node, where
from qnmh_framework.compiler.layouts import Layout
from qnmh_framework.compiler.sweeps import SPARE, Recursion
from qnmh_framework.estimators import GuidedFilter, Kalman
from qnmh_framework.estimators.lanes import later, spare_memory
from qnmh_framework.native.jit import OPTIONS
from qnmh_framework.native.lowering import lowered
from qnmh_framework.native.memory import LANES, buffer
from tests.support import checks, zoo

TIMES, PARTICLES = 7, 3


def write_sweep(name, layouts, **stores):
    return sweeps.write_sweep(name, layouts, Recursion(**stores))


def filled(seed=0, **shapes):
    rng, memory = np.random.default_rng(seed), {}
    for name, shape in shapes.items():
        memory[name] = buffer(*shape)
        memory[name][:] = rng.normal(size=shape)
    return memory


def copied(memory):
    copies = {name: buffer(*array.shape) for name, array in memory.items()}
    for name, array in memory.items():
        copies[name][:] = array
    return copies


def run(address, n, stride, arrays):
    kind = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 2, *[ctypes.c_void_p] * len(arrays))
    kind(address)(n, stride, *(array.ctypes.data for array in arrays))


def assert_same_memory(found, expected):
    for name in expected.keys() - {SPARE}:
        np.testing.assert_allclose(
            found[name], expected[name], rtol=1e-12, atol=1e-13, err_msg=name
        )


def function_of(loop):
    scope = source.namespace() | {source._table_name(table): table.values for table in loop.tables}
    exec(loop.source, scope)
    return scope[loop.name]


def signature_of(loop):
    return numba.void(
        numba.int64, numba.int64, *[numba.types.CPointer(numba.float64)] * loop.arrays
    )


def assert_same_through_numba(loop, n, stride, memory):
    """``memory`` is in the order of the loop's arguments."""
    ours, theirs = copied(memory), copied(memory)
    plain = numba.cfunc(signature_of(loop), **OPTIONS)(function_of(loop))
    run(loop.address, n, stride, ours.values())
    run(plain.address, n, stride, theirs.values())
    assert_same_memory(ours, theirs)
    return ours


def recursion(backward):
    """It has a shared number, and a number and a condition of each lane's, from before the loop."""
    (a, b), (u, v), (x, y) = load("theta", 2), load("row", 2), load("state", 2)
    (shared,) = load("shared", 1)
    layouts = {
        "theta": Layout(),
        "shared": Layout(lanes=False),
        "row": Layout(lanes=False, per_time=2),
        "state": Layout(),
        "out": Layout(per_time=3),
    }
    new = np.tanh(a) * x + where(b > 0, np.exp(u), shared * shared * v) - y / 2
    sweep = write_sweep(
        "recursion",
        layouts,
        of_model=[new],
        once={"state": [a * b, -1.5]},
        each_time={"state": [new, x], "out": [new, None, u + v]},
        backward=backward,
    )
    shapes = {"theta": (2, LANES), "shared": (1,), "row": (TIMES, 2), "state": (2, LANES)}
    return sweep, filled(**shapes, out=(TIMES, 3, LANES)) | spare_memory([sweep])


@pytest.mark.parametrize("times", [0, 1, TIMES])
@pytest.mark.parametrize("backward", [False, True], ids=["forward", "backward"])
@pytest.mark.usefixtures("either_form")
def test_a_sweep_equals_a_numpy_loop(backward, times):
    sweep, memory = recursion(backward)
    expected = copied(memory)
    (a, b), (shared,) = expected["theta"], expected["shared"]
    x, y = a * b, np.full(LANES, -1.5)
    for t in reversed(range(times)) if backward else range(times):
        u, v = expected["row"][t]
        x, y = np.tanh(a) * x + np.where(b > 0, np.exp(u), shared**2 * v) - y / 2, x
        expected["out"][t, 0], expected["out"][t, 2] = x, u + v
    expected["state"][:] = x, y
    sweep.bound(times, memory)()
    assert_same_memory(memory, expected)


@pytest.mark.usefixtures("either_form")
def test_a_sweep_reads_what_it_stored_for_a_later_time():
    (x, y), (u,) = load("path", 2), load("row", 1)
    layouts = {"row": Layout(lanes=False, per_time=1), "path": Layout(per_time=2)}
    sweep = write_sweep("later", layouts, of_model=[], each_time={"path": later([y + u, x * y], 2)})
    memory = filled(row=(TIMES, 1), path=(TIMES + 1, 2, LANES)) | spare_memory([sweep])
    expected = copied(memory)
    for t, (u,) in enumerate(expected["row"]):
        x, y = expected["path"][t]
        expected["path"][t + 1] = y + u, x * y
    sweep.bound(TIMES, memory)()
    assert_same_memory(memory, expected)


def swarm():
    """The innermost loop needs numbers from both of the outer ones."""
    (a,), (u,), (level,) = load("theta", 1), load("row", 1), load("level", 1)
    (x, weight), (noise,) = load("particles", 2), load("noise", 1)
    layouts = {
        "theta": Layout(),
        "row": Layout(lanes=False, per_time=1),
        "level": Layout(),
        "noise": Layout(per_particle=1, particles_per_time=True),
        "particles": Layout(per_particle=2),
    }
    new = np.cos(a) * x + where(level > u, noise, -u) + level
    sweep = write_sweep(
        "swarm",
        layouts,
        of_model=[new],
        each_time={"level": [level * np.cos(a) + u]},
        each_particle={"particles": [new, weight - x * new]},
    )
    memory = filled(
        theta=(1, LANES),
        row=(TIMES, 1),
        level=(1, LANES),
        noise=(TIMES, PARTICLES, LANES),
        particles=(PARTICLES, 2, LANES),
    )
    return sweep, memory | spare_memory([sweep])


@pytest.mark.usefixtures("either_form")
def test_a_sweep_with_particles_equals_a_numpy_loop():
    sweep, memory = swarm()
    expected = copied(memory)
    (a,), (level,), (x, weight) = (
        expected["theta"],
        expected["level"],
        expected["particles"].swapaxes(0, 1),
    )
    for (u,), noise in zip(expected["row"], expected["noise"], strict=True):
        # The particles see the old level, though the new one is stored before their loop.
        new = np.cos(a) * x + np.where(level > u, noise, -u) + level
        x[:], weight[:], level[:] = new, weight - x * new, level * np.cos(a) + u
    run(sweep.loop.address, TIMES, PARTICLES, memory.values())
    assert_same_memory(memory, expected)


def test_an_expression_is_computed_once_and_in_the_outermost_place():
    source = swarm()[0].loop.source
    assert source.count("cos(") == 1
    assert source.index("cos(") < source.index("for s in")


@pytest.mark.parametrize("make", [lambda: recursion(True), swarm], ids=["backward", "particles"])
def test_a_lowered_sweep_gives_the_numbers_of_plain_numba(make):
    sweep, memory = make()
    assert_same_through_numba(sweep.loop, TIMES, PARTICLES, memory)


@pytest.mark.parametrize("n", [0, 1, 37])
def test_a_lowered_loop_gives_the_numbers_of_plain_numba(n):
    """With every operator, a running total, an increase, and an element that is left alone."""
    (x, y), (a,), stride = load("given", 2), load("theta", 1), 40
    tests = [x < y, x <= y, x > y, x >= y, x == y, x != y]
    tests += [(x > 0) & (y > 0), (x > 0) | (y > 0), (x > 0) ^ (y > 0), np.logical_not(x > a)]
    numbers = [x + y, x - y, x * y, x / y, -x, np.log(x), np.exp(a) * y, np.maximum(x, y), -np.inf]
    loop = loops.write_loop(
        "mixture",
        ("theta", "given", "out", "sums", "matrix"),
        ("given", "out"),
        assign={
            "out": [*numbers, *(where(test, 1.0, 2.0) for test in tests)],
            "matrix": [2.0, None, a],
        },
        increase={"sums": [node("total", where(abs(x) < 9, x * a, 0.0)), a]},
    )
    out = len(numbers) + len(tests), stride
    memory = filled(theta=(1,), given=(2, stride), out=out, sums=(2,), matrix=(3,))
    memory["given"][:, 1:7] = [[0.5, np.nan, 1, np.inf, 0, 1], [0.5, 1, np.nan, np.inf, 0, 0]]
    found = assert_same_through_numba(loop, n, stride, memory)
    given, (a,) = memory["given"][0, :n], memory["theta"]
    increase = found["sums"] - memory["sums"]
    np.testing.assert_allclose(increase, [a * given[abs(given) < 9].sum(), a], atol=1e-12)


@pytest.mark.parametrize("line", ["while n: pass", "out[0] = 1.0 if n else 2.0"])
def test_lowering_refuses_what_it_does_not_know(line):
    loop = source.finish_source("unknown", ["out"], [line], set())
    exec(loop.source, scope := source.namespace())
    with pytest.raises(NotImplementedError, match="A generated loop cannot hold"):
        numba.cfunc(signature_of(loop))(lowered(loop.source, scope[loop.name]))


def sweeps_of(estimator, name):
    case = zoo.CASES[name]
    found = checks.bind(estimator, case.model, *case.data(5)).sweeps
    if isinstance(estimator, Kalman):
        return [found.forward, found.backward]
    return [found.expand, found.advance, *found.guides, found.move, *found.gradient]


@pytest.mark.parametrize(
    ("estimator", "name"),
    [
        pytest.param(Kalman(), "linear", id="Kalman"),
        pytest.param(GuidedFilter(), "leverage", id="guided"),
        pytest.param(Kalman(), "three states", id="Kalman, three states", marks=pytest.mark.slow),
        pytest.param(
            GuidedFilter(), "local trend", id="guided, two states", marks=pytest.mark.slow
        ),
    ],
)
def test_the_sweeps_of_a_model_vectorise(estimator, name, monkeypatch):
    written = sweeps_of(estimator, name)
    # Machine code from the disk has no IR left to read.
    monkeypatch.setattr(source, "_compiled", {})
    monkeypatch.setattr("qnmh_framework.native.cache.read", lambda key: None)
    for sweep in written:
        assert sweep.loop.address
        code = source._compiled[sweep.loop.name].inspect_llvm()
        # Every store is in a loop over the lanes, so a scalar one shows a loop that was missed.
        assert re.search(r"store <\d+ x double>", code), sweep.loop.name
        assert "store double" not in code, sweep.loop.name
