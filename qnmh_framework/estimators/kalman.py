"""The exact likelihood of linear Gaussian models."""

import attrs
import numpy as np

from ..aliases import Array
from ..compiler.kalman import linear_system, obstacle
from ..compiler.tracing import Trace
from ..errors import NotApplicableError
from ..kernels import kalman
from ..kernels.memory import buffer
from .base import Evaluation, Likelihood, LikelihoodEstimator
from .particles import require_memory
from .problem import Problem


@attrs.frozen(kw_only=True)
class Kalman(LikelihoodEstimator):
    r"""The Kalman filter, with the exact gradient from its smoother; registered as ``kalman``.

    It applies when the model's expressions have the form

    .. math::
        x_t \sim N(c_t + F_t x_{t-1}, Q_t), \qquad y_t \sim N(b_t + H_t x_t, R_t),

    in any dimension. :math:`Q_t` and :math:`R_t` may be singular.
    """

    def bind(self, problem: Problem) -> Likelihood:
        trace = problem._trace()
        reason = obstacle(trace) if trace else "it cannot be compiled"
        if reason or not trace:
            raise NotApplicableError(
                f"Kalman needs a linear Gaussian model, and {type(problem.model).__name__} is not "
                f"one: {reason}. Leave the estimator out, or use 'guided' or 'bootstrap'."
            )
        return KalmanLikelihood(problem, trace)


def is_linear_gaussian(problem: Problem) -> bool:
    trace = problem._trace()
    return trace is not None and obstacle(trace) is None


class KalmanLikelihood(Likelihood):
    noisy = False

    def __init__(self, problem: Problem, trace: Trace) -> None:
        self.y, self.rows, self.loops = problem.y, problem._rows, linear_system(trace)
        length, d, m = len(self.y), len(trace.states), trace.series
        require_memory("length x (states + series)^2", length * (d + m) ** 2)
        self.sizes = None if d == m == 1 else (d, m)
        self.memory, self.terms = kalman.new_memory(length, d, m), buffer(length)
        self.path, self.theta = buffer(length, d, 1), buffer(problem.size)
        self.addresses = self.loops.build.address, self.loops.pull_back.address

    def _run(self, y: Array, gradient: Array | None) -> float:
        (build, pull_back), varying = self.addresses, self.loops.varying
        shared = varying, self.sizes, self.theta, self.rows
        value = kalman.run_filter(build, *shared, y, self.memory, self.terms)
        if gradient is not None and value > -np.inf:
            kalman.run_smoother(build, pull_back, *shared, self.memory, self.path, gradient)
        return float(value)

    def evaluate(self, values: Array, rng: np.random.Generator, gradient: bool) -> Evaluation:
        self.theta[:] = values
        slope = np.zeros(len(values)) if gradient else None
        return Evaluation(self._run(self.y, slope), slope, self.terms)

    def sample_path(self, values: Array, rng: np.random.Generator) -> Array:
        """Durbin and Koopman: simulated noise, plus the smoothed mean of what it leaves of y."""
        self.theta[:] = values
        x, y = rng.standard_normal(self.path.shape), rng.standard_normal((*self.y.shape, 1))
        kalman.simulate_noise(self.addresses[0], self.theta, self.rows, self.memory, x, y)
        possible = self._run(self.y - y[:, :, 0], np.zeros(len(values))) > -np.inf
        return (x + self.path)[:, :, 0] if possible else np.full(x.shape[:2], np.nan)

    def source(self) -> str:
        return "\n\n".join(loop.source for loop in (self.loops.build, self.loops.pull_back))
