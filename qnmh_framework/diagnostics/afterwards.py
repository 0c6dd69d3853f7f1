"""Doubts about what is computed from a result: a comparison of models, and filtered states."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from ..aliases import Array
from ..errors import warn
from .mixing import mixing_words

if TYPE_CHECKING:
    import pandas as pd

NOTABLE_PENALTY = 2.0  # nats


def warn_if_priors_decide(table: pd.DataFrame, vagueness: Mapping[str, dict[str, float]]) -> None:
    best, *others = table.index
    for name in others:
        own, rival, gap = vagueness[name], vagueness[best], -table["difference"][name]
        penalty = sum(own.values()) - sum(rival.values())
        if penalty > max(NOTABLE_PENALTY, gap / 2):
            costs = {key: cost - rival.get(key, 0.0) for key, cost in own.items()}
            culprits = [key for key, cost in costs.items() if cost > max(costs.values()) / 3]
            warn(
                f"A vague prior decides this comparison. {name!r} is {gap:.1f} behind {best!r} in "
                f"log evidence, and loses about {penalty:.1f} by the width of the prior of "
                f"{', '.join(culprits)} alone. Give that a prior on the scale of the data, or go "
                "by `predictive_score`, which hardly depends on it."
            )


def warn_of_broken_run(name: str, summary: pd.DataFrame) -> None:
    words, broken = mixing_words(summary["ess"].min(), summary["r_hat"].max())
    if broken:
        warn(
            f"The run of {name!r} failed its checks ({words}), so its evidence may miss a part of "
            "the posterior. Mend that run before you rely on this comparison."
        )


def warn_if_rough(roughness: Array, place: Callable[[int], str]) -> None:
    """At a time whose roughness is above 1, too few particles count."""
    if roughness.max() > 1:
        warn(
            f"At {place(int(np.argmax(roughness > 1)))} only a few particles count, so the figures "
            "there and soon after may be far off. The observation may be an outlier or very "
            "precise, or the state may have shifted; ask for more `particles`."
        )
