"""The code for one instruction of a tape: a function ``(n, stride, out, a, b, c)``."""

import functools
from collections.abc import Callable

import attrs

from ...aliases import Value
from ...native import jit, large_matrices, variates
from ..graph import Expr, condition, load, node, number
from ..primitives import PRIMITIVES, Entries
from ..source import Source, Writer, finish_source

OPERANDS = "out", "a", "b", "c"
# Routines written by hand. Their arguments are rows, ``stride`` apart, at ``a``. Then ``b`` is the
# random streams for a draw, and the matrices' sides for a block.
ROUTINES: dict[str, Callable[..., None]] = {**variates.KERNELS, **large_matrices.KERNELS}
# What a kernel may compute, besides a primitive
COMPOSITES: dict[str, Callable[..., Value]] = {
    "copy": lambda a: a,
    "increase": lambda a: a,
    "total": lambda a: node("total", a),
    "library_power": lambda a, b: node("power", a, b),
    "product_plus": lambda a, b, c: a * b + c,
    "product_minus": lambda a, b, c: a * b - c,
    "minus_product": lambda a, b, c: c - a * b,
}


@attrs.frozen
class Kernel:
    """An operation, and which of its operands have lanes, the result first."""

    op: str
    lanes: tuple[bool, ...] = ()
    whole_block: bool = False  # whether there are always ``LANES`` lanes
    table: Entries | None = None

    @property
    def address(self) -> int:
        return int((_routine(self.op) if self.op in ROUTINES else _source(self)).address)


@functools.cache
def _routine(op: str) -> jit.Callback:
    return jit.compile_by_hand(ROUTINES[op], len(OPERANDS), float)


def _expression(kernel: Kernel) -> Expr:
    given: list[Value] = [load(name, 1)[0] for name in OPERANDS[1 : len(kernel.lanes)]]
    if kernel.op in COMPOSITES:
        return COMPOSITES[kernel.op](*given)
    # A condition is held as 1 or 0.
    conditions = len(given) if PRIMITIVES[kernel.op].takes_conditions else kernel.op == "where"
    given[:conditions] = map(condition, given[:conditions])
    return number(node(kernel.op, *given, *filter(None, [kernel.table])))


@functools.cache
def _source(kernel: Kernel) -> Source:
    writer = Writer([name for name, lanes in zip(OPERANDS, kernel.lanes, strict=False) if lanes])
    expression = _expression(kernel)
    if kernel.op == "library_power":
        writer.as_numpy[expression] = kernel.op
    writer.compute([expression])
    writer.store("out", 0, expression, "+=" if kernel.op in ("increase", "total") else "=")
    lines = writer.loop_lines("LANES" if kernel.whole_block else "n")
    return finish_source("kernel", OPERANDS, lines, writer.tables)
