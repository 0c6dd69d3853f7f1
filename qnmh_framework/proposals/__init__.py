r"""Proposals: the ways in which a Metropolis-Hastings chain suggests its next point.

In ``Jumps(proposal=...)``, one is the local step of the default run. Give one to a sampler as
``proposal``, and it runs by itself, in :class:`~qnmh_framework.moves.Metropolis`.

A proposal holds only settings. For each step it builds a
*kernel*, which is the distribution that the suggestion is drawn from. A chain may hold several
points, called *slots*, that take turns to move, and a kernel may learn the posterior's shape from
the slots that are waiting.

Proposals work in *free coordinates*, in which the parameters are transformed so that any real
vector is valid. In the formulas, :math:`\theta` is the present position, :math:`\theta'` the
proposed one, and :math:`\epsilon` the step size. :math:`G` is the gradient of the *log target*,
which is the log posterior density in those coordinates.
"""

# A proposal holds settings, and builds a *kernel* for each iteration: the distribution that the
# next point is drawn from; ``base`` has both classes. ``preconditioned`` has the paper's two
# baselines, and ``quasi_newton`` its own. All use the kernel in ``langevin``, which
# ``gaussian`` offers to a user's proposal.

from .base import Kernel, Memory, Proposal, Tuning
from .gaussian import GaussianKernel
from .preconditioned import Langevin, RandomWalk
from .quasi_newton import QuasiNewton

__all__ = [
    "GaussianKernel",
    "Kernel",
    "Langevin",
    "Memory",
    "Proposal",
    "QuasiNewton",
    "RandomWalk",
    "Tuning",
]
