"""Turning a generated loop's source straight into LLVM instructions.

Numba would spend most of its time working out types and control flow, which in such a source are
plain. Each operation still gets Numba's own implementation, so the source means the same either
way. It may hold assignments, arithmetic, calls, and ``for`` over a ``range``.

A loop over ``range(LANES)`` is vectorised whatever its size. A source that has one promises that
its arrays do not overlap.
"""

import ast
import builtins
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

VECTOR_WIDTH = 8  # floats; LLVM splits a vector that is too wide for the machine
ITERATIVE = {
    "ndtri_exp",
    "gammainc",
    "gammaincc",
    "betainc",
}  # functions that loop until they settle
OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
    ast.USub: operator.neg,
    ast.Not: operator.not_,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


@attrs.frozen(eq=False)
class _Typed:
    """An LLVM value, and its type in Numba."""

    value: ir.Value
    kind: types.Type


def _vector_hints(module: ir.Module) -> ir.MDValue:
    """A loop's metadata, which must begin with itself. Unrolled first, it would stay scalar."""
    width = module.add_metadata(["llvm.loop.vectorize.width", ir.IntType(32)(VECTOR_WIDTH)])
    hints = [width, module.add_metadata(["llvm.loop.unroll.disable"])]
    node = ir.MDValue(module, hints, name=str(len(module.metadata)))
    node.operands = (node, *hints)
    return node


class _Emitter:
    """Writes the statements of one function."""

    def __init__(self, context: Any, builder: ir.IRBuilder, scope: Mapping[str, Any]) -> None:
        self.context, self.builder, self.scope = context, builder, scope
        self.names: dict[str, _Typed] = {}
        self.cells: dict[str, ir.Value] = {}  # the running totals of the present loop
        self.implementations: dict[tuple[object, ...], tuple[Any, Any]] = {}

    def constant(self, value: object) -> _Typed:
        kind = self.context.typing_context.resolve_value_type(value)
        return _Typed(self.context.get_constant_generic(self.builder, kind, value), kind)

    def cast(self, given: _Typed, kind: types.Type) -> ir.Value:
        return self.context.cast(self.builder, given.value, given.kind, kind)

    def apply(self, function: object, *operands: ast.expr) -> _Typed:
        arguments = [self.expression(operand) for operand in operands]
        kinds = tuple(argument.kind for argument in arguments)
        if (key := (function, *kinds)) not in self.implementations:
            typing = self.context.typing_context
            callee = typing.resolve_value_type(function)
            signature = typing.resolve_function_type(callee, kinds, {})
            self.implementations[key] = signature, self.context.get_function(callee, signature)
        signature, implementation = self.implementations[key]
        values = list(map(self.cast, arguments, signature.args, strict=False))
        return _Typed(implementation(self.builder, values), signature.return_type)

    def address(self, element: ast.Subscript) -> ir.Value:
        array, index = self.expression(element.value), self.expression(element.slice)
        start = array.value
        if isinstance(array.kind, types.Array):  # a table
            start = self.context.make_array(array.kind)(self.context, self.builder, start).data
        return self.builder.gep(start, [index.value], inbounds=True)

    def expression(self, node: ast.expr) -> _Typed:
        match node:
            case ast.Constant(value):
                return self.constant(value)
            case ast.Name(name) if name in self.cells:
                return _Typed(self.builder.load(self.cells[name]), types.float64)
            case ast.Name(name):
                return self.names.get(name) or self.constant(self.scope[name])
            case ast.Subscript():
                return _Typed(self.builder.load(self.address(node)), types.float64)
            case ast.UnaryOp(sign, operand):
                return self.apply(OPERATORS[type(sign)], operand)
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
                return self.apply(OPERATORS[type(sign)], left, right)
            case ast.Call(ast.Name(name), operands):
                return self.apply(self.scope[name], *operands)
        raise NotImplementedError(f"A generated loop cannot hold {ast.unparse(node)}.")

    def statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign([ast.Name(name)], value) if name in self.cells:
                self.builder.store(self.expression(value).value, self.cells[name])
            case ast.Assign([ast.Name(name)], value):
                self.names[name] = self.expression(value)
            case ast.Assign([ast.Subscript() as element], value):
                number = self.cast(self.expression(value), types.float64)
                self.builder.store(number, self.address(element))
            case ast.AugAssign(ast.Subscript() as element, sign, value):
                self.statement(ast.Assign([element], ast.BinOp(element, sign, value)))
            case ast.For(ast.Name(index), ast.Call(ast.Name("range"), [count]), body):
                self.loop(index, count, body)
            case ast.Pass():
                pass
            case _:
                raise NotImplementedError(f"A generated loop cannot hold {ast.unparse(node)}.")

    def loop(self, index: str, count: ast.expr, body: Sequence[ast.stmt]) -> None:
        builder, end = self.builder, self.expression(count).value
        totals = [name for line in body if (name := _running_total(line))]
        self.cells |= {n: cgutils.alloca_once_value(builder, self.names[n].value) for n in totals}
        entry = builder.block
        inside, after = builder.append_basic_block(), builder.append_basic_block()
        builder.cbranch(builder.icmp_signed(">", end, end.type(0)), inside, after)
        builder.position_at_end(inside)
        turn = builder.phi(end.type)
        self.names[index] = _Typed(turn, types.int64)
        for line in body:
            self.statement(line)
        following = builder.add(turn, end.type(1), flags=["nsw", "nuw"])
        turn.add_incoming(end.type(0), entry)
        turn.add_incoming(following, builder.block)
        latch = builder.cbranch(builder.icmp_signed("<", following, end), inside, after)
        if ast.unparse(count) == "LANES":
            if not _calls_an_iteration(body):
                latch.set_metadata("llvm.loop", _vector_hints(builder.module))
            for argument in builder.function.args:
                if argument.type.is_pointer:
                    argument.add_attribute("noalias")
        builder.position_at_end(after)
        for name in totals:
            self.names[name] = _Typed(builder.load(self.cells.pop(name)), types.float64)


