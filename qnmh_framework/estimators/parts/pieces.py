"""Each group as a traced model of its own.

Symbols are numbered in the order in which they appear, so that like groups get the same
expressions, and are compiled once. A constant in which such groups differ becomes a parameter.
"""

import functools
from collections.abc import Callable, Hashable, Sequence

import attrs

from ...compiler.graph import Expr, Term, array_of, load, node, walk
from ...data.rows import RowFields
from ...models.tracing import TERMS, Law, TracedModel
from .groups import Group, find_groups


@attrs.frozen(eq=False)
class Piece:
    """A group's model, and where its symbols lie among the whole model's."""

    trace: TracedModel
    states: list[int]
    columns: list[int]  # of a row
    parameters: list[int]
    constants: tuple[float, ...] = ()  # the values that follow those parameters


def _rebuilt(law: Law, rebuild: Callable[[Expr, list[object]], Term]) -> Law:
    """``rebuild`` is given each expression with its new arguments, and the law's fields last."""
    new: dict[Expr, Term] = {}
    for expr in walk([law.key]):
        new[expr] = rebuild(expr, [new[a] if isinstance(a, Expr) else a for a in expr.args])
    key = new[law.key]
    assert isinstance(key, Expr)
    return attrs.evolve(
        law, **{name: part.args for name, part in zip(TERMS, key.args, strict=True)}
    )


def _renumbered(trace: TracedModel, group: Group) -> Piece:
    fields, d = trace.fields, len(group.states)
    observed = [part.start + j for part in (fields.y, fields.y_prev) for j in group.series]
    states = {old: new for new, old in enumerate(group.states)}
    columns = {old: new for new, old in enumerate([fields.t, *observed])}
    places: dict[str, dict[int, int]] = {"parents": states, "states": states, "row": columns}

    def rebuild(expr: Expr, arguments: list[object]) -> Term:
        if array := array_of(expr) or ("draw" if expr.op == "draw" else None):
            numbers = places.setdefault(array, {})
            arguments[1] = numbers.setdefault(expr.args[1], len(numbers))
        return node(expr.op, *arguments)

    laws = []
    for law in group.laws:
        places["noise"], places["draw"] = {}, {}
        laws.append(attrs.evolve(_rebuilt(law, rebuild), normals=len(places["noise"])))
    parameters = list(places.get("theta", [0]))[: len(trace.theta)]
    own = TracedModel(
        initial=laws[0],
        transition=laws[1],
        observation=laws[2],
        theta=load("theta", len(parameters)),
        row=load("row", len(columns)),
        parents=load("parents", d),
        states=load("states", d),
        fields=RowFields(len(group.series), len(columns) - 1 - len(observed)),  # all the rest
    )
    return Piece(own, group.states, list(columns), parameters)


def _laws(trace: TracedModel) -> tuple[Law, Law, Law]:
    return trace.initial, trace.transition, trace.observation


def _form(trace: TracedModel) -> tuple[Hashable, list[float]]:
    """The expressions without their constants, and those in the order of ``_rebuilt``."""
    form: list[Hashable] = [len(trace.theta), len(trace.row)]
    constants = []
    for law in _laws(trace):
        numbers: dict[Expr, int] = {}
        for expr in walk([law.key]):
            numbers[expr] = len(numbers)
            constants += [arg for arg in expr.args if isinstance(arg, float)]
            form.append(expr.op)
            form += [
                (numbers[a],) if isinstance(a, Expr) else None if isinstance(a, float) else a
                for a in expr.args
            ]
    return tuple(form), constants


def _sharing_code(pieces: Sequence[Piece], constants: Sequence[list[float]]) -> list[Piece]:
    """For pieces of one form: the same model for all."""
    trace, columns = pieces[0].trace, list(zip(*constants, strict=True))
    differing = list(dict.fromkeys(each for each in columns if len(set(map(repr, each))) > 1))
    theta = load("theta", len(trace.theta) + len(differing))
    symbols, in_turn = dict(zip(differing, theta[len(trace.theta) :], strict=True)), iter(columns)

    def rebuild(expr: Expr, arguments: list[object]) -> Term:
        given = (symbols.get(next(in_turn), a) if isinstance(a, float) else a for a in arguments)
        return node(expr.op, *given)

    initial, transition, observation = (_rebuilt(law, rebuild) for law in _laws(trace))
    shared = attrs.evolve(
        trace, initial=initial, transition=transition, observation=observation, theta=theta
    )
    return [
        attrs.evolve(piece, trace=shared, constants=tuple(each[k] for each in differing))
        for k, piece in enumerate(pieces)
    ]


@functools.lru_cache(maxsize=64)
def _apart(trace: TracedModel) -> list[Piece]:
    return [_renumbered(trace, group) for group in find_groups(trace)]


@functools.lru_cache(maxsize=64)
def find_pieces(trace: TracedModel, share_code: bool) -> list[Piece]:
    """Empty if the model is all one. Without ``share_code``, constants stay constants."""
    if not share_code:
        return _apart(trace)
    by_form: dict[Hashable, list[tuple[Piece, list[float]]]] = {}
    for piece in _apart(trace):
        form, constants = _form(piece.trace)
        by_form.setdefault(form, []).append((piece, constants))
    return [each for like in by_form.values() for each in _sharing_code(*zip(*like, strict=True))]
