"""Dates that are spelt as text.

One spelling must fit every label. A parser that takes them one by one, as pandas' "mixed" format
does, swaps day and month in some rows, and makes up the year or century that is left out.
"""

import contextlib
import datetime
import re

import attrs
import numpy as np
import pandas as pd

from .timeline import NO_TIME, Dates, Durations, Timeline, in_unit

MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
LIKE_A_DATE = re.compile(
    r"\d+[./-]\d+|\d{4}|\d+\W+[^\W\d]{3,}\W+\d+"
    rf"|^\d*({'|'.join(f'{name}|{name[:3]}' for name in MONTHS)})\W*\d+(\W+\d+)?$",
    re.IGNORECASE,
)
ISO_DAY = re.compile(r"\d{4}-?\d\d-?\d\d")
ISO_OFFSET = re.compile(r"[T ]\d[^Z+-]*([Z+-].*)")
DECIMAL = re.compile(r"\d+\.\d+")
CLOCK = re.compile(
    r"""(?<![\d:]) (?P<hour>[01]?\d|2[0-4]) (?= :\d\d | \s*[ap]\.?m\b )
    (:(?P<minute>[0-5]\d))? (:(?P<second>[0-5]\d(\.\d+)?))? (\s*(?P<half>[ap])\.?m\b\.?)?
    (\s* (?!sat|sept|oct|at\b) (?P<zone>z|utc|[a-z]{2,3}t) \b)?
    (\s* (?P<sign>[+-]) (?P<ahead>\d\d?(:?\d\d){0,2}) (?![\d/.:-]))?""",
    re.VERBOSE,
)
FILLER = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*|st|nd|rd|th|of|at|t")

# Spellings of a day's fields, for strptime. In them "M03" is a month that cannot be a day.
CLEAR = (
    *("%Y %m %d", "%d M%m %Y", "M%m %d %Y", "%Y M%m %d"),
    *("%Y %m", "%m %Y", "%Y M%m", "M%m %Y", "%G W%V %u"),
)
FULL_YEARS = CLEAR, ("%d %m %Y",), ("%m %d %Y",)
SHORT_YEARS = ("%d M%m %y", "M%m %d %y"), ("%d %m %y", "%d %m %Y"), ("%m %d %y", "%m %d %Y")
SHORT_YEAR_FIRST = "%y %m %d", "%y M%m %d"
BARE_NUMBERS = ("%Y",), ("%Y%m",)
LATEST_SHORT_YEAR = 2049  # as in spreadsheets, a series that ends in '50 ends in 1950
MOST_OFFSETS = 3  # summer, winter and a change of law; more may be spans, as in 10:00-11:00
REMEDY = (
    "Convert the labels with pd.to_datetime(index, format=...), or pass .to_numpy() if the rows "
    "are oldest first."
)


@attrs.frozen
class _Label:
    """One label, taken apart into its day and its time of day."""

    day: str  # its fields, with single spaces between them
    seconds: float = 0.0  # since midnight
    utc_offset: int | None = None  # in seconds
    zone: str | None = None  # an abbreviation, which several zones may share
    half_known: bool = True  # whether it is before or after noon


@attrs.frozen(eq=False)
class _Reading:
    """The day of each label."""

    days: Dates
    doubt: str | None  # why the reading may be wrong


def _day_fields(text: str) -> str:
    text = re.sub(r"(?<!\d)(\d{4})(\d\d)(\d\d)(?!\d)", r"\1 \2 \3", text)
    text = re.sub(r"(?<!\d)([1-4])q(?=\W*\d{4})", r"q\1 ", text)
    fields = []
    for field in re.findall(r"(?<![a-z])[qmw]\d\d?(?!\d)|\d+|[^\W\d_]+", text):
        months = [k for k, name in enumerate(MONTHS, 1) if field[2:] and name.startswith(field)]
        if months:
            fields.append(f"M{months[0]}")
        elif re.fullmatch(r"q[1-4]", field):
            fields.append(f"M{3 * int(field[1]) - 2}")
        elif not FILLER.fullmatch(field):
            fields.append(field.upper())
    if fields and re.fullmatch(r"W\d+", fields[-1]):
        fields.append("1")  # a week starts on its Monday
    return " ".join(fields)


