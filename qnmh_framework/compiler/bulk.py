"""Storing the constant entries of a large array from tables, in place of a line for each.

The matrices of a model with many states are mostly numbers, or a choice between two numbers on one
condition, such as whether this is the first time. Numba's time grows with the lines.
"""

from collections import Counter
from collections.abc import Sequence

import attrs
import numpy as np

from ..aliases import Value
from .graph import Expr, equals, has_op
from .primitives import Entries

FEWEST_IN_BULK = 256  # entries of an array; a smaller one is quick to compile, and to run unrolled


def _is_choice_of_numbers(value: Value) -> bool:
    return has_op(value, "where") and not any(isinstance(arg, Expr) for arg in value.args[1:])


@attrs.frozen(eq=False)
class Bulk:
    """An array that is zero, but for ``where(test, if_true, if_false)`` at some ``places``."""

    size: int
    test: Value
    places: Entries
    if_true: Entries
    if_false: Entries

    @property
    def tables(self) -> tuple[Entries, ...]:
        return (self.places, self.if_true, self.if_false) if len(self.places.values) else ()


def split(values: Sequence[Value]) -> tuple[Bulk | None, dict[int, Value]]:
    """What can be stored in bulk, and the other entries by their places."""
    if len(values) < FEWEST_IN_BULK:
        return None, dict(enumerate(values))
    tests = Counter(id(value.args[0]) for value in values if _is_choice_of_numbers(value))
    commonest = max(tests, key=tests.__getitem__, default=None)  # by id, as `==` builds a graph
    test, rows, rest = 1.0, [], {}
    for place, value in enumerate(values):
        if _is_choice_of_numbers(value) and id(value.args[0]) == commonest:
            test, *numbers = value.args
            rows.append((place, *numbers))
        elif isinstance(value, Expr):
            rest[place] = value
        elif not equals(value, 0):
            rows.append((place, value, value))
    return Bulk(len(values), test, *map(Entries.of, np.reshape(rows, (-1, 3)).T)), rest
