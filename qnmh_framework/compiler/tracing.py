"""Calling a model once with symbols, to get its expressions."""

import functools
import types
from typing import Any

import attrs
import numpy as np

from ..aliases import Value
from ..distributions import Distribution
from ..distributions.base import gaussian_moments, joint_log_density
from ..models.calls import Calls
from ..models.outline import Outline
from ..standins.base import Vector, arrange, as_value, flatten
from ..standins.draws import Draws
from .graph import Expr, load, node, number

Terms = tuple[Value, ...]


@attrs.frozen(eq=False)
class Law:
    """One of the three distributions. What it lacks is empty."""

    draw: Terms  # in terms of ``noise``, standard normals that are made beforehand
    normals: int
    log_density: Terms
    mean: Terms
    covariance: Terms  # row by row

    @property
    def key(self) -> Expr:
        parts = self.draw, self.log_density, self.mean, self.covariance
        return node("group", *(node("group", *part) for part in parts))


@attrs.frozen(eq=False)
class Trace:
    """A model in the symbols ``theta``, ``row``, ``parents`` (the state before) and ``states``.

    Traces with the same expressions are equal, so whatever is built from one can be cached.
    """

    initial: Law
    transition: Law
    observation: Law
    theta: list[Expr]
    row: list[Expr]
    parents: list[Expr]
    states: list[Expr]
    series: int

    @functools.cached_property
    def key(self) -> Expr:
        laws = self.initial.key, self.transition.key, self.observation.key
        return node("group", *laws, len(self.theta), len(self.row), len(self.states), self.series)

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self.key is other.key


class SymbolicDraws(Draws):
    def __init__(self) -> None:
        self.normals = self.others = 0

    def primitive(self, kind: str, *arguments: Value) -> Value:
        if kind == "standard_normal":
            self.normals += 1
            return node("load", "noise", self.normals - 1)
        self.others += 1  # two draws with the same arguments must stay two
        return node("draw", kind, self.others, *map(number, arguments))


def _terms(values: Any) -> Terms:
    return tuple(map(number, values))


def _moments(distribution: Distribution) -> tuple[Terms, Terms]:
    mean, covariance = gaussian_moments(distribution) or ([], [])
    return _terms(mean), _terms(entry for row in covariance for entry in row)


def _state_law(distribution: Distribution, x: Value, has_density: bool) -> Law:
    rng: Any = SymbolicDraws()
    draw = _terms(flatten(as_value(distribution.sample(rng))))
    log_density = [joint_log_density(distribution, x)] if has_density else []
    return Law(draw, rng.normals, _terms(log_density), *_moments(distribution))


def _trace(calls: Calls, sketch: Outline) -> Trace:
    theta, row = load("theta", calls.layout.size), load("row", calls.row_width)
    parents, states = load("parents", calls.states), load("states", calls.states)
    x, has_density = arrange(states, calls.state_shape), not sketch.no_state_density
    initial = _state_law(calls.initial(theta), x, has_density)
    transition = _state_law(calls.transition(theta, parents, row), x, has_density)
    seen = calls.observation(theta, states, row)
    log_weight = [] if sketch.no_observation_density else [calls.log_weight(seen, row)]
    observation = Law((), 0, _terms(log_weight), *_moments(seen))
    return Trace(initial, transition, observation, theta, row, parents, states, calls.series)


class _LenientNumPy:
    """NumPy, except that the arrays it creates can hold symbols."""

    def __getattr__(self, name: str) -> Any:
        function = getattr(np, name)
        if name in ("array", "asarray", "diag"):
            return lambda values, *args, dtype=None: as_value(function(as_value(values), *args))
        if name in ("zeros", "ones", "empty", "full", "eye", "identity"):
            return lambda *args, **options: function(*args, **options).astype(object).view(Vector)
        return function


class _LenientModel:
    """A model whose methods see ``_LenientNumPy`` where they import NumPy."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def __getattr__(self, name: str) -> Any:
        method = getattr(self.model, name)
        if not isinstance(method, types.MethodType):
            return method
        code: Any = method.__func__
        names = {key: _LenientNumPy() if v is np else v for key, v in code.__globals__.items()}
        copy = types.FunctionType(code.__code__, names, name, code.__defaults__, code.__closure__)
        copy.__kwdefaults__ = code.__kwdefaults__
        return functools.partial(
            copy, method.__self__ if "__class__" in code.__code__.co_freevars else self
        )


def trace(sketch: Outline) -> Trace:
    """Raise whatever stopped the model, if it cannot be traced."""
    with np.errstate(all="ignore"):
        try:
            return _trace(sketch.calls, sketch)
        except (TypeError, ValueError, AttributeError):
            # Perhaps it fills an array of floats, as in `out = np.zeros(2); out[0] = x[1]`.
            return _trace(
                attrs.evolve(sketch.calls, model=_LenientModel(sketch.calls.model)), sketch
            )
