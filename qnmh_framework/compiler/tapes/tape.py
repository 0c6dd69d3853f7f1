"""A schedule as a program, with an address that is called like any generated loop's."""

import functools
import hashlib
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence

import attrs
import numpy as np

from ...aliases import Array, Indices
from ...native import player
from ...native.memory import FLOAT_BYTES, LANES, LONGEST_ROW
from ..graph import Expr
from ..layouts import EACH_TIME, ONCE, Layout, Store, array_depths
from ..source import rounded_as_numpy
from .kernels import Kernel
from .schedule import AFTERWARDS, CONSTANTS, NUMBERS, ROWS, Schedule

# Lanes in a turn: as many as keep the working rows in the processor's cache, within this range.
LONGEST_CHUNK, SHORTEST_CHUNK, CACHED_NUMBERS = LONGEST_ROW, 16, 65_536
EVERY_TURN = range(2**62)

_entries: dict[str, player.Entry] = {}  # never emptied: an address may be in use
_entering = threading.Lock()


@attrs.frozen(eq=False)
class _Program:
    """As ``native/player.py`` reads it, but for the kernels, which are numbered."""

    head: Indices
    instructions: Indices  # one in each row


@attrs.frozen(eq=False, slots=False)
class Tape:
    """Programs that run in turn, as one function ``(n, stride, *arrays)``."""

    name: str
    arrays: tuple[str, ...]
    programs: tuple[_Program, ...]
    kernels: tuple[Kernel, ...]
    constants: Array
    working_bytes: int

    @functools.cached_property
    def _digest(self) -> str:
        digest = hashlib.sha256(repr((self.arrays, self.kernels, self.working_bytes)).encode())
        for program in self.programs:
            digest.update(program.head.tobytes() + program.instructions.tobytes())
        digest.update(self.constants.tobytes())
        return digest.hexdigest()

    @property
    def address(self) -> int:
        """Where the machine code is. Kernels are compiled, or loaded from disk, on first use."""
        with _entering:
            if self._digest not in _entries:
                programs = list(self._linked())
                arguments = len(self.arrays), self.constants, self.working_bytes
                _entries[self._digest] = player.Entry(programs, *arguments)
            return _entries[self._digest].address

    def _linked(self) -> Iterator[Indices]:
        addresses = np.array([kernel.address for kernel in self.kernels], np.int64)
        for program in self.programs:
            instructions = program.instructions.copy()
            instructions[:, 0] = addresses[instructions[:, 0]]
            yield np.concatenate([program.head, instructions.ravel()])

    @property
    def source(self) -> str:
        """A listing, for reading."""
        names, lines = [*self.arrays, CONSTANTS, ROWS, NUMBERS], [f"# {self.name}, as a tape"]

        def spell(array: int, index: int) -> str:
            name = names[array // 2]
            return repr(self.constants[index].item()) if name == CONSTANTS else f"{name}[{index}]"

        for program in self.programs:
            for number, _, *operands in program.instructions.tolist():
                kernel = self.kernels[number]
                out, *given = map(spell, operands[::2], operands[1::2], strict=True)
                lines.append(f"{out} = {kernel.op}({', '.join(given[: len(kernel.lanes) - 1])})")
        return "\n".join(lines) + "\n"


@attrs.define
class _Assembler:
    """Numbers the kernels, arrays and constants that a tape's programs share."""

    records: dict[str, list[int]]  # of the arguments, in floats
    backward: bool = False
    constants: dict[str, int] = attrs.field(factory=dict)
    kernels: dict[Kernel, int] = attrs.field(factory=dict)

    def _program(
        self, schedule: Schedule, turns: range, chunk: int, numbers_start: int
    ) -> _Program:
        plain = [1, 0, 0, 0, 0]
        own = {CONSTANTS: plain, ROWS: [chunk or LANES, 0, 0, 0, 0], NUMBERS: plain}
        records = self.records | own
        places = {array: 2 * k for k, array in enumerate(records)}
        shifts = dict.fromkeys(records, 0) | {NUMBERS: numbers_start}
        rows = []
        for section in schedule.sections:
            for kernel, in_lanes, operands in section:
                row = [self.kernels.setdefault(kernel, len(self.kernels)), in_lanes]
                for array, index in operands:
                    row += places[array], index + shifts[array]
                rows.append(row + [0] * (player.INSTRUCTION - len(row)))
        lengths = [player.INSTRUCTION * len(section) for section in schedule.sections]
        starts = np.cumsum([player.HEADER + player.RECORD * len(records), *lengths])
        head = [len(records), chunk, self.backward, turns.start, turns.stop, *starts]
        head += [FLOAT_BYTES * entry for record in records.values() for entry in record]
        instructions = np.array(rows, np.int64).reshape(-1, player.INSTRUCTION)
        return _Program(np.array(head, np.int64), instructions)

    def tape(self, name: str, schedules: Mapping[Schedule, range], chunk: int) -> Tape:
        rows, numbers = (
            max(each.slots[kind].count for each in schedules) for kind in (True, False)
        )
        rows *= chunk or LANES
        return Tape(
            name=name,
            arrays=tuple(self.records),
            programs=tuple(self._program(*each, chunk, rows) for each in schedules.items()),
            kernels=tuple(self.kernels),
            constants=np.array([float.fromhex(spelling) for spelling in self.constants]),
            working_bytes=FLOAT_BYTES * (rows + numbers),
        )


def loop_tape(
    name: str, arrays: Sequence[str], lanes: Collection[str], passes: Sequence[list[Store]]
) -> Tape:
    """What ``write_loop`` describes, with a loop over the lanes for each of the ``passes``."""
    depths, constants = (
        {array: EACH_TIME if array in lanes else ONCE for array in arrays},
        dict[str, int](),
    )
    schedules = []
    for stores in passes:
        sections: list[list[Store]] = [[] for _ in range(AFTERWARDS + 1)]
        for store in stores:
            sections[EACH_TIME if store.array in lanes else AFTERWARDS].append(store)
        rounded = rounded_as_numpy([store.value for store in stores])
        schedules.append(Schedule(sections, depths, lanes, rounded, constants, whole_blocks=False))
    chunk, rows = LONGEST_CHUNK, max(each.slots[True].count for each in schedules)
    while chunk > SHORTEST_CHUNK and chunk * rows > CACHED_NUMBERS:
        chunk //= 2
    records = {a: [0, 1, chunk, 0, 0] if a in lanes else [1, 0, 0, 0, 0] for a in arrays}
    return _Assembler(records, constants=constants).tape(
        name, dict.fromkeys(schedules, EVERY_TURN), chunk
    )


def sweep_tape(
    name: str,
    layouts: Mapping[str, Layout],
    passes: Mapping[range, Sequence[list[Store]]],
    rounded: Mapping[Expr, str],
    *,
    backward: bool,
) -> Tape:
    """What ``write_sweep`` describes, with the stores of each depth for some ranges of times."""
    records = {}
    for array, layout in layouts.items():
        per_particle = layout.per_particle
        steps = 1, 0, layout.per_time, per_particle * layout.particles_per_time, per_particle
        records[array] = [layout.scale * step for step in steps]
    assembler = _Assembler(records, backward)
    lanes, schedules = [array for array in layouts if layouts[array].lanes], {}
    for times, stores in passes.items():
        given = array_depths(layouts, stores), lanes, rounded, assembler.constants
        schedules[Schedule(stores, *given, whole_blocks=True)] = times
    return assembler.tape(name, schedules, 0)
