"""Playing a tape: a list of calls of small compiled *kernels*, each on a row of lanes.

A *program* is a flat array of integers: a header, a record for each array, and the instructions.
An instruction is a kernel's address, whether it runs over the lanes, and four operands, each an
array's number and an element's. Instructions come in four sections, which run once, at each turn,
for each particle in each turn, and once again. A *turn* is a time, or else a chunk of the lanes.
"""

import ctypes
import functools
from collections.abc import Sequence
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ..aliases import Indices
from .jit import DOUBLE, Callback, Context, Lowering, compile_by_hand, helper, inlined
from .memory import ALIGNMENT, LANES

type Words = Any  # a pointer to 64-bit integers
WORD = ir.IntType(64)

# The header. CHUNK is the number of lanes in a turn, or 0 if the turns are times. Only those from
# FIRST and below END are taken. Then come the starts of the four sections, and the end of the last.
ARRAYS, CHUNK, BACKWARD, FIRST, END, SECTIONS = range(6)
HEADER = SECTIONS + 5
# An array's record, in bytes: the distance between its elements, and how far it moves on. Each of
# the first two is followed by a part that is multiplied by the caller's stride.
SCALE, PER_TURN, PER_PARTICLE, RECORD = 0, 2, 4, 5
OPERANDS = 4
INSTRUCTION = 2 + 2 * OPERANDS


@intrinsic
def _call_kernel(
    _: Context, address: types.Type, n: types.Type, stride: types.Type, operands: types.UniTuple
) -> Lowering:
    def emit(_context: Context, builder: ir.IRBuilder, _: object, values: list[ir.Value]) -> None:
        code, *arguments, packed = values
        for k in range(OPERANDS):
            place = builder.extract_value(packed, k)
            arguments.append(builder.inttoptr(place, DOUBLE.as_pointer()))
        function = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(code, function.as_pointer()), arguments)

    return types.void(types.int64, types.int64, types.int64, operands), emit


@inlined
def _operand(program: Words, at: int, places: Words) -> int:
    return places[program[at]] + program[at + 1] * places[program[at] + 1]


@helper
def _play_section(program: Words, section: int, lanes: int, width: int, places: Words) -> None:
    """``places`` has each array's present address, and then its scale."""
    for at in range(program[SECTIONS + section], program[SECTIONS + section + 1], INSTRUCTION):
        operands = (
            _operand(program, at + 2, places),
            _operand(program, at + 4, places),
            _operand(program, at + 6, places),
            _operand(program, at + 8, places),
        )
        in_lanes = program[at + 1] != 0
        _call_kernel(program[at], lanes if in_lanes else 1, width if in_lanes else 1, operands)


@helper
def _move_on(
    program: Words, starts: Words, places: Words, stride: int, turn: int, particle: int
) -> None:
    for k in range(program[ARRAYS]):
        at = HEADER + k * RECORD
        per_turn = program[at + PER_TURN] + stride * program[at + PER_TURN + 1]
        places[2 * k] = starts[k] + turn * per_turn + particle * program[at + PER_PARTICLE]
        places[2 * k + 1] = program[at + SCALE] + stride * program[at + SCALE + 1]


def _play(n: int, stride: int, program: Words, starts: Words, places: Words) -> None:
    chunk = program[CHUNK]
    turns, width = ((n + chunk - 1) // chunk, chunk) if chunk else (n, LANES)
    particles = stride if program[SECTIONS + 2] < program[SECTIONS + 3] else 0
    _move_on(program, starts, places, stride, 0, 0)
    _play_section(program, 0, width, width, places)
    turns = min(turns, program[END])
    for count in range(turns - program[FIRST]):
        turn = turns - 1 - count if program[BACKWARD] else program[FIRST] + count
        _move_on(program, starts, places, stride, turn, 0)
        _play_section(program, 1, min(chunk, n - turn * chunk) if chunk else LANES, width, places)
        for particle in range(particles):
            _move_on(program, starts, places, stride, turn, particle)
            _play_section(program, 2, width, width, places)
    _play_section(program, 3, width, width, places)


@functools.cache
def _player() -> Callback:
    return compile_by_hand(_play, 3, int)


def _call_at(builder: ir.IRBuilder, address: int, returns: ir.Type, *given: ir.Value) -> ir.Value:
    kind = ir.FunctionType(returns, [argument.type for argument in given])
    return builder.call(builder.inttoptr(WORD(address), kind.as_pointer()), given)


class Entry:
    """A function ``(n, stride, *arrays)`` that plays some programs, as a generated loop is called.

    Their arrays are those, then the ``constants``, then working memory twice: once as rows of
    lanes and once as numbers. Each call has its own, so threads may share the function.
    """

    def __init__(
        self, programs: Sequence[Indices], arrays: int, constants: Any, working_bytes: int
    ) -> None:
        self._held = programs, constants  # the code has their addresses
        allocate, release = (
            ctypes.cast(function, ctypes.c_void_p).value or 0
            for function in (ctypes.pythonapi.PyMem_RawMalloc, ctypes.pythonapi.PyMem_RawFree)
        )
        module = ir.Module()
        kind = ir.FunctionType(ir.VoidType(), [WORD] * (2 + arrays))  # a pointer passes as a word
        function = ir.Function(module, kind, "entry")
        builder, (n, stride, *given) = ir.IRBuilder(function.append_basic_block()), function.args
        memory = _call_at(builder, allocate, WORD, WORD(working_bytes + ALIGNMENT))
        aligned = builder.and_(builder.add(memory, WORD(ALIGNMENT - 1)), WORD(-ALIGNMENT))
        given += [WORD(constants.ctypes.data), aligned, aligned]
        starts, places = (builder.alloca(WORD, size=k * len(given)) for k in (1, 2))
        for k, start in enumerate(given):
            builder.store(start, builder.gep(starts, [WORD(k)]))
        for program in programs:
            arguments = n, stride, WORD(program.ctypes.data), starts, places
            _call_at(builder, _player().address, ir.VoidType(), *arguments)
        _call_at(builder, release, ir.VoidType(), memory)
        builder.ret_void()
        module.triple = llvm.get_process_triple()
        machine = llvm.Target.from_triple(module.triple).create_target_machine(jit=True)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), machine)
        self.address: int = self._engine.get_function_address("entry")
