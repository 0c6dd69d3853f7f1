"""The draws of one parameter at a time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..aliases import Array
from ..data.timeline import spell
from ..data.units import UNIT
from ..diagnostics import mixing
from ..diagnostics.mixing import mixing_words
from ..models import StateSpaceModel
from ..models.declaration import declared
from ..registry import resolve
from ..results.schema import constant_elements, read_result, scalar_draws
from ..results.summary import summary
from ..settings import require_count, suggest
from .canvas import legend_above, plain_axes, subplots
from .literal import as_written, labels_as_written, legend_label
from .unit_names import name_units

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH, ROW_HEIGHT, MARGINS = 10, 2.2, 1  # of an overview, in inches


def _draws(result: xr.Dataset, name: str) -> Array:
    draws = scalar_draws(read_result(result))
    if name not in draws:
        raise ValueError(f"The result has no parameter {name!r}. {suggest(name, draws)}")
    return draws[name]


def _prior_density(model: StateSpaceModel | str, name: str, grid: Array) -> Array | None:
    """None for an element of a joint or a dependent prior, whose marginal is not known."""
    base, _, index = name.rstrip("]").partition("[")
    free = declared(resolve("models", StateSpaceModel, model)).get(base)
    if free is None or free.value is not None:
        raise ValueError(f"The model has no free parameter {base!r}. Pass the one that was fitted.")
    prior: Any = free.prior
    if free.rule or not free.transform.elementwise:
        return None
    terms = np.array([prior.log_density(np.full(prior.event_shape, x)[()]) for x in grid])
    if terms.shape[1:] != prior.event_shape:
        return None
    place = (
        [int(k) for k in index.split(",")[-len(prior.event_shape) :]] if prior.event_shape else []
    )
    return np.exp(terms.T[tuple(reversed(place))])


def posterior(
    result: xr.Dataset,
    name: str,
    *,
    model: StateSpaceModel | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a histogram of one parameter, with a dotted line at its mean.

    Parameters
    ----------
    result
        What :meth:`Sampler.run` returned.
    name
        The parameter, or one element of it.
    model
        The model that was fitted, to draw the prior as well. A joint prior, or one that depends on
        other parameters, is not drawn.
    ax
        The axes to draw in; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Raises
    ------
    ValueError
        If the result or the model has no such free parameter.

    Examples
    --------
    >>> model = qn.models.LinearGaussian()
    >>> y = model.simulate({"mu": 0.2, "phi": 0.7, "sigma_v": 1.0}, 200, seed=6)["observed"]
    >>> result = qn.Sampler(model).run(y, seed=1)
    >>> axes = qn.plots.posterior(result, "phi", model=model)
    >>> axes.get_legend_handles_labels()[1]
    ['posterior', 'prior']
    """
    draws, axes = _draws(result, name).ravel(), plain_axes(ax)
    axes.hist(draws, bins=40, density=True, alpha=0.55, label="posterior")
    axes.axvline(draws.mean(), color="0.2", linestyle=":", linewidth=1)
    left, right = axes.get_xlim()
    grid, height = np.linspace(left, right, 200), axes.get_ylim()
    if model is not None and (density := _prior_density(model, name, grid)) is not None:
        axes.plot(grid, density, color="0.35", label="prior")
    axes.set(xlabel=name, ylabel="density", ylim=height)
    return labels_as_written(axes)


def trace(result: xr.Dataset, name: str, *, ax: Axes | None = None) -> Axes:
    """Draw one parameter against the iteration, with a colour for each chain.

    In a good run, the chains cover the same range, and none drifts or stands still.

    Parameters
    ----------
    result
        What :meth:`Sampler.run` returned.
    name
        The parameter, or one element of it.
    ax
        The axes to draw in; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Raises
    ------
    ValueError
        If the result has no such parameter.

    Examples
    --------
    >>> model = qn.models.LinearGaussian()
    >>> y = model.simulate({"mu": 0.2, "phi": 0.7, "sigma_v": 1.0}, 200, seed=6)["observed"]
    >>> result = qn.Sampler(model).run(y, seed=1)
    >>> len(qn.plots.trace(result, "phi").lines)  # one for each chain
    4
    """
    result, axes = read_result(result), plain_axes(ax)
    order = np.argsort(result["iteration"].values)
    axes.plot(
        result["iteration"].values[order],
        _draws(result, name)[:, order].T,
        linewidth=0.4,
        alpha=0.7,
    )
    axes.set(xlabel="iteration", ylabel=name)
    return labels_as_written(axes)


