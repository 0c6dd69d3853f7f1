"""The names of a panel's units along an axis, laid out so that they do not collide."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING

from ..settings import import_extra
from .literal import keep_literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIZE, POINTS_PER_INCH = "small", 72
LINE = 1.3  # the room for a line of text, in font sizes
MOST_LINES, MOST_LETTERS = 3, 31  # of a level name; and of an upright one


def _inches(names: Sequence[str]) -> tuple[float, float]:
    """The width of the longest line among the names, and the height of any line."""
    font = import_extra("matplotlib.font_manager", "plots").FontProperties(size=SIZE)
    measure = import_extra("matplotlib.textpath", "plots").text_to_path
    lines = [line for name in names for line in name.splitlines()]
    widths = [measure.get_text_width_height_descent(line, font, False)[0] for line in lines]
    return max(widths, default=0) / POINTS_PER_INCH, LINE * font.get_size() / POINTS_PER_INCH


def _level(names: Sequence[str], room: float) -> list[str] | None:
    """The names broken at spaces to fit this width, or None if they cannot be."""
    widest, line = _inches(names)
    letters = max(1, int(max(map(len, names)) * (room - line) / max(widest, line)))
    broken = [textwrap.fill(name, letters, break_long_words=False) for name in names]
    few_lines = all(name.count("\n") < MOST_LINES for name in broken)
    return broken if few_lines and _inches(broken)[0] <= room - line else None


def _shortened(names: Sequence[str]) -> list[str]:
    """Long names lose their middles, unless two would then look the same."""
    half = MOST_LETTERS // 2
    short = [x if len(x) <= MOST_LETTERS else f"{x[:half]}…{x[-half:]}" for x in names]
    return short if len(set(short)) == len(set(names)) else list(names)


def name_units(axes: Axes, names: Sequence[str], width: float) -> float:
    """Name the places 0, 1, ... of axes ``width`` inches wide. Return the inches that this adds."""
    line = _inches([])[1]
    every = math.ceil(len(names) * line / width)
    places, names = range(0, len(names), every), names[::every]
    if (shown := _level(names, width / len(names))) is not None:
        rotation, height = 0, line * (1 + max(name.count("\n") for name in shown))
    else:
        shown = _shortened(names)
        rotation, height = 90, _inches(shown)[0]
    axes.set_xticks(places, shown, rotation=rotation, fontsize=SIZE)
    for text in axes.get_xticklabels():
        keep_literal(text)
    axes.set(xlabel="unit" if every == 1 else f"unit (one in {every} is named)")
    return max(height - line, 0)
