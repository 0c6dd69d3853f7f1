"""Loops that carry several parameter values through time, one in each of ``LANES`` vector lanes.

A recursion for one value waits for each result before it can go on. Side by side, many cost little
more. A *sweep* has a loop over time, perhaps a loop over particles inside it, and the lanes
innermost. Each expression is computed in the outermost place where it can be.
"""

import ctypes
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import attrs

from ..aliases import Array
from ..native.memory import LANES
from .graph import Expr, Term, array_of, is_condition, walk
from .layouts import NOTHING, Layout, Store, Stores, array_depths, listed
from .loops import Loop, needs_tape
from .source import Writer, finish_source, rounded_as_numpy
from .tapes import EVERY_TURN, sweep_tape

SPARE = "spare"  # the last array; it takes a lane's numbers from an outer loop to an inner one


@attrs.frozen
class Sweep:
    """A function ``(times, particles, *arrays, spare)``."""

    loop: Loop
    arrays: tuple[str, ...]
    spare: int  # elements, each with its lanes

    def bound(self, times: int, memory: Mapping[str, Array]) -> Callable[[], None]:
        """A call on these arrays that releases the GIL. It compiles when it is first made."""
        arrays = [memory[name] for name in (*self.arrays, SPARE)]
        pointers = [array.ctypes.data_as(ctypes.c_void_p) for array in arrays]  # they hold on
        kind = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 2, *[ctypes.c_void_p] * len(arrays))
        function = functools.cache(lambda: kind(self.loop.address))
        return lambda: function()(times, 0, *pointers)


class _SweepWriter(Writer):
    """The lines at each depth: those that all lanes share, and those of the loop over the lanes."""

    def __init__(self, layouts: Mapping[str, Layout], stores: Sequence[list[Store]]) -> None:
        super().__init__([array for array, layout in layouts.items() if layout.lanes])
        self.layouts, self.stores = layouts, stores
        self.array_depths = array_depths(layouts, stores)
        self.depths: dict[Expr, int] = {}
        self.in_lanes: set[Expr] = set()
        self.spares: dict[Expr, str] = {}
        self.shared: list[list[str]] = [[] for _ in stores]
        self.each_lane: list[list[str]] = [[] for _ in stores]
        self.fetched: list[set[Expr]] = [set() for _ in stores]

    def element(self, array: str, index: int) -> str:
        layout = self.layouts[array]
        within = f"{index * LANES} + i" if layout.lanes else str(index)
        return f"{array}[{' + '.join([*layout.offset(), within])}]"

    def fetch(self, values: Iterable[object], depth: int) -> None:
        """Bring each lane's own numbers in from the outer loops."""
        for expr in values:
            outer = isinstance(expr, Expr) and expr in self.in_lanes and self.depths[expr] < depth
            if not (outer and isinstance(expr, Expr)) or expr in self.fetched[depth]:
                continue
            name, flag = self.names[expr], is_condition(expr)
            if expr not in self.spares:
                self.spares[expr] = f"{SPARE}[{len(self.spares) * LANES} + i]"
                value = f"select({name}, 1.0, 0.0)" if flag else name
                self.each_lane[self.depths[expr]].append(f"{self.spares[expr]} = {value}")
            self.each_lane[depth].append(f"{name} = {self.spares[expr]}{' != 0' * flag}")
            self.fetched[depth].add(expr)

    def place(self, expr: Expr) -> None:
        arguments = [arg for arg in expr.args if isinstance(arg, Expr)]
        if array := array_of(expr):
            depth, in_lanes = self.array_depths[array], self.layouts[array].lanes
        else:
            depth = max(self.depths[argument] for argument in arguments)
            in_lanes = not self.in_lanes.isdisjoint(arguments)
        self.depths[expr], self.names[expr] = depth, f"v{len(self.names)}"
        if in_lanes:
            self.in_lanes.add(expr)
            self.fetch(arguments, depth)
        lines = self.each_lane if in_lanes else self.shared
        lines[depth].append(f"{self.names[expr]} = {self.formula(expr)}")

    def write(self, roots: Sequence[Term]) -> None:
        """Every load comes before the stores of its loop, so a symbol means the old value."""
        for expr in walk(roots):
            self.place(expr)
        for depth, written in enumerate(self.stores):
            self.fetch((store.value for store in written), depth)
            self.each_lane[depth] += [
                f"{self.element(store.array, store.index)} = {self.spell(store.value)}"
                for store in written
            ]

    def lines(self, *, backward: bool) -> Iterator[str]:
        times = ["for s in range(n):", f"    t = {'n - 1 - s' if backward else 's'}"]
        headers = [["t = 0"], times, ["for j in range(stride):"]]
        for depth in range(len(self.stores)):
            margin = "    " * depth
            yield from (margin[4:] + line for line in headers[depth])
            yield from (margin + line for line in self.shared[depth])
            if self.each_lane[depth]:
                yield f"{margin}for i in range(LANES):"
                yield from (f"{margin}    {line}" for line in self.each_lane[depth])


@attrs.frozen(eq=False, kw_only=True)
class Recursion:
    """The stores that are made first, at each time, and for each particle at each time.

    They are to arrays with lanes. ``of_model`` are the model's own expressions among them, whose
    steps and edges round as NumPy's do.
    """

    of_model: Sequence[Term]
    each_time: Stores
    once: Stores = NOTHING
    each_particle: Stores = NOTHING
    backward: bool = False

    def by_depth(self, *, begins: bool = True) -> list[list[Store]]:
        depths = self.once if begins else NOTHING, self.each_time, self.each_particle
        return [listed(stores) for stores in depths[: 2 + bool(self.each_particle)]]


def write_sweep(
    name: str, layouts: Mapping[str, Layout], recursion: Recursion, first: Recursion | None = None
) -> Sweep:
    """``first``, if it is given, takes the place of the recursion at time 0."""
    backward, stores = (
        recursion.backward,
        recursion.by_depth(begins=not first or recursion.backward),
    )
    roots = [store.value for written in stores for store in written]
    rounded = rounded_as_numpy([*recursion.of_model, *(first.of_model if first else ())])
    if first or needs_tape(roots, few_lanes=True):
        passes = {EVERY_TURN: stores}
        if first:
            both = [(range(1), first.by_depth(begins=not backward)), (EVERY_TURN[1:], stores)]
            passes = dict(reversed(both) if backward else both)
        tape = sweep_tape(name, {**layouts, SPARE: Layout()}, passes, rounded, backward=backward)
        return Sweep(tape, tuple(layouts), 0)
    writer = _SweepWriter(layouts, stores)
    writer.as_numpy |= rounded
    writer.write(roots)
    lines = list(writer.lines(backward=backward))
    source = finish_source(name, [*layouts, SPARE], lines, writer.tables)
    return Sweep(source, tuple(layouts), len(writer.spares))