def autocorrelation(
    result: xr.Dataset, name: str, *, lags: int = 60, ax: Axes | None = None
) -> Axes:
    """Draw the autocorrelation of one parameter's draws. The sooner it falls to 0, the better.

    A chain may hold several points, called *slots*, and move them in turn. The line "by slot"
    follows each of those from one of its moves to the next, and is the one that decides the
    effective sample size. With several slots, a grey line shows the order of the iterations too.

    Parameters
    ----------
    result
        What :meth:`Sampler.run` returned.
    name
        The parameter, or one element of it.
    lags
        The longest lag.
    ax
        The axes to draw in; by default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn in.

    Raises
    ------
    ValueError
        If the result has no such parameter, or ``lags`` is below 1.

    Examples
    --------
    >>> model = qn.models.LinearGaussian()
    >>> y = model.simulate({"mu": 0.2, "phi": 0.7, "sigma_v": 1.0}, 200, seed=6)["observed"]
    >>> result = qn.Sampler(model).run(y, seed=1)
    >>> axes = qn.plots.autocorrelation(result, "phi", lags=20)
    >>> axes.get_legend_handles_labels()[1]
    ['by iteration', 'by slot']
    """
    result, axes, end = read_result(result), plain_axes(ax), require_count("lags", lags) + 1
    draws = _draws(result, name)
    if result["slot"].max() > 0:
        ordered = mixing.autocorrelation(draws[:, np.argsort(result["iteration"].values)])
        axes.plot(ordered[:end], color="0.6", linewidth=1, label="by iteration")
    axes.plot(mixing.autocorrelation(draws)[:end], label="by slot")
    if result["slot"].max() > 0:
        axes.legend(loc="upper right", ncols=2, columnspacing=1, handlelength=1, frameon=False)
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    axes.set(xlabel="lag", ylabel=f"autocorrelation of {name}", ylim=(-0.15, 1.25))
    axes.set_yticks([0, 0.5, 1])  # the space above is the legend's
    return labels_as_written(axes)


def _by_unit(draws: xr.DataArray, axes: Axes) -> float:
    """Each unit's median, inside its 50% and 95% intervals. Return the inches that names add."""
    ends = np.quantile(draws.values, [0.025, 0.25, 0.5, 0.75, 0.975], axis=(0, 1))
    ends, places = ends.reshape(*ends.shape[:2], -1), np.arange(draws.sizes[UNIT])
    elements = list(np.ndindex(draws.shape[3:]))
    for k, index in enumerate(elements):
        at = places + 0.6 * ((k + 0.5) / len(elements) - 0.5)
        lowest, low, median, high, highest = ends[:, :, k]
        axes.vlines(at, lowest, highest, color=f"C{k}", linewidth=0.8)
        label = legend_label(f"{draws.name}{list(index)}")
        axes.vlines(at, low, high, color=f"C{k}", linewidth=2.5, label=label)
        axes.plot(at, median, ".", color="0.15", markersize=3)
    axes.set(xlim=(-0.5, len(places) - 0.5), ylabel=f"{draws.name} (50%, 95%)")
    if len(elements) > 1:
        legend_above([axes])
    return name_units(axes, list(map(spell, draws[UNIT].values)), WIDTH - MARGINS)


def overview(result: xr.Dataset, *, model: StateSpaceModel | str | None = None) -> Figure:
    """Draw :func:`posterior`, :func:`trace` and :func:`autocorrelation` for every parameter.

    Parameters
    ----------
    result
        What :meth:`Sampler.run` returned.
    model
        The model that was fitted, to draw the priors as well.

    Returns
    -------
    matplotlib.figure.Figure
        A row of three axes for each parameter, with its R-hat and ESS above the trace, in red if
        they fail the run's checks. A parameter that each unit of a panel has for itself gets a
        single row, with each unit's median inside its central 50% and 95% intervals. Where the
        units' names do not all fit, evenly spaced ones are shown, and long ones lose their middles.

    Raises
    ------
    ValueError
        If ``model`` lacks one of the free parameters that it is to draw.

    Examples
    --------
    >>> model = qn.models.LinearGaussian()
    >>> y = model.simulate({"mu": 0.2, "phi": 0.7, "sigma_v": 1.0}, 200, seed=6)["observed"]
    >>> result = qn.Sampler(model).run(y, seed=1)
    >>> figure = qn.plots.overview(result, model=model)
    >>> [axes.get_xlabel() for axes in figure.axes[:3]]
    ['mu', 'iteration', 'lag']
    """
    result = read_result(result)
    per_unit = [name for name, each in result.data_vars.items() if UNIT in each.dims]
    shared = scalar_draws(result.drop_vars(per_unit))
    names = [name for name in shared if name not in constant_elements(shared)]
    count, table = len(names) + len(per_unit), summary(result.drop_vars(per_unit))
    figure, rows = subplots(count, 3, (WIDTH, ROW_HEIGHT * count))
    for name, (left, middle, right) in zip(names, rows, strict=False):
        posterior(result, name, model=model, ax=left)
        words, broken = mixing_words(*table.loc[name, ["ess", "r_hat"]])
        # The last chain is drawn over the others, which can hide that they disagree.
        trace(result, name, ax=middle).set_title(
            words, size="small", color="C3" if broken else "0.35"
        )
        autocorrelation(result, name, ax=right).set_ylabel(
            "autocorrelation"
        )  # the row has its name
    for k, variable in enumerate(per_unit, len(names)):
        whole_row = figure.add_subplot(rows[k, 0].get_gridspec()[k, :])
        draws = result[variable].transpose("chain", "draw", UNIT, ...)
        figure.set_figheight(figure.get_figheight() + _by_unit(draws, plain_axes(whole_row)))
        for axes in rows[k]:
            axes.remove()
    if names:
        legend_above(rows[: len(names), 0])
    return as_written(figure)