def _utc_offset(clock: re.Match[str]) -> int | None:
    if not clock["sign"]:
        return 0 if clock["zone"] in ("z", "utc", "gmt") else None
    digits = clock["ahead"].replace(":", "")
    digits = ("0" * (len(digits) % 2) + digits).ljust(6, "0")
    seconds = 3600 * int(digits[:2]) + 60 * int(digits[2:4]) + int(digits[4:])
    return -seconds if clock["sign"] == "-" else seconds


def _take_apart(texts: list[str]) -> list[_Label]:
    labels, days = [], dict[str, str]()
    for text in map(str.lower, texts):
        clock = CLOCK.search(text)
        rest = f"{text[: clock.start()]} {text[clock.end() :]}" if clock else text
        if rest not in days:
            days[rest] = _day_fields(rest)
        if clock is None:
            labels.append(_Label(days[rest]))
            continue
        hour = int(clock["hour"])
        half_known = bool(clock["half"]) or not 1 <= hour <= 12
        if clock["half"]:
            hour = hour % 12 + (12 if clock["half"] == "p" else 0)
        seconds = 3600 * hour + 60 * int(clock["minute"] or 0) + float(clock["second"] or 0)
        labels.append(_Label(days[rest], seconds, _utc_offset(clock), clock["zone"], half_known))
    return labels


def _read_day(day: str, spellings: tuple[str, ...]) -> datetime.datetime | None:
    for spelling in spellings:
        if spelling.count(" ") == day.count(" "):
            with contextlib.suppress(ValueError):
                return datetime.datetime.strptime(day, spelling)
    return None


def _with_centuries(days: Dates) -> Dates:
    """Put each two-digit year in the century that is nearest to the row before."""
    months = days.astype("M8[M]")
    read = days.astype("M8[Y]").astype(int) + 1970
    years = np.unwrap(read % 100, period=100)
    years += (LATEST_SHORT_YEAR - years.max()) // 100 * 100
    return (months + 12 * (years - read)).astype(days.dtype) + (days - months)


def _read_days(labels: list[_Label], spellings: tuple[str, ...]) -> Dates:
    """NaT where no spelling fits."""
    rows, distinct = pd.factorize(np.array([label.day for label in labels], dtype=object))
    days = np.array([_read_day(day, spellings) for day in distinct], "M8[us]")[rows]
    return _with_centuries(days) if "%y" in spellings[0] and not np.isnat(days).any() else days


def _choose_days(labels: list[_Label], texts: list[str], name: str) -> _Reading:
    """The one reading that fits all the labels, and what is doubtful about it."""
    tried = []
    for candidates, doubt in (
        (FULL_YEARS, None),
        (SHORT_YEARS, "the place and century of the year are ambiguous"),
        (BARE_NUMBERS, "a bare number need not be a date"),
    ):
        readings = [_read_days(labels, spellings) for spellings in candidates]
        whole = [days for days in readings if not np.isnat(days).any()]
        if any(not np.array_equal(whole[0], days) for days in whole[1:]):
            raise ValueError(
                f"The dates of {name} are ambiguous: in {texts[0]!r} either the day or the month "
                f"may come first. Pass parse_dates and dayfirst to read_csv. Otherwise: {REMEDY}"
            )
        if whole:
            return _Reading(whole[0], doubt)
        tried += readings
    row = int(np.argmax(min((np.isnat(days) for days in tried), key=np.sum)))
    raise ValueError(
        f"{name} has the label {texts[row]!r} in row {row}, which cannot be read as a date. "
        f"Drop the row if it is blank, a title or a footnote. Otherwise: {REMEDY}"
    )


