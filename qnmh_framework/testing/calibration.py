"""Simulation-based calibration: a draw from the prior has a uniform rank in its own posterior.

That holds given any data. So leaving a replicate out for what its data are, or for what its run
does with them, biases no rank; but it leaves the sampler unchecked on such data.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from ..aliases import Array, Data, Seed
from ..data.series import read_schedule
from ..data.table import Table
from ..errors import Doubt, NotApplicableError, SamplingError, SamplingWarning, held_doubts, warn
from ..models import StateSpaceModel
from ..models.labels import parameter_arrays
from ..models.parameters import implied_units
from ..models.simulation import prepare, run_forward
from ..progress import Progress
from ..results.schema import constant_elements, read_result, scalar_draws
from ..runtime.workers import Workers, read_executor
from ..sampler import Sampler
from ..settings import LARGEST_STORED_INTEGER, generator, require_count, suggest
from .ranks import KEPT, histograms, p_value, rank, shape

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEVEL = 0.001  # for all elements together
FEWEST_REPLICATES, MOST_REPLICATES = 20, 100_000
MOST_PLOTTED, MOST_NAMED = 12, 5
OVERFLOW = "The simulated data overflow or hold NaN; narrower priors avoid that."


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Calibration:
    """What :func:`check_calibration` found. Print it for a summary.

    A *replicate* is one simulated data set, with the run that was made on it. Replicates are
    numbered from 0.

    Parameters
    ----------
    ranks
        A row for each replicate that has ranks, and a column for each element of a parameter. A
        *rank* says how many of 39 posterior draws lie below the true value.
    p_values
        For each element, the p-value of a test that its ranks are uniform. They are not corrected
        for the number of elements.
    warned
        The first warning of each replicate whose run gave one. Their ranks count like any other.
    lost
        Why each of the replicates without ranks has none.

    Examples
    --------
    >>> sampler = qn.Sampler(qn.models.LinearGaussian(phi=0.5, sigma_v=1.0))
    >>> report = qn.testing.check_calibration(sampler, 10, replicates=20, draws=500, warmup=300)
    >>> list(report.ranks.columns), report.lost
    (['mu'], {})
    >>> figure = report.plot()
    """

    ranks: pd.DataFrame
    p_values: pd.Series
    warned: dict[int, str]
    lost: dict[int, str]

    def __repr__(self) -> str:
        total = len(self.ranks) + len(self.lost)
        lines = [f"{len(self.ranks)} of {total} replicates have ranks."]
        if len(least := self.p_values.dropna().nsmallest(MOST_NAMED)):
            lines[0] += f" Least p-values: {', '.join(f'{k} {p:.2g}' for k, p in least.items())}."
        for found, what in (self.warned, "warned, and are counted"), (self.lost, "are left out"):
            if found:
                lines.append(f"{len(found)} {what}. The first: {next(iter(found.values()))}")
        return "\n".join(lines)

    def plot(self, names: Sequence[str] | None = None) -> Figure:
        """Draw a histogram of each element's ranks, which should be flat.

        A slope shows a shifted posterior. A U shows one that is too narrow, or a chain that mixes
        slowly, and a hump shows one that is too wide.

        Parameters
        ----------
        names
            The columns of ``ranks`` to draw. By default they are the twelve with the least
            p-values.

        Returns
        -------
        matplotlib.figure.Figure
            A figure with a panel for each element.

        Raises
        ------
        ValueError
            If a name is unknown, or no replicate has ranks.
        ImportError
            If Matplotlib is not installed.
        """
        if self.ranks.empty:
            raise ValueError("No replicate has ranks. The report's `lost` says why.")
        if names is None or not len(names):
            least = self.p_values.nsmallest(MOST_PLOTTED).index
            names = [name for name in self.ranks if name in least]
        names = [names] if isinstance(names, str) else names
        for name in names:
            if name not in self.ranks:
                raise ValueError(f"There are no ranks of {name!r}. {suggest(name, self.ranks)}")
        ranks = {name: self.ranks[name].to_numpy() for name in names}
        return histograms(ranks, self.p_values.to_dict())


class CalibrationError(AssertionError):
    """A sampler failed :func:`check_calibration`.

    Examples
    --------
    This prior makes the simulated data overflow, so no replicate can be ranked.

    >>> model = qn.models.StochasticVolatility(mu=qn.distributions.Normal(5000, 1))
    >>> try:
    ...     qn.testing.check_calibration(qn.Sampler(model), 10, replicates=20)
    ... except qn.testing.CalibrationError as error:
    ...     print(error.report.lost[0])
    The simulated data overflow or hold NaN; narrower priors avoid that.
    """

    report: Calibration
    """What the check found, with the ranks to plot."""


@attrs.frozen(eq=False)
class _Replicate:
    """Data from the prior, and the values that made them."""

    truth: dict[str, float]
    y: Table | None  # None if they overflow
    inputs: Table | None
    seed: int


@attrs.frozen(eq=False)
class _Outcome:
    """A replicate's ranks, or why it has none."""

    ranks: dict[str, int] | None = None
    loss: str = ""
    warned: list[Doubt] = attrs.Factory(list)


