"""Bringing a model into the form that a guide needs: Gaussian states.

A log-normal state is replaced by its logarithm. A first state that is not Gaussian is replaced by
one that is, and the particles are weighed by the ratio of the two densities.
"""

import functools
import math
from collections.abc import Sequence

import attrs
import numpy as np
from scipy.special import ndtr, ndtri

from ...aliases import Array, Value
from ...compiler.derivatives import jacobian
from ...compiler.graph import Expr, Term, equals, has_op, load, node, substitute, walk, where
from ...compiler.matrices import Matrix, arranged, symmetrised
from ...compiler.structure import AFFINE, FREE, SHORTCUTS, degree, on_paper, without_zero_products
from ...models.tracing import Law, TracedModel
from ..parts import Part

NODES = 16  # at which a first state is drawn, to find its mean and its variance
WIDENING = 2.0  # of that variance, since weights are safest under a proposal that is too wide
SMOOTH_DRAWS = "random", "standard_gamma", "share"


@attrs.frozen(eq=False)
class GuidedModel(TracedModel):
    """A model whose initial and transition laws have their moments."""

    logged: tuple[int, ...] = ()  # the states that are logarithms of the user's
    first_weight: Term = 0.0  # its logarithm, at ``states``

    @functools.cached_property
    def key(self) -> Expr:
        whole = TracedModel(*attrs.astuple(self, recurse=False)[:-2])
        return node("group", whole.key, self.first_weight, *self.logged)

    @functools.cached_property
    def noise_varies(self) -> bool:
        """Whether the transition's covariance depends on the state."""
        return degree(self.transition.covariance, self.parents) > FREE

    @functools.cached_property
    def noisy(self) -> list[int]:
        """The states that have noise after the first time."""
        variances = self.transition.covariance[:: len(self.states) + 1]
        return [i for i, variance in enumerate(variances) if not equals(variance, 0)]

    def log_weight(self, x: Matrix) -> Value:
        """The observation's log density at a state, with the first state's weight."""
        log_g, first = substitute(
            [*self.observation.log_density, self.first_weight], self.states, x
        )
        first = where(self.row[self.fields.t] == 0, first, 0.0)
        return where(first == -np.inf, first, log_g + first)  # the model need not be valid there

    def as_written(self, path: Array) -> Array:
        """A path of these states, as one of the user's."""
        path[:, list(self.logged)] = np.exp(path[:, list(self.logged)])
        return path


def _as_gaussian(law: Law, draw: Sequence[Term]) -> Law | None:
    """If the draw is linear in standard normals."""
    if any(expr.op == "draw" for expr in walk(draw)) or degree(draw, law.noise) > AFFINE:
        return None
    zeros, d = [0.0] * law.normals, len(draw)
    root = arranged(substitute(jacobian(draw, law.noise), law.noise, zeros), d, law.normals)
    covariance = symmetrised(root @ root.T) if law.normals else np.zeros((d, d))
    return attrs.evolve(
        law,
        draw=tuple(draw),
        mean=tuple(substitute(draw, law.noise, zeros)),
        covariance=tuple(
            entry if isinstance(entry, Expr) else float(entry) for entry in covariance.flat
        ),
    )


def _draw_at(source: Expr, z: float) -> Value:
    """About the quantile of a random source that ``z`` is of the standard normal."""
    if source.op == "load":
        return z
    kind, _serial, *arguments = source.args
    if kind == "random":
        return float(ndtr(z))
    if kind == "share":
        *_, first, second = arguments
        return first / (first + second)
    (shape,) = arguments  # Wilson and Hilferty's cube, kept above 0
    root = 1 - 1 / (9 * shape) + z / (3 * np.sqrt(shape))
    return shape * where(root > 0.01, root, 0.01) ** 3


