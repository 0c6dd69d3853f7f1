"""Loops over lanes, such as particles or times, that store expressions.

A loop's arguments are flat arrays. Element ``k`` of a *lane* array is a row with one entry for
each lane; any other array is shared by all lanes.
"""

from collections.abc import Collection, Sequence

from .graph import Term, walk
from .layouts import NOTHING, Store, Stores, listed
from .source import Source, Writer, finish_source
from .tapes import Tape, loop_tape

# A few seconds' compiling, and that time grows as the square. A tape takes none. Over a hundred
# lanes it runs about half as fast as source, and over a few it may be ten times slower.
MOST_LINES = 2500
PATIENCE_FOR_FEW_LANES = 2.4  # times as many lines
ONLY_ON_TAPE = "draw", "block"  # routines that take many lanes, or many numbers, at once

type Loop = Source | Tape  # each has an ``address``, and a ``source`` to read


def needs_tape(roots: Sequence[Term], *, few_lanes: bool) -> bool:
    most = MOST_LINES * (PATIENCE_FOR_FEW_LANES if few_lanes else 1)
    lines = enumerate(walk(roots), len(roots))
    return len(roots) > most or any(k >= most or expr.op in ONLY_ON_TAPE for k, expr in lines)


def _write(lanes: Collection[str], stores: list[Store]) -> Writer:
    writer = Writer(lanes)
    writer.compute([store.value for store in stores])
    for store in stores:
        writer.store(store.array, store.index, store.value, "+=" if store.increases else "=")
    return writer


def write_loop(
    name: str,
    arrays: Sequence[str],
    lanes: Collection[str] = (),
    *,
    assign: Stores = NOTHING,
    increase: Stores = NOTHING,
    then_assign: Stores = NOTHING,
    few_lanes: bool = False,
) -> Loop:
    """A function ``(n, stride, *arrays)`` that sets some arrays, or adds to them.

    It runs over ``n`` lanes. ``lanes`` names the arrays that have them, in rows ``stride`` apart.
    ``then_assign`` gets a second loop, which sees what the first has stored. A loop that is
    often run on ``few_lanes`` is worth more compiling.
    """
    passes = [listed(assign) + listed(increase, increases=True), listed(then_assign)]
    if needs_tape([store.value for stores in passes for store in stores], few_lanes=few_lanes):
        return loop_tape(name, arrays, lanes, [stores for stores in passes if stores])
    first, second = (_write(lanes, stores) for stores in passes)
    lines = [*first.loop_lines(), *second.loop_lines()] or ["pass"]
    return finish_source(name, arrays, lines, first.tables | second.tables)
