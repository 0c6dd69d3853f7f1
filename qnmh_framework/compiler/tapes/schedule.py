"""Ordering expressions as instructions, and finding each a place to be kept."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import attrs

from ...native.variates import DRAW_ROWS
from ..blocks import block_arguments, block_sides, block_size
from ..graph import Expr, Term, array_of, has_op, walk
from ..layouts import EACH_TIME, ONCE, Store
from ..primitives import Entries
from .kernels import Kernel

AFTERWARDS = 3  # the section after those of the three depths
CONSTANTS, ROWS, NUMBERS = "constants", "rows", "numbers"  # a tape's own arrays
STREAMS = "streams"  # the argument that draws are made from


class Place(NamedTuple):
    """An element of an array."""

    array: str
    element: int


class Instruction(NamedTuple):
    """One call. The first operand is the result."""

    kernel: Kernel
    in_lanes: bool
    operands: tuple[Place, ...]


@attrs.define
class _Slots:
    """One of the working arrays. The slot that was freed last is likeliest to be in the cache."""

    array: str
    count: int = 0
    free: list[Place] = attrs.field(factory=list)

    def run_of(self, length: int) -> list[Place]:
        self.count += length
        return [Place(self.array, k) for k in range(self.count - length, self.count)]

    def one(self) -> Place:
        return self.free.pop() if self.free else self.run_of(1)[0]


def _expressions(values: Iterable[object]) -> list[Expr]:
    return [value for value in values if isinstance(value, Expr)]


class Schedule:
    """The instructions of each section, for the stores of each.

    ``depths`` has the section in which each array's elements are read. As in source, every read
    comes before the stores of its section, so a symbol means the old value.
    """

    def __init__(
        self,
        stores: Sequence[list[Store]],
        depths: Mapping[str, int],
        lanes: Iterable[str],
        rounded: Mapping[Expr, str],
        constants: dict[str, int],
        *,
        whole_blocks: bool,
    ) -> None:
        self.sections: list[list[Instruction]] = [[] for _ in range(AFTERWARDS + 1)]
        self.slots = {True: _Slots(ROWS), False: _Slots(NUMBERS)}
        self._lanes, self._rounded, self._whole_blocks = {*lanes, ROWS}, rounded, whole_blocks
        self._constants = constants  # their places, by their hexadecimal spelling
        self._depths: dict[Expr, int] = {}
        self._in_lanes: set[Expr] = set()
        self._places: dict[Expr, Place] = {}
        self._uses: Counter[Expr] = Counter()
        self._lasting: set[Expr] = set()  # what must outlive its own section's instructions
        self._routine_rows: list[Place] = []
        exprs = list(walk(store.value for written in stores for store in written))
        for expr in exprs:
            self._survey(expr, depths)
        self._read = {Place(*expr.args) for expr in exprs if expr.op == "load"}
        self._overwritten = {Place(s.array, s.index) for written in stores for s in written}
        self._direct = self._choose_direct(stores)
        self._fused = {e: product for e in exprs if (product := self._fusable(e)) is not None}
        skipped = set(self._fused.values())
        for section, written in enumerate(stores):
            for expr in exprs:
                if self._section_of(expr) == section and expr not in skipped:
                    self._compute(expr, section)
            for store in written:
                self._store(store, section)

    def _survey(self, expr: Expr, depths: Mapping[str, int]) -> None:
        arguments = _expressions(expr.args)
        if array := array_of(expr):
            depth, in_lanes = depths[array], array in self._lanes
        elif expr.op in ("draw", "total"):
            depth, in_lanes = (EACH_TIME, True) if expr.op == "draw" else (AFTERWARDS, False)
        else:
            depth = max((self._depths[argument] for argument in arguments), default=ONCE)
            in_lanes = not self._in_lanes.isdisjoint(arguments)
        self._depths[expr] = depth
        if in_lanes:
            self._in_lanes.add(expr)
        self._uses.update(arguments)
        section = self._section_of(expr)
        self._lasting.update(each for each in arguments if self._section_of(each) != section)

    def _section_of(self, expr: Expr) -> int:
        """A total is added to in each turn, and used afterwards."""
        return EACH_TIME if expr.op == "total" else self._depths[expr]

    def _choose_direct(self, stores: Sequence[list[Store]]) -> dict[Expr, Place]:
        """The values that can be computed where they are to be stored."""
        direct: dict[Expr, Place] = {}
        for section, written in enumerate(stores):
            for store in written:
                value, place = store.value, Place(store.array, store.index)
                if not isinstance(value, Expr):
                    continue
                self._lasting.add(value)
                plain = not store.increases and value.op not in ("load", "total", "part")
                same_kind = (value in self._in_lanes) == (store.array in self._lanes)
                plain &= same_kind and self._depths[value] == section
                if plain and place not in self._read:
                    direct.setdefault(value, place)
        return direct

    def _fusable(self, expr: Expr) -> Expr | None:
        """A product that only this sum uses, and whose rounding does not matter."""
        if expr.op not in ("add", "subtract"):
            return None
        for argument in expr.args:
            if has_op(argument, "multiply") and self._uses[argument] == 1:
                same_kind = (argument in self._in_lanes) == (expr in self._in_lanes)
                if same_kind and argument not in self._lasting and argument not in self._rounded:
                    return argument
        return None

    def _place_of(self, value: Term) -> Place:
        if isinstance(value, Expr):
            return self._places[value]
        spelling = float(value).hex()
        return Place(CONSTANTS, self._constants.setdefault(spelling, len(self._constants)))

    def _emit(self, section: int, op: str, *operands: Place, table: Entries | None = None) -> None:
        lanes = tuple(place.array in self._lanes for place in operands)
        kernel = Kernel(op, lanes, self._whole_blocks and lanes[0], table)
        self.sections[section].append(Instruction(kernel, any(lanes), operands))

    def _new_place(self, expr: Expr) -> Place:
        self._places[expr] = self._direct.get(expr) or self.slots[expr in self._in_lanes].one()
        return self._places[expr]

    def _release(self, arguments: Iterable[object]) -> None:
        for argument in _expressions(arguments):
            self._uses[argument] -= 1
            done = not self._uses[argument] and argument not in self._lasting
            if done and argument.op not in ("load", "part", "block"):
                self.slots[argument in self._in_lanes].free.append(self._places[argument])

    def _compute(self, expr: Expr, section: int) -> None:
        if expr.op == "load":
            self._places[expr] = place = Place(*expr.args)
            if expr in self._lasting and place in self._overwritten:
                self._emit(section, "copy", self._new_place(expr), place)
        elif expr.op == "total":
            (self._places[expr],) = self.slots[False].run_of(1)
            self._emit(ONCE, "copy", self._places[expr], self._place_of(0.0))
            self._compute_total(expr, section)
        elif expr.op == "part":
            block, index = expr.args
            array, start = self._places[block]
            self._places[expr] = Place(array, start + index)
        elif expr.op == "block":
            self._compute_block(expr, section)
        elif expr.op == "draw":
            self._compute_draw(expr, section)
        else:
            self._compute_primitive(expr, section)

    def _compute_total(self, expr: Expr, section: int) -> None:
        term = self._place_of(expr.operand)
        if term.array not in self._lanes:  # it counts once for each lane
            (row,) = self._gather([expr.operand], self.slots[True].run_of(1), section)
            self._emit(section, "total", self._places[expr], row)
        else:
            self._emit(section, "total", self._places[expr], term)
            self._release([expr.operand])

    def _compute_primitive(self, expr: Expr, section: int) -> None:
        op, arguments = expr.op, list(expr.args)
        table = arguments.pop() if isinstance(arguments[-1], Entries) else None
        if (product := self._fused.get(expr)) is not None:
            first = arguments[0] is product
            op = "product_plus" if op == "add" else "product_minus" if first else "minus_product"
            arguments = [*product.args, arguments[1 if first else 0]]
        elif self._rounded.get(expr) == "library_power":
            op = "library_power"
        given = map(self._place_of, arguments)
        self._emit(section, op, self._new_place(expr), *given, table=table)
        self._release(arguments)  # only now, as a kernel's result may not overlap its arguments

    def _gather(self, arguments: Sequence[Term], run: list[Place], section: int) -> list[Place]:
        for argument, place in zip(arguments, run, strict=False):
            self._emit(section, "copy", place, self._place_of(argument))
        self._release(arguments)
        return run

    def _compute_draw(self, expr: Expr, section: int) -> None:
        kind, _serial, *arguments = expr.args
        self._routine_rows = self._routine_rows or self.slots[True].run_of(DRAW_ROWS)
        first, *_ = self._gather(arguments, self._routine_rows, section)
        operands = self._new_place(expr), first, Place(STREAMS, 0)
        self.sections[section].append(Instruction(Kernel(kind), True, operands))

    def _compute_block(self, expr: Expr, section: int) -> None:
        in_lanes, arguments = expr in self._in_lanes, block_arguments(expr)
        slots = self.slots[in_lanes]
        first, *_ = self._gather(arguments, slots.run_of(len(arguments)), section)
        sides, *_ = self._gather(block_sides(expr), self.slots[False].run_of(3), section)
        self._places[expr], *_ = slots.run_of(block_size(expr))
        operands = self._places[expr], first, sides
        self.sections[section].append(Instruction(Kernel(expr.operand), in_lanes, operands))

    def _store(self, store: Store, section: int) -> None:
        place, value = Place(store.array, store.index), self._place_of(store.value)
        if value != place or store.increases:
            self._emit(section, "increase" if store.increases else "copy", place, value)
