"""The check of a proposal."""

from ..aliases import Seed
from ..moves import Metropolis
from ..proposals import Proposal
from .funnel import require_invariance


def check_proposal(
    proposal: Proposal | str, *, noise: float = 0.0, draws: int = 20_000, seed: Seed = 0
) -> None:
    """Check that a chain with this proposal has the right moments on a skewed target.

    The target has two parameters. ``noise`` is the standard deviation of the errors added to its
    log-likelihood and gradient. More ``draws`` reveal smaller faults.
    """
    require_invariance(Metropolis(proposal), noise, draws, seed)
