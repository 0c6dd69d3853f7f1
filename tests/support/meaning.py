"""Comparing what each path makes of a generated model with a plain loop over its lines.

Each path gives a series of states. The loop recomputes every state from the one before, in NumPy
alone. It does so again with its roundings disturbed, and a value that then moves is not compared.
"""

import collections
import functools
import types
import warnings

import numpy as np
from scipy import stats

import qnmh_framework as qn
from qnmh_framework.estimators import BootstrapFilter, Problem
from tests.support.programs import FINITE_EDGES, GIVEN, NAMES, NOT_A_NUMBER, OPERANDS

LENGTH, PARTICLES = 24, 19
DISTURBANCE, STEADY, TOLERANCE = 1e-12, 1e-8, 1e-7
NEGLIGIBLE = 1e-13  # the absolute error of a function near its root, such as gammaln near 1
REFERENCE_DRAWS = 1000


def numpy_draws(name, arguments, count, rng):
    """NaN where NumPy refuses the arguments, and for a number of trials that is not whole."""
    try:
        if name == "binomial":
            n, p = arguments
            arguments = int(n) if int(n) == n else -1, p
        return getattr(rng, name)(*arguments, size=count).astype(float)
    except ValueError, OverflowError:
        return np.full(count, np.nan)


class _Requests:
    """In place of ``rng``: a draw is the list of whether it is valid, and of its arguments."""

    rng = np.random.default_rng(0)

    def __getattr__(self, name):
        def request(*arguments):
            return np.array([np.isnan(numpy_draws(name, arguments, 1, self.rng))[0], *arguments])

        return request


def _disturbed(value, rng, sign):
    """Short binary fractions must come out exactly, but the sign of a zero need not."""
    if value.dtype != float:
        return value
    exact = (np.floor(value * 1024) == value * 1024) & (abs(value) < 2**40)
    moved = value * (1 + sign * DISTURBANCE * rng.uniform(-1, 1, value.shape))
    zero = np.copysign(0.0, sign * rng.uniform(-1, 1, value.shape))
    return np.where(value == 0, zero, np.where(exact, value, moved))[()]


_code = functools.lru_cache(maxsize=1000)(lambda line: compile(line, "<line>", "eval"))


def _plain_step(program, x, step, seed=0, sign=0):
    theta = types.SimpleNamespace(free=np.float64(program.free), fixed=np.float64(program.fixed))
    names = NAMES | {"x": x, "step": step, "theta": theta, "rng": _Requests()}
    rng, values = np.random.default_rng(seed), []
    for k, line in enumerate(program.lines):
        value = eval(_code(line), names)
        names[f"v{k}"] = _disturbed(value, rng, sign) if sign else value
        values.append(np.ravel(value).astype(float))
    return values[len(GIVEN) :]


def _steady(wanted, others):
    return np.all([np.isclose(each, wanted, STEADY, 0, equal_nan=True) for each in others], axis=0)


def _compare(program, states, y, inputs, path):
    counts, rng = collections.Counter(), np.random.default_rng(0)
    for t in range(1, LENGTH):
        step = types.SimpleNamespace(t=np.int64(t), u=inputs[t], y_prev=y[t - 1])
        run = functools.partial(_plain_step, program, states[t - 1], step)
        disturbed = [run(seed, sign) for seed in (0, 1) for sign in (1, -1)]
        rest = np.where(states[t] == NOT_A_NUMBER, np.nan, states[t])[OPERANDS:]
        lines = program.lines[len(GIVEN) :]
        for line, wanted, *others in zip(lines, run(), *disturbed, strict=True):
            steady, size = _steady(wanted, others), 1 if line.startswith("rng") else len(wanted)
            found, rest = rest[:size], rest[size:]
            place = f"{path}: `{line}` is {found}, at t={t}, x={states[t - 1, :OPERANDS].tolist()}"
            if not line.startswith("rng"):
                right = np.isclose(found, wanted, TOLERANCE, NEGLIGIBLE, equal_nan=True)
                assert right[steady].all(), f"{place}, u={inputs[t]}, and not {wanted}"
                counts.update(compared=steady.sum(), unsteady=(~steady).sum())
            elif steady.all():
                name, (_, *arguments) = line[4 : line.index("(")], wanted
                draws = numpy_draws(name, arguments, REFERENCE_DRAWS, rng)
                invalid = np.isnan(draws)
                assert invalid.any() != invalid.all() or np.isnan(found[0]) == invalid[0], (
                    f"{place}, for {arguments}"
                )
                ends = draws.min(), draws.max()
                outside = found[0] < ends[0] or found[0] > ends[1]
                counts.update(draws=1, extreme=int(outside and not np.isclose(found, ends).any()))
    # A draw is the least or the greatest among NumPy's with this probability, or a lower one.
    assert counts["extreme"] <= stats.binom.isf(1e-8, counts["draws"], 2 / REFERENCE_DRAWS), path
    return counts


def assert_one_meaning(program):
    """Return how many values were compared, and how many were not."""
    model, rng, values = program.model(), np.random.default_rng(0), np.array([program.free])
    inputs = rng.choice(FINITE_EDGES, LENGTH)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("error", qn.TracingWarning)
        simulated = model.simulate({"free": program.free}, LENGTH, inputs, seed=1)
        y = simulated["observed"].values
        counts = _compare(program, simulated["state"].values, y, inputs, "simulate")
        y = np.where(np.arange(LENGTH) % 5 == 3, np.nan, y)
        problem = Problem(model, y, inputs)
        assert not problem.calls.needs_numbers
        for path, compiled in ("NumPy path", False), ("compiled", True):
            likelihood = BootstrapFilter(particles=PARTICLES, compiled=compiled).bind(problem)
            counts += _compare(program, likelihood.sample_path(values, rng), y, inputs, path)
    return counts
