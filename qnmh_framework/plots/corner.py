"""The parameters two by two."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..aliases import Array
from ..data.units import UNIT
from ..results.schema import constant_elements, read_result, scalar_draws
from ..settings import suggest
from .canvas import plain_axes, subplots
from .literal import as_written

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

USUAL_ELEMENTS, MOST_ELEMENTS = 8, 16  # by default; and by name
MOST_POINTS = 2000
SAME = 1e-12  # the relative difference of two elements that only rounding tells apart


def _parameter(element: str) -> str:
    return element.partition("[")[0]


def _informative(draws: dict[str, Array]) -> list[str]:
    """Neither constants, nor the mirror images in a symmetric matrix."""

    def mirrored(name: str) -> bool:
        *start, row, column = ["", *name.removesuffix("]").partition("[")[2].split(", ")]
        other = f"{_parameter(name)}[{', '.join([*start[1:], column, row])}]"
        return places.get(other, len(places)) < places[name] and np.allclose(
            draws[name], draws[other], rtol=SAME, atol=0
        )

    constants, places = constant_elements(draws), {name: k for k, name in enumerate(draws)}
    return [name for name in draws if name not in constants and not mirrored(name)]


def _by_name(draws: dict[str, Array], names: Sequence[str] | str) -> list[str]:
    chosen, informative = [], _informative(draws)
    for name in [names] if isinstance(names, str) else names:
        if name in constant_elements(draws):
            raise ValueError(f"{name} is constant, so there is nothing to draw. Leave it out.")
        found = [name] if name in draws else [e for e in informative if _parameter(e) == name]
        if not found:
            known = draws if "[" in str(name) else dict.fromkeys(map(_parameter, draws))
            raise ValueError(f"The result has no parameter {name!r}. {suggest(name, known)}")
        chosen += found
    chosen = list(dict.fromkeys(chosen))
    if not chosen:
        raise ValueError("names is empty. Name some parameters, or leave it out.")
    if len(chosen) > MOST_ELEMENTS:
        raise ValueError(
            f"names makes {len(chosen)} elements, and at most {MOST_ELEMENTS} fit. Name single "
            f"elements, such as {chosen[-1]!r}."
        )
    return chosen


def _scatter(axes: Axes, x: Array, y: Array) -> None:
    every = -(-len(x) // MOST_POINTS)
    axes.plot(x[::every], y[::every], ".", markersize=4, alpha=0.35, mew=0, rasterized=True)
    if np.ptp(x) > 0 and np.ptp(y) > 0:
        text = f"r = {np.corrcoef(x, y)[0, 1]:z.2f}"
        axes.set_title(text, loc="right", fontsize="small", color="0.35", pad=2)


def pairs(result: xr.Dataset, names: Sequence[str] | str | None = None) -> Figure:
    """Draw a corner plot: each parameter's histogram, and below, the draws of each two of them.

    It shows which parameters the data cannot tell apart. A scatter plot has up to 2,000 evenly
    spaced draws, and above it stands the correlation of all draws.

    Parameters
    ----------
    result
        What :meth:`Sampler.run` returned.
    names
        Parameters, such as ``"beta"``, or elements, such as ``"beta[0]"`` and ``"rate[north]"``; up
        to 16 elements in all. The default is the first eight, and of a panel the shared ones before
        the units' own. A parameter's constant elements are left out, and so is the second half of a
        symmetric matrix.

    Returns
    -------
    matplotlib.figure.Figure
        A triangle of axes.

    Raises
    ------
    ValueError
        If a name is unknown or is that of a constant element, or if there are none or too many.

    Examples
    --------
    >>> model = qn.models.LinearGaussian()
    >>> y = model.simulate({"mu": 0.2, "phi": 0.7, "sigma_v": 1.0}, 200, seed=6)["observed"]
    >>> result = qn.Sampler(model).run(y, seed=1)
    >>> figure = qn.plots.pairs(result, ["phi", "sigma_v"])
    >>> len(figure.axes)
    3
    """
    result = read_result(result)
    draws = scalar_draws(result)
    if names is None:
        offered = sorted(_informative(draws), key=lambda e: UNIT in result[_parameter(e)].dims)
        chosen = offered[:USUAL_ELEMENTS]
    else:
        offered = chosen = _by_name(draws, names)
    count, values = len(chosen), [draws[name].ravel() for name in chosen]
    side = max(4.0, 1.5 * count + 1)
    figure, grid = subplots(count, count, (side, side), sharex="col")
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
            continue
        plain_axes(axes).tick_params(labelsize="small", labelleft=column == 0)
        axes.locator_params(nbins=3)
        if column == row:
            axes.hist(values[row], bins=30, density=True, alpha=0.55)
            axes.set(yticks=[])
            axes.spines["left"].set_visible(False)
        else:
            _scatter(axes, values[column], values[row])
            axes.set(ylabel="" if column else chosen[row])
        axes.set(xlabel=chosen[column] if row == count - 1 else "")
    if len(offered) > count:
        figure.suptitle(f"The first {count} of {len(offered)} elements; choose others with names=")
    return as_written(figure)
