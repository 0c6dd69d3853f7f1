"""The base class of moves, and what passes between a move and the sampler."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar, Protocol, Self

import attrs
import numpy as np
from numpy.typing import NDArray

from ..aliases import Array, Indices
from ..posterior.points import Point, Points, UnitPoints


@attrs.frozen(eq=False, kw_only=True)
class Panel:
    """What a move may use of units that have parameters of their own."""

    coordinates: Indices  # of each unit's parameters in a position, as (unit, coordinate)
    values: Indices  # likewise, in a vector of values
    evaluate: Callable[[Array, bool, Array | None], UnitPoints]  # as `Target.evaluate_units`


@attrs.define(eq=False, kw_only=True)
class Chain:
    """What the sampler gives a move to work with.

    The sampler keeps it up to date, and a move only reads it. You need to build one only to try a
    move by itself.

    Parameters
    ----------
    evaluate
        A function that estimates the log target at a position, with its gradient if the move uses
        that, and returns a :class:`Point`.
    evaluate_batch
        A function that does the same at each row of an array, and returns :class:`Points`. Its
        second argument says whether to compute gradients. It is much faster than a loop.
    gradients
        A function that gives the gradients alone, at rows whose log target is finite. It is None if
        the gradients are noisy, or if there are none.
    size
        The number of coordinates in a position.
    batch_size
        How many rows the likelihood evaluates together. If that is above 1, each row is cheap.
    noisy
        Whether two evaluations at one position differ, as a particle filter's do.
    rng
        The source of all of a move's randomness.
    warmup
        The number of iterations in which a move may adapt. Their draws are discarded.
    iteration
        The iteration that is under way, counted from the start of warm-up.
    units
        For a panel with ``per_unit`` parameters, an object whose ``coordinates`` give the places of
        each unit's parameters in a position, with the axes (unit, coordinate).

    Examples
    --------
    >>> class Reporting(qn.moves.Metropolis):
    ...     def start(self, chain, start):
    ...         print(chain.size, chain.noisy, chain.warmup, chain.warming)
    ...         return super().start(chain, start)
    >>> y = np.random.default_rng(1).normal(size=100)
    >>> result = qn.Sampler("lgss", move=Reporting()).run(y, warmup=1000, chains=1, seed=1)
    3 False 1000 True
    """

    evaluate: Callable[[Array], Point]
    evaluate_batch: Callable[[Array, bool], Points]
    gradients: Callable[[Array], Array] | None
    size: int
    batch_size: int = 1
    noisy: bool
    rng: np.random.Generator
    warmup: int
    iteration: int = 0
    units: Panel | None = None

    @property
    def warming(self) -> bool:
        """Whether this iteration is part of warm-up."""
        return self.iteration < self.warmup


class Start(Protocol):
    """Where a chain may begin. The sampler passes one to :meth:`Move.start`.

    Before a run, the sampler usually searches for the highest part of the posterior, and measures
    its width there. This class is a protocol, which describes what a move may ask about that
    search, and cannot itself be built.

    Examples
    --------
    >>> class Reporting(qn.moves.Metropolis):
    ...     def start(self, chain, start):
    ...         print(start.searched, start.point.position.shape, start.scales().shape)
    ...         return super().start(chain, start)
    >>> y = np.random.default_rng(1).normal(size=100)
    >>> result = qn.Sampler("lgss", move=Reporting()).run(y, chains=1, seed=1)
    True (3,) (3,)
    """

    point: Point
    """A point that is about as probable as a posterior draw, or else the one that was stated."""
    searched: bool
    """Whether :attr:`point` comes from a search, and is not a stated one."""

    def centre(self) -> Array:
        """Give the centre around which points are scattered.

        Returns
        -------
        numpy.ndarray
            The highest position that the search found, or else the one that was stated.
        """

    def scales(self) -> Array:
        """Give the posterior's width at the centre.

        Returns
        -------
        numpy.ndarray
            Each coordinate's standard deviation there, with the others held fixed.
        """

    def another_point(self) -> Point:
        """Draw another point to begin at, as for a further slot.

        Returns
        -------
        Point
            A new point, scattered around the centre by the :meth:`scales`.
        """


@attrs.define(eq=False)  # not frozen, which would take a twentieth of a cheap iteration
class Draw:
    """The outcome of one iteration, as :meth:`Move.steps` yields it.

    Parameters
    ----------
    point
        Where the chain now is. With several slots, it is the point of the slot whose turn it was.
    accepted
        Whether that point moved.
    acceptance_rate
        The probability that it would move, or an unbiased estimate of that.
    invalid
        Whether a proposal was rejected because its density was NaN.
    statistics
        A value for each name in :attr:`Move.statistics`.

    Examples
    --------
    >>> point = qn.moves.Point(np.zeros(1), np.zeros(1), np.ones(1), -2.5, -1.5)
    >>> draw = qn.moves.Draw(point, accepted=False, acceptance_rate=0.3)
    >>> draw.point.log_target, draw.invalid
    (-2.5, False)
    """

    point: Point
    accepted: bool
    acceptance_rate: float
    invalid: bool = False
    statistics: Mapping[str, float] = MappingProxyType({})


@attrs.define(eq=False, kw_only=True)
class Draws:
    """The outcomes of iterations that were made together, with a :class:`Draw` in each row.

    They must all be in warm-up, or all after it. The sampler keeps the arrays, so give it copies.

    Parameters
    ----------
    points
        Where the chain is after each iteration.
    accepted
        Whether each iteration moved its point.
    acceptance_rates
        The probability of each move, or an unbiased estimate of it.
    invalid
        Whether each proposal was rejected because its density was NaN.
    statistics
        An array for each name in :attr:`Move.statistics`.

    Examples
    --------
    >>> x, levels = np.array([[0.0], [1.0]]), np.array([0.0, -0.5])
    >>> draws = qn.moves.Draws(
    ...     points=qn.moves.Points(x, -x, x, levels, levels),
    ...     accepted=np.array([True, False]),
    ...     acceptance_rates=np.array([1.0, 0.3]),
    ...     invalid=np.zeros(2, bool),
    ... )
    >>> len(draws)
    2
    """

    points: Points
    accepted: NDArray[np.bool_]
    acceptance_rates: Array
    invalid: NDArray[np.bool_]
    statistics: Mapping[str, NDArray] = MappingProxyType({})

    def __len__(self) -> int:
        return len(self.points)


@attrs.frozen(kw_only=True)
class Move[State](ABC):
    """The base class of settings for a chain's step.

    Once warm-up is over, the step must leave the posterior unchanged: if its point is a posterior
    draw before the step, it must be one after it. :func:`~qnmh_framework.testing.check_move` tests
    that.

    A subclass is a frozen attrs class with a :attr:`state_class` and two methods, :meth:`start` and
    :meth:`steps`. The sampler runs it on any executor, stores its state in checkpoints, and puts
    its statistics in the result.

    Examples
    --------
    This is a random walk with a fixed step.

    >>> import attrs
    >>> @attrs.frozen
    ... class Walk(qn.moves.Move):
    ...     @attrs.define
    ...     class state_class:
    ...         point: qn.moves.Point
    ...     def start(self, chain, start):
    ...         return self.state_class(start.point)
    ...     def steps(self, chain, state):
    ...         while True:
    ...             new = chain.evaluate(chain.rng.normal(state.point.position, 1.0))
    ...             accepted = new.log_target - state.point.log_target > -chain.rng.exponential()
    ...             state.point = new if accepted else state.point
    ...             yield qn.moves.Draw(state.point, accepted, float(accepted))
    >>> qn.testing.check_move(Walk())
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
        """Build a chain's state before its first iteration.

        Parameters
        ----------
        chain
            The log target, the random generator and the length of warm-up.
        start
            Where the chain may begin.

        Returns
        -------
        object
            An instance of :attr:`state_class`.
        """

    @abstractmethod
    def steps(self, chain: Chain, state: State) -> Iterator[Draw | Draws]:
        """Advance the chain for ever, changing ``state`` in place.

        The sampler may drop the iterator after any draw, and call this again with a copy of the
        state. So local variables may hold only what follows from the state.

        Parameters
        ----------
        chain
            The log target, the random generator and the number of the present iteration.
        state
            What :meth:`start` returned, as the iterations so far have left it.

        Yields
        ------
        Draw or Draws
            The outcome of one iteration, or of several together.
        """

    def slots(self, size: int) -> int:
        """Say how many points take turns to move. The first to move after warm-up is slot 0.

        Parameters
        ----------
        size
            The number of coordinates in a position.

        Returns
        -------
        int
            The number of slots, which is 1 by default.
        """
        return 1

    def usual_warmup(self, size: int) -> int | None:
        """Say how long warm-up is if the user does not state it.

        Parameters
        ----------
        size
            The number of coordinates in a position.

        Returns
        -------
        int or None
            The number of iterations. None leaves it to the sampler.
        """
        return None

    def usual_draws(self, size: int) -> int | None:
        """Say how long a chain runs after warm-up if the user does not state it.

        Parameters
        ----------
        size
            The number of coordinates in a position.

        Returns
        -------
        int or None
            The number of iterations. None leaves it to the sampler.
        """
        return None

    def knows_scale(self, size: int) -> bool:
        """Say whether the move can set out from a stated point, with no search for the posterior.

        Parameters
        ----------
        size
            The number of coordinates in a position.

        Returns
        -------
        bool
            True if it can. The default is False.
        """
        return False

    def without_gradient(self) -> Self:
        """Give the move to run if the likelihood has no gradient.

        Returns
        -------
        Move
            By default, this move itself. The sampler refuses one that still uses gradients.
        """
        return self

    def attributes(self, states: Sequence[State]) -> dict[str, str | float | list[float]]:
        """Say what the result should record about the move, such as a tuned step size.

        Parameters
        ----------
        states
            Each chain's last state. After an early error there may be none.

        Returns
        -------
        dict
            Entries for the result's ``attrs``.
        """
        return {}

    def doubts(self, states: Sequence[State]) -> list[str]:
        """Give reasons to distrust a run, of which the sampler then warns the user.

        Parameters
        ----------
        states
            Each chain's last state.

        Returns
        -------
        list of str
            The messages, each with its remedy.
        """
        return []
