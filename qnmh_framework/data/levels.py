"""Which level of a panel's index is the time, and whether its units are what they seem."""

import enum
import re
import unicodedata

import numpy as np
import pandas as pd

from ..errors import warn
from .dates import numbered_dates, plain_labels, read_dates
from .units import UNIT


class Role(enum.Enum):
    """What the name of a level says that it holds."""

    TIME = enum.auto()
    UNIT = enum.auto()
    EITHER = enum.auto()  # such as a trial: a unit if it comes first, and else a time


WORDS = {
    Role.TIME: """time t date datetime timestamp ts dt ds period wave step timestep timepoint year
        yr fyear fy decade quarter qtr month yearmonth ym week wk day doy hour hr minute second""",
    Role.UNIT: """unit entity series group firm company ticker symbol stock asset fund bank country
        nation state region county city district site station plot patient subject participant
        person individual household customer user store shop product item school hospital centre
        center animal sensor device machine batch cohort""",
    Role.EITHER: """age lag horizon season trial session visit round cycle epoch iteration sample
        observation obs measurement occasion row index position frame tick depth distance""",
}
ROLES = {word: role for role, words in WORDS.items() for word in words.split()}
PREPOSITION = re.compile(r" (?:of|in|at|on|per|since|from|after) ")
RECENT_YEARS = range(1900, 2101)
FEWEST_YEARS = 3
STATE_THE_ORDER = (
    'Name the levels "unit" and "time", with rename_axis, to say which is which in either order.'
)


def _named_role(name: object) -> Role | None:
    """By the last word that tells: a "patient_day" is a time, and "days_in_hospital" is too."""
    words = " ".join(re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name or ""))).lower()
    head = PREPOSITION.split(words)[0].split()
    roles = [ROLES.get(word) or ROLES.get(word.removesuffix("s")) for word in head]
    return next(filter(None, reversed(roles)), Role.UNIT if "id" in head else None)


def _are_dates(labels: pd.Index) -> bool:
    if labels.inferred_type == "string" and not labels.str.contains(r"\d{4}\W|\W\d{4}|\dQ").all():
        return False  # codes such as "1001" or "1-2-3"
    try:
        return read_dates(labels, "") is not None
    except ValueError:
        return False


def _could_be_times(labels: pd.Index) -> bool:
    return labels.dtype.kind in "iuf" or _are_dates(labels)


def _like_calendar(first: pd.Index, second: pd.Index) -> bool:
    """Whether the first numbers look like years or dates, and the second ones less like times."""
    if first.dtype.kind not in "iuf" or len(first) < FEWEST_YEARS:
        return False
    if len(second) > len(first) and second.min() == 0:  # pandas' own row numbers
        return False
    years, others = (each.isin(RECENT_YEARS).all() for each in (first, second))
    evenly = years and np.ptp(np.diff(np.sort(first))) == 0
    return bool(evenly or numbered_dates(first)) and not (others or numbered_dates(second))


def is_time_first(index: pd.MultiIndex, name: str) -> bool:
    """(unit, time) is the rule. Names or dates overturn it, and a doubt brings a warning."""
    if index.names[0] == "time" or index.names[1] == UNIT:
        return True
    if index.names[0] == UNIT or index.names[1] == "time":
        return False
    first, second = (plain_labels(index.unique(level).dropna()) for level in (0, 1))
    leading, following = map(_named_role, index.names)
    if leading is Role.UNIT or following in (Role.TIME, Role.EITHER) or first.empty:
        return False
    fractional = second.dtype.kind == "f" and (second % 1 != 0).any()
    if not _could_be_times(first) or fractional or _are_dates(second):
        return False
    timed = leading is Role.TIME or (leading is None and _are_dates(first))
    numbered = second.dtype.kind in "iuf"
    stamped = isinstance(first, pd.DatetimeIndex | pd.PeriodIndex)
    if timed and (following is Role.UNIT or stamped or not numbered):
        return True
    swapped = timed and index.names[1] is not None
    hinted = leading is None and numbered and (following or _like_calendar(first, second))
    if timed or hinted:
        units, times = (second, first) if swapped else (first, second)
        warn(
            f"The index of {name} could be (unit, time) or (time, unit). It is read as "
            f"{len(units)} units, such as {units[0]}, at {len(times)} times, such as {times[0]}. "
            f"{STATE_THE_ORDER}",
            UserWarning,
        )
    return swapped


def _as_it_looks(label: object) -> str:
    text = unicodedata.normalize("NFC", str(label))
    return " ".join("".join(c for c in text if unicodedata.category(c) != "Cf").split())


def warn_of_lookalikes(labels: pd.Index, name: str) -> None:
    """Of distinct units whose labels differ only in what a printed table does not show."""
    if labels.dtype.kind in "biufmM":
        return
    seen: dict[str, object] = {}
    for label in labels:
        if (other := seen.setdefault(_as_it_looks(label), label)) is not label:
            warn(
                f"{name} has the units {other!a} and {label!a}, which look the same but are read "
                "as different units. If they are one, give them one label; for stray spaces, "
                "rename(index=str.strip, level=...) does that.",
                UserWarning,
            )
            return
