"""Where NumPy would raise or wrap around, compiled code must not carry on with a guess.

An index out of range and an integer too large for a float are both NaN in a graph. A comparison
would swallow that NaN, so it is passed on to the results, or found before anything runs.
"""

import functools
import operator
from collections.abc import Sequence

import numpy as np

from ..aliases import Array, Value
from .graph import Expr, Term, array_of, dependents, values_of, walk, where
from .primitives import PRIMITIVES, names_where
from .scalars import LARGEST_EXACT
from .tracers.refusals import UntraceableError

CHECKS = names_where(lambda primitive: primitive.is_check)
ROWS_AT_ONCE = 100_000  # bounds the memory, which is a column for each expression


def _checks(roots: Sequence[Term], *, of_rows: bool) -> list[Expr]:
    """The checks that depend on the row alone, or the others."""
    found = [expr for expr in walk(roots) if expr.op in CHECKS]
    others = dependents(found, lambda e: e.op not in PRIMITIVES and array_of(e) != "row")
    return [check for check in found if (check not in others) == of_rows]


def _fails(check: Expr) -> Value:
    if check.op == "position":
        return np.isnan(check)
    return np.isnan(check) & ~np.isnan(check.operand)  # an invalid draw may go unused


def guarded(results: tuple[Value, ...]) -> tuple[Value, ...]:
    """The results, all NaN if a check fails that depends on the state or the parameters."""
    failed = functools.reduce(operator.or_, map(_fails, _checks(results, of_rows=False)), False)
    return results if failed is False else tuple(where(failed, np.nan, each) for each in results)


def require_valid_rows(roots: Sequence[Term], row: Sequence[Expr], time: Expr, rows: Array) -> None:
    """Refuse if a check that depends on the row alone fails at some time."""
    checks = _checks(roots, of_rows=True)
    for start in range(0, len(rows) if checks else 0, ROWS_AT_ONCE):
        columns = rows[start : start + ROWS_AT_ONCE].T
        values = values_of(checks, dict(zip(row, columns, strict=True)))
        for check in checks:
            if not (valid := abs(values[check]) <= LARGEST_EXACT).all():
                k = int(np.argmin(valid))
                offending = values[check.operand]
                what = "an index is" if check.op == "position" else "an integer is"
                raise UntraceableError(
                    f"at time {values[time][k]:.0f} {what} {offending[k]:g}, which is out of "
                    "range; give a table an entry for every time, and use floats for large numbers"
                )
