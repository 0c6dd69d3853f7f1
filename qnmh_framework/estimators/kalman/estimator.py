"""The exact likelihood of linear Gaussian models."""

import functools
import math
from collections.abc import Iterator

import attrs
import numpy as np

from ...aliases import Array
from ...native.memory import LANES, buffer
from ..base import LikelihoodEstimator
from ..filtering.record import Filter, Filtering, gathered
from ..likelihood import Evaluation, Evaluations, Likelihood
from ..limits import require_memory
from ..parts import Part, bind_apart, split, whole
from ..problem import Problem
from ..vectors import as_rows, as_vector
from . import filter as plain
from . import scalar, square_root
from .codegen import linear_system, obstacle
from .lanes import KalmanLanes, kalman_sweeps
from .predictions import describe
from .system import filtered_moments, new_memory, new_updates

WINDOW = 2**20  # times x (states + series)^2, that are filtered at once for their moments


@attrs.frozen(kw_only=True)
class Kalman(LikelihoodEstimator):
    r"""The Kalman filter, which is exact for linear Gaussian models; named ``kalman``.

    Its smoother gives the exact gradient. It applies when the model's expressions have the form

    .. math::
        x_t \sim N(c_t + F_t x_{t-1}, Q_t), \qquad y_t \sim N(b_t + H_t x_t, R_t),

    in any dimension. :math:`Q_t` and :math:`R_t` may be singular, and the first state may be as
    vague as ``Normal(0, 1e8)`` beside noise of 1e-3.

    Examples
    --------
    >>> params = {"mu": 0.2, "phi": 0.5, "sigma_v": 1.0}
    >>> found = qn.estimators.Kalman().estimate("lgss", [0.9, 1.7, 0.6], params)
    >>> round(found.log_likelihood, 2)
    -3.98
    """

    def obstacle(self, problem: Problem) -> str | None:
        trace = problem.traced()
        reason = obstacle(trace) if trace else "it cannot be compiled"
        return reason and f"Kalman needs a linear Gaussian model, and this is not one, as {reason}"

    def smoother(self, problem: Problem) -> LikelihoodEstimator:
        return self

    def filtering(self, problem: Problem) -> Filter:
        part = whole(problem)
        rows, side = part.rows, len(part.states) + problem.calls.series
        of_length = functools.cache(functools.partial(KalmanLikelihood, part))

        def one(own: Array, rng: np.random.Generator) -> Filtering:
            try:
                window = of_length(min(WINDOW // side**2 + 1, len(rows)))
                return gathered(window.filtering(own, rows, rng), len(rows), axis=1)
            except _ImpreciseError:
                return next(of_length(len(rows)).filtering(own, rows, rng))

        def run(values: Array, rng: np.random.Generator) -> Filtering:
            values = part.values.own(as_rows(values, problem.size))
            return gathered((one(own, rng) for own in values), len(values), axis=0)

        return run

    def bind(self, problem: Problem) -> Likelihood:
        self.require_applicable(problem)
        return bind_apart(split(problem), KalmanLikelihood)


class _ImpreciseError(ArithmeticError):
    """A later window needs the square-root filter, which can only begin at the first time."""


class KalmanLikelihood(Likelihood):
    """The square-root filter up to a handover, usually time 0, and the plain filter from there."""

    noisy, releases_gil = False, True

    def __init__(self, part: Part, window: int | None = None) -> None:
        """With a ``window`` it has room for so many times, and serves only for ``filtering``."""
        self.trace, self.y, self.rows = part.trace, part.y, part.rows
        if window:
            self.y, self.rows = self.y[:window].copy(), self.rows[:window].copy()
        self.loops = linear_system(self.trace)
        (length, m), d, known = self.y.shape, len(self.trace.states), self.loops.structure
        block = int(np.diff(known.R_edges).max())
        numbers = length * (d * d + m * (2 * d + block))
        require_memory("length x states x (states + 2 series)", numbers)
        self.memory, self.terms = new_memory(length, d, m), buffer(length)
        self.path, self.theta = buffer(length, d, 1), buffer(len(self.trace.theta))
        self.build, self.pull_back = self.loops.build.address, self.loops.pull_back.address
        self.records = np.empty((0, square_root.record_size(d, m)))  # grows on demand
        self.for_roots = d, self.theta, self.rows, self.y, self.memory
        if d == m == 1:
            own = [known.varying, buffer(length, 3)]
        else:
            own = [known, new_updates(length, d, m, block)]
        form = scalar if d == m == 1 else plain
        own += self.theta, self.rows, self.memory
        self._filter = functools.partial(form.run_filter, self.build, *own)
        self._smooth = functools.partial(
            form.run_smoother, self.build, self.pull_back, *own, self.path
        )
        self.sweeps = kalman_sweeps(self.trace, part.times_in_all)
        self.batch_size = LANES if self.sweeps else 1

    @functools.cached_property
    def _lanes(self) -> KalmanLanes | None:
        return KalmanLanes(self.sweeps, self.trace, self.rows) if self.sweeps else None

    def _filter_roots(self, start: int, end: int) -> float:
        if (lacking := end - len(self.records)) > 0:
            require_memory("length x 8 states^2", end * self.records.shape[1])
            self.records = np.pad(self.records, ((0, lacking), (0, 0)))
        records = self.records[:end]
        return square_root.run_filter(self.build, *self.for_roots, records, self.terms, start)

    def evaluate(self, values: Array, rng: np.random.Generator, gradient: bool) -> Evaluation:
        self.theta[:] = as_vector(values, len(self.theta))
        log_likelihood, handover, length = 0.0, 0, len(self.y)
        while log_likelihood > -math.inf:
            rest, reached = self._filter(self.y, self.terms, handover)
            if reached == length:
                log_likelihood += rest
                break
            # At least doubling bounds the tries, where part of the state stays vague for ever.
            start, handover = handover, min(max(reached + 1, 2 * handover), length)
            log_likelihood += self._filter_roots(start, handover)
        slope = np.zeros(len(values)) if gradient else None
        if gradient and log_likelihood > -math.inf:
            self._smooth(slope, handover)
            if handover:
                loops, records = (self.build, self.pull_back), self.records[:handover]
                square_root.run_smoother(*loops, *self.for_roots, records, slope)
        return Evaluation(log_likelihood, slope, self.terms)

    def evaluate_batch(
        self, values: Array, rng: np.random.Generator, gradient: bool
    ) -> Evaluations:
        values = as_rows(values, len(self.theta))
        if self._lanes is None:
            return super().evaluate_batch(values, rng, gradient)
        log_likelihoods, gradients = self._lanes.evaluate(values, gradient)
        for k in np.flatnonzero(~np.isfinite(log_likelihoods + gradients.sum(axis=1))):
            found = self.evaluate(values[k], rng, gradient)
            log_likelihoods[k], gradients[k] = found.log_likelihood, found.gradient
        return Evaluations(
            log_likelihoods=log_likelihoods, gradients=gradients if gradient else None
        )

    def filtering(
        self, values: Array, rows: Array, rng: np.random.Generator
    ) -> Iterator[Filtering]:
        """What it knows at each time, a window after another. After a failure, that is NaN."""
        (window, m), total = self.y.shape, 0.0
        means, covariances = filtered_moments(self.memory, window, len(self.trace.states), m)
        for start in range(0, len(rows), window):
            rows.take(range(start, start + window), axis=0, out=self.rows, mode="clip")
            self.y[:], count = self.rows[:, self.trace.fields.y], min(window, len(rows) - start)
            means[0], covariances[0] = (means[-1], covariances[-1]) if start else (0.0, 0.0)
            self.terms[:] = np.nan
            if not start:
                total = self.evaluate(values, rng, False).log_likelihood
            elif math.isfinite(total):
                total, reached = self._filter(self.y, self.terms, 0)
                if reached < count:
                    raise _ImpreciseError
            moments = means[: count + 1], covariances[: count + 1]
            yield describe(self.trace, values, self.rows[:count], *moments, self.terms[:count])

    def sample_path(self, values: Array, rng: np.random.Generator) -> Array:
        """Durbin and Koopman: simulated noise, plus the smoothed mean of what it leaves of y.

        Those two would cancel for a vague state, which is sampled backwards from its roots.
        """
        self.theta[:] = as_vector(values, len(self.theta))
        x, y = rng.standard_normal(self.path.shape), rng.standard_normal((*self.y.shape, 1))
        known = self.loops.structure
        plain.simulate_noise(self.build, known, self.theta, self.rows, self.memory, x, y)
        log_likelihood, reached = self._filter(self.y - y[:, :, 0], self.terms, 0)
        if log_likelihood > -math.inf:
            self._smooth(np.zeros(len(values)), 0)
            return (x + self.path)[:, :, 0]
        if reached < len(y) and self._filter_roots(0, len(y)) > -math.inf:
            x = rng.standard_normal(self.path.shape)
            square_root.sample_backward(y.shape[1], self.memory, self.records, x)
            return x[:, :, 0]
        return np.full(x.shape[:2], np.nan)

    def source(self) -> str:
        return "\n\n".join(loop.source for loop in (self.loops.build, self.loops.pull_back))
