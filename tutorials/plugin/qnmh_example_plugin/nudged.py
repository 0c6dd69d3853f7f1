"""An estimator that differentiates the user's model."""

import attrs
import numpy as np

import qnmh_framework as qn
from qnmh_framework.compiler import Function, gradient, substitute, symbols
from qnmh_framework.estimators import Cost, Evaluation, Likelihood


@attrs.frozen(kw_only=True)
class NudgedFilter(qn.LikelihoodEstimator):
    """A particle filter that shifts each transition by a Newton step towards the observation."""

    particles: int | None = None

    def obstacle(self, problem):
        trace = problem.traced()
        if trace is None or len(trace.states) > 1 or not trace.observation.log_density:
            return "it needs a compiled model with one state, and a density for the observation"
        if not (trace.initial.mean and trace.transition.mean):
            return "it needs a Gaussian first state and transition"
        return None

    def cost(self, problem):
        return Cost(price=3, overhead=1000, first_effort=64)  # Python's loop over time is dear

    def smoother(self, problem):
        return self.with_effort(1000)

    def bind(self, problem):
        self.require_applicable(problem)
        return NudgedLikelihood(problem, self.particles or 200)


def compile_move(trace, law):
    """From a parent and some noise: a state, its log weight, and its term of the score."""
    (x,), (noise,), (log_g,) = trace.states, symbols(1), trace.observation.log_density
    (mean,), (variance,), (log_f,) = law.mean, law.covariance, law.log_density
    (slope,) = gradient(log_g, [x])
    slope, bend = substitute([slope, *gradient(slope, [x])], [x], [mean])
    shift = np.sqrt(variance) * slope / (1 - variance * np.minimum(bend, 0))
    shift = np.clip(shift, -2, 2)  # in standard deviations
    outputs = [x, log_g - shift * (noise + shift / 2), *gradient(log_f + log_g, trace.theta)]
    outputs = substitute(outputs, [x], [mean + np.sqrt(variance) * (shift + noise)])
    return Function([trace.theta, trace.row, trace.parents, [noise]], outputs)


class NudgedLikelihood(Likelihood):
    def __init__(self, problem, particles):
        trace, self.rows, self.particles = problem.traced(), problem.rows, particles
        self.first, self.later = (compile_move(trace, f) for f in (trace.initial, trace.transition))

    def generations(self, values, rng):
        """For each time: the log mean weight, the moved particles, and which of them survive."""
        n = self.particles
        parents = np.zeros((1, n))
        for t, row in enumerate(self.rows):
            moved = (self.later if t else self.first)(values, row, parents, rng.normal(size=(1, n)))
            log_weights = np.where(np.isnan(moved[1]), -np.inf, moved[1])
            top = log_weights.max()
            if not np.isfinite(top):
                yield -np.inf, moved * np.nan, np.arange(n)
                return
            ends = np.exp(log_weights - top).cumsum()
            survivors = ends.searchsorted((np.arange(n) + 1 - rng.random()) / n * ends[-1])
            parents = moved[:1, survivors]
            yield top + np.log(ends[-1] / n), moved, survivors

    def evaluate(self, values, rng, gradient):
        log_likelihood, scores = 0.0, np.zeros((len(values), self.particles))
        for term, moved, survivors in self.generations(values, rng):
            log_likelihood += term
            scores = (scores + moved[2:])[:, survivors]  # Fisher's identity, along each lineage
        return Evaluation(log_likelihood, scores.mean(axis=1) if gradient else None)

    def sample_path(self, values, rng):
        path, chosen = [], rng.integers(self.particles)
        for _, moved, survivors in reversed(list(self.generations(values, rng))):
            chosen = survivors[chosen]
            path.append(moved[:1, chosen])
        return np.array(path[::-1])
