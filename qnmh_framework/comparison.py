"""Which of several models the data prefer."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import softmax

from .aliases import Seed
from .diagnostics.afterwards import warn_if_priors_decide, warn_of_broken_run
from .errors import held_doubts, warn
from .estimators import Problem
from .models import StateSpaceModel
from .posterior.prior import Prior
from .results.evidence import Evidence, evidence
from .results.schema import read_result
from .results.subset import fitted_data, take_subset, usable_estimator
from .results.summary import summary
from .results.training import early_part
from .sampler import Sampler
from .settings import generator

if TYPE_CHECKING:
    import xarray as xr

type Fitted = tuple[StateSpaceModel | str, xr.Dataset]

EARLY_DRAWS, EARLY_CHAINS = 1000, 2  # they only shape the evidence's importance sample
WIDTH_DRAWS, WIDEST = 200, 700.0  # a prior whose draws overflow is at least this wide


def _require_same_data(fits: Mapping[str, Fitted]) -> None:
    (first, ours), *others = ((name, fitted_data(result)[0]) for name, (_, result) in fits.items())
    for name, theirs in others:
        if ours.values.shape != theirs.values.shape:
            fault = f"their (times, series) are {ours.values.shape} and {theirs.values.shape}"
        elif not np.array_equal(ours.values, theirs.columns_like(ours), equal_nan=True):
            fault = "their observations differ"
        else:
            continue
        raise ValueError(
            f"{first!r} and {name!r} were fitted to different data: {fault}. Evidences compare "
            "only for the very same y, in the same units and with the same gaps."
        )


def _early_evidence(
    model: StateSpaceModel | str,
    result: xr.Dataset,
    share: float,
    rng: np.random.Generator,
    progress: bool | None,
) -> Evidence:
    """Its error tells whether the run was good enough, so the run's warnings are dropped."""
    y, inputs = fitted_data(early_part(result, share))
    with held_doubts():
        early = Sampler(model, usable_estimator(Problem(model, y, inputs), result)).run(
            y, inputs=inputs, draws=EARLY_DRAWS, chains=EARLY_CHAINS, seed=rng, progress=progress
        )
    return evidence(model, early, rng, progress=progress)


def _vagueness(
    model: StateSpaceModel | str, result: xr.Dataset, rng: np.random.Generator
) -> dict[str, float]:
    """What each prior costs in log evidence, by being wider than one observation's worth.

    A prior that depends on other parameters is learnt from the data, and counts for nothing.
    """
    subset = take_subset(model, result, WIDTH_DRAWS)
    prior = Prior(subset.problem.parameters)
    with np.errstate(all="ignore"):
        samples = prior.draws(WIDTH_DRAWS, rng), prior.position(subset.values).T
        before, after = (
            np.ptp(np.nanquantile(each.clip(-1e300, 1e300), [0.25, 0.75], axis=0), axis=0)
            for each in samples
        )
        before = np.where(prior.transformed, np.minimum(before, WIDEST), before)
        excess = np.fmax(np.log(before / after) - math.log(len(subset.problem.y)) / 2, 0.0)
    free = prior.parameters.free
    return {
        name: excess[own].sum() for name, own in prior.coordinates.items() if not free[name].rule
    }


def _read_fits(fits: Mapping[str, Fitted]) -> dict[str, Fitted]:
    is_mapping = isinstance(fits, Mapping) and len(fits) >= 2
    if not is_mapping or not all(
        isinstance(f, tuple | list) and len(f) == 2 for f in fits.values()
    ):
        raise TypeError(
            "compare needs two or more models, each with its result: "
            '{"plain": (model, result), "other": (other, its_result)}.'
        )
    return {name: (model, read_result(result)) for name, (model, result) in fits.items()}


def compare(
    fits: Mapping[str, Fitted],
    seed: Seed = None,
    *,
    training: float = 0.25,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Compare models of the same data, by their evidence and by their predictions.

    The *evidence* is the density of the data under a model, and depends on the priors however long
    the series is. The *predictive score* hardly does. It is the sum, over the later times, of the
    log density of each observation given the earlier ones alone: the parameters too have seen only
    those. For both, higher is better.

    Parameters
    ----------
    fits
        For each name, a pair of a model and its result.
    seed
        The seed for the evidence, and for a short run of each model on the first data.
    training
        The share of the times, in each unit of a panel, that the predictive score leaves for
        learning before it begins to count.
    progress
        Whether to show a progress bar. By default, one is shown in terminals and notebooks.

    Returns
    -------
    pandas.DataFrame
        A row for each model, the best first, with these columns.

        - ``log_evidence`` and its ``standard_error`` are from :func:`evidence`.
        - ``difference`` is the log evidence less that of the best model.
        - ``probability`` is the model's, if all were equally likely before the data.
        - ``predictive_score`` is described above, and ``predictive_error`` is its Monte Carlo
          error.

    Raises
    ------
    ValueError
        If the results are for different data, or ``training`` is not between 0 and 1.
    TypeError
        If ``fits`` is not a mapping with two or more pairs.

    Warns
    -----
    SamplingWarning
        If a vague prior decides the order, or if a run or an evidence cannot be trusted.

    Examples
    --------
    >>> model = qn.models.LinearGaussian()
    >>> y = model.simulate({"mu": 0.2, "phi": 0.7, "sigma_v": 1.0}, 200, seed=6)["observed"]
    >>> models = {"memory": model, "none": qn.models.LinearGaussian(phi=0.0)}
    >>> fits = {name: (each, qn.Sampler(each).run(y, seed=1)) for name, each in models.items()}
    >>> qn.compare(fits, seed=1)["probability"].round(2).to_dict()
    {'memory': 1.0, 'none': 0.0}
    """
    fits, rng = _read_fits(fits), generator(seed)
    if not 0 < training < 1:
        raise ValueError(f"training is a share of the times, between 0 and 1, not {training!r}.")
    _require_same_data(fits)
    for name, (_, result) in fits.items():
        warn_of_broken_run(name, summary(result))
    rows = {}
    for name, (model, result) in fits.items():
        with held_doubts() as doubts:
            whole = evidence(model, result, rng, progress=progress)
            early = _early_evidence(model, result, training, rng, progress)
        for doubt in doubts:
            warn(f"For {name!r}: {doubt.message}", doubt.category)
        rows[name] = {
            "log_evidence": whole.log_evidence,
            "standard_error": whole.standard_error,
            "predictive_score": whole.log_evidence - early.log_evidence,  # by the chain rule
            "predictive_error": math.hypot(whole.standard_error, early.standard_error),
        }
    table = pd.DataFrame(list(rows.values()), list(rows)).sort_values(
        "log_evidence", ascending=False
    )
    logs = table["log_evidence"]
    table.insert(2, "difference", logs - logs.max())
    table.insert(3, "probability", softmax(logs.to_numpy()))
    warn_if_priors_decide(table, {name: _vagueness(*fit, rng) for name, fit in fits.items()})
    return table.rename_axis("model")
