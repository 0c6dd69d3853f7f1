"""The exact likelihood of models whose state takes few values."""

import functools
import math

import attrs
import numpy as np

from ...aliases import Array
from ...native.memory import LANES, buffer
from ..base import LikelihoodEstimator
from ..filtering.points import over_few_values
from ..filtering.record import Filter, Filtering
from ..likelihood import Evaluation, Evaluations, Likelihood
from ..limits import require_memory
from ..parts import Part, bind_apart, split, whole
from ..problem import Problem
from ..vectors import as_rows, as_vector
from .codegen import EdgeLoops, discrete_loops, state_graph
from .filter import Chain, Edges, run_filter, sample_backward


@attrs.frozen(kw_only=True)
class DiscreteFilter(LikelihoodEstimator):
    """The exact likelihood, gradient and paths for a state with few values; named ``discrete``.

    This is the forward filter of a hidden Markov model, also known as Hamilton's. It finds the
    values itself, by following the model's draws: ``Bernoulli``, ``Categorical`` and ``Binomial``,
    and in a ``Simulator`` also ``choice``, ``integers``, ``multinomial`` and comparisons with
    ``random``. The state may be a vector, such as the last few regimes, with up to 2,048 values and
    20,000 ways to move between them. Its probabilities may depend on anything, but its values may
    not depend on a parameter.

    Examples
    --------
    >>> from qnmh_framework.distributions import Bernoulli, Beta, Normal
    >>> class Regimes(qn.StateSpaceModel):
    ...     stay = qn.parameter(Beta(8, 2))
    ...     def initial(self, theta):
    ...         return Bernoulli(0.5)
    ...     def transition(self, theta, x, step):
    ...         return Bernoulli(np.where(x == 1, theta.stay, 1 - theta.stay))
    ...     def observation(self, theta, x, step):
    ...         return Normal(2 * x, 1)
    >>> found = qn.estimators.DiscreteFilter().estimate(Regimes(), [0.1, 2.3, 1.8], {"stay": 0.9})
    >>> round(found.log_likelihood, 2)
    -4.91
    """

    def obstacle(self, problem: Problem) -> str | None:
        if problem.traits.no_observation_density:
            return "it needs a density for the observation"
        if not problem.traced():
            return "it cannot be compiled"
        graphs = (state_graph(part.trace) for part in split(problem, as_written=True))
        reason = next((graph for graph in graphs if isinstance(graph, str)), None)
        return reason and f"it needs a state with few values, and {reason}"

    def smoother(self, problem: Problem) -> LikelihoodEstimator:
        return self

    def filtering(self, problem: Problem) -> Filter | None:
        part = whole(problem, as_written=True)
        if isinstance(state_graph(part.trace), str):  # its parts have too many values together
            return None
        return functools.partial(_filtering, problem, DiscreteLikelihood(part))

    def bind(self, problem: Problem) -> Likelihood:
        self.require_applicable(problem)
        return bind_apart(split(problem, as_written=True), DiscreteLikelihood)


def _edges(loops: EdgeLoops) -> Edges:
    return Edges(
        sources=loops.sources,
        ends=loops.ends,
        fill=loops.chances.address,
        pull_back=loops.pull_back.address,
        varying=loops.varying,
        chances=buffer(len(loops.sources)),
        slopes=buffer(len(loops.sources)),
    )


class DiscreteLikelihood(Likelihood):
    """The filter's memory."""

    noisy, releases_gil, batch_size = False, True, LANES

    def __init__(self, part: Part) -> None:
        self.loops = loops = discrete_loops(part.trace)
        self.size = len(part.trace.theta)
        length, size = len(part.rows), loops.values.shape[1]
        require_memory("length x 3 values of the state", 3 * length * size)
        self.chain = Chain(
            first=_edges(loops.first),
            later=_edges(loops.later),
            observe=loops.observe.address,
            score=loops.score.address,
            rows=part.rows,
            values=loops.values,
            shares=buffer(length + 1, size),
            log_shares=buffer(length + 1, size),
            log_predictions=buffer(length, size),
            weights=buffer(2, size),
            terms=buffer(length),
            lost=buffer(length),
        )
        self.chain.shares[0, 0], self.lost_particles = 1.0, self.chain.lost

    def evaluate_batch(
        self, values: Array, rng: np.random.Generator, gradient: bool
    ) -> Evaluations:
        values = as_rows(values, self.size)
        out = np.zeros((len(values), 2 + values.shape[1]))
        run_filter(self.chain, np.array(values, float, order="C"), bool(gradient), out)
        return Evaluations(
            log_likelihoods=out[:, 0],
            gradients=out[:, 2:] if gradient else None,
            lost_particles=out[:, 1],
        )

    def evaluate(self, values: Array, rng: np.random.Generator, gradient: bool) -> Evaluation:
        found = self.evaluate_batch(as_vector(values, self.size)[np.newaxis], rng, gradient)
        slope = found.required_gradients()[0] if gradient else None
        return Evaluation(found.log_likelihoods.item(), slope, self.chain.terms)

    def sample_path(self, values: Array, rng: np.random.Generator) -> Array:
        path = np.full((len(self.chain.rows), len(self.loops.values)), np.nan)
        if self.evaluate(values, rng, False).log_likelihood > -math.inf:
            sample_backward(self.chain, np.array(values, float), 1 - rng.random(len(path)), path)
        return path

    def source(self) -> str:
        loops = self.loops.first.chances, self.loops.later.chances, self.loops.observe
        return "\n\n".join(loop.source for loop in loops)


def _filtering(
    problem: Problem, likelihood: DiscreteLikelihood, values: Array, rng: np.random.Generator
) -> Filtering:
    chain = likelihood.chain

    def predict(own: Array) -> Array:
        chain.log_predictions[:] = -np.inf
        likelihood.evaluate(own, rng, False)
        return chain.log_predictions.copy()

    return over_few_values(problem, chain.values, predict, as_rows(values, problem.size), rng)
