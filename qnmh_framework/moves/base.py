"""The base class of moves, and what passes between a move and the sampler."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar, Generic, Protocol, Self, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from ..aliases import Array, Indices
from ..posterior.points import Point, Points, UnitPoints

State = TypeVar("State")


@attrs.frozen(eq=False, kw_only=True)
class Panel:
    """What a move may use of units that have parameters of their own."""

    coordinates: Indices  # of each unit's parameters in a position, as (unit, coordinate)
    values: Indices  # likewise, in a vector of values
    evaluate: Callable[[Array, bool, Array | None], UnitPoints]  # as `Target.evaluate_units`


@attrs.define(eq=False, kw_only=True)
class Chain:
    """What a move may use. The sampler keeps it up to date; a move only reads it."""

    evaluate: Callable[[Array], Point]
    """Estimate the log target at a position, with its gradient if the move uses that."""
    evaluate_batch: Callable[[Array, bool], Points]
    """The same at each row of an array, with gradients if the flag is set. It is much faster."""
    gradients: Callable[[Array], Array] | None
    """The gradients alone, at rows whose log target is finite; None if they are noisy."""
    size: int
    """The number of coordinates in a position."""
    batch_size: int = 1
    """How many rows the likelihood evaluates together. Above 1, each is cheap."""
    noisy: bool
    """Whether two evaluations at one position differ."""
    rng: np.random.Generator
    """The source of all of a move's randomness."""
    warmup: int
    """The number of iterations in which a move may adapt. Their draws are discarded."""
    iteration: int = 0
    """The one that is under way, counted from the start of warm-up."""
    units: Panel | None = None
    """For a panel with ``per_unit`` parameters: their ``coordinates``, as (unit, coordinate)."""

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

    def centre(self) -> Array:
        """The highest position that the search found, or else the one that was stated."""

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


@attrs.define(eq=False, kw_only=True)
class Draws:
    """The outcomes of iterations that were made together: a :class:`Draw` in each row.

    They must all be in warm-up, or all after it. The sampler keeps the arrays, so give it copies.
    """

    points: Points
    accepted: NDArray[np.bool_]
    acceptance_rates: Array
    invalid: NDArray[np.bool_]
    statistics: Mapping[str, NDArray] = MappingProxyType({})

    def __len__(self) -> int:
        return len(self.points)


@attrs.frozen(kw_only=True)
class Move(ABC, Generic[State]):
    """Settings of a chain's step, which must leave the posterior unchanged once warm-up is over.

    A subclass is a frozen attrs class with a ``state_class`` and two methods, :meth:`start` and
    :meth:`steps`. The sampler runs it on any executor, stores its state in checkpoints, and puts
    its statistics in the result.
    """

    state_class: ClassVar[type]
    """An attrs class for all that changes. Its fields are numbers, arrays, or such classes."""
    statistics: ClassVar[Mapping[str, type]] = MappingProxyType({})
    """Names and types, ``bool`` or ``float``, of what each draw reports beyond the usual.

    Each becomes a coordinate of the result.
    """

    uses_batches: ClassVar[bool] = False
    """Whether it evaluates mostly in batches. The estimator is then tuned for those, and they may
    be shared among cores."""

    @property
    def uses_gradient(self) -> bool:
        """Whether its points need gradients. A subclass may set it as a class attribute."""
        return False

    @abstractmethod
    def start(self, chain: Chain, start: Start) -> State:
        """The state before the first iteration."""

    @abstractmethod
    def steps(self, chain: Chain, state: State) -> Iterator[Draw | Draws]:
        """Change ``state`` and yield a draw, or several together, for ever.

        The sampler may drop the iterator after any draw, and call this again with a copy of the
        state. So local variables may hold only what follows from the state.
        """

    def slots(self, size: int) -> int:
        """How many points take turns, the first after warm-up being slot 0."""
        return 1

    def usual_warmup(self, size: int) -> int | None:
        """The iterations of warm-up if the user states none. None leaves it to the sampler."""
        return None

    def usual_draws(self, size: int) -> int | None:
        """Likewise, the iterations after warm-up."""
        return None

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

    def doubts(self, states: Sequence[State]) -> list[str]:
        """Warnings for the user, each with its remedy, from the chains' last states."""
        return []
