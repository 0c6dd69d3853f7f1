"""Summaries of the posterior, and of the run that drew it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import attrs
import numpy as np

from ..aliases import Array, Indices
from ..settings import require_probability
from .mixing import autocorrelation, effective_size, r_hat
from .schema import constant_elements, read_result, scalar_draws

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

PAPER_LAGS, FEWEST_VISITS = 500, 20


def _iteration_order(result: xr.Dataset) -> Indices | slice:
    return np.argsort(result["iteration"].values) if "iteration" in result.coords else slice(None)


def _by_slot(result: xr.Dataset, draws: Array) -> list[Array]:
    """One series for each slot of each chain."""
    edges = np.flatnonzero(np.diff(result["slot"].values)) + 1
    return [part for chain in draws for part in np.split(chain, edges)]


def summary(result: xr.Dataset, probability: float = 0.95) -> pd.DataFrame:
    """One row for each parameter, or each element of a vector parameter.

    The columns are ``mean``, ``sd``, the ends ``lower`` and ``upper`` of the central interval
    with this ``probability``, the Monte Carlo error of the mean ``mcse``, the effective sample
    size ``ess``, ``r_hat``, and ``inefficiency``, which is draws / ESS. An element that never
    changes while others of its parameter do, as on a correlation matrix's diagonal, has no error.
    """
    import pandas as pd

    result, tail = read_result(result), (1 - require_probability(probability)) / 2
    order, rows = _iteration_order(result), {}
    elements = scalar_draws(result)
    constants = constant_elements(elements)
    for name, draws in elements.items():
        ess, sd = draws.size if name in constants else effective_size(draws), draws.std()
        lower, upper = np.quantile(draws, [tail, 1 - tail])
        rows[name] = {
            "mean": draws.mean(),
            "sd": sd,
            "lower": lower,
            "upper": upper,
            "mcse": sd / math.sqrt(ess),
            "ess": ess,
            # Split by slot, it compares groups of slots; by iteration, it sees a drift.
            "r_hat": 1.0 if name in constants else max(r_hat(draws), r_hat(draws[:, order])),
            "inefficiency": draws.size / ess,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")


@attrs.frozen
class Stall:
    """A run of rejections in one slot."""

    length: int
    chance: float  # the mean acceptance probability in it


def stalls(result: xr.Dataset) -> list[Stall]:
    """Each slot's longest."""
    found = []
    series = (_by_slot(result, result[name].values) for name in ("accepted", "acceptance_rate"))
    for accepted, chances in zip(*series, strict=True):
        edges = np.concatenate([[-1], np.flatnonzero(accepted), [len(accepted)]])
        longest = np.argmax(np.diff(edges))
        stall = chances[edges[longest] + 1 : edges[longest + 1]]
        found.append(Stall(len(stall), float(stall.mean()) if len(stall) else 1.0))
    return found


def _r_hat_slots(result: xr.Dataset, draws: Array) -> float:
    series = _by_slot(result, draws)
    visits = min(map(len, series))
    if len(series) < 2 or visits < FEWEST_VISITS:
        return r_hat(draws)
    return r_hat(np.array([part[:visits] for part in series]), split=False)


def diagnose(result: xr.Dataset) -> pd.Series:
    """Figures on the run as a whole; where they differ between parameters, the worst.

    ``acceptance_rate``, ``corrected``
        The shares of iterations that were accepted, and whose Hessian was corrected.
    ``ess``, ``r_hat``, ``inefficiency``
        As in :func:`summary`.
    ``r_hat_slots``
        R-hat with each slot taken as a chain.
    ``inefficiency_paper``
        The formula behind the paper's table: 1 + 2 times the sum of the autocorrelations at
        lags 0 to 500, in iteration order. It is about 2 too high, and noisy.
    ``longest_stall``
        The most rejections in a row in one slot.
    ``invalid``
        The number of proposals that were rejected for a NaN.
    ``seconds_per_iteration``, ``seconds_per_effective_draw``
        On one core. The second is the first times ``inefficiency``.
    """
    import pandas as pd

    result = read_result(result)
    table, order, elements = summary(result), _iteration_order(result), scalar_draws(result)
    constants = constant_elements(elements)
    draws = [each for name, each in elements.items() if name not in constants]
    pace = result.attrs.get("seconds_per_iteration", math.nan)
    sums = [autocorrelation(each[:, order])[: PAPER_LAGS + 1].sum() for each in draws]
    facts = {
        "acceptance_rate": result["accepted"].values.mean(),
        "corrected": result["corrected"].values.mean() if "corrected" in result.coords else 0.0,
        "ess": table["ess"].min(),
        "r_hat": table["r_hat"].max(),
        "r_hat_slots": max(_r_hat_slots(result, each) for each in draws),
        "inefficiency": table["inefficiency"].max(),
        "inefficiency_paper": 1 + 2 * max(sums),
        "longest_stall": max(stall.length for stall in stalls(result)),
        "invalid": result["invalid"].values.sum(),
        "seconds_per_iteration": pace,
        "seconds_per_effective_draw": pace * table["inefficiency"].max(),
    }
    return pd.Series(facts, dtype=float)
