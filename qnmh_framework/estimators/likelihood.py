"""An estimator that is bound to a problem, and what its evaluations give."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import attrs
import numpy as np

from ..aliases import Array
from ..errors import NotApplicableError


def _required(gradient: Array | None) -> Array:
    if gradient is None:
        raise TypeError("The estimator gave no gradient. If it has none, set no_gradient.")
    return gradient


class Evaluation(NamedTuple):
    """One pass over the data. Its arrays may be overwritten by the next."""

    log_likelihood: float
    """-inf if the data are impossible, NaN if the model is invalid at these parameters."""
    gradient: Array | None = None
    """In the vector of the free parameters, if it was asked for."""
    terms: Array | None = None
    """Each time's share of the log-likelihood, which lets a message say where it failed."""
    particle_ess: Array | None = None
    """The effective number of particles at each time."""

    def required_gradient(self) -> Array:
        """The gradient, or an error that says how to do without."""
        return _required(self.gradient)


@attrs.frozen(eq=False, kw_only=True)
class Evaluations:
    """What :meth:`Likelihood.evaluate_batch` returns, with one row for each parameter vector."""

    log_likelihoods: Array
    """As in :class:`Evaluation`."""
    gradients: Array | None = None
    """If they were asked for. A row means nothing where the likelihood is not finite."""
    lost_particles: Array | None = None
    """In each evaluation, the particles whose density was NaN; if counted."""
    unit_log_likelihoods: Array | None = None
    """For a panel, each unit's term. The package fills this in."""

    def required_gradients(self) -> Array:
        """The gradients, or an error that says how to do without."""
        return _required(self.gradients)


class Likelihood(ABC):
    """An estimator bound to a problem. Each chain has its own, so it may keep working memory."""

    noisy: bool = True
    """Whether two evaluations at the same parameters differ."""
    no_gradient: str | None = None
    """Why there is no gradient, or None if there is one."""
    lost_particles: Array | None = None
    """In the last evaluation, the particles at each time whose density was NaN; if counted."""
    has_one_mode: bool = False
    """Whether the state path is known to have one mode, which shortens the check by a rival."""
    batch_size: int = 1
    """How many values :meth:`evaluate_batch` should be given at once, or a multiple of that."""
    releases_gil: bool = False
    """Whether an evaluation lets other threads run. If so, the sampler starts no processes."""
    repeatable_gradient: bool = False
    """Whether the gradient depends on the values alone, though the likelihood is noisy.

    It may then be left until it is needed, and be had from :meth:`gradient_batch`.
    """

    @abstractmethod
    def evaluate(self, values: Array, rng: np.random.Generator, gradient: bool) -> Evaluation:
        """Estimate the likelihood without bias, at a vector of the free parameters.

        The result must depend on ``values`` and ``rng`` alone. The gradient may be approximate.
        """

    def evaluate_batch(
        self, values: Array, rng: np.random.Generator, gradient: bool
    ) -> Evaluations:
        """Evaluate at each row of ``values``, independently. Override it to do them together."""
        log_likelihoods, lost = np.zeros((2, len(values)))
        gradients = np.zeros(values.shape)
        for k, row in enumerate(values):
            found = self.evaluate(row.copy(), rng, gradient)
            log_likelihoods[k] = found.log_likelihood
            lost[k] = 0 if self.lost_particles is None else self.lost_particles.sum()
            if gradient and found.log_likelihood > -math.inf:
                gradients[k] = found.required_gradient()
        return Evaluations(
            log_likelihoods=log_likelihoods,
            gradients=gradients if gradient else None,
            lost_particles=lost,
        )

    def gradient_batch(self, values: Array, rng: np.random.Generator) -> Array:
        """The gradients of :meth:`evaluate_batch`. Override it if they are cheaper alone."""
        return self.evaluate_batch(values, rng, True).required_gradients()

    def focus(self, values: Array | None) -> None:
        """Prepare for batches near these values, as by storing a state path to start from.

        Batches may depend on the latest focus, but must be unbiased anywhere. The sampler never
        changes it while a chain runs. None forgets it.
        """
        return

    def estimate_from(self, neighbour: Array, values: Array, rng: np.random.Generator) -> float:
        """A second opinion on the log-likelihood at ``values``, or -inf if there is none.

        An estimator that searches for the state path starts here from the path for the parameters
        ``neighbour``. The sampler asks for it only to check the estimator, never to move a chain.
        """
        return -math.inf

    def sample_path(self, values: Array, rng: np.random.Generator) -> Array:
        """Draw the states given all observations, as (time, component)."""
        raise NotApplicableError(f"{type(self).__name__} cannot sample state paths.")

    def source(self) -> str:
        """The code that was generated from the model, if any."""
        return ""
