"""Writing expressions as loops that Numba vectorises, and compiling them.

A loop's arguments are flat arrays. Element ``k`` of a *lane* array is a row with one entry for
each lane; any other array is shared by all lanes. The source holds only this module's templates
and numbers, never a user's names or text.
"""

import hashlib
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import attrs
import numpy as np

from .. import kernels
from ..aliases import Value
from ..kernels import arithmetic, elementary, jit, special, streams, variates
from .graph import Expr, dependents, number, walk

Stores = Mapping[str, Sequence[Value]]
NOTHING: Stores = MappingProxyType({})

TEMPLATES = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "negative": "-{}",
    "remainder": "{} % {}",
    "less": "{} < {}",
    "less_equal": "{} <= {}",
    "equal": "{} == {}",
    "not_equal": "{} != {}",
    "isnan": "{0} != {0}",
    "logical_and": "{} & {}",
    "logical_or": "{} | {}",
    "logical_not": "not {}",
    "where": "select({}, {}, {})",
    "absolute": "abs({})",
    "sign": "select({0} > 0, 1.0, select({0} < 0, -1.0, {0}))",
}
NAMESPACE = {
    "__name__": kernels.__name__,  # a cached loop is rebuilt inside this module
    "inf": math.inf,
    "nan": math.nan,
    "select": arithmetic.select,
    "accumulate": arithmetic.accumulate,
    "random": streams.uniform,
    **{n: getattr(np, n) for n in ("sqrt", "floor", "arcsin", "arccos", "arctan", "arctan2")},
    **{n: getattr(variates, n) for n in ("standard_gamma", "poisson", "binomial")},
    **{n: getattr(special, n) for n in ("gammaln", "digamma", "zeta", "log_ndtr", "ndtri_exp")},
    **{
        n: getattr(elementary, n)
        for n in ("exp", "log", "log1p", "expm1", "power", "sin", "cos", "tanh", "expit")
    },
}


_compiled: dict[str, Any] = {}  # never emptied: an address may be in use


@attrs.frozen
class Loop:
    source: str
    name: str
    arrays: int

    @property
    def address(self) -> int:
        """Where the machine code is; compiled, or loaded from disk, on first use."""
        if self.name not in _compiled:
            namespace: dict[str, Any] = dict(NAMESPACE)
            exec(self.source, namespace)
            _compiled.setdefault(self.name, jit.compile_callback(namespace[self.name], self.arrays))
        return int(_compiled[self.name].address)


def varying(roots: Iterable[Value], lanes: Collection[str]) -> set[Expr]:
    """The expressions that differ between lanes, or are sums over them."""
    return dependents(roots, lambda e: e.op == "draw" or (e.op == "load" and e.args[0] in lanes))


class _Writer:
    def __init__(self, lanes: Collection[str]) -> None:
        self.lanes = lanes
        self.names: dict[Expr, str] = {}
        self.before: list[str] = []
        self.inside: list[str] = []
        self.after: list[str] = []

    def spell(self, value: Value) -> str:
        if isinstance(value, Expr):
            return self.names[value]
        return f"({float(value)!r})" if value < 0 else repr(float(value))

    def element(self, array: str, index: int) -> str:
        if array not in self.lanes:
            return f"{array}[{index}]"
        return f"{array}[{index} * stride + i]" if index else f"{array}[i]"

    def formula(self, expr: Expr) -> str:
        if expr.op == "load":
            return self.element(*expr.args)
        if expr.op == "draw":
            kind, _, *arguments = expr.args
            return f"{kind}({', '.join(['streams', *map(self.spell, arguments)])})"
        arguments = [self.spell(argument) for argument in expr.args]
        if expr.op in TEMPLATES:
            return TEMPLATES[expr.op].format(*arguments)
        return f"{expr.op}({', '.join(arguments)})"

    def compute(self, roots: list[Value]) -> None:
        inside, after = varying(roots, self.lanes), dependents(roots, lambda e: e.op == "total")
        for expr in walk(roots):
            name = self.names[expr] = f"v{len(self.names)}"
            if expr.op == "total":
                self.before.append(f"{name} = 0.0")
                self.inside.append(f"{name} = accumulate({name}, {self.spell(expr.args[0])})")
            else:
                place = (
                    self.after if expr in after else self.inside if expr in inside else self.before
                )
                place.append(f"{name} = {self.formula(expr)}")


def _lines(lanes: Collection[str], assign: Stores, increase: Stores) -> list[str]:
    stores = [
        (array, index, operator, number(value))
        for operator, targets in (("=", assign), ("+=", increase))
        for array, values in targets.items()
        for index, value in enumerate(values)
    ]
    writer = _Writer(lanes)
    writer.compute([value for *_, value in stores])
    for array, index, operator, value in stores:
        place = writer.inside if array in lanes else writer.after
        place.append(f"{writer.element(array, index)} {operator} {writer.spell(value)}")
    loop = ["for i in range(n):"] if writer.inside else []
    return [*writer.before, *loop, *(f"    {line}" for line in writer.inside), *writer.after]


def write_loop(
    name: str,
    arrays: Sequence[str],
    lanes: Collection[str] = (),
    *,
    assign: Stores = NOTHING,
    increase: Stores = NOTHING,
    then_assign: Stores = NOTHING,
) -> Loop:
    """A function ``(n, stride, *arrays)`` that sets some arrays, or adds to them.

    ``then_assign`` gets a second loop, which sees what the first has stored.
    """
    lines = [*_lines(lanes, assign, increase), *_lines(lanes, then_assign, NOTHING)] or ["pass"]
    body = f"(n, stride, {', '.join(arrays)}):\n" + "".join(f"    {line}\n" for line in lines)
    name = f"{name}_{hashlib.sha256(body.encode()).hexdigest()[:20]}"
    return Loop(f"def {name}{body}", name, len(arrays))
