"""The sampler, which assembles a model, an estimator and a proposal."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import attrs

from .aliases import Seed, Value
from .estimators import LikelihoodEstimator, Problem
from .models import StateSpaceModel
from .models.parameters import Parameters
from .posterior.prior import Prior
from .proposals import Proposal
from .registry import resolve
from .results.schema import RESERVED, STATISTICS
from .runtime.checkpoint import Checkpoint, Stored
from .runtime.execution import Chain, read_executor
from .runtime.planning import Request, read_starts
from .runtime.run import Run
from .settings import generator, require_count

if TYPE_CHECKING:
    import xarray as xr

MOST_CHAINS, MOST_NUMBERS = 1000, 200_000_000
DRAWN_SEEDS = 2**31  # so that a result with one can be saved as netCDF3, whose integers are small


def _read_model(given: StateSpaceModel | str) -> StateSpaceModel:
    return resolve("models", StateSpaceModel, given)


def _read_estimator(given: LikelihoodEstimator | str | None) -> LikelihoodEstimator | None:
    return None if given is None else resolve("estimators", LikelihoodEstimator, given)


def _read_proposal(given: Proposal | str | None) -> Proposal | None:
    return None if given is None else resolve("proposals", Proposal, given)


@attrs.frozen(eq=False)
class Sampler:
    """Metropolis-Hastings for the parameters of a state-space model.

    Each component may be given by its registered name. With no ``estimator``, it takes Kalman
    where that applies, and otherwise the particle filter that is cheaper for the same variance.
    With no ``proposal``, it takes the quasi-Newton one, or a random walk if there is no gradient.
    """

    model: StateSpaceModel = attrs.field(converter=_read_model)
    estimator: LikelihoodEstimator | None = attrs.field(default=None, converter=_read_estimator)
    proposal: Proposal | None = attrs.field(default=None, converter=_read_proposal)

    def __attrs_post_init__(self) -> None:
        layout = Parameters(self.model)
        layout.check_priors()
        free = layout.free
        if not free:
            raise ValueError(
                f"{type(self.model).__name__} has no free parameter to sample. Give one a prior, "
                "or call an estimator's `estimate` for the likelihood alone."
            )
        for name in free:
            if name in RESERVED or name.rpartition("_dim_")[0] in free:
                raise ValueError(
                    f"The name {name!r} is reserved for a coordinate of the result. Rename it."
                )

    def run(
        self,
        y: Any,
        *,
        inputs: Any = None,
        draws: int | None = None,
        warmup: int | None = None,
        chains: int = 4,
        seed: Seed = None,
        initial: Mapping[str, Value] | Sequence[Mapping[str, Value]] | None = None,
        progress: bool | None = None,
        executor: Executor | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> xr.Dataset:
        """Draw from the posterior. A doubtful run warns with :class:`SamplingWarning`.

        :param y: The observations, as (time,) or (time, series); NaN marks a gap.
        :param inputs: Known values, one row for each time, that the model reads as ``step.u``.
        :param draws: Iterations kept in each chain; by default 2,500 or more.
        :param warmup: Iterations before those, for all tuning; by default 1,000 or more.
        :param chains: The number of independent chains.
        :param seed: It alone determines the draws. If None, one is drawn and recorded.
        :param initial: Where the search for the posterior starts: values for some or all
            parameters, or a list with such values for each chain. The chains start exactly there
            if ``warmup`` is 0, or if the proposal states its ``covariance`` or ``initial_step``.
        :param progress: Whether to show a bar; by default, in terminals and notebooks.
        :param executor: Any ``concurrent.futures`` executor, or a Dask client. By default, a run
            that is long enough to gain from it uses all cores.
        :param checkpoint: A file that keeps the run. The same call resumes from it, and a
            larger ``draws`` extends it.
        :raises SamplingError: If the model or a worker fails. It holds the draws so far in
            ``result``, as does a ``KeyboardInterrupt``.
        """
        started, executor = time.perf_counter(), read_executor(executor)
        chains = require_count("chains", chains, most=MOST_CHAINS)
        warmup = None if warmup is None else require_count("warmup", warmup, 0, MOST_NUMBERS)
        problem = Problem(self.model, y, inputs)
        if draws is not None:
            numbers = require_count("draws", draws) * chains * (problem.size + len(STATISTICS))
            require_count("draws x chains x (parameters + 6)", numbers, most=MOST_NUMBERS)
        fresh = int(generator(seed).integers(2**63)) % DRAWN_SEEDS
        seed = None if seed is None else fresh if hasattr(seed, "integers") else int(seed)
        prior = Prior(problem.parameters)
        starts = read_starts(prior, initial, chains)
        stated: dict[str, Any] = {
            "estimator": self.estimator,
            "proposal": self.proposal,
            "warmup": warmup,
        }
        request = Request(problem=problem, prior=prior, starts=starts, **stated)
        file = None
        if checkpoint is not None:
            file = Checkpoint(
                checkpoint, problem, stated | {"chains": chains, "initial": starts, "seed": seed}
            )
        stored = file.load() if file else None
        if stored is None:
            stored = Stored(
                request.decide(fresh if seed is None else seed), [Chain() for _ in starts]
            )
            if file:
                file.save(stored)
        return Run(
            request=request,
            stored=stored,
            stated_draws=draws,
            progress=progress,
            executor=executor,
            file=file,
            started=started,
        ).finish()
