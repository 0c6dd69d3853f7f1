"""The loops of the tabulated filter. A state is ``mean + sd * shock``, given its parent."""

import functools

import attrs
import numpy as np

from ...aliases import Value
from ...compiler.derivatives import pull_back
from ...compiler.graph import load, substitute, where
from ...compiler.loops import Loop, write_loop
from ...compiler.matrices import arranged
from ..guided.codegen import Times, next_moments
from ..guided.form import GuidedModel


@attrs.frozen
class TabulatedLoops:
    """Each has a node of the grid, or a particle, in each lane."""

    moments: Loop
    observe: Loop
    move: Loop
    transition_score: Loop
    observation_score: Loop


@functools.lru_cache(maxsize=64)
def tabulated_loops(model: GuidedModel) -> TabulatedLoops:
    (mean,), ((variance,),) = next_moments(model, arranged(model.parents), model.row, Times.ALL)
    sd, log_g = np.sqrt(variance), model.log_weight(arranged(model.states))

    def loop(name: str, *lanes: str, **stores: list[Value]) -> Loop:
        return write_loop(name, ("theta", "row", *lanes), lanes, assign=stores)

    def score(name: str, seeds: list[tuple[Value, Value]], *lanes: str) -> Loop:
        slopes = pull_back(seeds, model.theta, lanes=lanes, guard=share > 0)
        return write_loop(
            name, ("theta", "row", *lanes, "score"), lanes, increase={"score": slopes}
        )

    (share,), (shift, scale), (noise,) = load("shares", 1), load("bends", 2), load("noise", 1)
    shock, (carried,) = shift + scale * noise, load("log_weights", 1)
    state = mean + sd * shock
    (weight,) = substitute([log_g], model.states, [state])
    weight += carried + 0.5 * (noise * noise - shock * shock) + np.log(scale)
    weight = where(carried == -np.inf, carried, where(state == state, weight, np.nan))
    # Fisher's identity needs only the shock's first two moments.
    per_sd = where(sd > 0, share / sd, 0.0)
    seeds = [(mean, per_sd * shift), (sd, per_sd * (shift * shift + scale * scale - 1))]
    lanes = "noise", "parents", "bends", "states", "log_weights"
    return TabulatedLoops(
        moments=loop("moments", "parents", "out", out=[mean, sd]),
        observe=loop("observe", "states", "out", out=[log_g]),
        move=loop("move", *lanes, states=[state], log_weights=[weight]),
        transition_score=score("transition_score", seeds, "parents", "bends", "shares"),
        observation_score=score("observation_score", [(log_g, share)], "states", "shares"),
    )
