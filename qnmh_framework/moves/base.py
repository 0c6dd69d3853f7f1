"""The base class of moves, and what passes between a move and the sampler."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar, Generic, Protocol, Self, TypeVar

import attrs
import numpy as np

from ..aliases import Array
from ..posterior.target import Point

State = TypeVar("State")


@attrs.define(eq=False, kw_only=True)
class Chain:
    """What a move may use. The sampler keeps it up to date; a move only reads it."""

    evaluate: Callable[[Array], Point]
    """Estimate the log target at a position, with its gradient if the move uses that."""
    size: int
    """The number of coordinates in a position."""
    noisy: bool
    """Whether two evaluations at one position differ."""
    rng: np.random.Generator
    """The source of all of a move's randomness."""
    warmup: int
    """The number of iterations in which a move may adapt. Their draws are discarded."""
    iteration: int = 0
    """The one that is under way, counted from the start of warm-up."""

    @property
    def warming(self) -> bool:
        """Whether this iteration is part of warm-up."""
        return self.iteration < self.warmup


class Start(Protocol):
    """Where a chain may begin."""

    point: Point
    """A point that is about as probable as a posterior draw, or else the one that was stated."""
    searched: bool
    """Whether it is the former."""

    def scales(self) -> Array:
        """Each coordinate's standard deviation there, with the others held fixed."""

    def another_point(self) -> Point:
        """A new point, scattered by those scales."""


@attrs.define(eq=False)  # not frozen, which would take a twentieth of a cheap iteration
class Draw:
    """The outcome of one iteration."""

    point: Point
    """Where the chain now is; with several slots, the one whose turn it was."""
    accepted: bool
    """Whether it moved."""
    acceptance_rate: float
    """The probability of that, or an unbiased estimate of it."""
    invalid: bool = False
    """Whether a proposal was rejected for a NaN."""
    statistics: Mapping[str, float] = MappingProxyType({})
    """A value for each of the move's ``statistics``."""


@attrs.frozen(kw_only=True)
class Move(ABC, Generic[State]):
    """Settings of a chain's step, which must leave the posterior unchanged once warm-up is over.

    A subclass is a frozen attrs class with a ``state_class`` and two methods, :meth:`start` and
    :meth:`steps`. The sampler runs it on any executor, stores its state in checkpoints, and puts
    its statistics in the result.
    """

    state_class: ClassVar[type]
    """An attrs class for all that changes. Its fields are numbers, arrays of them, or points."""
    statistics: ClassVar[Mapping[str, type]] = MappingProxyType({})
    """Names and types, ``bool`` or ``float``, of what each draw reports beyond the usual.

    Each becomes a coordinate of the result.
    """

    @property
    def uses_gradient(self) -> bool:
        """Whether its points need gradients. A subclass may set it as a class attribute."""
        return False

    @abstractmethod
    def start(self, chain: Chain, start: Start) -> State:
        """The state before the first iteration."""

    @abstractmethod
    def steps(self, chain: Chain, state: State) -> Iterator[Draw]:
        """Change ``state`` and yield a draw, for ever.

        The sampler may drop the iterator after any draw, and call this again with a copy of the
        state. So local variables may hold only what follows from the state.
        """

    def slots(self, size: int) -> int:
        """How many points take turns, the first after warm-up being slot 0."""
        return 1

    def knows_scale(self, size: int) -> bool:
        """Whether it can set out from a stated point as it is, with no search for the posterior."""
        return False

    def without_gradient(self) -> Self:
        """What to run if the likelihood has no gradient. The sampler refuses one that uses it."""
        return self

    def attributes(self, states: Sequence[State]) -> dict[str, str | float | list[float]]:
        """What the result should record, such as a tuned step size.

        It is given each chain's last state; after an early error there may be none.
        """
        return {}
