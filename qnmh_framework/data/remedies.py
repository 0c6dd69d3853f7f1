"""What to do about cells that are not numbers.

One cell seldom tells: 1,234 may be either of two numbers, and "B" a gap or a class. So a remedy
is chosen in the light of the other cells, and names each reading that they leave open.
"""

import datetime
import functools
import re
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from ..aliases import Array, Flags
from .spellings import MONTHS

DURATIONS = datetime.timedelta | np.timedelta64
DURATION_REMEDY = "divide durations by the model's unit of time, such as np.timedelta64(1, 'D')"
SEPARATOR_REMEDY = "pass the file's separator to read_csv, such as sep=';'"
TITLE_REMEDY = (
    "if its row is a title or a footnote, pass skiprows=... or skipfooter=... to read_csv"
)
CATEGORY_REMEDY = (
    "if the column holds categories, number them with .map({category: number}), by the same "
    "numbers in every call"
)
GAP_MARKER = re.compile(
    r"[\W_]*|#.*|n\W?[adc]\W?|nan|nil|none|null|miss(ing)?|no data|not available", re.IGNORECASE
)
SURELY_A_DATE = re.compile(
    r"\d+([./-])\d+\1\d+|\d{4}[-/ ]?[-/qmw]\d|\d[-/]\d{4}"
    rf"|(?<![a-z])({'|'.join(name[:3] for name in MONTHS)})[a-z]*\W*\d",
    re.IGNORECASE,
)
SEPARATOR = re.compile(r"[;\t|]")
MOST_FAULTS_LISTED = 3


@attrs.frozen
class NumberStyle:
    """A way to write numbers, in the terms of ``read_csv``."""

    thousands: str
    decimal: str

    @functools.cached_property
    def _pattern(self) -> re.Pattern[str]:
        mark, point = re.escape(self.thousands), re.escape(self.decimal)
        grouped = rf"|[1-9]\d{{0,2}}({mark}\d{{2,3}})*{mark}\d{{3}}" if mark else ""
        return re.compile(rf"[-+]?((\d+{grouped})({point}\d*)?|{point}\d+)([eE][-+]?\d+)?")

    def read(self, text: str) -> float | None:
        """None if the text is no number in this style."""
        if not self._pattern.fullmatch(text := text.strip()):
            return None
        return float(text.replace(self.thousands, "").replace(self.decimal, "."))

    def __str__(self) -> str:
        options = []
        if self.thousands:
            options.append(f'thousands="{self.thousands.encode("unicode_escape").decode()}"')
        if self.decimal != ".":
            options.append(f'decimal="{self.decimal}"')
        if not self.thousands.isascii():  # the default engine would ignore the mark
            options.append('engine="python"')
        if self.thousands == ".":  # or else 03.02.2021 becomes the number 3022021
            options.append("dtype={date_column: str}")
        return " and ".join(options)


STYLES = (  # of those that agree on a number, the simplest comes first
    *(NumberStyle("", ","), NumberStyle(",", "."), NumberStyle(".", ",")),
    *(NumberStyle(mark, point) for mark in " '\u2019\xa0\u202f" for point in ".,"),
)


def is_written_number(text: str) -> bool:
    """Whether it is a number in any usual style."""
    return any(style.read(text) is not None for style in STYLES)


def _style_remedy(texts: list[str], cell: str) -> str:
    """``texts`` are all the table's written numbers, since an option holds for a whole file."""
    misfits = {
        style: [text for text in texts if style.read(text) is None]
        for style in STYLES
        if style.read(cell) is not None
    }
    fewest = min(misfits.values(), key=len)
    readings: dict[float | None, NumberStyle] = {}
    for style, others in misfits.items():
        if len(others) == len(fewest):
            readings.setdefault(style.read(cell), style)
    remedy = ", or ".join(
        f"pass {style} to read_csv" + (f" if it is {number:.15g}" if len(readings) > 1 else "")
        for number, style in readings.items()
    )
    return remedy + (f", once {fewest[0]!r} is written in that way too" if fewest else "")


