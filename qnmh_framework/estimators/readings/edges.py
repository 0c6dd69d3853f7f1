"""Warning of a reading on the edge of a support, if the density there is zero or infinite.

A gamma density at 0 is infinite for a shape below 1, and zero above. Only a shape of exactly 1 is
left, whatever the other readings say. No family is named here: the density itself is tried.
"""

import numpy as np

from ...aliases import Array, Flags, Value
from ...compiler.tracers.base import arrange, as_value, flatten
from ...compiler.tracers.linalg import pick
from ...distributions import Dirichlet, Distribution, Independent
from ...distributions.compound import has_atoms, parts_of
from ...distributions.joint import split_among
from ...errors import warn
from ...models.trials import neighbours, tentatively
from .landmarks import Landmarks, by_element, nearest

TRIALS, MOST_ROWS = 32, 32  # parameter values and states, and the rows that each is tried at
REACH = 5.0  # of the trials, in free coordinates: a factor of 150 on a half-line


def _ends(law: Distribution) -> tuple[Value, ...]:
    return () if parts_of(law) or has_atoms(law) else law.support


def _terms(law: Distribution, y: Value) -> list[Value]:
    """For each element, its own log density, or the one that it shares with others."""
    if isinstance(law, Independent):
        return [term for part, own in split_among(law, y) for term in _terms(part, own)]
    terms = flatten(as_value(law.log_density(y)))
    return terms if len(terms) == np.size(y) > 1 else [law.marginal_log_density(y)] * np.size(y)


def _on_edge(law: Distribution, y: list[Value]) -> list[Value]:
    """The log density of each element that is on an edge, and 0 for any other."""
    each = zip(y, nearest(law, y, _ends), _terms(law, arrange(y, law.event_shape)), strict=True)
    return [pick(reading == end, term, 0.0) for reading, end, term in each]


def _trial_values(landmarks: Landmarks, usual: Array) -> Array:
    """So many variations of these columns. Not draws: a chain may leave the prior's bulk."""
    transform, trials = landmarks.problem.calls.layout.transform(), np.array([usual] * TRIALS)
    free = slice(*transform.shape)  # a unit's fixed values follow
    with tentatively():
        centre = transform.position(usual[free, 0])
        for trial in trials[1:]:
            shift = landmarks.rng.uniform(-REACH, REACH, transform.size)
            trial[free] = transform.constrain(centre + shift)[:, None]
    return np.hstack(list(trials))


def _trial_states(landmarks: Landmarks) -> Array:
    problem, path = landmarks.problem, [landmarks.state, *landmarks.walk(TRIALS // 2)]
    with tentatively():
        values = landmarks.values_at(landmarks.values, np.array([0]))[:, 0]
        law = problem.calls.transition(values, path[0], problem.rows[-1])
        path += [moved for x in path for moved in neighbours(x, [law])]
    distinct = np.unique(path, axis=0)
    return distinct[np.linspace(0, len(distinct) - 1, TRIALS).round().astype(int)]


def _is_singular(landmarks: Landmarks, rows: Array, on_edge: Flags) -> Flags:
    """Which readings have an infinite density in some trial, or a density of zero in all."""
    candidates = np.flatnonzero(on_edge.any(axis=1))
    firsts = np.argmax(on_edge[:, on_edge.any(axis=0)], axis=0)
    tried = np.union1d(candidates[:: -(-len(candidates) // MOST_ROWS)], firsts)
    usual = landmarks.values_at(landmarks.values, tried)
    states = np.repeat(_trial_states(landmarks).T, len(tried), axis=1)
    singular = np.zeros(on_edge.shape, bool)
    for values in _trial_values(landmarks, usual), np.tile(usual, TRIALS):  # it may refuse far ones
        terms = landmarks.ask(_on_edge, values, states, np.tile(rows[tried].T, TRIALS))
        if terms is not None:
            singular[tried] = np.isinf(np.fmax.reduce(terms.reshape(TRIALS, len(tried), -1)))
            break
    return singular


def _remedy(landmarks: Landmarks, column: int, value: float) -> str:
    shares = by_element(landmarks.laws[0], lambda law: [0.0] * isinstance(law, Dirichlet))
    if shares[column]:
        return "Put half the least share that can be measured for each 0, and divide by the sum."
    return (
        "If it stands for a value too near the edge to measure, record the limit of detection in "
        "its place, and observe Censored(law, low=limit), or high=limit at an upper edge. If it is "
        f"exact, give it a probability: Mixture([p, 1 - p], [Constant({value:g}), law]). If it is "
        "missing, use NaN."
    )


def warn_of_edges(landmarks: Landmarks, rows: Array) -> None:
    """Name the first such reading."""
    problem = landmarks.problem
    y, ends = rows[:, problem.calls.fields.y], landmarks.nearest(_ends)
    if ends is None or not (on_edge := y == ends).any():
        return
    if not (singular := _is_singular(landmarks, rows, on_edge)).any():
        return
    row, column = np.argwhere(singular)[0]
    value = y[row, column]
    others = np.sum(on_edge[:, column] & (y[:, column] == value)) - 1
    warn(
        f"The observation {value:g} at {problem.observed.place(row, column)}"
        f"{f', like {others:,} more,' if others else ''} is on the edge of its distribution's "
        "support, where the density is zero or infinite. It pins the parameters or rules them "
        f"out, whatever the other data say. {_remedy(landmarks, column, value)}"
    )
