"""The prior in free coordinates, where the chains move.

A *position* is a vector of free coordinates. Each parameter's transform turns its part of a
position into *values*, which are what the model sees. On a simplex there are more values than
coordinates.
"""

import functools
from collections.abc import Callable, Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from ..aliases import Array, Value
from ..compiler.derivatives import gradient, pull_back
from ..compiler.graph import load
from ..compiler.loops import Loop, write_loop
from ..compiler.tracers.lenient import Leniency
from ..compiler.tracers.linalg import pick
from ..distributions.transforms import Elementwise, Guarded, Image, Joined
from ..errors import TracingWarning, warn
from ..models.parameters import Parameters
from ..models.tracing import trace_function
from ..models.traits import user_line
from ..native.jit import call_for_rows, call_once

DIFFERENCE = 1e-6  # the step of central differences: near the cube root of the rounding error


@attrs.define(eq=False)
class PriorPoint:
    """The prior at one position."""

    log_density: float
    """With the log determinant of the transforms."""
    gradient: Array
    """Of ``log_density``, in the free coordinates."""
    values: Array
    """The parameters, as the model sees them."""
    _chain_rule: Callable[[Array], Array] = attrs.field(repr=False)

    def pull_back(self, score: Array) -> Array:
        """Turn a gradient in the values into one in the free coordinates."""
        return self._chain_rule(score)


@attrs.define(eq=False)
class PriorPoints:
    """The fields of a :class:`PriorPoint`, with a row for each of many positions."""

    log_densities: Array
    gradients: Array
    values: Array
    pull_back: Callable[[Array], Array]


@attrs.frozen
class _Outputs:
    """Where the compiled prior puts each result in its one array. The log density comes last."""

    values: slice
    slopes: slice
    gradient: slice
    length: int

    @classmethod
    def of(cls, transform: Joined) -> "_Outputs":
        (count,) = transform.shape
        slopes = slice(count, 2 * count if transform.elementwise else count)
        gradient = slice(slopes.stop, slopes.stop + transform.size)
        return cls(slice(count), slopes, gradient, gradient.stop + 1)


