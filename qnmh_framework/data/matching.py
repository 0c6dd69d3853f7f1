"""Which row of the inputs belongs to which observation."""

import numpy as np
import pandas as pd

from ..errors import warn
from .dates import like_dates, like_years, numbered_dates
from .timeline import Rows, Timeline, spell

ROUNDING = 0.05  # of the shortest step: decimal years come with three decimals or with sixteen
LONE_SLACK = 1e-3  # the same, for a lone label
BY_POSITION = "To pair the rows as they stand, pass inputs.to_numpy()."


def is_default(labels: pd.Index) -> bool:
    """Whether they are what pandas gives rows that have no labels."""
    return labels.dtype.kind in "iu" and np.array_equal(labels, np.arange(len(labels)))


def _numeric(labels: pd.Index) -> bool:
    return labels.dtype.kind in "iuf" and not labels.hasnans


def rows_by_label(wanted: pd.Index, given: pd.Index) -> Rows | None:
    """Where each wanted label stands among the given ones, if both are the same labels."""
    if wanted.dtype == given.dtype and wanted.equals(given):
        return np.arange(len(wanted))
    if not (wanted.is_unique and given.is_unique):
        return None
    if _numeric(wanted) and _numeric(given):
        ours, theirs = np.asarray(wanted), np.asarray(given)
        ascending = np.sort(ours)
        slack = ROUNDING * np.diff(ascending).min() if len(ours) > 1 else LONE_SLACK
        rows = np.argsort(theirs)[np.searchsorted(ascending, ours)]
        misses = np.maximum(ours, theirs[rows]) - np.minimum(ours, theirs[rows])
        return rows if (misses <= slack).all() else None
    places = {label: row for row, label in enumerate(given)}
    if not all(label in places for label in wanted):
        return None
    return np.array([places[label] for label in wanted])


def dates_like(dates: Timeline, labels: pd.Index | None) -> pd.Index | None:
    """The dates as numbers such as 2021 or 20210315, if that is how the labels give theirs."""
    if labels is None:
        return None
    if numbered := numbered_dates(labels):
        spelling = numbered.spelling
    elif like_years(labels) and labels.dtype.kind in "iu":
        spelling = "%Y"
    else:
        return None
    numbers = pd.DatetimeIndex(dates.times).strftime(spelling).astype(int)
    return numbers if numbers.is_unique else None


def pair_labels(of_y: pd.Index | None, of_inputs: pd.Index | None) -> Rows | None:
    """The row of the inputs for each row of y, or None if their labels do not tell."""
    if of_y is None or of_inputs is None:
        return None
    rows = rows_by_label(of_y, of_inputs)
    unlabelled = is_default(of_y) or is_default(of_inputs)
    if rows is not None:
        if unlabelled and (np.diff(rows) < 0).any():
            warn(
                "y and inputs have the same row numbers in different orders, and are matched by "
                f"them. {BY_POSITION}",
                UserWarning,
            )
        return rows
    if unlabelled or _numeric(of_y) != _numeric(of_inputs):
        return None
    pairs = zip(of_y, of_inputs, strict=True)
    differing = next(((ours, theirs) for ours, theirs in pairs if ours != theirs), None)
    if differing is None:
        return None
    ours, theirs = differing
    difference = f"inputs has other labels than y: {spell(theirs)} against {spell(ours)}."
    if set(of_y) & set(of_inputs) or (like_dates(of_y) and like_dates(of_inputs)):
        raise ValueError(f"{difference} Align them with inputs.reindex(y.index). {BY_POSITION}")
    warn(f"{difference} They share none, so their rows are paired as they stand.", UserWarning)
    return None


def by_instant(first: Timeline, second: Timeline) -> bool:
    """Whether to compare their instants, or else their local clocks. Whole days have no zone."""
    if first.calendar is not None:
        return first.calendar == second.calendar
    if first.utc_offsets is None or second.utc_offsets is None:
        return False
    return not all((each.times == each.times.astype("M8[D]")).all() for each in (first, second))


def require_same_dates(of_y: Timeline, of_inputs: Timeline) -> None:
    """Both are in time order."""
    if by_instant(of_y, of_inputs):
        differ = of_y.instants != of_inputs.instants
    else:
        differ = of_y.times != of_inputs.times
    if differ.any():
        row = int(np.argmax(differ))
        raise ValueError(
            f"inputs has other dates than y: {of_inputs.spell(row)} against {of_y.spell(row)}. "
            "Align them with inputs.reindex(y.index); dates as text need pd.to_datetime first."
        )
