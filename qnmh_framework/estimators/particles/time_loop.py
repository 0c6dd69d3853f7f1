"""The one loop over time that serves every compiled particle filter."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ...aliases import Indices
from ...native.jit import inlined, routine
from ...native.streams import uniform
from .resampling import Weighing, resample
from .workspace import Diagnostics, Workspace

Own = TypeVar("Own")  # a named tuple with whatever else a filter's steps need


@inlined
def _nothing(own: object, work: Workspace, t: int, total: float) -> None:
    pass


def time_loop[Own](
    *,
    resample_below: float,
    inherit: Callable[[Own, Workspace, int, Indices], None],
    move: Callable[[Own, Workspace, int], Weighing],
    after_weighing: Callable[[Own, Workspace, int, float], None] = _nothing,
) -> Callable[[Own, Workspace, Diagnostics], float]:
    """Compile a filter from its steps, each of which is given its own data, the memory and ``t``.

    Particles are resampled when their effective number falls to under ``resample_below`` times
    their number, and ``inherit`` then copies what each takes from its ancestor. ``move`` draws the
    states of time ``t``, and has ``weigh`` sum the log weights gathered since the last resampling.
    ``after_weighing`` is given the sum of ``work.weights``.

    The filter returns its log-likelihood estimate. It adds to ``terms``, which must arrive holding
    any part that is the same for all particles.
    """

    def run_filter(own: Own, work: Workspace, out: Diagnostics) -> float:
        ring, _, n = work.states.shape
        log_likelihood = log_mean_before = total = 0.0
        for t in range(len(out.terms)):
            ancestors = work.ancestors[t % ring]
            if t > 0 and out.ess[t - 1] < resample_below * n:
                resample(work.weights, total, uniform(work.streams), ancestors, work.family_ends)
                inherit(own, work, t, ancestors)
                log_mean_before = 0.0
            elif ring > 1:
                for i in range(n):
                    ancestors[i] = i
            weighed = move(own, work, t)
            total, out.ess[t], out.lost[t] = weighed.total, weighed.ess, weighed.lost
            out.terms[t] += weighed.log_mean - log_mean_before
            log_mean_before = weighed.log_mean
            log_likelihood += out.terms[t]
            if not log_likelihood > -np.inf:
                break
            after_weighing(own, work, t, total)
        return log_likelihood

    return routine(run_filter)
