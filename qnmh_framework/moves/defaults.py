"""Which kernels a problem gets, and why."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from ..hessians import HessianApproximator
from ..posterior.prior import Prior
from ..posterior.target import NoStartError, nudge
from ..proposals import Proposal, QuasiNewton, RandomWalk
from .base import Chain, Move, Start
from .ensemble import EnsembleMove, Turn, scatter
from .kernels.base import TransitionKernel
from .kernels.independence import IndependenceSampler
from .kernels.local import LocalStep, read_proposal
from .kernels.units import SharedSlots, UnitStep
from .metropolis import Metropolis
from .slots import EnsembleState, Slots

MOST_TOGETHER = 16  # of the units' coordinates; with more, jumps in all of them are seldom accepted
FEWEST_PANEL_SLOTS = 64
PANEL_WARMUP_SWEEPS, PANEL_WALKING_WARMUP_SWEEPS = 32, 64
PANEL_SWEEPS, PANEL_WALKING_SWEEPS = 60, 100  # after warm-up


@attrs.frozen(kw_only=True)
class Jumps(EnsembleMove):
    """Local steps, interleaved with jumps from a fitted distribution; named ``jumps``.

    It is the default move: the :class:`Ensemble` of a :class:`LocalStep` and an
    :class:`IndependenceSampler`. A *local step* proposes a point near the current one, and a *jump*
    proposes one from a distribution that warm-up has fitted to the posterior.

    Parameters
    ----------
    gradient
        If no proposal is stated: whether the local step is the quasi-Newton one, where there is a
        gradient. Otherwise it is a random walk.
    proposal
        The local step, as a :class:`~qnmh_framework.proposals.Proposal` or its name.

    Raises
    ------
    ValueError
        If no proposal has that name, or it needs the gradient that ``gradient=False`` rules out.
    TypeError
        If ``proposal`` is neither an instance of a proposal nor a name.

    Examples
    --------
    >>> y = np.random.default_rng(1).normal(size=100)
    >>> result = qn.Sampler("lgss", move=qn.moves.Jumps(proposal="pmh1")).run(y, chains=1, seed=1)
    >>> result.attrs["proposal"]
    'Langevin(step_size=None, covariance=None)'
    """

    gradient: bool = True
    proposal: Proposal | None = attrs.field(default=None, converter=read_proposal)

    def __attrs_post_init__(self) -> None:
        if self.proposal and self.proposal.uses_gradient and not self.gradient:
            raise ValueError(f"{self.proposal!r} needs gradients. Leave gradient=False out.")

    def _kernels(self) -> Sequence[TransitionKernel]:
        proposal = self.proposal or (QuasiNewton() if self.gradient else RandomWalk())
        return LocalStep(proposal), IndependenceSampler()

    def without_gradient(self) -> Self:
        return self if self.proposal else attrs.evolve(self, gradient=False)


@attrs.frozen(kw_only=True)
class UnitWise(Jumps):
    """An iteration moves each unit's own coordinates, and then the ``shared`` ones."""

    shared: int

    @property
    def uses_gradient(self) -> bool:
        return any(kernel.uses_gradient for kernel in Jumps._kernels(self))  # noqa: SLF001

    def _kernels(self) -> Sequence[TransitionKernel]:
        return UnitStep(), *(super()._kernels() if self.shared else ())

    def _views(self, chain: Chain, state: EnsembleState) -> list[Slots]:
        shared = SharedSlots(chain, state, self.uses_gradient)
        return [Slots(chain, state, self.uses_gradient), shared, shared][: len(self._kernels())]

    def _cycle(self, repeats: list[int]) -> list[Turn]:
        return [(0, *turn) for turn in super()._cycle([0, *repeats[1:]])] or [(0,)]

    def _first_state(self, chain: Chain, start: Start) -> EnsembleState:
        assert chain.units is not None
        count = self.slots(chain.size)
        positions = nudge(scatter(chain, start, count, False).positions, chain.rng)
        first = chain.units.evaluate(positions, False, None)
        if not (finite := np.isfinite(first.points.log_targets)).any():
            raise NoStartError("The likelihood is almost never finite. Use more particles.")
        first = first.take(np.where(finite, np.arange(count), np.argmax(finite)))
        state = EnsembleState.of(first.points, noisy=chain.noisy)
        state.unit_terms = np.stack([first.log_priors, first.log_likelihoods], axis=1)
        return state

    def slots(self, size: int) -> int:
        return max(FEWEST_PANEL_SLOTS, super().slots(self.shared))

    def usual_warmup(self, size: int) -> int:
        sweeps = PANEL_WARMUP_SWEEPS if self.uses_gradient else PANEL_WALKING_WARMUP_SWEEPS
        return self.slots(size) * sweeps

    def usual_draws(self, size: int) -> int:
        return self.slots(size) * (PANEL_SWEEPS if self.uses_gradient else PANEL_WALKING_SWEEPS)


def has_many_units(prior: Prior) -> bool:
    """Whether a panel's units have too many coordinates to be handled together."""
    return len(prior.unit_coordinates) > 1 and prior.unit_coordinates.size > MOST_TOGETHER


def goes_by_unit(stated: Move | None, prior: Prior) -> bool:
    """The default does, also with the user's proposal, unless that has a covariance for all."""
    if stated is None:
        return has_many_units(prior)
    proposal = stated.proposal if type(stated) is Jumps else None
    return bool(
        proposal and has_many_units(prior) and proposal.stated_covariance(prior.size) is None
    )


def with_hessian(move: Move, hessian: HessianApproximator) -> Move:
    """A move whose quasi-Newton step is left at its default, with this curvature."""
    if isinstance(move, Jumps | Metropolis) and move.uses_gradient:
        proposal = move.proposal or QuasiNewton()
        if isinstance(proposal, QuasiNewton) and proposal.hessian == QuasiNewton().hessian:
            return attrs.evolve(move, proposal=attrs.evolve(proposal, hessian=hessian))
    raise ValueError(
        f"A hessian is stated, but {move!r} has no place for it. Leave it out, or give it to a "
        "proposal, as in QuasiNewton(hessian=...)."
    )


def choose_move(
    stated: Move | None,
    hessian: HessianApproximator | None,
    prior: Prior,
    *,
    by_unit: bool,
    no_gradient: bool,
) -> Move:
    """The move that runs, from what the user has stated.

    - Any problem gets local steps, which always work, and jumps, which earn their share in warm-up.
    - A large panel's units are moved one by one, as no step in all of them at once would go far.
    - The local step is the quasi-Newton one, with the user's curvature if there is one.
    - Without a gradient it is a random walk, unless a proposal is stated.
    """
    move = stated or Jumps()
    if by_unit:
        assert isinstance(move, Jumps)
        move = UnitWise(proposal=move.proposal, shared=prior.size - prior.unit_coordinates.size)
    if no_gradient:
        return move.without_gradient()
    return move if hessian is None else with_hessian(move, hessian)
