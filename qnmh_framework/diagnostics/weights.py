"""Whether importance weights have so heavy a tail that they miss some of the mass."""

import math

from ..errors import warn
from ..importance.evidence import Evidence

HEAVY_SHARE = 0.05  # the shape alone also flags harmless tails, so one weight must hold this too
LARGEST_SHAPE = 0.7


def pareto_limit(draws: int) -> float:
    """The largest shape at which so many weights can be trusted (Vehtari and others, 2024)."""
    return min(1 - 1 / math.log10(draws), LARGEST_SHAPE)


def misses_mass(found: Evidence) -> bool:
    return found.pareto_shape > pareto_limit(found.draws) and found.largest_share > HEAVY_SHARE


def doubts_of_jumps(found: Evidence | None) -> list[str]:
    if not (found and misses_mass(found)):
        return []
    return [
        "The jumps miss some of the posterior: their importance weights have a heavy tail (Pareto "
        f"shape {found.pareto_shape:.2f}), and one holds {found.largest_share:.0%} of the mass. "
        "The draws may understate a tail, and log_evidence may be too low. Ask for a longer warmup "
        "and more draws; if the likelihood is noisy, for more particles."
    ]


def warn_of_evidence(found: Evidence) -> None:
    if misses_mass(found):
        warn(
            "The evidence may be too low, and its error too small: one of the weights holds "
            f"{found.largest_share:.0%} of their sum. Use a longer run, or if the likelihood is "
            "noisy, an estimator with more particles."
        )
