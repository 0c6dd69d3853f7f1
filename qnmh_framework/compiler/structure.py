"""Recognising expressions that are free of the state, affine in it, or exponentials."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence

import attrs
import numpy as np

from ..aliases import Value
from .graph import Expr, Term, array_of, equals, has_op, substitute, walk
from .primitives import PRIMITIVES, build

FREE, AFFINE, OTHER = 0, 1, 2  # degrees in some symbols; those of two factors add up
DEEPEST_PRODUCT = 4  # how far to look for an exponential; a scale is a short product


def degree(roots: Iterable[Value], symbols: Iterable[Expr]) -> int:
    """How the roots depend on the symbols, judged by form: a step is not affine, though flat."""
    return max(degrees_of(roots, symbols), default=FREE)


def degrees_of(roots: Iterable[Value], symbols: Iterable[Expr]) -> list[int]:
    roots, degrees = list(roots), dict.fromkeys(symbols, AFFINE)

    def of(values: Sequence[object]) -> list[int]:
        return [degrees[value] if isinstance(value, Expr) else FREE for value in values]

    for expr in walk(roots):
        if expr in degrees:
            continue
        own = of(expr.args)
        linear_in = PRIMITIVES[expr.op].linear_in if expr.op in PRIMITIVES else ()
        if expr.op == "multiply":
            degrees[expr] = min(sum(own), OTHER)
        elif all(each == FREE for place, each in enumerate(own) if place not in linear_in):
            degrees[expr] = max(own, default=FREE)
        else:
            degrees[expr] = OTHER
    return of(roots)


def summands(
    total: Term, is_whole: Callable[[Term], bool] = lambda _: False
) -> Iterator[tuple[float, Term]]:
    """Constant factors and terms whose products add up to the total. A whole term is not split."""
    left = [(1.0, total)]
    while left:
        factor, term = left.pop()
        constants = [a for a in getattr(term, "args", ()) if isinstance(a, float)]
        if is_whole(term) or not isinstance(term, Expr):
            yield factor, term
        elif term.op in ("add", "subtract", "negative"):
            signs = {"add": (1, 1), "subtract": (1, -1), "negative": (-1,)}[term.op]
            left += reversed([(factor * s, a) for s, a in zip(signs, term.args, strict=True)])
        elif term.op == "multiply" and constants:
            left += [(factor * constants[0], a) for a in term.args if isinstance(a, Expr)]
        else:
            yield factor, term


@attrs.frozen(eq=False)
class _Exponential:
    """``factor * exp(exponent)``, the usual form of a scale or a rate."""

    factor: Term
    exponent: Term


def _as_exponential(value: Term, depth: int = DEEPEST_PRODUCT) -> _Exponential:
    if has_op(value, "exp"):
        return _Exponential(1.0, value.operand)
    if depth and has_op(value, "multiply", "divide", "sqrt"):
        first, *_ = parts = [_as_exponential(argument, depth - 1) for argument in value.args]
        if not all(equals(part.exponent, 0) for part in parts):
            factor = build(value.op, *(part.factor for part in parts))
            if value.op == "sqrt":
                return _Exponential(factor, 0.5 * first.exponent)
            combine = "add" if value.op == "multiply" else "subtract"
            return _Exponential(factor, build(combine, *(part.exponent for part in parts)))
    return _Exponential(value, 0.0)


def _log(value: Term) -> Term:
    form = _as_exponential(value)
    return build("log", form.factor) + form.exponent


def _reciprocal(value: Term) -> Term:
    form = _as_exponential(value)
    return build("divide", 1.0, form.factor) * build("coarse_exp", -form.exponent)


def _simplified(value: Expr) -> Term:
    """Without products with zero, and without a division by an exponential."""
    if vanishing := [expr for expr in walk([value]) if expr.op == "zero_times"]:
        (value,) = substitute([value], vanishing, [0.0] * len(vanishing))
    if not has_op(value, "divide"):
        return value
    form = _as_exponential(value)
    return form.factor * build("coarse_exp", form.exponent)


# The functions of `tracers.algebra`, by name.
SHORTCUTS: dict[str, Callable[[Expr], Term]] = {
    "log": _log,
    "reciprocal": _reciprocal,
    "simplified": _simplified,
    "log_gamma": lambda value: build("gammaln", value),
}


def on_paper(roots: Sequence[Value], symbols: Sequence[Expr]) -> list[Value]:
    """With ``log(a * exp(x))`` as ``log(a) + x``, and ``0 * exp(x)`` as 0, for these symbols."""

    def rebuild(op: str, *arguments: Value) -> Value:
        if op == "zero_times":
            return 0.0
        return _log(*arguments) if op == "log" else build(op, *arguments)

    with np.errstate(all="ignore"):
        return substitute(roots, symbols, symbols, rebuild)


def straightened(roots: Sequence[Value], symbols: Sequence[Expr], most: int) -> Sequence[Value]:
    """The roots as on paper, if that brings their degree down to ``most``; else as they are.

    They differ from NumPy's values only where those overflow, and a Gaussian with such moments is
    never evaluated there.
    """
    if not any(expr.op in ("log", "zero_times") for expr in walk(roots)):
        return roots
    simpler = on_paper(roots, symbols)
    return simpler if degree(simpler, symbols) <= most else roots


def without_zero_products(terms: Sequence[Term]) -> list[Term]:
    """Those of 0 with what is linear in the state. From a sparse matrix, they tie all states."""
    exprs = list(walk(terms))
    products = [expr for expr in exprs if expr.op == "zero_times"]
    states = [expr for expr in exprs if array_of(expr) in ("parents", "states")]
    pairs = zip(products, degrees_of(products, states), strict=True)
    products = [product for product, found in pairs if found == AFFINE]
    return substitute(terms, products, [0.0] * len(products)) if products else list(terms)


def _key(value: Term) -> Hashable:
    """Expressions compare by building another."""
    return id(value) if isinstance(value, Expr) else (value,)


def _without_sign(value: Term) -> tuple[Hashable, bool]:
    """A key that ``-(x / 2)`` and ``(-x) / 2`` share, and whether the value is its negative."""
    if has_op(value, "negative"):
        key, negated = _without_sign(value.operand)
        return key, not negated
    if has_op(value, "multiply", "divide"):
        signs = [has_op(arg, "negative") for arg in value.args]
        bare = [id(arg.operand) if has_op(arg, "negative") else _key(arg) for arg in value.args]
        return (value.op, *bare), sum(signs) % 2 == 1
    return _key(value), False


def share_exponentials(roots: list[Term]) -> list[Value]:
    """Let a density use the exponential that the model computes anyway, and not one of its own."""
    exprs = list(walk(roots))
    full = {_without_sign(expr.operand): expr for expr in exprs if expr.op == "exp"}
    coarse = {expr: _without_sign(expr.operand) for expr in exprs if expr.op == "coarse_exp"}
    shared = {expr: full[key] for expr, key in coarse.items() if key in full}
    return substitute(roots, shared, shared.values())
