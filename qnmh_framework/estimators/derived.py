"""Taking long work on the parameters alone, such as a matrix exponential, out of a filter.

A filter would repeat it, or its derivative, at every time. Its results become the filter's
parameters instead, and the chain rule is applied once.
"""

import functools

import attrs
import numpy as np

from ..aliases import Array
from ..compiler.derivatives import pull_back
from ..compiler.function import Function
from ..compiler.graph import (
    Expr,
    Term,
    array_of,
    dependents,
    is_condition,
    load,
    number,
    substitute,
    walk,
    where,
)
from ..models.tracing import TERMS, TracedModel

LEAST_WORK = 100  # expressions; fewer cost less in a filter's loops than a call of their own does
LEAST_WORK_FOR_EACH = 4  # of the results, whose derivatives the filter must then carry


class DerivedValues:
    """The results as compiled functions of the parameters, for a vector or for rows of them."""

    def __init__(self, theta: list[Expr], results: list[Term], always_used: set[Expr]) -> None:
        self._theta, self._results, self._always_used = theta, results, always_used
        self._forward = Function([theta], results)

    @functools.cached_property
    def _backward(self) -> Function:
        weights = load("weights", len(self._results))
        # What a filter never reads may be NaN, as the density of a singular Gaussian is.
        seeds = (
            (result if result in self._always_used else where(weight != 0, result, 0.0), weight)
            for result, weight in zip(self._results, weights, strict=True)
        )
        return Function([self._theta, weights], pull_back(seeds, self._theta))

    def of(self, values: Array) -> Array:
        """The results."""
        return _by_rows(self._forward, values)

    def pull_back(self, values: Array, gradient: Array) -> Array:
        """Turn a gradient in the results into one in the values."""
        return _by_rows(self._backward, values, gradient)


def _by_rows(function: Function, *arrays: Array) -> Array:
    found = np.ascontiguousarray(function(*(np.atleast_2d(array).T for array in arrays)).T)
    return found if arrays[0].ndim == 2 else found[0]


def _varies(expr: Expr) -> bool:
    return expr.op == "draw" or array_of(expr) not in (None, "theta")


@functools.lru_cache(maxsize=64)
def with_derived_values(trace: TracedModel) -> tuple[TracedModel, DerivedValues | None]:
    """The model in terms of the results; or as it is, if that would gain little."""
    laws = {name: getattr(trace, name) for name in ("initial", "transition", "observation")}
    roots = [term for law in laws.values() for part in TERMS for term in getattr(law, part)]
    exprs, varying = list(walk(roots)), dependents(roots, _varies)
    needed = [*roots, *(arg for expr in exprs if expr in varying for arg in expr.args)]
    results = list(dict.fromkeys(e for e in needed if isinstance(e, Expr) and e not in varying))
    if len(exprs) - len(varying) < max(LEAST_WORK, LEAST_WORK_FOR_EACH * len(results)):
        return trace, None
    theta = load("theta", len(results))
    new = [
        each != 0 if is_condition(old) else each for old, each in zip(results, theta, strict=True)
    ]
    terms = iter(substitute(roots, results, new))
    rewritten = {
        name: attrs.evolve(
            law, **{part: tuple(next(terms) for _ in getattr(law, part)) for part in TERMS}
        )
        for name, law in laws.items()
    }
    moments = set(walk(term for law in laws.values() for term in (*law.mean, *law.covariance)))
    derived = DerivedValues(trace.theta, [number(each) for each in results], moments)
    return attrs.evolve(trace, theta=theta, **rewritten), derived
