"""Finding out whether a prior can be sampled as it stands.

The sampler moves over the whole box that ``support`` declares, and believes ``log_density``
there. So a density that belongs on a simplex, or that never falls, would give a wrong posterior
without a sign. ``first_look`` is made when a prior is declared. ``survey`` draws from it, ``tails``
looks for infinite mass, and ``coverage`` for places that the density reaches and the draws do not.
The checks are seeded, and use only ratios of densities, so a prior need not be normalised.

A prior with a transform of its own has that checked by ``transform``. The other checks then see it
in its free coordinates.

A prior's draws serve only to start the search. So rough draws, or an improper density, can still
give the right posterior, and such faults are not fatal.
"""

import attrs
import numpy as np

from ...distributions import Distribution, Independent, Ordered
from ...distributions.base import flat_transform
from ...distributions.compound import parts_of
from ...distributions.transforms import END_ROUNDING, Elementwise, Guarded
from ...distributions.unconstrained import Unconstrained
from . import coverage, tails
from .first_look import is_suspect
from .survey import EXAMPLE_DRAWS, Fault, Survey, moderate_examples
from .transform import find_transform_fault

__all__ = [
    "EXAMPLE_DRAWS",
    "Fault",
    "find_fault",
    "is_built_in",
    "moderate_examples",
    "require_usable",
]

# A built-in family can go wrong only in its arguments, which a few draws show.
DRAWS, BUILT_IN_DRAWS = 256, EXAMPLE_DRAWS
DRAWS_PER_ELEMENT = 4  # more draws than the terms of any equation that coverage tries
MOST_LOST = 0.05  # the share of draws rounded off the support, beyond which their edge is no guide


def is_built_in(prior: Distribution) -> bool:
    """A subclass is not, since it may have changed anything."""
    ours = type(prior).__module__.startswith(Distribution.__module__.rpartition(".")[0] + ".")
    parts = (prior.base,) if isinstance(prior, Ordered) else parts_of(prior)
    return ours and all(map(is_built_in, parts))


def require_usable(prior: Distribution) -> None:
    """Subtler faults wait for a sampler: simulations and likelihoods do not depend on a prior."""
    if is_suspect(prior) and (fault := find_fault(prior)) and fault.fatal:
        raise ValueError(fault.message)


def find_fault(prior: Distribution) -> Fault | None:
    """The gravest fault of ``prior``, if it has any."""
    if type(prior) is Independent:
        faults = filter(None, map(find_fault, prior.components))
        return max(faults, key=lambda fault: fault.fatal, default=None)
    with np.errstate(all="ignore"):
        if is_built_in(prior):
            free = prior if isinstance(flat_transform(prior), Elementwise) else Unconstrained(prior)
            fault = _invalid_arguments(Survey(free, BUILT_IN_DRAWS))
        else:
            fault = _fault_of_own(prior)
    if fault is None:
        return None
    own_repr = type(prior).__repr__ is not object.__repr__
    name = repr(prior) if own_repr else type(prior).__name__
    return attrs.evolve(fault, message=f"The prior {name} {fault.message}")


def _fault_of_own(prior: Distribution) -> Fault | None:
    count = max(DRAWS, DRAWS_PER_ELEMENT * int(np.prod(prior.event_shape)))
    try:
        survey = Survey(prior, count)
    except Exception as error:  # a rare one may never come in a run
        return Fault(f"cannot be checked: its `sample` or `support` gave {error!r}.")
    transform = flat_transform(prior)
    if isinstance(transform, Elementwise):
        return _fault_in(survey)
    try:
        if isinstance(transform, Guarded) and (fault := find_transform_fault(survey, transform)):
            return fault
        free = Survey(Unconstrained(prior), count, symbol="z")
        lost = np.isinf(free.draws).any(axis=1).mean()
        fault = _fault_in(free, draws_are_complete=bool(lost <= MOST_LOST))
    except Exception as error:
        return Fault(f"cannot be checked: its `transform` gave {error!r}.")
    if fault is None:
        return None
    return attrs.evolve(fault, message=f"(in the free coordinates z) {fault.message}")


def _fault_in(survey: Survey, *, draws_are_complete: bool = True) -> Fault | None:
    checks = (
        coverage.surface,
        _no_density,
        _draws_outside,
        coverage.fixed_value,
        tails.infinite_mass,
        *([coverage.edge] if draws_are_complete else []),
    )
    return next(filter(None, (check(survey) for check in checks)), None)


def _is_valid(survey: Survey) -> bool:
    return bool(np.all(survey.low < survey.high) and len(survey.draws)) and (
        survey.centre is not None
    )


def _invalid_arguments(survey: Survey) -> Fault | None:
    if _is_valid(survey):
        return None
    return Fault(
        "is invalid. A prior must be proper: its arguments must be finite, scales, rates and "
        "shapes positive, and low below high. For a vague one, take a large scale, as in "
        "Normal(0, 1e3) or HalfNormal(1e3).",
        fatal=True,
    )


def _no_density(survey: Survey) -> Fault | None:
    if _is_valid(survey):
        return None
    cause = f" Its `log_density` raised {survey.error!r}." if survey.error else ""
    return Fault(
        "is invalid: it has no finite density at any of its own draws inside its `support`."
        f"{cause} Check its arguments, and that `sample`, `support` and `log_density` agree.",
        fatal=True,
    )


def _draws_outside(survey: Survey) -> Fault | None:
    low, high, draws = survey.low, survey.high, survey.draws
    outside = (draws < low - END_ROUNDING * abs(low)) | (draws > high + END_ROUNDING * abs(high))
    if not outside.any():
        return None
    row, i = np.argwhere(outside)[0]
    return Fault(
        f"draws {survey.name(i)} = {draws[row, i]:.4g}, outside its `support` from {low[i]:g} to "
        f"{high[i]:g}, which the sampler never leaves. Make `sample` and `support` agree."
    )
