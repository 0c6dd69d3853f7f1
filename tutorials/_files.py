"""Reading one column of a CSV file, as vendors and spreadsheets save them.

The library takes data in memory. This is for the tutorials that accept a path.
"""

import codecs
import csv
import io
import re
from collections import Counter
from pathlib import Path

import pandas as pd

MISSING = {"", ".", "-", "na", "n/a", "#n/a", "nan", "null", "none"}
DATE = re.compile(
    r"\d{4}[-/.]\d\d?\b.*|\d\d?[-/.]\d\d?[-/.]\d{2,4}.*|(?=.*[^\W\d]{3}).*\d.*\b\d\d(\d\d)?\b.*"
)
DATE_NAME = re.compile(r"date|datum|time|day|month", re.IGNORECASE)
STYLES = {  # what a number looks like with a decimal point, and with a decimal comma
    (",", "."): re.compile(r"[-+]?([1-9]\d{0,2}(,\d{3})+|\d*)(\.\d*)?(e[-+]?\d+)?", re.IGNORECASE),
    (".", ","): re.compile(r"[-+]?([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d*)?(e[-+]?\d+)?", re.IGNORECASE),
}


def _decode(raw):
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    if b"\0" in raw:
        raise ValueError("it is not text, or its encoding is not marked. Save it as CSV in UTF-8.")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("latin-1")  # digits and separators are the same in every code page


def _bare(cell):
    return re.sub(r"[\s'$€£]", "", cell.replace("\N{MINUS SIGN}", "-"))


def _is_number(cell):
    return bool(re.search(r"\d", cell)) and any(s.fullmatch(_bare(cell)) for s in STYLES.values())


def _is_date(cell):
    return not _is_number(cell) and len(cell) < 40 and bool(DATE.fullmatch(cell))


def _split(text):
    """Return (line number, cells) for each line, by the separator that most lines have."""
    lines = text.splitlines()
    separator = next((s for s in "\t;|" if 2 * sum(s in line for line in lines) > len(lines)), ",")
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    return [
        (reader.line_num, [cell.strip() for cell in row]) for row in reader if "".join(row).strip()
    ]


def _table(rows):
    """Return the column names, the rows of data, and the position of their dates."""
    places = Counter(k for _, cells in rows for k, cell in enumerate(cells) if _is_date(cell))
    dates = next((k for k, count in places.most_common(1) if 2 * count > len(rows)), None)

    def is_data(cells):
        if dates is None:
            return _is_number(cells[0]) or 2 * sum(map(_is_number, cells)) >= len(cells)
        values = (cell for cell in cells if _is_number(cell) or cell.lower() in MISSING - {""})
        return len(cells) > dates and _is_date(cells[dates]) and any(values)

    marked = [k for k, (_, cells) in enumerate(rows) if is_data(cells)]
    if not marked:
        raise ValueError("it has no rows of numbers.")
    body = rows[marked[0] : marked[-1] + 1]
    width = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    above = [cells for _, cells in rows[: marked[0]] if len(cells) > 1 or width == 1]
    names = max(reversed(above), key=lambda cells: sum(map(bool, cells)), default=[])
    if names and len(names) < width:
        raise ValueError(
            f"its rows have {width} cells but its header has {len(names)}. If the commas are "
            "decimal commas, save it with semicolons between the columns."
        )
    for line, cells in body:
        if any(cells[max(width, len(names)) :]):
            raise ValueError(f"line {line} has {len(cells)} cells, and the others have {width}.")
    names = names or [str(k) for k in range(width)]
    return names, [(n, cells + [""] * len(names)) for n, cells in body if cells != names], dates


def _choose(names, body, dates, column, usual):
    lowered = [name.lower() for name in names]
    for name in [column] if column else usual:
        if name.lower() in lowered:
            return lowered.index(name.lower())
    numeric = [
        k for k in range(len(names)) if k != dates and any(_is_number(c[k]) for _, c in body)
    ]
    if column or len(numeric) != 1:
        raise ValueError(f"name one of its columns with --column: {', '.join(names)}.")
    return numeric[0]


def _numbers(cells):
    present = {line: _bare(cell) for line, cell in cells if cell.lower() not in MISSING}
    if not present:
        raise ValueError("the column has no values.")
    readings = []
    for (thousands, point), style in STYLES.items():
        if all(style.fullmatch(cell) and _is_number(cell) for cell in present.values()):
            plain = {n: c.replace(thousands, "").replace(point, ".") for n, c in present.items()}
            readings.append([float(plain.get(line, "nan")) for line, _ in cells])
    if not readings:
        style = max(
            STYLES.values(), key=lambda s: sum(bool(s.fullmatch(c)) for c in present.values())
        )
        line, cell = next(
            (n, c)
            for n, c in cells
            if n in present and not (style.fullmatch(present[n]) and _is_number(c))
        )
        raise ValueError(f"line {line} has {cell!r}, which is not a number like the others.")
    commas = [cell for cell in present.values() if "," in cell]
    if len(readings) == 2 and commas:
        raise ValueError(
            f"in {commas[0]!r} the comma may mark thousands or decimals. Save it without."
        )
    return readings[0]


def _read(path, column, usual):
    names, body, dates = _table(_split(_decode(Path(path).read_bytes())))
    place = _choose(names, body, dates, column, usual)
    values = _numbers([(line, cells[place]) for line, cells in body])
    if dates is not None:
        return pd.Series(values, [cells[dates] for _, cells in body], name=names[place])
    for k, name in enumerate(names):
        labels = [cells[k] for _, cells in body]
        if k == place or not DATE_NAME.search(name):
            continue
        if all(re.fullmatch(r"(19|20)\d{6}", label) for label in labels):
            return pd.Series(values, labels, name=names[place])
        if not all(map(_is_number, labels)):
            raise ValueError(f"its dates, such as {labels[0]!r}, cannot be read. Write 2021-03-15.")
        order = _numbers([(line, cells[k]) for line, cells in body])  # counts of days or seconds
        return pd.Series(values, order, name=names[place]).sort_index(kind="stable")
    return pd.Series(values, name=names[place])


def read_column(path, column=None, usual=()):
    """The column named, or the first of the ``usual`` names, or the only one with numbers.

    Dates become the index as they are spelt; the library reads them, and puts them in order.
    """
    try:
        return _read(path, column, usual)
    except (OSError, ValueError, csv.Error) as error:
        raise SystemExit(f"Cannot read {path}: {error}") from error
