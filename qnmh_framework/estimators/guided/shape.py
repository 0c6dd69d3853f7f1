"""Whether the observation's density is log-concave in the state, which spares a guide its defence.

A proof holds for all values of the parameters. Without one, the density is tried at values from all
over the prior. That may miss the posterior's, so such a filter is audited in full.
"""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from ...aliases import Array
from ...compiler.concavity import is_concave
from ...compiler.structure import without_zero_products
from ...models.parameters import Parameters, UnitParameters
from ...models.trials import tentatively
from ..parts import Part
from ..problem import Problem
from .form import GuidedModel

CHORDS = 1000  # along which concavity is tried at one value, if there are no more times
CHORD = 0.2, 1.0, 1.8  # its ends and its middle, in distances from the path
# How far below its chord a log density must sag: in nats, and as a share of its range there.
# Rounding gives about 1% of the range where a probability saturates, and a heavy tail 23%.
LEAST_SAG, LEAST_SAG_SHARE = 0.01, 0.05
PRIOR_DRAWS = 48  # a tenth of the prior escapes them once in 150 models

# A panel's many short units would take longer to try again than to filter.
_seen: WeakKeyDictionary[Problem, dict[tuple[int, ...], bool]] = WeakKeyDictionary()
_draws: WeakKeyDictionary[Parameters, list[Array]] = WeakKeyDictionary()


def is_proved_log_concave(part: Part, model: GuidedModel) -> bool:
    """For these data, and for all values in the prior's support."""
    bounds = {}
    if part.values.derived is None:
        ends = part.values.own(part.problem.parameters.bounds())
        bounds = dict(zip(model.theta, ends.T, strict=True))
    (log_density,) = without_zero_products(model.observation.log_density)
    columns = dict(zip(model.row, part.rows.T, strict=True))
    return is_concave(log_density, model.states, columns, bounds)


def rounds_for(times: int) -> int:
    return -(-CHORDS // times)


def lies_above_chords(
    height: Callable[[Array], Array], path: Array, rounds: int, seed: int
) -> bool:
    """Try a chord at each time in each round. They have many lengths, and lie around the path.

    Heights are compared, since far from the data second derivatives are lost to rounding.
    """
    rng, centres = np.random.default_rng(seed), np.nan_to_num(path, posinf=0.0, neginf=0.0)
    for _ in range(rounds):
        offsets = 10 ** rng.uniform(-3, 4, path.shape) * rng.standard_normal(path.shape)
        with np.errstate(all="ignore"):
            near, middle, far = heights = [height(centres + k * offsets) for k in CHORD]
            rounding = 1e-9 * abs(middle) + LEAST_SAG_SHARE * np.ptp(heights, axis=0)
            if np.any((near + far) / 2 - middle > LEAST_SAG + rounding):
                return False
    return True


def _prior_draws(parameters: Parameters) -> list[Array]:
    if isinstance(parameters, UnitParameters):
        return list(map(parameters.whole.of_unit(0).own, _prior_draws(parameters.whole)))
    if parameters not in _draws:
        rng, draws = np.random.default_rng(0), []
        for _ in range(PRIOR_DRAWS):
            with tentatively():
                draws.append(parameters.draw(rng))
        _draws[parameters] = draws
    return _draws[parameters]


def seems_log_concave(part: Part, holds_at: Callable[[Array, int, int], bool]) -> bool:
    """Whether it ``holds_at(values, rounds, seed)`` for a typical value, and for draws."""
    known, states = _seen.setdefault(part.problem, {}), tuple(part.states.tolist())
    if states not in known:
        parameters, own = part.problem.parameters, part.values.own
        typical = holds_at(own(parameters.examples()[0]), rounds_for(len(part.problem.y)), 0)
        rounds = rounds_for(part.problem.times_in_all)
        known[states] = typical and all(
            holds_at(own(values), rounds, seed)
            for seed, values in enumerate(_prior_draws(parameters), 1)
        )
    return known[states]
