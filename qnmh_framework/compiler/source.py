"""Writing expressions as source that Numba vectorises, and compiling it.

The source holds only the primitives' code and numbers, never a user's names or text.
"""

import hashlib
import math
import operator
from collections.abc import Collection, Sequence
from typing import Any

import attrs
import numpy as np

from .. import native
from ..native import arithmetic, elementary, jit, memory
from .graph import Expr, Term, dependents, has_op, varying, walk
from .primitives import PRIMITIVES, Entries, Rounding, names_where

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

_compiled: dict[str, jit.Callback] = {}  # never emptied: an address may be in use


def namespace() -> dict[str, Any]:
    """The globals of a loop's source, but for its tables."""
    functions = {name: each.code for name, each in PRIMITIVES.items() if callable(each.code)}
    return {**SUPPORT, **functions}


@attrs.frozen
class Source:
    """A generated function, with the number of its array arguments and the tables it reads."""

    source: str
    name: str
    arrays: int
    tables: tuple[Entries, ...] = ()

    @property
    def address(self) -> int:
        """Where the machine code is; compiled, or loaded from disk, on first use."""
        if self.name not in _compiled:
            scope = namespace()
            scope.update({_table_name(table): table.values for table in self.tables})
            exec(self.source, scope)
            callback = jit.compile_callback(scope[self.name], self.arrays, self.source)
            _compiled.setdefault(self.name, callback)
        return int(_compiled[self.name].address)


def _table_name(table: Entries) -> str:
    return f"table_{table.digest}"


def _feeding(roots: Sequence[Term], ops: Collection[str]) -> set[Expr]:
    """What the given operations depend on, unless they only tell numbers from infinity or NaN."""

    def decides(expr: Expr) -> bool:
        with_itself = len(expr.args) == 2 and operator.is_(*expr.args)
        with_infinity = any(isinstance(a, float) and math.isinf(a) for a in expr.args)
        return not (with_itself or with_infinity or has_op(expr.operand, "total"))

    return set(walk(expr for expr in walk(roots) if expr.op in ops and decides(expr)))


def rounded_as_numpy(roots: Sequence[Term]) -> dict[Expr, str]:
    """The function to call for each expression whose last bit can decide one of the roots."""
    products = (expr for expr in _feeding(roots, EDGES) if expr.op == "multiply")
    powers = (expr for expr in _feeding(roots, STEPS) if expr.op == "power")
    return dict.fromkeys(products, "rounded_product") | dict.fromkeys(powers, "library_power")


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
        arguments = [self.spell(argument) for argument in expr.args]
        if expr in self.as_numpy:
            return f"{self.as_numpy[expr]}({', '.join(arguments)})"
        if isinstance(code := PRIMITIVES[expr.op].code, str):
            return code.format(*arguments)
        return f"{expr.op}({', '.join(arguments)})"

    def compute(self, roots: list[Term]) -> None:
        """Add a line for each expression, outside the loop wherever it can be."""
        inside, after = varying(roots, self.lanes), dependents(roots, lambda e: e.op == "total")
        self.as_numpy |= rounded_as_numpy(roots)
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

    def store(self, array: str, index: int, value: Term, sign: str = "=") -> None:
        place = self.inside if array in self.lanes else self.after
        place.append(f"{self.element(array, index)} {sign} {self.spell(value)}")

    def loop_lines(self, count: str = "n") -> list[str]:
        loop = [f"for i in range({count}):"] if self.inside else []
        return [*self.before, *loop, *(f"    {line}" for line in self.inside), *self.after]


def finish_source(
    name: str, arrays: Sequence[str], lines: list[str], tables: set[Entries]
) -> Source:
    """A function with these lines, and a name that no other has."""
    body = f"(n, stride, {', '.join(arrays)}):\n" + "".join(f"    {line}\n" for line in lines)
    name = f"{name}_{hashlib.sha256(body.encode()).hexdigest()[:20]}"
    return Source(f"def {name}{body}", name, len(arrays), tuple(tables))
