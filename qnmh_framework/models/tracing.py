"""Calling a model with symbols, to get its expressions."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Sequence

import attrs
import numpy as np

from .. import distributions
from ..aliases import Array, Value
from ..compiler.checks import guarded, require_valid_rows
from ..compiler.forks import Terms, over_forks
from ..compiler.graph import Expr, load, node, number
from ..compiler.scalars import Symbol, expecting, expression
from ..compiler.structure import AFFINE, FREE, straightened
from ..compiler.tracers import limits
from ..compiler.tracers.base import FLOAT, INTEGER, arrange, as_value, flatten
from ..compiler.tracers.draws import COUNTS, Draws, StandInGenerator
from ..compiler.tracers.refusals import UntraceableError, refusals_surface
from ..data.rows import RowFields
from ..distributions import Distribution
from ..distributions.base import Moments, gaussian_moments, joint_log_density
from .calls import ModelCalls
from .traits import ModelTraits

TERMS = "draw", "log_density", "mean", "covariance"  # a law's fields that hold expressions


@attrs.frozen(eq=False)
class Law:
    """One of a traced model's three distributions, as expressions.

    Each of ``draw``, ``log_density``, ``mean`` and ``covariance`` is a tuple of expressions, which
    is empty if the distribution lacks it.

    Parameters
    ----------
    draw
        A draw, in terms of the symbols :attr:`noise`, which are standard normal numbers that are
        made beforehand.
    normals
        How many of those numbers a draw takes.
    log_density
        One expression, if the distribution has a density.
    mean
        One expression for each element, if the distribution is Gaussian.
    covariance
        The covariance matrix row by row, if the distribution is Gaussian.

    Examples
    --------
    >>> trace = qn.estimators.Problem("lgss", [0.9, 1.7, 0.4]).traced()
    >>> law = trace.transition
    >>> move = qn.compiler.Function([trace.theta, trace.parents, law.noise], law.draw)
    >>> move([0.2, 0.5, 1.0], [1.2], [[-1.0, 0.0, 1.0]])
    array([[-0.3,  0.7,  1.7]])
    """

    draw: Terms
    normals: int
    log_density: Terms
    mean: Terms
    covariance: Terms

    @property
    def noise(self) -> list[Expr]:
        """The symbols for the standard normal numbers that a draw takes."""
        return load("noise", self.normals)

    @property
    def key(self) -> Expr:
        """One object that stands for all its expressions, and can be the key of a cache."""
        parts = self.draw, self.log_density, self.mean, self.covariance
        return node("group", *(node("group", *part) for part in parts))


@attrs.frozen(eq=False)
class TracedModel:
    """A model's formulas, as :meth:`Problem.traced` returns them.

    They are *expressions* in the symbols ``theta``, ``row``, ``parents`` and ``states``, which
    :mod:`qnmh_framework.compiler` can differentiate and compile. Two traced models with the same
    expressions are equal, so whatever is built from one can be cached.

    Parameters
    ----------
    initial
        The distribution of the first state, with its density at ``states``.
    transition
        The distribution of the state given ``parents``, with its density at ``states``.
    observation
        The distribution of the observation given ``states``, with the density of the observation
        that ``row`` holds. It has no draw.
    theta
        The symbols of the free parameters' values.
    row
        The symbols of all that is known at one time.
    parents
        The symbols of the state at the time before.
    states
        The symbols of the state at this time.
    fields
        Where the time, the observations and the inputs lie in ``row``.

    Examples
    --------
    >>> trace = qn.estimators.Problem("lgss", [0.9, 1.7, 0.4]).traced()
    >>> slope = qn.compiler.jacobian(trace.transition.mean, trace.parents)
    >>> qn.compiler.substitute(slope, trace.theta, [0.2, 0.5, 1.0])  # which is phi
    [0.5]
    """

    initial: Law
    transition: Law
    observation: Law
    theta: list[Expr]
    row: list[Expr]
    parents: list[Expr]
    states: list[Expr]
    fields: RowFields

    @functools.cached_property
    def key(self) -> Expr:
        """One object that stands for all its expressions and sizes, and can be a cache's key."""
        laws = self.initial.key, self.transition.key, self.observation.key
        return node(
            "group", *laws, len(self.theta), len(self.row), len(self.states), self.fields.series
        )

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TracedModel) and self.key is other.key