def _word_remedies(cell: str, row: int, words: list[str], numbers: Flags) -> Iterator[str]:
    """``words`` are all the column's cells of this kind, and ``numbers`` flags its other rows."""
    markers = [word for word in words if GAP_MARKER.fullmatch(word.strip())]
    names, mixed = set(words) - set(markers), numbers.any()
    if mixed and not (numbers[:row].any() and numbers[row:].any()):
        yield TITLE_REMEDY
    has_digits = re.search(r"\d", cell) and cell not in markers
    # Several different words, or words without numbers, are classes that na_values would erase.
    if cell in markers:
        gap = mixed or len(words) == 1
    else:
        gap = mixed and len(names) == 1 and not has_digits
    if gap:
        listed = markers if cell in markers and len(markers) > 1 else cell
        yield f"if it marks a missing value, pass na_values={listed!r} to read_csv"
    if has_digits:
        yield "if it stands for a number, convert the column, as converters=... in read_csv can"
    if cell not in markers and (not has_digits or cell.strip()[0].isalpha()):
        yield CATEGORY_REMEDY + ("" if mixed else "; if it holds labels, make it the index")


def _plain_remedy(cell: object) -> str | None:
    """For a cell that speaks for itself."""
    if isinstance(cell, DURATIONS):
        return DURATION_REMEDY
    if isinstance(cell, str) and SEPARATOR.search(cell.strip()):
        return SEPARATOR_REMEDY
    if SURELY_A_DATE.search(str(cell)):
        return (
            "if these are the dates, make them the index, with set_index or by passing "
            "index_col=... to read_csv"
        )
    return None if isinstance(cell, str) else "convert the column to numbers"


def _column_faults(
    cells: NDArray[Any], values: Array, bad: Flags, written: list[str]
) -> Iterator[tuple[int, str]]:
    """The first row of each kind of fault, with its remedy."""
    plain, words, styled = dict[str, int](), dict[str, int](), np.zeros(len(cells), bool)
    for row in np.flatnonzero(bad).tolist():
        cell = cells[row]
        if isinstance(cell, str) and is_written_number(cell):
            styled[row] = True
        elif remedy := _plain_remedy(cell):
            plain.setdefault(remedy, row)
        else:
            words.setdefault(cell, row)
    yield from ((row, remedy) for remedy, row in plain.items())
    for row in np.flatnonzero(styled)[:1].tolist():
        yield row, _style_remedy(written, cells[row])
    numbers = styled | ~np.isnan(values)
    first_of_kind = {bool(GAP_MARKER.fullmatch(word.strip())): word for word in reversed(words)}
    for word in first_of_kind.values():
        remedy = "; ".join(_word_remedies(word, words[word], list(words), numbers))
        yield words[word], remedy or CATEGORY_REMEDY


def describe_faults(cells: NDArray[Any], values: Array, bad: Flags) -> str:
    """All are (row, column). ``values`` has the cells that are numbers, and NaN for the rest."""
    texts = dict.fromkeys(cell for cell in cells.ravel() if isinstance(cell, str))
    written = list(filter(is_written_number, texts))
    found = sorted(
        (row, column, remedy)
        for column, own in enumerate(cells.T)
        for row, remedy in _column_faults(own, values[:, column], bad[:, column], written)
    )
    faults = dict[str, str]()
    for row, column, remedy in found:
        # Different words across a row are headings or units, which na_values would make a step.
        across = set(map(str, cells[row]))
        headings = bad[row].all() and len(across) > 1 and across.isdisjoint(written)
        if headings and remedy.startswith(TITLE_REMEDY):
            remedy = TITLE_REMEDY
        faults.setdefault(remedy, f"{cells[row, column]!r} in row {row}: {remedy}")
    return ". Also ".join(list(faults.values())[:MOST_FAULTS_LISTED])
