"""What the compiled particle filters share."""

from abc import abstractmethod

import numpy as np

from ...aliases import Array
from ...errors import NotApplicableError
from ...models.tracing import TracedModel
from ...native.memory import buffer
from ...settings import require_count
from ..base import Likelihood
from ..bootstrap import filter as bootstrap
from ..bootstrap.codegen import reweigher
from ..problem import Problem

MOST_PARTICLES = 10_000_000
MOST_STORED = 200_000_000  # numbers in one filter's memory: about 2.4 GB with the ancestors


def require_memory(what: str, numbers: int) -> None:
    require_count(what, numbers, most=MOST_STORED)


def require_observation_density(problem: Problem) -> None:
    if problem.traits.no_observation_density:
        raise NotApplicableError(
            f"A particle filter needs a density for the observation, and "
            f"{type(problem.model).__name__}.observation has none. Give it some noise."
        )


class TunableLikelihood(Likelihood):
    """What the sampler needs to know to choose the number of particles."""

    particles: int
    overhead: float  # the cost of a pass that does not grow with the particles, in particles
    most_tuned: int  # beyond this, the user must ask


class ParticleLikelihood(TunableLikelihood):
    def __init__(self, problem: Problem, trace: TracedModel, particles: int, normals: int) -> None:
        self.trace, self.particles, self.normals = trace, particles, normals
        self.rows, self.length = problem.rows, len(problem.y)
        self.theta = buffer(problem.size)
        self.terms, self.ess, self.lost = (buffer(self.length) for _ in range(3))
        self.lost_particles = self.lost
        self.most_tuned = min(max(50_000_000 // self.length, 1024), 20_000)
        self._history: bootstrap.Workspace | None = None

    def _workspace(self, what: str, generations: int, weights: int) -> bootstrap.Workspace:
        states = len(self.trace.states)
        require_memory(what, self.particles * generations * states)
        return bootstrap.workspace(states, self.particles, self.normals, generations, weights)

    @abstractmethod
    def _filter(self, values: Array, rng: np.random.Generator, work: bootstrap.Workspace) -> float:
        """Estimate the log-likelihood, leaving the generations that ``work`` has room for."""

    def sample_path(self, values: Array, rng: np.random.Generator) -> Array:
        if self._history is None:
            self._history = self._workspace(
                "particles x length x states", self.length + 1, self.length + 1
            )
        path = np.full((self.length, len(self.trace.states)), np.nan)
        if self._filter(values, rng, self._history) > -np.inf:
            reweigh = reweigher(self.trace).address if self.trace.transition.log_density else 0
            bootstrap.sample_backward(reweigh, self.theta, self.rows, self._history, path)
        return path
