"""A linear Gaussian model's matrices, as functions of the parameters and the time."""

import functools

import attrs
import numpy as np

from ...aliases import Flags
from ...compiler.derivatives import jacobian, pull_back
from ...compiler.graph import Expr, dependents, equals, load, substitute, where
from ...compiler.loops import Loop, write_loop
from ...compiler.structure import AFFINE, FREE, degree
from ...models.tracing import TracedModel
from ...native.sparse import block_edges, pattern_of
from .system import Structure


@attrs.frozen
class LinearSystem:
    """The generated code through which the filter sees a model."""

    build: Loop  # writes one time's vectors and matrices
    pull_back: Loop  # turns derivatives in their entries into a gradient, and clears them
    structure: Structure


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


def _structure(filled: Flags, moved: Flags, d: int, m: int, varying: bool) -> Structure:
    """From a flag for each of the system's entries."""
    ends = np.cumsum([d, d * d, d * d, m, m * d])
    _, F, Q, _, H, R = np.split(filled, ends)
    _, moved_F, _, _, moved_H, _ = np.split(moved, ends)
    return Structure(
        F=pattern_of(F.reshape(d, d)),
        F_turned=pattern_of(F.reshape(d, d).T),
        H=pattern_of(H.reshape(m, d)),
        moved_F=pattern_of(moved_F.reshape(d, d)),
        moved_H=pattern_of(moved_H.reshape(m, d)),
        Q_edges=block_edges(Q.reshape(d, d)),
        R_edges=block_edges(R.reshape(m, m)),
        varying=varying,
    )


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
    active = dependents(entries, set(trace.theta).__contains__)
    filled = np.array([not equals(entry, 0) for entry in entries])
    moved = np.array([isinstance(entry, Expr) and entry in active for entry in entries])
    seeds = ((entries[k], load("slopes", 1, k)[0]) for k in np.flatnonzero(moved).tolist())
    return LinearSystem(
        build=write_loop(
            "system",
            ("theta", "row", "system"),
            assign={
                "system": [e if kept else None for e, kept in zip(entries, filled, strict=True)]
            },
        ),
        pull_back=write_loop(
            "slopes",
            ("theta", "row", "slopes", "gradient"),
            assign={"slopes": [0.0 if read else None for read in moved]},
            increase={"gradient": pull_back(seeds, trace.theta)},
        ),
        structure=_structure(filled, moved, d, m, varying),
    )