def _calls_an_iteration(body: Sequence[ast.stmt]) -> bool:
    """Such a loop cannot be vectorised, and LLVM would print a remark if it were told to."""
    names = (node.id for line in body for node in ast.walk(line) if isinstance(node, ast.Name))
    return not ITERATIVE.isdisjoint(names)


def _running_total(line: ast.stmt) -> str | None:
    """The name in ``name = accumulate(name, term)``, the one way to carry a number round a loop."""
    match line:
        case ast.Assign([ast.Name(name)], ast.Call(ast.Name("accumulate"))):
            return name
    return None


def lowered(source: str, function: Callable[..., None]) -> Callable[..., None]:
    """A function for Numba to compile in place of this one, which ``source`` defines."""
    name, scope, code = function.__name__, function.__globals__, function.__code__
    names = code.co_varnames[: code.co_argcount]

    def body(_: Any, given: types.BaseTuple) -> tuple[Any, Callable[..., None]]:
        def emit(context: Any, builder: ir.IRBuilder, _: Any, packed: Sequence[ir.Value]) -> None:
            # Here Numba holds its lock. The parser has failed where two threads used it at once.
            (definition,) = ast.parse(source).body
            assert isinstance(definition, ast.FunctionDef)
            emitter = _Emitter(context, builder, {**vars(builtins), **scope})
            values = cgutils.unpack_tuple(builder, *packed)
            emitter.names |= dict(zip(names, map(_Typed, values, given, strict=True), strict=True))
            for line in definition.body:
                emitter.statement(line)

        return types.void(given), emit

    shell, listed = {"__name__": scope["__name__"], "body": intrinsic(body)}, ", ".join(names)
    exec(f"def {name}({listed}):\n    body(({listed}))", shell)
    return shell[name]