def _surrogate(law: Law, draw: Sequence[Term]) -> Law | None:
    """Independent Gaussians that cover a continuous first state."""
    sources = [*law.noise, *(expr for expr in walk(draw) if expr.op == "draw")]
    if any(each.op == "draw" and each.operand not in SMOOTH_DRAWS for each in sources):
        return None
    symbols = load("source", len(sources))
    slopes = arranged(
        jacobian(substitute(draw, sources, symbols), symbols), len(draw), len(sources)
    )
    if not law.log_density or any(all(equals(slope, 0) for slope in row) for row in slopes):
        return None
    scores, rng = ndtri((np.arange(NODES) + 0.5) / NODES), np.random.default_rng(0)
    points = []
    for row in np.transpose([rng.permutation(scores / scores.std()) for _ in sources]):
        point = list(draw)
        for source, z in reversed(list(zip(sources, row.tolist(), strict=True))):
            point = substitute(point, [source], [_draw_at(source, z)])
        points.append(arranged(point))
    mean = np.sum(points, axis=0) / NODES
    variances = WIDENING * sum((point - mean) ** 2 for point in points) / NODES
    covariance = np.where(np.eye(len(draw), dtype=bool), variances, 0.0)
    return attrs.evolve(law, mean=tuple(mean), covariance=tuple(covariance.flat))


def _log_ratio(first: Law, states: Sequence[Expr]) -> Value:
    """Of the first state's own density over its surrogate's."""
    moments = zip(states, first.mean, first.covariance[:: len(states) + 1], strict=True)
    return first.log_density[0] + 0.5 * sum(
        (x - mean) ** 2 / variance + np.log(2 * math.pi * variance) for x, mean, variance in moments
    )


def _in_logarithms(trace: TracedModel, logged: Sequence[int]) -> TracedModel:
    symbols = [each[i] for each in (trace.parents, trace.states) for i in logged]

    def changed(terms: Sequence[Term]) -> tuple[Term, ...]:
        return tuple(on_paper(substitute(terms, symbols, map(np.exp, symbols)), symbols))

    def of_states(law: Law) -> Law:
        draw: list[Value] = without_zero_products(law.draw)
        draw = [SHORTCUTS["log"](each) if i in logged else each for i, each in enumerate(draw)]
        jacobian = sum(trace.states[i] for i in logged)
        densities = tuple(each + jacobian for each in changed(law.log_density))
        return Law(changed(draw), law.normals, densities, (), ())

    observation = Law((), 0, changed(trace.observation.log_density), (), ())
    initial, transition = of_states(trace.initial), of_states(trace.transition)
    return attrs.evolve(trace, initial=initial, transition=transition, observation=observation)


@functools.lru_cache(maxsize=64)
def _guided_form(
    trace: TracedModel, starts_positive: tuple[bool, ...], starts_smoothly: bool
) -> GuidedModel | str:
    logged: list[int] = []
    if not trace.transition.mean:
        noise = trace.transition.noise
        draws = enumerate(trace.transition.draw)
        logged = [i for i, x in draws if has_op(x, "exp") and degree([x], noise) > FREE]
    for i in logged:
        fixed = not any(
            e.op == "draw" or e in set(trace.initial.noise) for e in walk([trace.initial.draw[i]])
        )
        if not (starts_positive[i] or fixed):
            return "its transition is log-normal, and its first state may be negative"
    with np.errstate(all="ignore"):
        if logged:
            trace = _in_logarithms(trace, logged)
        first, later = (
            law if law.mean else _as_gaussian(law, without_zero_products(law.draw))
            for law in (trace.initial, trace.transition)
        )
        if later is None:
            return "its transition is neither Gaussian nor log-normal"
        weight: Term = 0.0
        if first is None:
            first = _surrogate(trace.initial, trace.initial.draw) if starts_smoothly else None
            if first is None:
                return "its first state is neither Gaussian, nor continuous with a density"
            weight = _log_ratio(first, trace.states)
    parts = attrs.astuple(attrs.evolve(trace, initial=first, transition=later), recurse=False)
    return attrs.evolve(GuidedModel(*parts), logged=tuple(logged), first_weight=weight)


def form_of(part: Part) -> GuidedModel | str:
    """Its model in that form, or why it has none."""
    traits = part.problem.traits
    positive = np.broadcast_to(traits.first_lowest, traits.calls.states)[part.states] >= 0
    return _guided_form(part.trace, tuple(positive.tolist()), traits.first_is_continuous)