class SymbolicDraws(Draws):
    """Random draws as symbols, counted as they are asked for."""

    def __init__(self) -> None:
        self.normals = self.others = 0

    def primitive(self, kind: str, *arguments: Value) -> Value:
        if kind == "standard_normal":
            self.normals += 1
            return Symbol(node("load", "noise", self.normals - 1), finite=True)
        self.others += 1  # two draws with the same arguments must stay two
        draw = node("draw", kind, self.others, *terms(arguments))
        return Symbol(draw, INTEGER if kind in COUNTS else FLOAT, finite=kind == "random")

    def counted(self, value: Value) -> Value:
        if isinstance(value, Symbol):
            return Symbol(value.expr, INTEGER)
        return np.float64(value) if np.isnan(value) else np.int64(value)


def terms(values: Iterable[Value]) -> Terms:
    """The graph's numbers for what a model has computed from symbols."""
    return tuple(v if type(v) is float else number(expression(v)) for v in values)


def trace_function(function: Callable[[list[Symbol]], Value], given: Sequence[Expr]) -> Terms:
    """The expressions of a function that has a user's code in it, such as a prior's density."""
    with np.errstate(all="ignore"), refusals_surface():
        return guarded(terms(flatten(function([Symbol(each) for each in given]))))


def _parts(
    distribution: Distribution, rng: Value, log_density: Callable[[Distribution], Value] | None
) -> list[Terms]:
    """The draw, the log density, the mean and the covariance, as the list that forks take."""
    moments = gaussian_moments(distribution) or Moments([], [])
    return [
        terms(flatten(as_value(distribution.sample(rng)))) if rng else (),
        terms([log_density(distribution)] if log_density else []),
        terms(moments.mean),
        terms(entry for row in moments.covariance for entry in row),
    ]


def _law(
    call: Callable[[], Distribution],
    given: Sequence[Expr],
    log_density: Callable[[Distribution], Value] | None,
    *,
    draws: bool,
    forks: bool,
) -> Law:
    sources: list[SymbolicDraws] = []

    def parts() -> list[Terms]:
        sources.append(SymbolicDraws())
        with refusals_surface():
            return _parts(call(), StandInGenerator(sources[-1]) if draws else None, log_density)

    draw, density, mean, covariance = over_forks(parts) if forks else parts()
    return Law(
        guarded(draw),
        max(source.normals for source in sources),
        guarded(density),
        tuple(straightened(guarded(mean), given, AFFINE)),
        tuple(straightened(covariance, given, FREE)),
    )


def _known(row: list[Expr], fields: RowFields, rows: Array | None) -> list[Value]:
    """A row as the model sees it. Even steps are a constant, so what they give is found once."""
    known: list[Value] = [Symbol(each, finite=True) for each in row]
    known[fields.t] = Symbol(row[fields.t], INTEGER, finite=True)
    may_be_missing = [fields.y, fields.y_prev]
    if rows is not None and np.isnan(rows[:, fields.u]).any():
        may_be_missing += fields.u, fields.u_prev
    for part in may_be_missing:
        known[part] = map(Symbol, row[part])
    if rows is not None and np.ptp(rows[:, fields.dt]) == 0:
        known[fields.dt] = rows[0, fields.dt]
    return known


def _extremes(rows: Array) -> Array:
    """The rows in which some column is at its least or its greatest."""
    filled = np.nan_to_num(rows)
    return rows[np.concatenate([filled.argmin(axis=0), filled.argmax(axis=0)])]