def _simulate(
    model: StateSpaceModel, length: Any, inputs: Data, count: int, rng: np.random.Generator
) -> list[_Replicate]:
    import xarray as xr

    units = implied_units(model, {})
    setting = prepare(model, length, inputs, units)
    _, known = read_schedule(length, inputs, units)
    values = np.array([setting.parameters.draw(rng) for _ in range(count)])
    with held_doubts():  # of NaN, which the report counts
        observed = run_forward(setting, values.T, rng).observed
    drawn = parameter_arrays(setting.parameters, values[np.newaxis], ("chain", "draw"))
    truths = scalar_draws(xr.Dataset(drawn))
    constants = constant_elements(truths)
    moving = [name for name in truths if name not in constants]
    layout: dict[str, Any] = {
        "flat": not setting.traits.calls.observed_shape,
        "columns": list(range(observed.shape[2])),
    }

    def table(y: Array) -> Table | None:
        return attrs.evolve(setting.schedule, values=y, **layout) if np.isfinite(y).all() else None

    seeds = rng.integers(LARGEST_STORED_INTEGER, size=count).tolist()
    return [
        _Replicate({name: truths[name][0, k] for name in moving}, table(y), known, seeds[k])
        for k, y in enumerate(observed)
    ]


def _fit(sampler: Sampler, replicate: _Replicate, settings: dict[str, Any]) -> _Outcome:
    if replicate.y is None:
        return _Outcome(loss=OVERFLOW)
    rng = generator(replicate.seed)
    with held_doubts() as doubts:
        try:
            result = sampler.run(
                replicate.y, inputs=replicate.inputs, chains=1, seed=rng, progress=False, **settings
            )
        except NotApplicableError:
            raise
        except (SamplingError, ValueError) as error:
            return _Outcome(loss=f"The run failed: {error}")
    draws = scalar_draws(read_result(result))
    ranks = {name: rank(value, draws[name][0], rng) for name, value in replicate.truth.items()}
    return _Outcome(ranks, warned=doubts)


def _fit_all(
    sampler: Sampler,
    replicates: list[_Replicate],
    settings: dict[str, Any],
    workers: Workers | None,
) -> Iterator[_Outcome]:
    if workers is None:
        yield from (_fit(sampler, each, settings) for each in replicates)
        return
    futures = [workers.executor.submit(_fit, sampler, each, settings) for each in replicates]
    try:
        yield from (future.result() for future in futures)
    finally:
        for future in futures:
            future.cancel()


def _report(outcomes: list[_Outcome], names: list[str]) -> Calibration:
    """Warnings that are not about one run, as that a model cannot be compiled, are passed on."""
    warned: dict[int, str] = {}
    others = {}
    for k, outcome in enumerate(outcomes):
        for message, category in outcome.warned:
            if issubclass(category, SamplingWarning):
                warned.setdefault(k, message)
            elif category not in others:
                others[category] = message
    for category, message in others.items():
        warn(message, category)
    rows = {k: each.ranks for k, each in enumerate(outcomes) if each.ranks is not None}
    ranks = pd.DataFrame(list(rows.values()), list(rows), names, dtype=int)
    p_values = {name: p_value(ranks[name].to_numpy()) for name in names} if rows else {}
    return Calibration(
        ranks=ranks.rename_axis(index="replicate", columns="parameter"),
        p_values=pd.Series(p_values, dtype=float, name="p_value").rename_axis("parameter"),
        warned=warned,
        lost={k: each.loss for k, each in enumerate(outcomes) if each.ranks is None},
    )


