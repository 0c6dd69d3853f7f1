"""The prior in unconstrained coordinates: tanh for an interval, exp for a half-line."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from ..aliases import Array, Value
from ..compiler.derivatives import gradient
from ..compiler.graph import load
from ..compiler.loops import write_loop
from ..compiler.tracers.linalg import pick
from ..errors import TracingWarning, warn
from ..models.parameters import Parameters
from ..models.tracing import trace_function
from ..models.traits import user_line
from ..native.jit import call_once

DIFFERENCE = 1e-6


def constrain(z: Value, low: float, high: float) -> tuple[Value, Value, Value]:
    """Return the parameter, its derivative in ``z``, and the log of that derivative's size."""
    if math.isfinite(low) and math.isfinite(high):
        # (1 + tanh z) / 2, measured from the nearer end so as to keep its precision
        width, lower, upper = high - low, expit(2 * z), expit(-2 * z)
        value = pick(z < 0, low + width * lower, high - width * upper)
        log_slope = math.log(2 * width) - 2 * abs(z) - 2 * np.log1p(np.exp(-2 * abs(z)))
        return value, 2 * width * lower * upper, log_slope
    if math.isfinite(low):
        return low + np.exp(z), np.exp(z), z
    if math.isfinite(high):
        return high - np.exp(z), -np.exp(z), z
    return z, 1.0, 0.0


def unconstrain(value: float, low: float, high: float) -> float:
    with np.errstate(all="ignore"):
        if math.isfinite(low) and math.isfinite(high):
            return float(0.5 * (np.log(value - low) - np.log(high - value)))
        if math.isfinite(low) or math.isfinite(high):
            return float(np.log(value - low if math.isfinite(low) else high - value))
    return value


class Prior:
    def __init__(self, layout: Parameters) -> None:
        self.layout, self.bounds = layout, layout.bounds().T.tolist()
        self.transformed = np.isfinite(self.bounds).any(axis=1)
        self.loop = None
        z = load("position", layout.size)
        try:
            log_density, *values_and_slopes = trace_function(self._terms, z)
            out = [*values_and_slopes, *gradient(log_density, z), log_density]
        except Exception as error:
            warn(
                f"A prior cannot be compiled, and is evaluated in NumPy. It stopped at "
                f"{user_line(error)}: {error}.",
                TracingWarning,
            )
        else:
            self.loop = write_loop("prior", ("position", "out"), assign={"out": out})

    def _terms(self, z: Sequence[Value]) -> tuple[Value, Sequence[Value], Sequence[Value]]:
        transforms = (constrain(each, *ends) for each, ends in zip(z, self.bounds, strict=True))
        values, slopes, log_slopes = zip(*transforms, strict=True)
        inside: Value = True
        for value, (low, high) in zip(values, self.bounds, strict=True):
            inside = inside & (value > low) & (value < high)  # rounding can reach an end
        if isinstance(inside, bool | np.bool_) and not inside:
            return -np.inf, values, slopes
        log_density = self.layout.log_prior(values) + sum(log_slopes)
        return pick(inside, log_density, -np.inf), values, slopes

    def evaluate(self, position: Array) -> tuple[float, Array, Array, Array]:
        """The log density with its Jacobian, its gradient, the parameters, and their slopes."""
        size = len(position)
        if self.loop is None:
            return self._evaluate_in_numpy(position)
        out = np.empty(3 * size + 1)
        call_once(self.loop.address, (position, out))
        return out.item(-1), out[2 * size : -1], out[:size], out[size : 2 * size]

    def _evaluate_in_numpy(self, position: Array) -> tuple[float, Array, Array, Array]:
        with np.errstate(all="ignore"):
            log_density, values, slopes = self._terms(list(position))
            differences = [
                (self._terms(position + step)[0] - self._terms(position - step)[0])
                / (2 * DIFFERENCE)
                for step in DIFFERENCE * np.eye(len(position))
            ]
        return float(log_density), np.array(differences), np.array(values), np.array(slopes)

    def position(self, values: Array) -> Array:
        return np.array(
            [unconstrain(v, *ends) for v, ends in zip(values, self.bounds, strict=True)]
        )

    def draw(self, rng: np.random.Generator) -> Array:
        return self.position(self.layout.draw(rng))
