"""Names from the user's data and model are drawn as they are written, and never read as markup."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.text import Text

MARKUP = re.compile(r"[$\\_%&#^{}~<>|]")  # to mathtext, or to TeX if the user's style asks for it
GUARD = "\N{ZERO WIDTH SPACE}"


def legend_label(name: str) -> str:
    """Matplotlib leaves out of a legend a label that is empty or starts with an underscore."""
    return name if name[:1] not in ("", "_") else GUARD + name


def keep_literal(text: Text) -> None:
    """Other texts stay open to mathematics, for a user who relabels them."""
    words = text.get_text().removeprefix(GUARD)
    text.set_text(words)
    if MARKUP.search(words):
        text.set_usetex(False)
    if "$" in words:
        text.set_parse_math(False)


def labels_as_written(axes: Axes) -> Axes:
    """A plot in lone axes ends with this. They may be the user's, so only the labels are ours."""
    keep_literal(axes.xaxis.label)
    keep_literal(axes.yaxis.label)
    return axes


def as_written(figure: Figure) -> Figure:
    """Any other plot ends with this."""
    for axes in figure.axes:
        keep_literal(labels_as_written(axes).title)
    for legend in *figure.legends, *(axes.get_legend() for axes in figure.axes):
        for text in legend.get_texts() if legend else []:
            keep_literal(text)
    return figure
