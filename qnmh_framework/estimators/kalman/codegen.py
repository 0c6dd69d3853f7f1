"""A linear Gaussian model's matrices, as functions of the parameters and the time."""

import functools

import attrs

from ...compiler.derivatives import jacobian, pull_back
from ...compiler.graph import load, substitute, where
from ...compiler.loops import Loop, write_loop
from ...compiler.structure import AFFINE, FREE, degree
from ...models.tracing import TracedModel


@attrs.frozen
class LinearSystem:
    """The generated code through which the filter sees a model."""

    build: Loop  # writes one time's vectors and matrices
    pull_back: Loop  # turns derivatives in their entries into a gradient in the parameters
    varying: bool  # whether they change with time


@functools.lru_cache(maxsize=64)
def obstacle(trace: TracedModel) -> str | None:
    """Why the model is not linear Gaussian."""
    for name, given in (
        ("initial", []),
        ("transition", trace.parents),
        ("observation", trace.states),
    ):
        law = getattr(trace, name)
        if not law.mean:
            return f"its {name} distribution is not Gaussian"
        if degree(law.mean, given) > AFFINE:
            return f"the mean of its {name} is not linear in the state"
        if degree(law.covariance, given) > FREE:
            return f"the variance of its {name} depends on the state"
    return None


@functools.lru_cache(maxsize=64)
def linear_system(trace: TracedModel) -> LinearSystem:
    initial, transition, observation = trace.initial, trace.transition, trace.observation
    d, m, first = len(trace.states), trace.fields.series, trace.row[trace.fields.t] == 0
    c = substitute(transition.mean, trace.parents, [0.0] * d)
    F = jacobian(transition.mean, trace.parents)
    b = substitute(observation.mean, trace.states, [0.0] * d)
    H, R = jacobian(observation.mean, trace.states), list(observation.covariance)

    def moves(entries: list[object]) -> bool:
        return degree(entries, trace.row) > FREE

    varying = moves([*c, *F, *transition.covariance, *b, *H, *R])
    # What is never observed may be NaN, as a mean that reads a missing y_prev is.
    seen = [y == y for y in trace.row[trace.fields.y]]
    if moves([*b, *H, *R]):
        b = [where(seen[i], b[i], 0.0) for i in range(m)]
        H = [where(seen[k // d], entry, 0.0) for k, entry in enumerate(H)]
        R = [where(seen[k // m] & seen[k % m], entry, 0.0) for k, entry in enumerate(R)]
    entries = [
        *(where(first, a, later) for a, later in zip(initial.mean, c, strict=True)),
        *(where(first, 0.0, entry) for entry in F),
        *(
            where(first, a, q)
            for a, q in zip(initial.covariance, transition.covariance, strict=True)
        ),
        *b,
        *H,
        *R,
    ]
    slopes = pull_back(zip(entries, load("slopes", len(entries)), strict=True), trace.theta)
    return LinearSystem(
        write_loop("system", ("theta", "row", "system"), assign={"system": entries}),
        write_loop("slopes", ("theta", "row", "slopes", "gradient"), increase={"gradient": slopes}),
        varying,
    )
