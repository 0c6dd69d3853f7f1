"""What a result keeps of its model's methods, so that it is not used with other equations.

A checkpoint's identity would take too long to make and too much room. A *signature* has a digest of
the expressions, and readings at a few probes. Each probe holds its own row, so that it still serves
when a part of the result is selected or other data are given.
"""

import contextlib
import hashlib
import json
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..aliases import Array
from ..compiler.graph import walk
from ..compiler.primitives import Entries
from ..compiler.tracers.draws import ForgivingGenerator
from ..errors import warn
from ..estimators import Problem
from ..estimators.problem import values_at
from .expressions import Expressions, quiet_trace, tracer_digest
from .quiet import quietly
from .readings import Reading, condense, read_law

METHODS = "initial", "transition", "observation"
PROBES, PROBES_IF_UNTRACED = 6, 48
MOST_NUMBERS = 2000  # in all the probes, unless that would leave fewer than PROBES
ROUNDING, TOLERANCE = 1e-8, 1e-6  # of the constants, and of a reading


class _Digest(NamedTuple):
    """Of a model's expressions. Two can be compared if their ``setting`` is the same."""

    setting: str  # all but the model that shapes them
    structure: str
    constants: float


def _digest(problem: Problem) -> _Digest | None:
    if (trace := quiet_trace(problem)) is None:
        return None
    steps, inputs = problem.rows[:, trace.fields.dt], problem.rows[:, trace.fields.u]
    # A table that is indexed by the time has to grow for a forecast.
    tables = [len(a.values) for e in walk([trace.key]) for a in e.args if isinstance(a, Entries)]
    # Even steps are a constant, and long ones lengthen the series for a matrix exponential.
    ends = (float(steps.min()), float(steps.max())) if "dt" in problem.calls.clock.read else ()
    setting = tracer_digest(), ends, bool(np.isnan(inputs).any()), tables, len(trace.theta)
    found = Expressions.of([trace.key])
    digest = hashlib.sha256(repr(setting).encode()).hexdigest()
    return _Digest(digest[:16], found.structure[:16], condense(0.0, found.constants))


def _place_probes(problem: Problem, values: Array, count: int) -> Iterator[list[list[float]]]:
    """A path of the model's own, through rows from the second to the last."""
    calls, rng = problem.calls, ForgivingGenerator(np.random.PCG64(0))
    count = max(min(count, MOST_NUMBERS // (calls.states + calls.fields.width)), PROBES)
    places = np.linspace(min(1, len(problem.y) - 1), len(problem.y) - 1, count).round()
    with contextlib.suppress(Exception):  # keep the probes up to there
        state = np.ravel(calls.initial(values).sample(rng)).astype(float)
        for row in problem.rows[places.astype(int)]:
            state = np.ravel(calls.transition(values, state, row).sample(rng)).astype(float)
            yield [state.tolist(), row.tolist()]


def _read(problem: Problem, values: Array, probes: list[list[list[float]]]) -> dict[str, Reading]:
    """By method, and by the number of the probe and the name. A method that raises has none."""
    calls, found = problem.calls, {method: Reading() for method in METHODS}
    for k, (state, row) in enumerate(probes):
        x, known = np.array(state), np.array(row)
        for method, reading in found.items():
            if method == "initial" and k:
                continue
            given = () if method == "initial" else (x.copy(), known)
            near = known[calls.fields.y] if method == "observation" else x
            with contextlib.suppress(Exception):
                law = getattr(calls, method)(values.copy(), *given)
                reading |= {f"{k} {name}": v for name, v in read_law(law, near, k).items()}
    return found


def sign(problem: Problem, values: Array) -> str:
    """As JSON. The probes lie at these values of the parameters."""
    expressions, values = _digest(problem), values_at(problem, values, 0)
    count = PROBES if expressions else PROBES_IF_UNTRACED
    steady = not problem.traits.hidden_randomness
    with quietly():
        probes = [*_place_probes(problem, values, count)] if steady else []
        readings = _read(problem, values, probes)
    return json.dumps(
        {
            "expressions": expressions,
            "values": values.tolist(),
            "probes": probes,
            "readings": readings,
        },
        separators=(",", ":"),
    )


def _other_readings(problem: Problem, stored: dict) -> str | None:
    """What gives other values, if anything does."""
    values, probes, calls = np.array(stored["values"]), stored["probes"], problem.calls
    if not probes or len(values) != calls.layout.size:  # one series, for a fit to a panel
        return None
    if len(probes[0][0]) != calls.states:
        return "its state has another size"
    with quietly():
        given = _read(problem, values, probes)
    for method, reading in stored["readings"].items():
        gaps = (abs(given[method].get(name, math.inf) - value) for name, value in reading.items())
        if any(gap > TOLERANCE for gap in gaps):
            return f"its {method} gives other values"
    return None


def warn_of_changes(problem: Problem, signature: str) -> None:
    """The priors are not compared: what comes after a fit does not mix them with its draws."""
    stored, name = json.loads(signature), type(problem.model).__name__
    old, new = stored["expressions"] and _Digest(*stored["expressions"]), _digest(problem)
    comparable, same_shape = False, False
    if old and new and old.setting == new.setting:
        comparable, same_shape = True, old.structure == new.structure
        if same_shape and abs(old.constants - new.constants) <= ROUNDING:
            return
    change = _other_readings(problem, stored) or (same_shape and "one of its constants differs")
    if change:
        warn(
            f"{name} is not the model that was fitted: {change}. These figures mix its equations "
            "with parameters that were fitted under others. Fit it again, or restore the model."
        )
    elif comparable:
        warn(
            f"{name} is written otherwise than the model that was fitted, though they agree at a "
            "few trial points. Unless they mean the same, fit it again.",
            UserWarning,
        )
