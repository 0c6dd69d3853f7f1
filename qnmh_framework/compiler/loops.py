"""Writing expressions as loops that Numba vectorises, and compiling them.

A loop's arguments are flat arrays. Element ``k`` of a *lane* array is a row with one entry for
each lane; any other array is shared by all lanes. The source holds only the primitives' code
and numbers, never a user's names or text.
"""

import hashlib
import math
import operator
from collections.abc import Collection, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, TypeAlias

import attrs
import numpy as np

from .. import native
from ..aliases import Value
from ..errors import warn
from ..native import arithmetic, elementary, jit, memory, streams, variates
from .bulk import Bulk, Contents
from .graph import Expr, Term, dependents, has_op, number, varying, walk
from .primitives import PRIMITIVES, Entries, Rounding, names_where
from .tracers import limits

Stores: TypeAlias = Mapping[str, Sequence[Value]]  # by an array's name, a term for each element
NOTHING: Stores = MappingProxyType({})

# The code for each kind of draw. It takes the streams, then the draw's arguments.
VARIATES = {
    "random": streams.uniform,
    "standard_gamma": variates.standard_gamma,
    "share": variates.share,
    "poisson": variates.poisson,
    "binomial": variates.binomial,
}
# What the templates and the writer use, besides.
SUPPORT = {
    "__name__": native.__name__,  # a cached loop is rebuilt inside this module
    "LANES": memory.LANES,
    "inf": math.inf,
    "nan": math.nan,
    "select": arithmetic.select,
    "whole": elementary.whole,
    "accumulate": arithmetic.accumulate,
    "rounded_product": arithmetic.rounded_product,
    "library_power": np.power,
}
# The last bit of an argument can decide these. What they are given is rounded as NumPy rounds it.
STEPS = names_where(lambda primitive: primitive.rounding is Rounding.STEPS)
EDGES = names_where(lambda primitive: primitive.rounding is not Rounding.HARMLESS)

SLOW_LINES = 10_000  # about a minute's compiling; the time grows as the square

_compiled: dict[str, jit.Callback] = {}  # never emptied: an address may be in use


def namespace() -> dict[str, Any]:
    """The globals of a loop's source, but for its tables."""
    functions = {name: each.code for name, each in PRIMITIVES.items() if callable(each.code)}
    return {**SUPPORT, **VARIATES, **functions}


@attrs.frozen
class Loop:
    """A generated function, with the number of its array arguments and the tables it reads."""

    source: str
    name: str
    arrays: int
    tables: tuple[Entries, ...] = ()

    @property
    def address(self) -> int:
        """Where the machine code is; compiled, or loaded from disk, on first use."""
        if self.name not in _compiled:
            _warn_if_slow(self.source)
            scope = namespace()
            scope.update({_table_name(table): table.values for table in self.tables})
            exec(self.source, scope)
            callback = jit.compile_callback(scope[self.name], self.arrays, self.source)
            _compiled.setdefault(self.name, callback)
        return int(_compiled[self.name].address)


def _warn_if_slow(source: str) -> None:
    if (lines := source.count("\n")) > SLOW_LINES:
        warn(
            f"The model gives a loop of {lines:,} lines, which takes minutes to compile unless the "
            "cache has it. Many states are the usual cause; the bootstrap filter needs less code.",
            UserWarning,
        )


def _table_name(table: Entries) -> str:
    return f"table_{table.digest}"


def _feeding(roots: Sequence[Term], ops: Collection[str]) -> set[Expr]:
    """What the given operations depend on, unless they only tell numbers from infinity or NaN."""

    def decides(expr: Expr) -> bool:
        with_itself = len(expr.args) == 2 and operator.is_(*expr.args)
        with_infinity = any(isinstance(a, float) and math.isinf(a) for a in expr.args)
        return not (with_itself or with_infinity or has_op(expr.operand, "total"))

    return set(walk(expr for expr in walk(roots) if expr.op in ops and decides(expr)))


