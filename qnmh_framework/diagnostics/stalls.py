"""Whether a slot is stuck."""

import math
from typing import TYPE_CHECKING

import attrs
import numpy as np

from ..aliases import Array

if TYPE_CHECKING:
    import xarray as xr

SHORTEST_FREEZE, FROZEN_ACCEPTANCE = 20, 1e-8
FALSE_ALARM = 1e-4  # the chance that a healthy run has such a stall
LONG_STALL = 200  # rejections in a row; if also a tenth of the run, it distorts the result
HOPELESS = 0.02  # the expected number of moves, in a slot that made none


def by_slot(result: xr.Dataset, draws: Array) -> list[Array]:
    """One series for each slot of each chain."""
    edges = np.flatnonzero(np.diff(result["slot"].values)) + 1
    return [part for chain in draws for part in np.split(chain, edges)]


@attrs.frozen
class Stall:
    """A run of rejections in one slot."""

    length: int
    chance: float  # the mean acceptance probability in it


def stalls(result: xr.Dataset) -> list[Stall]:
    """Each slot's longest."""
    found = []
    series = (by_slot(result, result[name].values) for name in ("accepted", "acceptance_rate"))
    for accepted, chances in zip(*series, strict=True):
        edges = np.concatenate([[-1], np.flatnonzero(accepted), [len(accepted)]])
        longest = np.argmax(np.diff(edges))
        stall = chances[edges[longest] + 1 : edges[longest + 1]]
        found.append(Stall(len(stall), float(stall.mean()) if len(stall) else 1.0))
    return found


def _shortest_freeze(result: xr.Dataset) -> float:
    """Hopeless proposals in a row prove less where they are common, as when a move screens them."""
    hopeless = result["acceptance_rate"].values < FROZEN_ACCEPTANCE
    share = min(max(hopeless.mean(), FALSE_ALARM), 1 - FALSE_ALARM)
    return max(SHORTEST_FREEZE, math.log(FALSE_ALARM / hopeless.size) / math.log(share))


def is_frozen(result: xr.Dataset) -> bool:
    """Whether some stall is more than bad luck, of which a noisy likelihood brings plenty."""
    visits = max(result.sizes["draw"] // result.attrs["memory"], SHORTEST_FREEZE // 2)
    shortest = _shortest_freeze(result)
    return any(
        (stall.length >= shortest and stall.chance < FROZEN_ACCEPTANCE)
        or (stall.length >= visits and stall.length * stall.chance < HOPELESS)
        or stall.length > max(LONG_STALL, result.sizes["draw"] / 10)
        for stall in stalls(result)
    )