class _Symbols:
    """What a model's methods are traced with."""

    def __init__(self, calls: ModelCalls, rows: Array | None) -> None:
        self.calls, self.rows = calls, rows
        self.theta, self.row = load("theta", calls.layout.size), load("row", calls.fields.width)
        self.parents, self.states = load("parents", calls.states), load("states", calls.states)
        self.values = [Symbol(each, finite=True) for each in self.theta]
        self.before, self.now = list(map(Symbol, self.parents)), list(map(Symbol, self.states))
        self.known = _known(self.row, calls.fields, rows)

    @functools.cached_property
    def usual(self) -> dict[Expr, Value]:
        values = dict(zip(self.theta, self.calls.layout.examples()[0], strict=True))
        if self.rows is None:
            return values
        return values | dict(zip(self.row, _extremes(self.rows).T, strict=True))

    def initial(self) -> Distribution:
        return self.calls.initial(self.values)

    def transition(self) -> Distribution:
        return self.calls.transition(self.values, self.before, self.known)

    def observation(self) -> Distribution:
        return self.calls.observation(self.values, self.now, self.known)

    def of_state(self, distribution: Distribution) -> Value:
        return joint_log_density(distribution, arrange(self.now, self.calls.state_shape))

    def of_observation(self, distribution: Distribution) -> Value:
        return self.calls.log_weight(distribution, self.known)


def _trace(
    calls: ModelCalls, traits: ModelTraits, rows: Array | None, *, forks: bool
) -> TracedModel:
    at, law = _Symbols(calls, rows), functools.partial(_law, forks=forks)
    state = None if traits.no_state_density else at.of_state
    first = at.of_state if traits.first_is_continuous else state
    seen = None if traits.no_observation_density else at.of_observation
    with expecting(lambda: at.usual):
        laws = (
            law(at.initial, [], first, draws=True),
            law(at.transition, at.parents, state, draws=True),
            law(at.observation, at.states, seen, draws=False),
        )
    return TracedModel(*laws, at.theta, at.row, at.parents, at.states, calls.fields)


def _outline_of(value: Value) -> Expr:
    """A ``TypeError`` for whatever holds code of the user's, which only a full trace would run."""
    kind = type(value)
    if isinstance(value, tuple):
        return node("group", *map(_outline_of, value))
    if not isinstance(value, Distribution):
        return node("group", np.shape(value), *terms(flatten(value)))
    if not kind.__module__.startswith(distributions.__name__):
        raise TypeError("a distribution of the user's own")
    arguments = (getattr(value, field.name) for field in attrs.fields(kind))
    return node("group", kind, kind.log_density, kind.sample, *map(_outline_of, arguments))


def outline(calls: ModelCalls, rows: Array) -> Expr | None:
    """The distributions that the methods return for symbols, as one object; None if that fails.

    The same outline gives the same trace, and takes a fraction of the time.
    """
    at = _Symbols(calls, rows)
    with (
        contextlib.suppress(Exception),
        np.errstate(all="ignore"),
        limits.allowing(limits.MOST_EXPRESSIONS, ""),
        expecting(lambda: at.usual),
        refusals_surface(),
    ):
        return _outline_of((at.initial(), at.transition(), at.observation()))
    return None


def trace(traits: ModelTraits, rows: Array | None = None) -> TracedModel:
    """Raise whatever stopped the model, if it cannot be traced or is not right for these rows."""
    if traits.calls.needs_numbers:
        raise UntraceableError(traits.calls.needs_numbers)
    complaint = (
        f"{type(traits.calls.model).__name__} is too large to compile: one time step has more "
        f"than {limits.MOST_EXPRESSIONS:,} expressions. {limits.SMALLER}"
    )
    with np.errstate(all="ignore"), limits.allowing(limits.MOST_EXPRESSIONS, complaint):
        try:
            traced = _trace(traits.calls, traits, rows, forks=False)
        except limits.TooLargeError:
            raise
        except TypeError, ValueError, AttributeError, IndexError, ArithmeticError:
            # Perhaps it fills an array of floats, or looks something up in one.
            traced = _trace(attrs.evolve(traits.calls, lenient=True), traits, rows, forks=True)
        if rows is not None:
            later = rows[rows[:, traced.fields.t] > 0]
            for law, times in (traced.transition, later), (traced.observation, rows):
                roots = [*law.draw, *law.log_density, *law.mean, *law.covariance]
                require_valid_rows(roots, traced.row, traced.row[traced.fields.t], times)
    return traced
