"""Tables whose rows carry a unit and a time, in an index or in two columns."""

from typing import Any

import pandas as pd

from .containers import as_narwhals, plain_container
from .units import UNIT

LABELS = [UNIT, "time"]


def _names_a_panel(names: list[Any]) -> bool:
    return len(names) > len(LABELS) and all(names.count(label) == 1 for label in LABELS)


def split_labels(data: Any, *, in_columns: bool) -> tuple[pd.MultiIndex, Any] | None:
    """The rows' labels, and the table without them. None if it is no panel.

    ``in_columns`` lets the columns ``unit`` and ``time`` label the rows, as polars has no index.
    """
    data = plain_container(data)
    if isinstance(data, pd.DataFrame) and in_columns and data.index.nlevels == 1:
        table = data.reset_index(allow_duplicates=True) if data.index.name in LABELS else data
        data = table.set_index(LABELS) if _names_a_panel(list(table.columns)) else data
    if isinstance(data, pd.Series | pd.DataFrame):
        return (data.index, data.reset_index(drop=True)) if data.index.nlevels > 1 else None
    frame: Any = as_narwhals(data) if in_columns else None
    if not _names_a_panel(getattr(frame, "columns", [])):
        return None
    levels = [pd.Index(frame[label].to_list(), name=label) for label in LABELS]
    return pd.MultiIndex.from_arrays(levels), frame.drop(LABELS).to_native()
