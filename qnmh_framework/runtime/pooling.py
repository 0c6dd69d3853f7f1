"""The draws of all chains together, back in the coordinates that the chains move in."""

from typing import NamedTuple

import numpy as np

from ..aliases import Array
from ..results.schema import STATISTICS
from .execution import Chain
from .plan import RunPlan

MOST_POOLED = 2000  # enough for the posterior's shape


class Draws(NamedTuple):
    """Unconstrained positions, one row each, with the log target that was stored for each."""

    positions: Array
    log_targets: Array


def pool_draws(plan: RunPlan, chains: list[Chain], draws: int) -> Draws:
    """Evenly spaced among the first ``draws`` of each chain."""
    size = plan.problem.size
    records = np.concatenate([chain.records(size)[:draws] for chain in chains])
    records = records[np.linspace(0, len(records) - 1, min(len(records), MOST_POOLED)).astype(int)]
    positions = np.array([plan.prior.position(values) for values in records[:, :size]])
    return Draws(positions, records[:, size + STATISTICS.index("lp")])