class Prior:
    """The density of a model's free parameters as a function of a position."""

    parameters: Parameters
    size: int
    """The number of free coordinates; ``parameters.size`` is the number of values."""
    coordinates: dict[str, slice]
    """Each parameter's place in a position."""
    transformed: NDArray[np.bool_]
    """For each coordinate: False only if it is the value itself."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters, self._transform = parameters, parameters.transform()
        self.size, self.coordinates = 0, {}
        for name, free in parameters.free.items():
            self.coordinates[name] = slice(self.size, self.size + free.transform.size)
            self.size += free.transform.size
        self.transformed = np.ones(self.size, bool)
        for part in self._transform.parts:
            if isinstance(part.transform, Elementwise):
                box = part.transform.box
                self.transformed[part.coordinates] = np.isfinite(box.low) | np.isfinite(box.high)
        self._elementwise, self._outputs = self._transform.elementwise, _Outputs.of(self._transform)
        self._loop: Loop | None = None  # None on the NumPy path
        self._pull_back_loop: Loop | None = None  # not needed where slopes will do
        self._compile()

    def position(self, values: Array) -> Array:
        """NaN for a parameter that is NaN, and not finite for one outside its support."""
        return self._transform.position(values)

    def draw(self, rng: np.random.Generator) -> Array:
        """A position drawn from the prior. A very vague prior may give one that is not finite."""
        return self.position(self.parameters.draw(rng))

    def evaluate(self, position: Array) -> PriorPoint:
        """The log density, its gradient and the values."""
        if self._loop is None:
            return self._evaluate_in_numpy(position)
        places = self._outputs
        out = np.empty(places.length)
        call_once(self._loop.address, (position, out))
        if self._elementwise:
            chain_rule = functools.partial(np.multiply, out[places.slopes])
        else:
            chain_rule = functools.partial(self._pull_back, position.copy())
        return PriorPoint(out.item(-1), out[places.gradient], out[places.values], chain_rule)

    def evaluate_batch(self, positions: Array) -> PriorPoints:
        """As :meth:`evaluate`, at each row."""
        places = self._outputs
        out = np.zeros((len(positions), places.length))
        if self._loop is not None:
            call_for_rows(self._loop.address, np.ascontiguousarray(positions), out)
            if self._elementwise:
                chain_rule = functools.partial(np.multiply, out[:, places.slopes])
            else:
                rules = [functools.partial(self._pull_back, z.copy()) for z in positions]
                chain_rule = functools.partial(_row_by_row, rules)
        else:
            points = [self._evaluate_in_numpy(position) for position in positions]
            for row, point in zip(out, points, strict=True):
                row[places.values], row[places.gradient] = point.values, point.gradient
                row[-1] = point.log_density
            chain_rule = functools.partial(_row_by_row, [point.pull_back for point in points])
        return PriorPoints(out[:, -1], out[:, places.gradient], out[:, places.values], chain_rule)

    def _log_density(self, image: Image) -> Value:
        inside = image.inside
        if isinstance(inside, bool | np.bool_) and not inside:
            return -np.inf
        log_density = self.parameters.log_prior(image.values) + sum(image.log_terms)
        return pick(inside, log_density, -np.inf)

    def _compile(self) -> None:
        z, score = load("position", self.size), load("score", self.parameters.size)
        try:
            log_density, *values_and_slopes = trace_function(self._traced_results, z)
            out = [*values_and_slopes, *gradient(log_density, z), log_density]
            weighted = zip(out[self._outputs.values], score, strict=True)
            pulled = [] if self._elementwise else pull_back(weighted, z)
        except Exception as error:
            warn(
                f"A prior cannot be compiled, and is evaluated in NumPy. It stopped at "
                f"{user_line(error)}: {error}.",
                TracingWarning,
            )
            return
        self._loop = write_loop("prior", ("position", "out"), assign={"out": out})
        if pulled:
            arrays = "position", "score", "out"
            self._pull_back_loop = write_loop("pull_back", arrays, assign={"out": pulled})

    def _traced_results(self, z: Sequence[Value]) -> list[Value]:
        """The log density, the values, and their slopes if the transforms are elementwise."""
        image = Joined(_fit_for_symbols(part.transform) for part in self._transform.parts).image(z)
        return [self._log_density(image), image.values, image.slopes if self._elementwise else []]

    def _evaluate_in_numpy(self, position: Array) -> PriorPoint:
        with np.errstate(all="ignore"):
            image = self._transform.image(list(position))
            log_density = float(self._log_density(image))
        slope = _differences(lambda z: self._log_density(self._transform.image(z)), position)
        if self._elementwise:
            chain_rule = functools.partial(np.multiply, np.array(image.slopes))
        else:
            chain_rule = functools.partial(self._pull_back, position.copy())
        return PriorPoint(log_density, slope, np.array(image.values), chain_rule)

    def _pull_back(self, position: Array, score: Array) -> Array:
        score, out = np.array(score, dtype=float), np.empty(self.size)
        if self._pull_back_loop is not None:
            call_once(self._pull_back_loop.address, (position, score, out))
            return out
        for part in self._transform.parts:
            slopes = _differences(part.transform.constrain, position[part.coordinates])
            out[part.coordinates] = slopes.reshape(len(slopes), -1) @ score[part.values]
        return out


def _row_by_row(functions: Sequence[Callable[[Array], Array]], rows: Array) -> Array:
    return np.array([function(row) for function, row in zip(functions, rows, strict=True)])


def _fit_for_symbols(transform: Elementwise | Guarded) -> Elementwise | Guarded:
    """In the lenient view, a user's transform may fill an array item by item, as a model may."""
    if isinstance(transform, Elementwise):
        return transform
    return Guarded(Leniency(standins=True).view(transform.transform), transform.box)


def _differences(function: Callable[[list[Value]], Value], position: Array) -> Array:
    """Central differences, one row for each coordinate."""
    with np.errstate(all="ignore"):
        return np.array(
            [
                (function(list(position + step)) - function(list(position - step)))
                / (2 * DIFFERENCE)
                for step in DIFFERENCE * np.eye(len(position))
            ]
        )
