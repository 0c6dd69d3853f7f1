"""A model's expressions, reduced to plain data."""

import contextlib
import copy
import functools
import hashlib
import importlib
import pkgutil
from collections.abc import Iterable

import attrs
import numpy as np

from .. import compiler, distributions, dynamics, models
from ..aliases import Array, Value
from ..compiler.graph import Expr, load, walk
from ..compiler.primitives import Entries
from ..compiler.tracers.limits import TooLargeError
from ..estimators import Problem
from ..models.tracing import TracedModel, trace_function
from ..native.digest import LIBRARIES, module_digest
from .quiet import quietly

PARTS = {"priors": "a prior", "methods": "a method, a constant or a fixed value"}
ROUNDING = 1e-12  # constants such as log(3) are computed, and machines round differently


def _close(first: Array, second: Array) -> bool:
    return first.shape == second.shape and np.allclose(first, second, ROUNDING, 0, equal_nan=True)


@attrs.frozen
class Expressions:
    """A graph's shape and its constants, which are compared up to rounding."""

    structure: str  # a digest of all but the constants
    constants: Array = attrs.field(eq=attrs.cmp_using(eq=_close))

    @classmethod
    def of(cls, roots: Iterable[Value]) -> Expressions:
        numbers: dict[Expr, int] = {}
        constants: list[float] = []

        def spell(argument: Value) -> str:
            if isinstance(argument, Expr):
                return f"#{numbers[argument]}"
            if isinstance(argument, float):
                constants.append(argument)
                return "constant"
            if isinstance(argument, Entries):
                constants.extend(argument.values)
                return f"table of {len(argument.values)}"
            if isinstance(argument, tuple | list | np.ndarray):
                return f"({' '.join(map(spell, argument))})"
            return repr(argument)

        roots, digest = list(roots), hashlib.sha256()
        for expr in walk(roots):
            digest.update(f"{expr.op}{spell(expr.args)}".encode())
            numbers[expr] = len(numbers)
        digest.update(spell(roots).encode())
        return cls(digest.hexdigest(), np.array(constants, dtype=float))


def quiet_trace(problem: Problem) -> TracedModel | None:
    """On a copy, so that the warning still comes if an estimator asks for the expressions."""
    with quietly(), contextlib.suppress(TooLargeError):
        return copy.copy(problem).traced()
    return None


def read_expressions(problem: Problem) -> dict[str, Expressions]:
    """Those of the ``PARTS`` that can be traced."""
    found, layout = {}, problem.parameters
    with contextlib.suppress(Exception), quietly():
        (log_prior,) = trace_function(layout.log_prior, load("theta", layout.size))
        ends = layout.bounds().ravel().tolist()
        found["priors"] = Expressions.of([log_prior, *ends, *layout.transform_signature()])
    if (trace := quiet_trace(problem)) is not None:
        by_unit = [layout.fixed[name] for name in layout.per_unit if name in layout.fixed]
        found["methods"] = Expressions.of([trace.key, *by_unit])
    return found


@functools.cache
def tracer_digest() -> str:
    """A digest of all that stands between a model's code and its expressions."""
    modules = [
        module.name
        for package in (compiler, distributions, dynamics, models)
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
    ]
    sources = [module_digest(name) for name in sorted([*modules, Problem.__module__, __name__])]
    release = importlib.import_module(__name__.partition(".")[0]).__version__
    versions = release, LIBRARIES["numpy"], LIBRARIES["scipy"]
    return hashlib.sha256(repr((sources, versions)).encode()).hexdigest()
