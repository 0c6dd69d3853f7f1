"""A model whose particles carry the moments of the linear states.

Its state is the other states, then the *statistics*, and then some extras. The statistics are the
time's term of the log-likelihood, the filtered mean and covariance, and the largest variance yet.
"""

import functools
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from ...aliases import Value
from ...compiler.derivatives import jacobian
from ...compiler.graph import Expr, Term, array_of, equals, load, substitute, walk, where
from ...compiler.matrices import Matrix, arranged, eliminate, symmetric, symmetrised, triangle
from ...compiler.structure import AFFINE, degree, without_zero_products
from ...compiler.tracers.linalg import whiten
from ...models.tracing import Law, TracedModel
from ..kalman.symbolic import larger, update
from .linear_states import linear_states, split_draw

MOST_MAGNIFICATION = 1e10  # of rounding errors, which leaves 6 digits; beyond, a particle is lost
MOST_TANGENTS = 200  # derivatives in each particle; more would cost more than a gradient gains


@attrs.frozen(eq=False)
class _Step:
    """One law, in the symbols of the new model's parents, and of its other states at this time."""

    others: list[Term]  # their draws
    statistics: list[Value]
    predicted: list[Value]  # the mean, the covariance, and the covariance with the state before
    log_density: Value | None  # of the other states, if the statistics depend on no other draw


