"""The check of a model."""

import copy
from collections.abc import Mapping, Sized

import numpy as np

from ..aliases import Array, Seed, Value
from ..data.layouts import ROW, as_long
from ..distributions.unconstrained import Unconstrained
from ..estimators import BootstrapFilter, Problem
from ..estimators.problem import values_at
from ..models import StateSpaceModel
from ..models.declaration import Parameter
from ..models.parameters import without_data
from ..models.prior_checks import is_built_in
from ..registry import resolve
from ..settings import generator
from .distribution import check_distribution
from .verdicts import require, require_near

# Enough passes of a filter, over a short enough series, for their mean to be nearly Gaussian
PARTICLES, PASSES, LENGTH = 300, 30, 10


def _check_prior(name: str, free: Parameter, rng: np.random.Generator) -> None:
    assert free.prior is not None
    if free.fault:
        raise AssertionError(f"{name}: {free.fault.message}")
    if not free.transform.elementwise:
        label = f"the prior of {name} (in its free coordinates)"
        check_distribution(Unconstrained(free.prior), label, rng, is_prior=True)
    elif not is_built_in(free.prior):
        check_distribution(free.prior, f"the prior of {name}", rng, is_prior=True)


def _shortened(problem: Problem) -> Problem:
    """The same model with the first ``LENGTH`` times of the data."""
    shortened = copy.copy(problem)
    shortened.y, shortened.rows = problem.y[:LENGTH], problem.rows[:LENGTH]
    return shortened


def _check_paths_agree(problem: Problem, values: Array, rng: np.random.Generator) -> None:
    filters = (
        BootstrapFilter(particles=PARTICLES, compiled=c).bind(problem) for c in (True, False)
    )
    passes = np.array(
        [[f.evaluate(values, rng, False).log_likelihood for _ in range(PASSES)] for f in filters]
    )
    require(not np.isnan(passes).any(), "The likelihood of the model's own simulation is NaN.")
    require(passes.max() > -np.inf, "The likelihood of the model's own simulation is zero.")
    ratios = np.exp(passes - passes.max())
    error = float(np.sqrt(ratios.var(axis=1).sum() / PASSES))
    what = "The compiled model differs from the NumPy one: its scaled likelihood"
    compiled, in_numpy = ratios.mean(axis=1)
    require_near(compiled, error, in_numpy, what)


def check_model(
    model: StateSpaceModel | str,
    params: Mapping[str, Value] | None = None,
    *,
    inputs: Sized | None = None,
    seed: Seed = 0,
) -> None:
    """Check that each distribution's draws follow its density, and that compiling changes nothing.

    The check simulates a series, and compares draws with densities for the first state, the
    transition, the observation and any prior of your own. A value that is drawn repeatedly, as by
    censoring, must have its probability as its density. Only a prior may lack its constant factor.
    The compiled model must then give the same likelihood as the model in plain NumPy, apart from a
    particle filter's noise.

    Parameters
    ----------
    model
        The model, or its registered name.
    params
        The values of the free parameters at which to simulate. By default they are near the middle
        of the prior.
    inputs
        The model's inputs, if it has any. The simulation is as long as they are, and otherwise has
        10 times.
    seed
        The seed or generator for the check's random numbers.

    Raises
    ------
    AssertionError
        If the model fails. The message says where.
    ValueError
        If a parameter in ``params`` is missing, unknown or of the wrong shape.

    Warns
    -----
    TracingWarning
        If the model cannot be compiled. The likelihoods are then not compared.

    Examples
    --------
    >>> model = qn.models.LinearGaussian()
    >>> qn.testing.check_model(model, {"mu": 0.2, "phi": 0.5, "sigma_v": 1.0})
    """
    model, rng = resolve("models", StateSpaceModel, model), generator(seed)
    parameters = without_data(model)
    if params is None:
        params = parameters.unpack(parameters.examples()[0])
    values, length = parameters.pack(params), LENGTH if inputs is None else len(inputs)
    with np.errstate(all="ignore"):
        for name, free in parameters.free.items():
            _check_prior(name, free, rng)
        simulated = model.simulate(params, length, inputs, rng)
        problem = Problem(model, simulated["observed"], inputs)
        path = simulated["state"]
        if problem.units:  # they share the model, so the first will do
            values, problem = values_at(problem, values, 0), problem.units[0]
            path = as_long(path).isel({ROW: slice(len(problem.y))})
        length = len(problem.y)
        states = path.values.reshape(length, -1)
        require(
            np.isfinite(states).all(),
            f"The state is not finite with {parameters.describe(values)}.",
        )
        calls, t = problem.calls, min(length - 1, 3)
        check_distribution(calls.initial(values), "initial", rng)
        if t > 0:
            check_distribution(
                calls.transition(values, states[t - 1], problem.rows[t]), "transition", rng
            )
        check_distribution(
            calls.observation(values, states[t], problem.rows[t]), "observation", rng
        )
        if problem.traced() and not problem.traits.no_observation_density:
            _check_paths_agree(_shortened(problem), values, rng)
