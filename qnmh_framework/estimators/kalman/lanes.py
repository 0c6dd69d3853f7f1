"""The Kalman filter for a block of parameter values, written out for one model.

One time step is built as expressions, so the model's zeros and ones cost nothing, and the gradient
is that step's derivative, taken backwards. A lane that is invalid, or that loses precision, gives
NaN and is left to the routines of ``filter.py`` and ``square_root.py``.
"""

import attrs
import numpy as np

from ...aliases import Array, Value
from ...compiler.derivatives import jacobian, pull_back
from ...compiler.graph import load, substitute, where
from ...compiler.layouts import Layout
from ...compiler.matrices import Matrix, arranged, symmetric, triangle
from ...compiler.sweeps import Recursion, Sweep, write_sweep
from ...models.tracing import TracedModel
from ...native.memory import LANES, buffer
from .. import lanes
from .symbolic import flaw_in, larger, update
from .system import MOST_MAGNIFICATION

MOST_SIZE = 32  # states and series together; with more, the expressions are not worth building


@attrs.frozen(eq=False)
class _Step:
    """One time's update, and the prediction of the next."""

    term: Value  # of the log-likelihood
    predicted: list[Value]  # the mean, and the covariance's triangle
    peaks: list[Value]  # as in ``filter.py``
    flaw: Value  # 0, or NaN if the lane is to be done again


def _step(trace: TracedModel, mean: Matrix, P: Matrix, peaks: list[Value]) -> _Step:
    d, seen = len(mean), update(trace, trace.states, mean, P, peaks, MOST_MAGNIFICATION)
    mean, P = seen.mean, seen.covariance
    law, next_row = trace.transition, load("row", len(trace.row), len(trace.row))
    moved = substitute(
        [*law.mean, *jacobian(law.mean, trace.parents), *law.covariance],
        [*trace.parents, *trace.row],
        [*mean, *next_row],
    )
    F, Q = arranged(moved[d:], 2, d, d)
    P = F @ P @ F.T + Q

    raised = []
    for i, squares in enumerate(F * F):
        raised.append(larger(peaks[i], P[i, i]))
        for square, peak in zip(squares, peaks, strict=True):
            if isinstance(fed := where(square < 1, square, 1.0) * peak, float):
                continue
            raised[i] = larger(raised[i], fed)
    return _Step(seen.term, [*moved[:d], *triangle(P)], raised, flaw_in(Q) + seen.flaw)


@attrs.frozen(eq=False)
class KalmanSweeps:
    """The passes over time, and how their arrays are laid out."""

    forward: Sweep
    backward: Sweep
    layouts: dict[str, Layout]


@lanes.unless_too_large
def _write(trace: TracedModel) -> KalmanSweeps:
    d, initial = len(trace.states), trace.initial
    first_covariance = arranged(initial.covariance, d, d)
    first = [*initial.mean, *triangle(first_covariance)]
    moments, peaks, (total,) = load("moments", len(first)), load("peaks", d), load("total", 1)
    step = _step(trace, arranged(moments[:d]), symmetric(moments[d:], d), peaks)
    shared = {
        "theta": Layout(),
        "row": Layout(lanes=False, per_time=len(trace.row)),
        "moments": Layout(per_time=len(first)),
    }
    laws = initial, trace.transition, trace.observation
    of_model = [each for law in laws for each in (*law.mean, *law.covariance)]
    of_model += substitute(of_model, trace.row, load("row", len(trace.row), len(trace.row)))
    forward = Recursion(
        of_model=of_model,
        once={
            "moments": first,
            "peaks": list(first_covariance.diagonal()),
            "total": [flaw_in(first_covariance)],
        },
        each_time={
            "moments": lanes.later(step.predicted, len(first)),
            "peaks": step.peaks,
            "total": [total + (step.term + step.flaw)],
        },
    )

    seeds: list[tuple[Value, Value]] = [
        (step.term, 1.0),
        *zip(step.predicted, load("slopes", len(first)), strict=True),
    ]
    pulled = pull_back(seeds, [*moments, *trace.theta])
    slopes, in_theta = pulled[: len(first)], arranged(pulled[len(first) :])
    at_start = trace.row[trace.fields.t] == 0
    in_theta += arranged(pull_back(zip(first, slopes, strict=True), trace.theta, guard=at_start))
    score = arranged(load("score", len(trace.theta))) + in_theta
    backward = Recursion(
        of_model=of_model,
        once={"slopes": [0.0] * len(first), "score": [0.0] * len(score)},
        each_time={"slopes": slopes, "score": list(score)},
        backward=True,
    )
    return KalmanSweeps(
        write_sweep("kalman", shared | {"peaks": Layout(), "total": Layout()}, forward),
        write_sweep("kalman_score", shared | {"slopes": Layout(), "score": Layout()}, backward),
        shared,
    )


def kalman_sweeps(trace: TracedModel, length: int) -> KalmanSweeps | None:
    """None if the model or the series is too large for them."""
    sweeps = _write(trace) if len(trace.states) + trace.fields.series <= MOST_SIZE else None
    return sweeps if sweeps and lanes.fits(sweeps.layouts, length) else None


class KalmanLanes:
    """The sweeps' memory."""

    def __init__(self, sweeps: KalmanSweeps, trace: TracedModel, rows: Array) -> None:
        length, width = len(rows), sweeps.layouts["moments"].per_time
        self.theta, self.score = (buffer(len(trace.theta), LANES) for _ in range(2))
        self.total = buffer(LANES)
        memory = lanes.spare_memory([sweeps.forward, sweeps.backward]) | {
            "theta": self.theta,
            "row": np.concatenate([rows, rows[-1:]]),  # the last prediction is never used
            "moments": buffer(length + 1, width, LANES),
            "peaks": buffer(len(trace.states), LANES),
            "total": self.total,
            "slopes": buffer(width, LANES),
            "score": self.score,
        }
        self.forward = sweeps.forward.bound(length, memory)
        self.backward = sweeps.backward.bound(length, memory)

    def evaluate(self, values: Array, gradient: bool) -> tuple[Array, Array]:
        """The log-likelihoods and the gradients. A row that is not finite is to be done again."""
        log_likelihoods, gradients = np.empty(len(values)), np.zeros(values.shape)
        for place, count in lanes.blocks(values, self.theta):
            self.forward()
            log_likelihoods[place] = self.total[:count]
            if gradient:
                self.backward()
                gradients[place] = self.score[:, :count].T
        return log_likelihoods, gradients
