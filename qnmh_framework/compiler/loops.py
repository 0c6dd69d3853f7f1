"""Writing expressions as loops that Numba vectorises, and compiling them.

A loop's arguments are flat arrays. Element ``k`` of a *lane* array is a row with one entry for
each lane; any other array is shared by all lanes. The source holds only this module's templates
and numbers, never a user's names or text.
"""

import hashlib
import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import attrs
import numpy as np

from .. import kernels
from ..aliases import Value
from ..kernels import arithmetic, elementary, jit, special, streams, variates
from ..standins import limits
from .graph import Entries, Expr, dependents, has_op, number, walk

Stores = Mapping[str, Sequence[Value]]
NOTHING: Stores = MappingProxyType({})

TEMPLATES = {
    "add": "{} + {}",
    "subtract": "{} - {}",
    "multiply": "{} * {}",
    "divide": "{} / {}",
    "negative": "-{}",
    "zero_times": "0.0 * {}",
    "reciprocal_or_zero": "select({0} == 0, 0.0, 1.0 / {0})",
    "within": "select(({0} >= {1}) & ({0} <= {2}), {0}, nan)",
    **{
        f"bitwise_{name}": f"float(whole({{0}}) {sign} whole({{1}})) + 0.0 * ({{0}} + {{1}})"
        for name, sign in (("and", "&"), ("or", "|"), ("xor", "^"))
    },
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
    "rounded_product": arithmetic.rounded_product,
    "random": streams.uniform,
    "library_power": np.power,
    "coarse_exp": elementary.exp,
    "exp": elementary.full_exp,
    "erf": math.erf,
    **{n: getattr(np, n) for n in ("sqrt", "floor", "rint", "remainder", "floor_divide")},
    **{n: getattr(np, n) for n in ("arcsin", "arccos", "arctan", "arctan2")},
    **{n: getattr(variates, n) for n in ("standard_gamma", "share", "poisson", "binomial")},
    **{n: getattr(special, n) for n in ("gammaln", "digamma", "zeta", "log_ndtr", "ndtri_exp")},
    **{
        n: getattr(elementary, n)
        for n in (
            *("log", "log2", "log10", "log1p", "expm1", "power", "cbrt", "hypot"),
            *("sin", "cos", "tanh", "expit", "whole", "position", "look_up"),
        )
    },
}
# The last bit of an argument can decide these. What they are given is rounded as NumPy rounds it.
STEPS = {"floor", "rint", "remainder", "floor_divide", "position"}
EDGES = STEPS | {"less", "less_equal", "equal", "not_equal", "sign", "sqrt"}
SHORTEST_RUN = 16  # so many equal constants in a row are stored by a loop

_compiled: dict[str, Any] = {}  # never emptied: an address may be in use


@attrs.frozen
class Loop:
    source: str
    name: str
    arrays: int
    tables: tuple[Entries, ...] = ()

    @property
    def address(self) -> int:
        """Where the machine code is; compiled, or loaded from disk, on first use."""
        if self.name not in _compiled:
            namespace: dict[str, Any] = NAMESPACE | {_name(t): t.values for t in self.tables}
            exec(self.source, namespace)
            _compiled.setdefault(self.name, jit.compile_callback(namespace[self.name], self.arrays))
        return int(_compiled[self.name].address)


def _name(table: Entries) -> str:
    return f"table_{table.digest}"


def _under(roots: Sequence[Value], ops: Collection[str]) -> set[Expr]:
    """What the given operations depend on, unless they only tell numbers from infinity or NaN."""

    def decides(expr: Expr) -> bool:
        with_itself = len(expr.args) == 2 and expr.args[0] is expr.args[1]
        with_infinity = any(isinstance(a, float) and math.isinf(a) for a in expr.args)
        return not (with_itself or with_infinity or has_op(expr.args[0], "total"))

    return set(walk(expr for expr in walk(roots) if expr.op in ops and decides(expr)))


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
        self.special: dict[Expr, str] = {}  # functions that round as NumPy does

    def spell(self, value: Value) -> str:
        if isinstance(value, Expr):
            return self.names[value]
        if isinstance(value, Entries):
            return _name(value)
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
        if expr in self.special:
            return f"{self.special[expr]}({', '.join(arguments)})"
        if expr.op in TEMPLATES:
            return TEMPLATES[expr.op].format(*arguments)
        return f"{expr.op}({', '.join(arguments)})"

    def compute(self, roots: list[Value]) -> None:
        inside, after = varying(roots, self.lanes), dependents(roots, lambda e: e.op == "total")
        near_edge, near_step = _under(roots, EDGES), _under(roots, STEPS)
        for expr in walk(roots):
            if expr.op == "multiply" and expr in near_edge:
                self.special[expr] = "rounded_product"
            elif expr.op == "power" and (expr in near_step or expr not in inside):
                self.special[expr] = "library_power"
            name = self.names[expr] = f"v{len(self.names)}"
            if expr.op == "total":
                self.before.append(f"{name} = 0.0")
                self.inside.append(f"{name} = accumulate({name}, {self.spell(expr.args[0])})")
            else:
                place = (
                    self.after if expr in after else self.inside if expr in inside else self.before
                )
                place.append(f"{name} = {self.formula(expr)}")

    def store(self, array: str, operator: str, values: Sequence[Value]) -> Iterator[str]:
        for spelled, run in itertools.groupby(enumerate(values), lambda pair: self.spell(pair[1])):
            indices = [index for index, _ in run]
            if len(indices) >= SHORTEST_RUN and array not in self.lanes:
                span = f"range({indices[0]}, {indices[-1] + 1})"
                yield f"for k in {span}: {array}[k] {operator} {spelled}"
            else:
                yield from (f"{self.element(array, k)} {operator} {spelled}" for k in indices)


def _lines(lanes: Collection[str], assign: Stores, increase: Stores) -> list[str]:
    stores = [
        (array, operator, list(map(number, values)))
        for operator, targets in (("=", assign), ("+=", increase))
        for array, values in targets.items()
    ]
    writer = _Writer(lanes)
    writer.compute([value for *_, values in stores for value in values if isinstance(value, Expr)])
    for array, operator, values in stores:
        place = writer.inside if array in lanes else writer.after
        place += writer.store(array, operator, values)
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
    limits.require_at_most(
        len(lines), limits.MOST_LINES, "lines in one loop of the compiled model", limits.SMALLER
    )
    roots = [v for stores in (assign, increase, then_assign) for vs in stores.values() for v in vs]
    tables = {expr.args[1] for expr in walk(roots) if expr.op == "look_up"}
    body = f"(n, stride, {', '.join(arrays)}):\n" + "".join(f"    {line}\n" for line in lines)
    name = f"{name}_{hashlib.sha256(body.encode()).hexdigest()[:20]}"
    return Loop(f"def {name}{body}", name, len(arrays), tuple(tables))
