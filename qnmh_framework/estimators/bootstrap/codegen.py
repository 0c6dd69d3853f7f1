"""The loops of the bootstrap filter."""

import functools
import math

import attrs

from ...aliases import Value
from ...compiler.derivatives import pull_back
from ...compiler.graph import load, where
from ...compiler.loops import Loop, write_loop
from ...models.tracing import Law, TracedModel
from .filter import Addresses


@attrs.frozen
class Pair:
    """A loop for time 0, and its like for the later times."""

    first: Loop
    later: Loop

    @property
    def addresses(self) -> Addresses:
        return Addresses(first=self.first.address, later=self.later.address)

    @property
    def source(self) -> str:
        return f"{self.first.source}\n\n{self.later.source}"


@functools.lru_cache(maxsize=64)
def movers(trace: TracedModel) -> Pair:
    """Draw each particle's state, and weigh it."""
    (log_weight,) = trace.observation.log_density
    for x in trace.states:  # the observation may be missing, or may not read this component
        log_weight = where(x != x, math.nan, log_weight)

    def mover(law: Law) -> Loop:
        # Two short loops overlap better than a long one, and the second always vectorises.
        lanes = "noise", "parents", "states", "log_weights"
        draw, weigh = {"states": law.draw}, {"log_weights": [log_weight]}
        arrays = "theta", "row", "streams", *lanes
        return write_loop("move", arrays, lanes, assign=draw, then_assign=weigh)

    return Pair(mover(trace.initial), mover(trace.transition))


@functools.lru_cache(maxsize=64)
def scorers(trace: TracedModel) -> Pair:
    """Add one time's term of Fisher's identity, averaged over weighted pairs of states."""

    def scorer(law: Law) -> Loop:
        lanes, (share,) = ("parents", "states", "shares"), load("shares", 1)
        log_joint: Value = law.log_density[0] + trace.observation.log_density[0]
        score = pull_back([(log_joint, share)], trace.theta, lanes=lanes, guard=share > 0)
        return write_loop(
            "score", ("theta", "row", *lanes, "score"), lanes, increase={"score": score}
        )

    return Pair(scorer(trace.initial), scorer(trace.transition))
