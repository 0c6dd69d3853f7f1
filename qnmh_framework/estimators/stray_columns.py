"""Columns that a file brought along: an index that was saved with it, or one after a last comma."""

import re
from collections.abc import Hashable

from ..data.table import Table
from ..errors import warn

NO_HEADING = re.compile(r"Unnamed: \d+|")  # as pandas, and as polars and Arrow, name such a column
MOST_LISTED = 12


def _unnamed(table: Table) -> list[Hashable]:
    return [name for name in table.columns if NO_HEADING.fullmatch(str(name))]


def _listed(names: list[Hashable]) -> str:
    return ", ".join(map(repr, names[:MOST_LISTED])) + ", ..." * (len(names) > MOST_LISTED)


def _how_to_drop(table: Table) -> str:
    wanted = [name for name in table.columns if name not in _unnamed(table)]
    return f"{table.name}[[{_listed(wanted)}]]"


def misfit(observed: Table, error: Exception) -> str:
    """For a model whose observation has another shape. The data are as likely to be at fault."""
    if (count := len(observed.columns)) == 1:
        return str(error)
    columns = f"{observed.name} has {count} columns ({_listed(observed.columns)})"
    if unnamed := _unnamed(observed):
        return (
            f"{columns}, which the model does not describe. {_listed(unnamed)} had no heading, as "
            f"with an index that was saved, or a comma at each line's end. Pass "
            f"{_how_to_drop(observed)}."
        )
    return (
        f"{columns}, and each is read as a series. Leave out any that holds times or inputs. If "
        f"all belong, it is the model that has to change: {error}"
    )


def warn_of_unnamed(table: Table) -> None:
    """A model reads its inputs by position, so a stray first column would stand in for another."""
    if len(table.columns) > len(unnamed := _unnamed(table)) > 0:
        warn(
            f"In {table.name}, the column {_listed(unnamed)} had no heading, as with an index that "
            f"was saved, and is read like any other. Unless it belongs, pass {_how_to_drop(table)}."
        )
