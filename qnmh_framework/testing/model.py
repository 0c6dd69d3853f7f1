"""The check of a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..aliases import Array, Seed, Value
from ..estimators import BootstrapFilter, Problem
from ..models import StateSpaceModel
from ..models.parameters import Parameter, Parameters
from ..models.prior_checks import is_built_in
from ..registry import resolve
from ..settings import generator
from .distribution import check_distribution
from .verdicts import require, require_near

PARTICLES, PASSES, LENGTH = 300, 30, 10


def _check_prior(name: str, free: Parameter, rng: np.random.Generator) -> None:
    assert free.prior is not None
    if free.fault:
        raise AssertionError(f"{name}: {free.fault.message}")
    if not is_built_in(free.prior):
        check_distribution(free.prior, f"the prior of {name}", rng, is_prior=True)


def _check_paths_agree(problem: Problem, values: Array, rng: np.random.Generator) -> None:
    filters = (
        BootstrapFilter(particles=PARTICLES, compiled=c).bind(problem) for c in (True, False)
    )
    passes = np.array([[f.evaluate(values, rng, False)[0] for _ in range(PASSES)] for f in filters])
    require(not np.isnan(passes).any(), "The likelihood of the model's own simulation is NaN.")
    require(passes.max() > -np.inf, "The likelihood of the model's own simulation is zero.")
    ratios = np.exp(passes - passes.max())
    error = float(np.sqrt(ratios.var(axis=1).sum() / PASSES))
    what = "The compiled model differs from the NumPy one: its scaled likelihood"
    require_near(ratios[0].mean(), error, ratios[1].mean(), what)


def check_model(
    model: StateSpaceModel | str,
    params: Mapping[str, Value] | None = None,
    *,
    inputs: Any = None,
    seed: Seed = 0,
) -> None:
    """Check that each distribution's draws follow its density, and that compiling changes nothing.

    It simulates at ``params``, or near the middle of the prior, for as long as ``inputs`` is.
    """
    model, rng = resolve("models", StateSpaceModel, model), generator(seed)
    layout: Any = Parameters(model)
    if params is None:
        params = layout.unpack(layout.examples()[0])
    values, length = layout.pack(params), LENGTH if inputs is None else len(inputs)
    with np.errstate(all="ignore"):
        for name, free in layout.free.items():
            _check_prior(name, free, rng)
        simulated = model.simulate(params, length, inputs, rng)
        states = simulated["state"].values.reshape(length, -1)
        require(
            np.isfinite(states).all(), f"The state is not finite with {layout.describe(values)}."
        )
        problem = Problem(model, simulated["observed"], inputs)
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
            problem.rows, problem.y = problem.rows[:LENGTH], problem.y[:LENGTH]
            _check_paths_agree(problem, values, rng)
