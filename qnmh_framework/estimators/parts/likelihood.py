"""The parts of a problem, and the likelihood that is the product of theirs."""

import math
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from ...aliases import Array, Indices
from ...models.tracing import TracedModel
from ..base import Evaluation, Evaluations, Likelihood
from ..problem import Problem
from .pieces import find_pieces


@attrs.frozen(eq=False, kw_only=True)
class Part:
    """What a compiled filter is bound to: a whole problem, or an independent part of one."""

    problem: Problem
    trace: TracedModel
    rows: Array
    states: Indices  # their places in the problem's state
    parameters: Indices  # likewise
    constants: Array  # the values that follow those parameters

    @property
    def y(self) -> Array:
        return np.ascontiguousarray(self.rows[:, self.trace.fields.y])

    @property
    def times_in_all(self) -> int:
        """Its length, times the number of parts of its size that would make up the problem."""
        return len(self.rows) * self.problem.calls.states // len(self.states)

    def own(self, values: Array) -> Array:
        """Its values, from a vector or from rows of the problem's."""
        own = values[..., self.parameters]
        if not len(self.constants):
            return own
        known = np.broadcast_to(self.constants, (*own.shape[:-1], len(self.constants)))
        return np.concatenate([own, known], axis=-1)


def split(problem: Problem, *, share_code: bool = True) -> list[Part]:
    """For a problem that can be traced. One part is the whole, as it is."""
    trace = problem.traced()
    assert trace is not None
    whole = Part(
        problem=problem,
        trace=trace,
        rows=problem.rows,
        states=np.arange(len(trace.states)),
        parameters=np.arange(problem.size),
        constants=np.empty(0),
    )
    return [
        Part(
            problem=problem,
            trace=piece.trace,
            rows=np.ascontiguousarray(problem.rows[:, piece.columns]),
            states=np.array(piece.states),
            parameters=np.array(piece.parameters, int),
            constants=np.array(piece.constants),
        )
        for piece in find_pieces(trace, share_code)
    ] or [whole]


class Product(Likelihood):
    """Independent unbiased estimates, which multiply to an unbiased one."""

    def __init__(self, parts: Sequence[Part], factors: Sequence[Likelihood]) -> None:
        self.parts, self.factors = parts, factors
        self.size, self.length = parts[0].problem.size, len(parts[0].rows)
        self.noisy = any(each.noisy for each in factors)
        self.no_gradient = next(filter(None, (each.no_gradient for each in factors)), None)
        self.has_one_mode = all(each.has_one_mode for each in factors)
        self.batch_size = max(each.batch_size for each in factors)
        self.releases_gil = all(each.releases_gil for each in factors)
        self.repeatable_gradient = all(each.repeatable_gradient for each in factors)
        if factors[0].lost_particles is not None:
            self.lost_particles = np.zeros(self.length)

    def _each(self, values: Array) -> Iterator[tuple[Indices, Likelihood, Array]]:
        for part, factor in zip(self.parts, self.factors, strict=True):
            yield part.parameters, factor, part.own(values)

    def evaluate(self, values: Array, rng: np.random.Generator, gradient: bool) -> Evaluation:
        """The first factor that is not positive gives its own terms, which say where it failed."""
        total, slope, terms, ess = 0.0, np.zeros(self.size), np.zeros(self.length), None
        if self.lost_particles is not None:
            self.lost_particles[:] = 0.0
        for places, factor, own in self._each(values):
            found = factor.evaluate(own, rng, gradient)
            if self.lost_particles is not None and factor.lost_particles is not None:
                self.lost_particles += factor.lost_particles
            if not found.log_likelihood > -math.inf:
                return found._replace(gradient=slope if gradient else None)
            total += found.log_likelihood
            terms += 0.0 if found.terms is None else found.terms
            if gradient:
                slope[places] += found.required_gradient()[: len(places)]
            if found.particle_ess is not None:
                ess = np.minimum(found.particle_ess, math.inf if ess is None else ess)
        return Evaluation(total, slope if gradient else None, terms, ess)

    def evaluate_batch(
        self, values: Array, rng: np.random.Generator, gradient: bool
    ) -> Evaluations:
        totals, lost = np.zeros((2, len(values)))
        slopes = np.zeros(values.shape)
        for places, factor, own in self._each(values):
            found = factor.evaluate_batch(own, rng, gradient)
            totals += found.log_likelihoods
            lost += 0.0 if found.lost_particles is None else found.lost_particles
            if gradient:
                slopes[:, places] += found.required_gradients()[:, : len(places)]
        return Evaluations(
            log_likelihoods=totals, gradients=slopes if gradient else None, lost_particles=lost
        )

    def gradient_batch(self, values: Array, rng: np.random.Generator) -> Array:
        slopes = np.zeros(values.shape)
        for places, factor, own in self._each(values):
            slopes[:, places] += factor.gradient_batch(own, rng)[:, : len(places)]
        return slopes

    def focus(self, values: Array | None) -> None:
        for part, factor in zip(self.parts, self.factors, strict=True):
            factor.focus(None if values is None else part.own(values))

    def estimate_from(self, neighbour: Array, values: Array, rng: np.random.Generator) -> float:
        pairs = zip(self.parts, self.factors, strict=True)
        return sum(f.estimate_from(part.own(neighbour), part.own(values), rng) for part, f in pairs)

    def sample_path(self, values: Array, rng: np.random.Generator) -> Array:
        path = np.empty((self.length, sum(len(part.states) for part in self.parts)))
        for part, factor in zip(self.parts, self.factors, strict=True):
            path[:, part.states] = factor.sample_path(part.own(values), rng)
        return path

    def source(self) -> str:
        return "\n\n".join(dict.fromkeys(factor.source() for factor in self.factors))


def bind_apart(parts: Sequence[Part], bind: Callable[[Part], Likelihood]) -> Likelihood:
    factors = list(map(bind, parts))
    return Product(parts, factors) if len(parts) > 1 else factors[0]
