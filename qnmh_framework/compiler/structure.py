"""Recognising expressions that are free of the state, or affine in it."""

from collections.abc import Iterable, Sequence

from ..aliases import Value
from .graph import Expr, walk

FREE, AFFINE, OTHER = 0, 1, 2


def degree(roots: Iterable[Value], symbols: Iterable[Expr]) -> int:
    """How the roots depend on the symbols, judged by form: a step is not affine, though flat."""
    roots, degrees = list(roots), dict.fromkeys(symbols, AFFINE)

    def of(values: Sequence[Value]) -> list[int]:
        return [degrees[value] if isinstance(value, Expr) else FREE for value in values]

    for expr in walk(roots):
        if expr in degrees:
            continue
        own = of(expr.args)
        if expr.op == "multiply":
            degrees[expr] = min(sum(own), OTHER)
        elif (
            expr.op in ("add", "subtract", "negative")
            or (expr.op == "divide" and own[1] == FREE)
            or (expr.op == "where" and own[0] == FREE)
        ):
            degrees[expr] = max(own)
        else:
            degrees[expr] = OTHER if any(own) else FREE
    return max(of(roots), default=FREE)