class Writer:
    """The lines before, inside and after one loop over the lanes."""

    def __init__(self, lanes: Collection[str]) -> None:
        self.lanes = lanes
        self.names: dict[Expr, str] = {}
        self.tables: set[Entries] = set()
        self.before: list[str] = []
        self.inside: list[str] = []
        self.after: list[str] = []
        self.as_numpy: dict[Expr, str] = {}  # the function to call, where NumPy's rounding matters

    def spell(self, value: Term | Entries) -> str:
        """The source for a value that has been computed."""
        if isinstance(value, Expr):
            return self.names[value]
        if isinstance(value, Entries):
            self.tables.add(value)
            return _table_name(value)
        return f"({float(value)!r})" if value < 0 else repr(float(value))

    def element(self, array: str, index: int) -> str:
        if array not in self.lanes:
            return f"{array}[{index}]"
        return f"{array}[{index} * stride + i]" if index else f"{array}[i]"

    def formula(self, expr: Expr) -> str:
        """The source that computes an expression from its arguments."""
        if expr.op == "load":
            return self.element(*expr.args)
        if expr.op == "draw":
            kind, _serial, *arguments = expr.args
            return f"{kind}({', '.join(['streams', *map(self.spell, arguments)])})"
        arguments = [self.spell(argument) for argument in expr.args]
        if expr in self.as_numpy:
            return f"{self.as_numpy[expr]}({', '.join(arguments)})"
        if isinstance(code := PRIMITIVES[expr.op].code, str):
            return code.format(*arguments)
        return f"{expr.op}({', '.join(arguments)})"

    def round_as_numpy(self, roots: Sequence[Term]) -> None:
        """Where the last bit can decide one of these."""
        for expr in _feeding(roots, EDGES):
            if expr.op == "multiply":
                self.as_numpy[expr] = "rounded_product"
        for expr in _feeding(roots, STEPS):
            if expr.op == "power":
                self.as_numpy[expr] = "library_power"

    def compute(self, roots: list[Term]) -> None:
        """Add a line for each expression, outside the loop wherever it can be."""
        inside, after = varying(roots, self.lanes), dependents(roots, lambda e: e.op == "total")
        self.round_as_numpy(roots)
        for expr in walk(roots):
            if expr.op == "power" and expr not in inside:
                self.as_numpy[expr] = "library_power"
            name = self.names[expr] = f"v{len(self.names)}"
            if expr.op == "total":
                self.before.append(f"{name} = 0.0")
                self.inside.append(f"{name} = accumulate({name}, {self.spell(expr.operand)})")
            else:
                place = (
                    self.after if expr in after else self.inside if expr in inside else self.before
                )
                place.append(f"{name} = {self.formula(expr)}")

    def store_in_bulk(self, array: str, bulk: Bulk) -> None:
        self.after.append(f"for k in range({bulk.size}): {array}[k] = 0.0")
        if len(bulk.places.values):
            tables = bulk.places, bulk.if_true, bulk.if_false
            places, if_true, if_false = (f"{self.spell(table)}[k]" for table in tables)
            self.after.append(
                f"for k in range({len(bulk.places.values)}): {array}[whole({places})] = "
                f"select({self.spell(bulk.test)}, {if_true}, {if_false})"
            )


@attrs.frozen(eq=False)
class _Store:
    """What a loop writes to one array."""

    array: str
    sign: str  # = or +=
    contents: Contents


def _stores(lanes: Collection[str], assign: Stores, increase: Stores) -> Iterator[_Store]:
    for sign, targets in ("=", assign), ("+=", increase):
        for array, given in targets.items():
            values = list(map(number, given))
            if sign == "=" and array not in lanes:
                yield _Store(array, sign, Contents.mostly_in_bulk(values))
            else:
                yield _Store(array, sign, Contents.one_by_one(values))


def _lines(writer: Writer, assign: Stores, increase: Stores) -> list[str]:
    stores = list(_stores(writer.lanes, assign, increase))
    roots = [value for store in stores for value in store.contents.singles.values()]
    _require_few_lines(len(roots) + sum(1 for _ in walk(roots)))
    tests = [store.contents.bulk.test for store in stores if store.contents.bulk]
    writer.compute([*roots, *tests])
    for store in stores:
        if store.contents.bulk:
            writer.store_in_bulk(store.array, store.contents.bulk)
        place = writer.inside if store.array in writer.lanes else writer.after
        for index, value in store.contents.singles.items():
            target = writer.element(store.array, index)
            place.append(f"{target} {store.sign} {writer.spell(value)}")
    loop = ["for i in range(n):"] if writer.inside else []
    return [*writer.before, *loop, *(f"    {line}" for line in writer.inside), *writer.after]


def _require_few_lines(count: int) -> None:
    what = "lines in one loop of the compiled model"
    limits.require_at_most(count, limits.MOST_LINES, what, limits.SMALLER)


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

    It runs over ``n`` lanes. ``lanes`` names the arrays that have them, in rows ``stride`` apart.
    ``then_assign`` gets a second loop, which sees what the first has stored.
    """
    first, second = Writer(lanes), Writer(lanes)
    lines = [*_lines(first, assign, increase), *_lines(second, then_assign, NOTHING)] or ["pass"]
    return finish_loop(name, arrays, lines, first.tables | second.tables)


def finish_loop(name: str, arrays: Sequence[str], lines: list[str], tables: set[Entries]) -> Loop:
    """A function with these lines, and a name that no other has."""
    body = f"(n, stride, {', '.join(arrays)}):\n" + "".join(f"    {line}\n" for line in lines)
    name = f"{name}_{hashlib.sha256(body.encode()).hexdigest()[:20]}"
    return Loop(f"def {name}{body}", name, len(arrays), tuple(tables))
