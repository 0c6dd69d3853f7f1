"""How long a chain's evaluations take."""

import time

import attrs
import numpy as np

from ..posterior.target import nudge
from .plan import RunPlan


@attrs.frozen
class Pace:
    """Of one evaluation, as the move makes them."""

    seconds: float
    releases_gil: bool


def measure_pace(plan: RunPlan) -> Pace:
    """The shorter of two, since the first may compile. The chains' generators are not used."""
    target, rng, spans = plan.target(), plan.side_generator(), []
    rows = target.likelihood.batch_size if plan.move.uses_batches else 1
    try:
        for _ in range(2):
            positions = nudge(np.tile(plan.best_position, (rows, 1)), rng)
            start = time.perf_counter()
            with np.errstate(all="ignore"):
                if rows > 1:
                    target.evaluate_batch(positions, rng, False)
                else:
                    target.evaluate(positions[0], rng, plan.move.uses_gradient)
            spans.append(time.perf_counter() - start)
    except Exception as error:
        blamed = target.blame(error)
        raise blamed from blamed.__cause__
    return Pace(min(spans) / rows, target.likelihood.releases_gil)