def _utc_offsets(labels: list[_Label], texts: list[str], name: str) -> Durations | None:
    offsets = [label.utc_offset for label in labels]
    if None not in offsets:
        return np.array(offsets, "m8[s]")
    if set(offsets) == {None}:
        return None
    for row, label in enumerate(labels):
        if label.utc_offset is None and label.zone is None:
            raise ValueError(
                f"{name} has the label {texts[row]!r} in row {row}, which has no offset from UTC, "
                "though other labels do. Give all of them one, or none."
            )
    return None


def _doubt_about_clocks(labels: list[_Label]) -> str | None:
    offsets = {label.utc_offset for label in labels}
    if None in offsets and len({label.zone for label in labels}) > 1:
        return "the abbreviation of a time zone is ambiguous"
    if len(offsets) > MOST_OFFSETS:
        return "the offset from UTC may be something else"
    if len({label.seconds for label in labels}) > 1 and not any(x.half_known for x in labels):
        return "the hour is ambiguous without AM or PM"
    return None


def _direction(dates: Dates) -> int:
    """1 if they never fall, -1 if they never rise, else 0."""
    steps = np.diff(dates)
    return 1 if (steps >= NO_TIME).all() else -1 if (steps <= NO_TIME).all() else 0


def _read_short_months(labels: list[_Label]) -> Dates | None:
    """In "Mar-21" the number may be a day. It is a year if it moves on in step with the months."""
    days = _read_days(labels, ("M%m %y",))
    if np.isnat(days).any() or len(np.unique(days.astype("M8[Y]"))) < 2:
        return None
    steps = np.diff(days.astype("M8[M]").astype(int))
    return days if len(steps) > 1 and np.ptp(steps) == 0 and abs(steps[0]) < 12 else None


def _in_pandas_unit(dates: Dates) -> Dates:
    return in_unit(dates, pd.to_datetime(["2000-01-01"]).dtype)


def _read_iso(texts: list[str]) -> Timeline | None:
    """The usual case, quickly: ISO 8601, with one offset from UTC or none."""
    if not all(map(ISO_DAY.match, texts)):
        return None
    # pandas 2 would warn of several offsets, and make one up where it is left out.
    if len({found and found[1] for found in map(ISO_OFFSET.search, texts)}) > 1:
        return None
    with contextlib.suppress(ValueError):
        return Timeline.of(pd.to_datetime(texts, format="ISO8601"))
    return None


def read_text(texts: list[str], name: str) -> Timeline | None:
    """The dates, row by row. None if they have no year, which leaves their order unknown.

    A doubtful reading is believed only if the rows bear it out, by running oldest or newest first.
    """
    if (timeline := _read_iso(texts)) is not None:
        return timeline
    labels = _take_apart(texts)
    if not any(re.search(r"\d{4}| .* ", label.day) for label in labels):
        months = _read_short_months(labels)
        return None if months is None else Timeline(_in_pandas_unit(months))
    reading = _choose_days(labels, texts, name)
    days, doubt = reading.days, reading.doubt
    clocks = np.round([1e6 * label.seconds for label in labels]).astype("m8[us]")
    timeline = Timeline(_in_pandas_unit(days + clocks), _utc_offsets(labels, texts, name))
    direction = _direction(timeline.instants)
    if doubt and direction < 0:  # with the year first, they may be oldest first after all
        rival = _read_days(labels, SHORT_YEAR_FIRST) + clocks
        direction = 0 if _direction(rival) > 0 else direction
    if all(map(DECIMAL.fullmatch, texts)):
        doubt = "the decimals may be a month or a fraction of the year"
    doubt = doubt or _doubt_about_clocks(labels)
    if doubt and not direction:
        raise ValueError(
            f"The order of the rows of {name} cannot be told: in {texts[0]!r} {doubt}. {REMEDY}"
        )
    return timeline
