"""The traces that a file leaves in a table of numbers when ``read_csv`` has misread it."""

import re
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from ..aliases import Array
from .remedies import SEPARATOR, SEPARATOR_REMEDY, SURELY_A_DATE, is_written_number

UNNAMED = re.compile(r"Unnamed: \d+")  # as pandas calls a column without a heading
MOST_LISTED = 12  # columns, in a message


def _is_number(label: object) -> bool:
    return isinstance(label, str) and is_written_number(label)


def _numbers_rows(column: Array) -> bool:
    """As an index that was saved does, also after rows were dropped or sorted."""
    return bool((column == column.round()).all() and len(np.unique(column)) == len(column))


def signs_of_misreading(values: Array, columns: list[Hashable], labels: pd.Index) -> Iterator[str]:
    """Each is the end of a sentence about the table, and a remedy."""
    first, last = labels[0], labels[-1]
    for column, own in zip(columns, values.T, strict=True):
        if not isinstance(column, str):
            continue
        if SEPARATOR.search(column) and SEPARATOR.search(str(first)):
            yield (
                f"has the column {column!r} and the label {first!r}, as if its rows were split at "
                f'their decimal commas. If so, {SEPARATOR_REMEDY}, and decimal=",".'
            )
        if UNNAMED.fullmatch(column) and (np.isnan(own).all() or _numbers_rows(own)):
            yield (
                f"has the column {column!r}, which is empty or numbers the rows, and is read as "
                f"data. If it is none, call drop(columns={column!r})."
            )
    heading = labels.name if isinstance(labels.name, str) else ""
    like_a_label = _is_number(heading) or SURELY_A_DATE.match(heading)
    if like_a_label and all(map(_is_number, columns)):
        yield (
            f"has the headings {[heading, *columns]}, which look like its first row. If they are, "
            "pass header=None to read_csv."
        )
    worded = isinstance(last, str) and last[:1].isalpha()
    if worded and len(labels) > 2 and all(map(_is_number, labels[:-1])):
        yield (
            f"has numbers for labels, but {last!r} for its last row, which is read as data. If it "
            "is a total, pass skipfooter=1 to read_csv."
        )


def _listed(names: list[Hashable]) -> str:
    return ", ".join(map(repr, names[:MOST_LISTED])) + ", ..." * (len(names) > MOST_LISTED)


def explain_misfit(columns: list[Hashable], error: Exception) -> str:
    """For a model whose observation has another shape. A stray column is as likely a cause."""
    if len(columns) == 1:
        return str(error)
    found = f"y has {len(columns)} columns ({_listed(columns)})"
    if unnamed := [name for name in columns if name == "" or UNNAMED.fullmatch(str(name))]:
        wanted = [name for name in columns if name not in unnamed]
        return (
            f"{found}, which the model does not describe. {_listed(unnamed)} had no heading, as "
            "with an index that was saved, or a comma at each line's end. "
            f"Pass y[[{_listed(wanted)}]]."
        )
    return (
        f"{found}, and each is read as a series. Leave out any that holds times or inputs. If "
        f"all belong, it is the model that has to change: {error}"
    )
