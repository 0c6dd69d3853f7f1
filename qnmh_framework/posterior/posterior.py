"""The target of a prior and a model's likelihood, which can say why an evaluation failed."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from ..aliases import Array
from ..errors import SamplingError, ShippingError
from ..estimators import Evaluations, Likelihood, LikelihoodEstimator, Problem
from ..estimators.failures import blames_state, explain_failure, starts_unstable
from ..models.probing import user_line
from .batches import Batch, Wanted, joined
from .points import Point, Points, UnitPoints
from .prior import Prior, PriorPoints
from .target import NoStartError

type Spread = Callable[["Posterior", Batch], Evaluations]  # evaluates a batch, perhaps elsewhere

STEEPEST = 1e150  # a gradient beyond this would overflow when squared


@attrs.frozen(eq=False)
class Trouble:
    """A row of a batch whose likelihood was NaN, or that lost particles."""

    position: Array
    seed: int  # of its group
    invalid: bool
    lost_particles: int


@attrs.frozen(eq=False)
class PosteriorRecipe:
    """What a worker needs in order to build a target."""

    problem: Problem
    prior: Prior
    estimator: LikelihoodEstimator

    def target(self, spread: Spread | None = None) -> Posterior:
        return Posterior(self.problem, self.prior, self.estimator.bind(self.problem), spread)


type PosteriorMaker = Callable[[PosteriorRecipe], "Posterior"]


class Posterior:
    """A prior and a bound likelihood. It remembers its latest evaluation, for messages."""

    def __init__(
        self, problem: Problem, prior: Prior, likelihood: Likelihood, spread: Spread | None = None
    ) -> None:
        self.problem, self.prior, self.likelihood = problem, prior, likelihood
        self.size, self.noisy = prior.size, likelihood.noisy
        self.latest_values: Array | None = None  # what the model last saw
        self.was_invalid = False  # whether the latest point's log target was NaN
        self.troubles: list[Trouble] = []  # in batches, until someone clears them
        self._spread = spread or Posterior.evaluate_here
        self._focus: Array | None = None  # the values that batches are to be near
        self._likelihood_focus: Array | None = None  # those that it has been told of
        self._latest_terms: Array | None = None
        self._zeros, self._unused_rng = np.zeros(self.size), np.random.default_rng(0)

    def evaluate(self, position: Array, rng: np.random.Generator, gradient: bool) -> Point:
        prior, self.was_invalid = self.prior.evaluate(position), False
        if not abs(prior.log_density) < math.inf:
            return Point(position, self._zeros, prior.values, -math.inf, -math.inf)
        self.latest_values = prior.values
        found = self.likelihood.evaluate(prior.values, rng, gradient)
        log_likelihood, self._latest_terms = found.log_likelihood, found.terms
        if not log_likelihood < math.inf:
            self.was_invalid = not starts_unstable(self.problem, prior.values)
            log_likelihood = math.nan if self.was_invalid else -math.inf
        total = self._zeros
        if gradient and log_likelihood > -math.inf:
            total = prior.gradient + prior.pull_back(found.required_gradient())
            if not total.dot(total) < STEEPEST**2:  # any function of the point keeps it exact
                total = np.where(abs(total) < STEEPEST, total, 0.0)
        log_target = prior.log_density + log_likelihood
        return Point(position, total, prior.values, log_target, log_likelihood)

    def focus(self, position: Array | None) -> None:
        """Let later batches rely on what the likelihood finds here; with None, on nothing."""
        self._focus = None if position is None else self.prior.evaluate(position).values

    def evaluate_batch(self, positions: Array, rng: np.random.Generator, gradient: bool) -> Points:
        return self._evaluate_rows(
            positions, self.prior.evaluate_batch(positions), rng, gradient
        ).points

    def evaluate_units(
        self, positions: Array, rng: np.random.Generator, gradient: bool, fallback: Array | None
    ) -> UnitPoints:
        """A unit outside its prior's support voids its row, unless ``fallback`` has a place for it
        to wait at. Its own term is then still -inf, and the others are as usual."""
        prior = self.prior.evaluate_batch(positions)
        outside = ~np.isfinite(prior.unit_terms)
        if fallback is not None and outside.any():
            (rows, units), positions = np.nonzero(outside), positions.copy()
            at = rows[:, None], self.prior.unit_coordinates[units]
            positions[at] = fallback[at]
            prior = self.prior.evaluate_batch(positions)
        found = self._evaluate_rows(positions, prior, rng, gradient)
        found.log_priors[outside] = -np.inf
        return found

    def _evaluate_rows(
        self, positions: Array, prior: PriorPoints, rng: np.random.Generator, gradient: bool
    ) -> UnitPoints:
        rows = np.flatnonzero(np.isfinite(prior.log_densities))
        by_unit = np.full(prior.unit_terms.shape, -np.inf)
        log_likelihoods, log_targets = np.full((2, len(positions)), -np.inf)
        gradients = np.zeros(positions.shape)
        if len(rows):
            batch = self._batch(
                prior.values[rows], rng, Wanted.BOTH if gradient else Wanted.LIKELIHOOD
            )
            found = self._spread(self, batch)
            self._note_troubles(positions[rows], batch, found)
            log_likelihoods[rows] = np.where(
                found.log_likelihoods < np.inf, found.log_likelihoods, np.nan
            )
            log_targets[rows] = prior.log_densities[rows] + log_likelihoods[rows]
            if by_unit.size and (own := found.unit_log_likelihoods) is not None:
                by_unit[rows] = np.where(own < np.inf, own, np.nan)
            if gradient:
                scores = np.zeros(prior.values.shape)
                scores[rows] = found.required_gradients()
                gradients = np.where((log_targets > -np.inf)[:, None], _total(prior, scores), 0.0)
        points = Points(positions, gradients, prior.values, log_targets, log_likelihoods)
        return UnitPoints(points, prior.unit_terms, by_unit)

    def gradients(self, positions: Array, rng: np.random.Generator) -> Array:
        """Those that ``evaluate_batch`` gives, where the log target is known to be finite."""
        prior = self.prior.evaluate_batch(positions)
        batch = self._batch(prior.values.copy(), rng, Wanted.GRADIENT)
        return _total(prior, self._spread(self, batch).required_gradients())

    def _batch(self, values: Array, rng: np.random.Generator, wanted: Wanted) -> Batch:
        size = self.likelihood.batch_size
        groups = -(-len(values) // size)
        seeds = rng.integers(2**63, size=groups) if self.noisy else np.zeros(groups, np.int64)
        return Batch(values=values, group_size=size, seeds=seeds, wanted=wanted, focus=self._focus)

    def evaluate_here(self, batch: Batch) -> Evaluations:
        """Whether the batch is whole or a part, its rows get the same numbers."""
        if not np.array_equal(batch.focus, self._likelihood_focus):  # type: ignore[arg-type]
            self.latest_values = self._likelihood_focus = batch.focus
            self.likelihood.focus(batch.focus)
        if not self.noisy and batch.group_size > 1:
            return self._evaluate_group(batch.values, self._unused_rng, batch.wanted)
        return joined(
            [
                self._evaluate_group(values, np.random.default_rng(seed), batch.wanted)
                for values, seed in batch.groups()
            ]
        )

    def _evaluate_group(
        self, values: Array, rng: np.random.Generator, wanted: Wanted
    ) -> Evaluations:
        self.latest_values, self._latest_terms = values[0], None
        if wanted is Wanted.GRADIENT:
            gradients = self.likelihood.gradient_batch(values, rng)
            return Evaluations(log_likelihoods=np.zeros(len(values)), gradients=gradients)
        found = self.likelihood.evaluate_batch(values, rng, wanted is Wanted.BOTH)
        for k in np.flatnonzero(np.isnan(found.log_likelihoods)):
            if starts_unstable(self.problem, values[k]):
                found.log_likelihoods[k] = -np.inf
                if (by_unit := found.unit_log_likelihoods) is not None:
                    by_unit[k] = np.fmax(by_unit[k], -np.inf)
        return found

    def _note_troubles(self, positions: Array, batch: Batch, found: Evaluations) -> None:
        invalid = ~(found.log_likelihoods < np.inf)
        lost = np.zeros(len(invalid)) if found.lost_particles is None else found.lost_particles
        self.troubles += [
            Trouble(positions[k], int(batch.seeds[k // batch.group_size]), invalid[k], int(lost[k]))
            for k in np.flatnonzero(invalid | (lost > 0))
        ]

    def repeat(self, trouble: Trouble) -> Point:
        """Make it the latest evaluation, which can be asked what happened."""
        return self.evaluate(trouble.position, np.random.default_rng(trouble.seed), False)

    def explain(self) -> str:
        """Why the latest evaluation of the likelihood was not finite."""
        if self.latest_values is None:
            return "because the parameters lie outside the prior's support"
        return explain_failure(self.problem, self.latest_values, self._latest_terms)

    def state_is_at_fault(self) -> bool:
        """Whether the latest evaluation was NaN because every particle left the model's domain."""
        values = self.latest_values
        return values is not None and blames_state(self.problem, values, self._latest_terms)

    def blame(self, error: BaseException) -> BaseException:
        """Add what the model was given. The message alone must do: pickling drops the cause."""
        values, explained = self.latest_values, NoStartError | SamplingError | ShippingError
        if isinstance(error, explained | KeyboardInterrupt | Warning) or values is None:
            return error
        blamed = SamplingError(
            f"{type(error).__name__}: {error}\nIt was raised at {user_line(error)}, and the last "
            f"parameters were {self.problem.parameters.describe(values)}."
        )
        blamed.__cause__ = error
        return blamed


def _total(prior: PriorPoints, scores: Array) -> Array:
    total = prior.gradients + prior.pull_back(scores)
    return np.where(abs(total) < STEEPEST, total, 0.0)
