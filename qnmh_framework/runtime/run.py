"""From settled decisions to a judged result. Whatever goes wrong, the draws are not lost."""

from __future__ import annotations

import time
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from ..errors import SamplingError, warn
from ..estimators import BootstrapFilter, GuidedFilter
from ..posterior.target import NoStartError
from ..results.schema import STATISTICS
from ..tuning.audit import find_disagreement
from .checkpoint import Checkpoint, Stored
from .execution import Chain, Runner, progress_bar
from .forewarning import warn_of_length
from .plan import RunPlan, stream
from .planning import Request, default_draws
from .pooling import pool_draws

if TYPE_CHECKING:
    import xarray as xr

EXTENSION = 2.5  # times the default number of draws, for a run that is nearly long enough


@attrs.define(eq=False, kw_only=True)
class Run:
    """One call of ``Sampler.run``."""

    request: Request
    stored: Stored
    stated_draws: int | None
    progress: bool | None
    executor: Executor | None
    file: Checkpoint | None
    started: float
    plan: RunPlan = attrs.field(init=False)
    extension: float = attrs.field(init=False, default=1.0)

    def __attrs_post_init__(self) -> None:
        self.plan = self.request.plan(self.stored.decisions)

    @property
    def _draws(self) -> int:
        return int(self.stated_draws or self.extension * default_draws(self.plan))

    def _done(self) -> int:
        until = self.plan.warmup + self._draws
        return sum(min(chain.iteration, until) for chain in self.stored.chains)

    def finish(self) -> xr.Dataset:
        from .verdict import is_nearly_enough, judge

        try:
            while not self._sample(audit=True):
                pass
            result = self._result()
            assert result is not None
            if self.stated_draws is None and is_nearly_enough(result):
                self.extension = EXTENSION
                self._sample(audit=False)
                result = self._result()
                assert result is not None
            judge(self.plan, self.stored.chains, result)
        except (Exception, KeyboardInterrupt) as error:
            if isinstance(error, ValueError | TypeError | Warning) and not self._done():
                raise
            stop = self._with_draws(error)
            raise stop from stop.__cause__
        return result

    def _sample(self, *, audit: bool) -> bool:
        """Run the chains to their end. False if they are to begin again, with another filter."""
        plan, chains = self.plan, self.stored.chains
        total = (plan.warmup + self._draws) * len(chains)
        warn_of_length(plan, total - self._done(), sum(chain.state is None for chain in chains))
        with progress_bar(self.progress, total, self._done()) as bar:

            def on_segment() -> None:
                bar.update(self._done() - bar.n)
                if self.file:
                    self.file.keep(self.stored)

            if audit and isinstance(plan.estimator, GuidedFilter):
                audited = min(self._draws, default_draws(plan))  # a long run need not end first
                Runner(plan, chains, plan.warmup + audited, on_segment).run(self.executor)
                if (fault := self._audit(audited)) and self._change_filter(fault):
                    return False
            Runner(plan, chains, plan.warmup + self._draws, on_segment).run(self.executor)
        return True

    def _audit(self, draws: int) -> str | None:
        plan, chains = self.plan, self.stored.chains
        pooled, passes = pool_draws(plan, chains, draws), (plan.warmup + draws) * len(chains)
        with np.errstate(all="ignore"):
            return find_disagreement(plan.target(), pooled, passes, stream(plan.seed, 0))

    def _change_filter(self, fault: str) -> bool:
        """Discard the draws and turn to the bootstrap filter, if the choice is ours to make."""
        finding = f"The guided filter misses some of the likely state paths: {fault}."
        # A checkpoint of the first format is promised the estimator that it began with.
        if self.request.estimator is None and self.stored.decisions.get("begun_in_format") != 1:
            try:
                decisions = self.request.decide(self.plan.seed, instead=BootstrapFilter())
            except NoStartError:
                pass
            else:
                warn(f"{finding} The run begins again with the bootstrap filter.", UserWarning)
                self.stored = Stored(decisions, [Chain() for _ in self.stored.chains])
                self.plan = self.request.plan(decisions)
                return True
        warn(f"This run cannot be trusted. {finding} Use estimator='bootstrap'.")
        return False

    def _result(self) -> xr.Dataset | None:
        from .assembly import assemble

        if self.file:
            self.file.keep(self.stored, now=True)
        lost = sum(chain.state.lost_particles for chain in self.stored.chains if chain.state)
        facts = {
            "log_likelihood_sd": self.stored.decisions["log_likelihood_sd"],
            "lost_particles": float(lost) if lost else None,  # netCDF3 has no 64-bit integers
            "seconds": time.perf_counter() - self.started,
        }
        return assemble(self.plan, self.stored.chains, self._draws, facts)

    def _bare_result(self) -> xr.Dataset:
        """The records with no labels, for when making the result is what fails."""
        import xarray as xr

        layout = self.plan.problem.parameters
        parts = [chain.records(layout.size)[: self._draws] for chain in self.stored.chains]
        table = np.full((len(parts), max(map(len, parts)), layout.size + len(STATISTICS)), np.nan)
        for row, part in zip(table, parts, strict=True):
            row[: len(part)] = part
        variables = {}
        for name, free in layout.free.items():
            axes = "chain", "draw", *(f"{name}_dim_{k}" for k in range(len(free.shape)))
            shape = *table.shape[:2], *free.shape
            variables[name] = axes, table[..., layout.slices[name]].reshape(shape)
        return xr.Dataset(variables)

    def _with_draws(self, error: BaseException) -> BaseException:
        stop: Any = error
        if not isinstance(error, SamplingError | KeyboardInterrupt | Warning):
            stop = SamplingError(f"The run stopped: {type(error).__name__}: {error}")
            stop.__cause__ = error
        try:
            stop.result = self._result()
        except Exception:
            stop.result = self._bare_result()
        if stop.result is not None:
            stop.add_note("The draws so far are in this error's `result` (sys.last_value.result).")
        if self.file:
            stop.add_note(f"The same call resumes from {self.file.path}.")
        return stop