class _Writer:
    """The steps of one model."""

    def __init__(self, trace: TracedModel) -> None:
        self.trace, self.linear = trace, linear_states(trace)
        self.rest = [i for i in range(len(trace.states)) if i not in self.linear]
        self.size = size = len(self.linear)
        self.others = load("states", len(self.rest))
        self.before = load("parents", 2 + size + size * (size + 1) // 2, start=len(self.rest))
        self.steps = [self._step(trace.initial, first=True), self._step(trace.transition)]

    def _renamed(self, terms: Sequence[Term], symbols: list[Expr], array: str) -> list[Value]:
        """The other states come first, and the linear ones get symbols that no loop reads."""
        new = [*load(array, len(self.rest)), *load(f"linear {array}", self.size)]
        return substitute(terms, [symbols[i] for i in (*self.rest, *self.linear)], new)

    def _density(self, law: Law, mean: Matrix, Q: Matrix, parents: list[Expr]) -> Value:
        """The joint density over that of the linear states, taken at their mean."""
        joint = self._renamed(law.log_density, self.trace.parents, "parents")
        joint = self._renamed(joint, self.trace.states, "states")
        symbols = [*load("linear states", self.size), *parents]
        (joint,) = substitute(joint, symbols, [*mean, *[0.0] * self.size])
        pivots, _ = eliminate(Q, np.empty((self.size, 0), object))
        return joint + 0.5 * sum(np.log(pivot) for pivot in pivots)

    def _without_others_noise(self, own: list[Value], others: list[Value]) -> list[Value]:
        """Shocks that both kinds of state share are written in terms of the other states."""
        noise = [expr for expr in walk(others) if array_of(expr) == "noise"]
        shared = not set(noise).isdisjoint(walk(own))
        if (
            not (shared and self.trace.transition.log_density)
            or len(noise) != len(others)
            or degree(others, noise) > AFFINE
        ):
            return own
        root = arranged(jacobian(others, noise), len(noise), -1)
        gaps = arranged(self.others) - arranged(substitute(others, noise, [0.0] * len(noise)))
        if _is_random([*root.flat, *gaps]) or not all(
            equals(e, 0) for e in root[np.triu_indices_from(root, 1)]
        ):
            return own
        return substitute(own, noise, whiten(root.tolist(), gaps))

    def _step(self, law: Law, first: bool = False) -> _Step:
        trace, size, draw = self.trace, self.size, split_draw(law, self.linear)
        others = self._renamed(draw.others, trace.parents, "parents")
        own = self._renamed(draw.linear, trace.parents, "parents")
        drawn = {
            term: state
            for term, state in zip(others, self.others, strict=True)
            if _is_random([term])
        }
        own = self._without_others_noise(substitute(own, drawn, drawn.values()), others)
        parents = load("linear parents", size)
        sources, zeros = [*parents, *draw.noise], [0.0] * (size + len(draw.noise))
        offset = arranged(substitute(own, sources, zeros))
        slopes = arranged(substitute(jacobian(own, sources), sources, zeros), size, -1)
        F, root = slopes[:, :size], slopes[:, size:]
        Q = symmetrised(root @ root.T) if draw.noise else np.zeros((size, size)).astype(object)

        _term, *moments, peak = [0.0] * len(self.before) if first else self.before
        cross = symmetric(moments[size:], size) @ F.T
        mean, P = offset + F @ arranged(moments[:size]), symmetrised(F @ cross + Q)
        peak = functools.reduce(larger, P.diagonal(), peak)
        location, spread = (
            tuple(self._renamed(without_zero_products(terms), trace.states, "states"))
            for terms in (trace.observation.mean, trace.observation.covariance)
        )
        seen = attrs.evolve(trace.observation, mean=location, covariance=spread)
        states, peaks = load("linear states", size), [peak] * size
        new = update(
            attrs.evolve(trace, observation=seen), states, mean, P, peaks, MOST_MAGNIFICATION
        )
        statistics = [new.term + new.flaw, *new.mean, *triangle(new.covariance), peak]
        has_density = law.log_density and not _is_random(statistics)
        return _Step(
            others=others,
            statistics=statistics,
            predicted=[*mean, *P.flat, *cross.flat],
            log_density=self._density(law, offset, Q, parents) if has_density else None,
        )

    def model(
        self, extras: Callable[[_Step], list[Value]], surrogate: Value | None = None
    ) -> TracedModel:
        laws = []
        for step in self.steps:
            computed = substitute([*step.statistics, *extras(step)], self.others, step.others)
            draw = [*step.others, *computed]
            noise = [expr for expr in walk(draw) if array_of(expr) == "noise"]
            draw = substitute(draw, noise, load("noise", len(noise)))
            density = () if surrogate is None else (step.log_density + surrogate,)
            laws.append(Law(tuple(draw), len(noise), density, (), ()))
        states = load("states", len(laws[0].draw))
        return attrs.evolve(
            self.trace,
            initial=laws[0],
            transition=laws[1],
            observation=Law((), 0, (states[len(self.rest)],), (), ()),
            parents=load("parents", len(states)),
            states=states,
        )


def _is_random(terms: Sequence[Term]) -> bool:
    return any(expr.op == "draw" or array_of(expr) == "noise" for expr in walk(terms))


@functools.lru_cache(maxsize=64)
def for_likelihood(trace: TracedModel) -> TracedModel:
    """The extras are the statistics' derivatives in the parameters, along the particle's path.

    Its laws have a ``log_density`` if there is a gradient. That is no density, but has the same
    derivatives as that of the other states and the observation.
    """
    writer = _Writer(trace)
    used = set(walk(term for step in writer.steps for term in step.statistics))
    theta, count = [each for each in trace.theta if each in used], len(writer.before) - 1
    if any(step.log_density is None for step in writer.steps) or count * len(theta) > MOST_TANGENTS:
        return writer.model(lambda _: [])
    start = len(writer.rest) + len(writer.before)
    carried = arranged(load("parents", count * len(theta), start), count, len(theta))

    def tangents(step: _Step) -> list[Value]:
        if not theta:
            return []
        total = arranged(jacobian(step.statistics[:count], theta), count, -1)
        total += (
            arranged(jacobian(step.statistics[:count], writer.before[:count]), count, -1) @ carried
        )
        return [
            each if equals(each, 0) else where(abs(each) < np.inf, each, 0.0) for each in total.flat
        ]

    of_term = load("states", len(theta), start)
    return writer.model(tangents, sum(a * b for a, b in zip(theta, of_term, strict=True)))


@functools.lru_cache(maxsize=64)
def for_paths(trace: TracedModel) -> TracedModel:
    """The extras are the predicted moments, as in ``_Step``."""
    return _Writer(trace).model(lambda step: step.predicted)