def _complaint(report: Calibration) -> str | None:
    if len(report.ranks) < max(FEWEST_REPLICATES, len(report.lost)):
        return f"Too few replicates have ranks to judge by: it takes half, and {FEWEST_REPLICATES}."
    limit = LEVEL / len(report.p_values)
    failed = report.p_values[report.p_values < limit].nsmallest(MOST_NAMED)
    if failed.empty:
        return None
    faults = [f"that of {name} {shape(report.ranks[name].to_numpy())}" for name in failed.index]
    return (
        f"The posteriors are not calibrated (p < {limit:.2g}): {'; '.join(faults)}. Check that "
        "each distribution's draws agree with its density (check_model), and check any component "
        "of your own. If the runs mix slowly, ask for more draws. The error's report.plot() shows "
        "the ranks."
    )


def check_calibration(
    sampler: Sampler,
    length: Any,
    *,
    inputs: Data = None,
    replicates: int = 100,
    draws: int = 1000,
    warmup: int | None = None,
    seed: Seed = 0,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Calibration:
    """Check a model and its sampler together, by simulation-based calibration.

    Each *replicate* draws parameters from the prior, simulates data, runs one chain on them, and
    ranks each true value among 39 evenly spaced draws. If all is sound, the ranks are uniform. The
    check needs only the draws, so it suits any estimator and any move. It cannot tell whether the
    model suits real data, and a sampler that ignored the data and drew from the prior would pass.

    A run that warns is counted like any other. A replicate whose data overflow, or whose run raises
    an error, has no ranks.

    Parameters
    ----------
    sampler
        The sampler, with the model to check, whose priors must be proper.
    length
        A number of times, the times themselves, or a panel's index of (unit, time), as in
        :meth:`~qnmh_framework.models.StateSpaceModel.simulate`.
    inputs
        The model's inputs, which are the same for every replicate.
    replicates
        The number of replicates, which is at least 20. More of them find smaller faults.
    draws
        The number of draws in each run. It should give an effective sample size well above 39.
    warmup
        The length of each run's warm-up; by default, the sampler's.
    seed
        The seed or generator, which alone determines the report.
    progress
        Whether to show a progress bar; by default, it is shown in terminals and notebooks.
    executor
        An executor, such as a pool of processes, among which to share out the replicates.

    Returns
    -------
    Calibration
        The ranks and their p-values, if the check passes.

    Raises
    ------
    CalibrationError
        If an element's p-value is below 0.001 over the number of elements; or if fewer than half of
        the replicates, or fewer than 20, have ranks. It is an ``AssertionError``, and holds the
        ``report``. A sound sampler fails once or twice in 1,000 checks, and a few times as often
        with the fewest replicates.
    NotApplicableError
        If the sampler's estimator cannot handle the model.
    ValueError
        If a count is out of range.
    TypeError
        If ``sampler`` is not a :class:`~qnmh_framework.Sampler`.

    Warns
    -----
    SamplingWarning
        If the check passes, but some replicates have no ranks.

    Examples
    --------
    >>> sampler = qn.Sampler(qn.models.LinearGaussian(phi=0.5, sigma_v=1.0))
    >>> report = qn.testing.check_calibration(sampler, 10, replicates=20, draws=500, warmup=300)
    >>> report.ranks.shape
    (20, 1)
    """
    if not isinstance(sampler, Sampler):
        raise TypeError(f"Expected a Sampler, not {sampler!r}. Pass qn.Sampler(model).")
    count = require_count("replicates", replicates, FEWEST_REPLICATES, MOST_REPLICATES)
    settings = {
        "draws": require_count("draws", draws, least=KEPT),
        "warmup": None if warmup is None else require_count("warmup", warmup, least=0),
    }
    workers = read_executor(executor)
    outcomes = []
    with Progress(progress) as shown:
        shown.phase("Simulating")
        simulated = _simulate(sampler.model, length, inputs, count, generator(seed))
        shown.phase("Fitting replicates")
        for outcome in _fit_all(sampler, simulated, settings, workers):
            outcomes.append(outcome)
            shown.count(len(outcomes), count)
    report = _report(outcomes, list(simulated[0].truth))
    if complaint := _complaint(report):
        error = CalibrationError(f"{complaint}\n{report}")
        error.report = report
        raise error
    if report.lost:
        warn(f"The sampler is unchecked on the data of {len(report.lost)} replicates.\n{report}")
    return report
