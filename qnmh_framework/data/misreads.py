"""The traces that a file leaves in a table of numbers when ``read_csv`` has misread it."""

import re
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from ..aliases import Array
from .remedies import SEPARATOR, SEPARATOR_REMEDY, SURELY_A_DATE, is_written_number

UNNAMED = re.compile(r"Unnamed: \d+")  # as pandas calls a column without a heading


def _is_number(label: object) -> bool:
    return isinstance(label, str) and is_written_number(label)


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
        if UNNAMED.fullmatch(column) and (np.isnan(own).all() or (np.diff(own) == 1).all()):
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
