"""Finding the states that are linear Gaussian given the others.

This reads the draws and not a density, so it serves a ``Simulator`` or a ``Constant`` as well.
"""

import functools
from collections.abc import Collection, Sequence

import attrs

from ...compiler.graph import Expr, Term, walk
from ...compiler.structure import AFFINE, FREE, degree, without_zero_products
from ...models.tracing import Law, TracedModel

MOST_STATES = 16  # each particle's work grows as the cube


@attrs.frozen(eq=False)
class SplitDraw:
    """A law's draw of the linear states and of the others."""

    linear: list[Term]
    others: list[Term]
    noise: list[Expr]  # the standard normals that only the linear states use


def split_draw(law: Law, linear: Collection[int]) -> SplitDraw:
    draw = without_zero_products(law.draw)
    others = [term for i, term in enumerate(draw) if i not in linear]
    own = [draw[i] for i in sorted(linear)]
    used = set(walk(own)) - set(walk(others))
    return SplitDraw(own, others, [each for each in law.noise if each in used])


def _among(symbols: Sequence[Expr], places: Collection[int]) -> list[Expr]:
    return [symbols[i] for i in sorted(places)]


def _are_linear(trace: TracedModel, linear: Collection[int]) -> bool:
    parents, states = _among(trace.parents, linear), _among(trace.states, linear)
    for law in trace.initial, trace.transition:
        draw = split_draw(law, linear)
        if degree(draw.linear, [*parents, *draw.noise]) > AFFINE:
            return False
    observation = trace.observation
    return (
        degree(without_zero_products(observation.mean), states) <= AFFINE
        and degree(observation.covariance, states) == FREE
    )


def _with_descendants(trace: TracedModel, state: int) -> set[int]:
    """A state can be integrated out only together with all that it moves."""
    found, draw = {state}, without_zero_products(trace.transition.draw)
    while new := {
        i
        for i, term in enumerate(draw)
        if i not in found and degree([term], _among(trace.parents, found)) > FREE
    }:
        found |= new
    return found


@functools.lru_cache(maxsize=64)
def linear_states(trace: TracedModel) -> tuple[int, ...]:
    """As many as can be found, for a Gaussian observation. Empty if that gains nothing."""
    d, linear = len(trace.states), set[int]()
    if not (trace.observation.mean and 1 < d <= MOST_STATES):
        return ()
    for more in sorted((_with_descendants(trace, i) for i in range(d)), key=len, reverse=True):
        if not more <= linear and _are_linear(trace, linear | more):
            linear |= more
    random = any(split_draw(law, linear).noise for law in (trace.initial, trace.transition))
    seen = degree(trace.observation.mean, _among(trace.states, linear)) > FREE
    return tuple(sorted(linear)) if random and seen and len(linear) < d else ()
