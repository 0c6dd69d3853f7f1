"""The check of a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..aliases import Array, Seed, Value
from ..distributions import Distribution
from ..distributions.base import joint_log_density
from ..estimators import BootstrapFilter, Problem
from ..models import StateSpaceModel
from ..models.parameters import Layout
from ..registry import resolve
from ..settings import generator
from ..standins.base import arrange
from ..standins.batch import over_lanes
from .verdicts import require, require_mean, require_near

DRAWS, PARTICLES, PASSES, LENGTH = 20_000, 300, 30, 10


def _boxes(draws: Array, discrete: Any) -> list[tuple[Any, float]]:
    """Regions near the middle of the draws: which draws are inside, and the volume."""
    scale = 1.0
    if not discrete.any() and len(draws) > 1:  # so that no corner of a box is nearly empty
        root = np.linalg.cholesky(np.corrcoef(draws))
        spreads = draws.std(axis=1)
        draws, scale = (
            np.linalg.solve(root, draws / spreads[:, None]),
            np.prod(root.diagonal() * spreads),
        )
    boxes = []
    for shares in ((0.1, 0.5), (0.4, 0.9)) if len(draws) == 1 else ((0.1, 0.7), (0.3, 0.9)):
        low, high = np.quantile(draws, shares, axis=1, method="nearest")
        inside = ((low <= draws.T) & (high >= draws.T)).all(axis=1)
        boxes.append((inside, float(scale * np.prod(high - low + discrete))))
    return boxes


def _check_distribution(distribution: Distribution, name: str, rng: np.random.Generator) -> None:
    """Draws follow a density p if the mean of 1 / p over those in any region is its volume."""
    draws = over_lanes(lambda rng, _: distribution.sample(rng), [np.zeros((1, DRAWS))], rng)
    require(
        not np.isnan(draws).any(), f"{name} draws NaN: an argument of {distribution!r} is invalid."
    )
    if not distribution._has_density():
        return
    shape = distribution.event_shape or (() if len(draws) == 1 else (len(draws),))
    (log_density,) = over_lanes(
        lambda _, x: joint_log_density(distribution, arrange(x, shape)), [draws], rng
    )
    low, high = distribution.support
    require(np.all((low <= draws.T) & (high >= draws.T)), f"{name} draws outside its `support`.")
    require((log_density > -np.inf).all(), f"{name} has a density of zero or NaN at its own draws.")
    for inside, volume in _boxes(draws, np.broadcast_to(distribution.discrete, len(draws))):
        if inside.sum() >= 100:
            ratios = np.where(inside, np.exp(-log_density), 0.0) / volume
            what = f"`sample` and `log_density` of {name} disagree: their ratio of probabilities"
            require_mean(ratios, 1.0, what)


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
    layout: Any = Layout(model)
    if params is None:
        params = layout.unpack(layout.examples()[0])
    values, length = layout.pack(params), LENGTH if inputs is None else len(inputs)
    with np.errstate(all="ignore"):
        for name, free in layout.free.items():
            _check_distribution(free.prior, f"the prior of {name}", rng)
        simulated = model.simulate(params, length, inputs, rng)
        states = simulated["state"].values.reshape(length, -1)
        require(
            np.isfinite(states).all(), f"The state is not finite with {layout.describe(values)}."
        )
        problem = Problem(model, simulated["observed"], inputs)
        calls, t = problem._calls, min(length - 1, 3)
        _check_distribution(calls.initial(values), "initial", rng)
        if t > 0:
            _check_distribution(
                calls.transition(values, states[t - 1], problem._rows[t]), "transition", rng
            )
        _check_distribution(
            calls.observation(values, states[t], problem._rows[t]), "observation", rng
        )
        if problem._trace() and not problem._outline.no_observation_density:
            problem._rows, problem.y = problem._rows[:LENGTH], problem.y[:LENGTH]
            _check_paths_agree(problem, values, rng)
