"""Fitting the flow to a weighted sample, one coordinate at a time.

The weights add up to the number of independent draws that the points are worth. So a term that
the points do not clearly call for is left out, and a small sample gives a Gaussian.
"""

import math

import attrs
import numpy as np

from ..aliases import Array, Indices
from ..matrices import cholesky, inverse_of_lower
from .flow import FEATURES, PLAIN, SOFT, SQUARED, AutoregressiveFlow, features
from .sample import WeightedSample

LOCATION, LOG_SCALE = range(2)
OPTIONAL = (LOCATION, SQUARED), (LOG_SCALE, SOFT), (LOG_SCALE, SQUARED)
SIGNIFICANT = 2.5  # standard errors; about one needless term in a hundred gets in
SHAPE_RIDGE, TERM_RIDGE = 10.0, 4.0  # prior precisions of the shape, and of an optional term
LIGHTNESS_RANGE = 0.35, 1.0  # never lighter than a Gaussian, which would starve the tails
MOST_STEPS, MOST_HALVINGS = 12, 5
LEAST_GAIN = 0.3  # nats, of the whole sample's log-likelihood
NARROWEST = 1e-12  # the share of a coordinate's variance that is always left unexplained


@attrs.frozen(eq=False)
class _Conditional:
    """One coordinate given the earlier ones.

    Its coefficients are those of the location, then of the log scale, then the skew and the log
    lightness. A design has a row for each term, the first being ones.
    """

    outcome: Array
    weights: Array
    designs: tuple[Array, Array]
    ridge: Array

    def _errors(self, coefficients: Array) -> tuple[Array, Array]:
        located, scaled = self.designs
        log_scale = coefficients[len(located) : -2] @ scaled
        return (self.outcome - coefficients[: len(located)] @ located) * np.exp(
            -log_scale
        ), log_scale

    def judge(self, coefficients: Array) -> tuple[float, Array]:
        """The penalised log-likelihood, and each point's slopes in its four kinds of term."""
        (errors, log_scale), (skew, log_lightness) = self._errors(coefficients), coefficients[-2:]
        lightness, stretch = math.exp(log_lightness), 1 + errors * errors
        angle = lightness * np.arcsinh(errors)
        grown = np.exp(angle - skew)
        sinh, cosh = 0.5 * (grown - 1 / grown), 0.5 * (grown + 1 / grown)
        terms = 0.5 * (np.log(cosh * cosh / stretch) - sinh * sinh) + log_lightness - log_scale
        in_angle = sinh / cosh - sinh * cosh
        in_error = in_angle * lightness / np.sqrt(stretch) - errors / stretch
        slopes = (
            -in_error * np.exp(-log_scale),
            -in_error * errors - 1,
            -in_angle,
            in_angle * angle + 1,
        )
        return self.weights @ terms - 0.5 * self.ridge @ coefficients**2, np.array(slopes)

    def climb(self, coefficients: Array) -> tuple[Array, Array]:
        """Scoring steps, with the outer product of the points' gradients as the curvature."""
        height, slopes = self.judge(coefficients)
        for _ in range(MOST_STEPS):
            located, scaled = self.designs
            scores = np.concatenate(
                [located * slopes[LOCATION], scaled * slopes[LOG_SCALE], slopes[2:]]
            )
            gradient = scores @ self.weights - self.ridge * coefficients
            curvature = (scores * self.weights) @ scores.T + np.diag(self.ridge + NARROWEST)
            step = np.linalg.solve(curvature, gradient)
            if not 0.5 * step @ gradient > LEAST_GAIN:
                break
            for halvings in range(MOST_HALVINGS):
                trial = coefficients + step / 2**halvings
                trial[-1] = np.clip(trial[-1], *np.log(LIGHTNESS_RANGE))
                reached, its_slopes = self.judge(trial)
                if reached > height:
                    break
            else:
                break
            gain, coefficients, height, slopes = reached - height, trial, reached, its_slopes
            if gain < LEAST_GAIN:
                break
        return coefficients, slopes


def _scores(terms: Array, slopes: Array, weights: Array) -> Array:
    """In standard errors, how strongly the points call for each row of ``terms``."""
    products = (terms - (terms @ weights / weights.sum())[:, None]) * slopes
    return products @ weights / np.sqrt(products**2 @ weights + NARROWEST)


def _best_order(standardised: Array, weights: Array, precision: Array) -> Indices:
    """First the coordinates that bend or scale others, and last those that are bent or scaled."""
    known = features(standardised)
    errors = precision @ standardised / np.sqrt(precision.diagonal())[:, None]
    sizes = abs(errors) - (abs(errors) @ weights / weights.sum())[:, None]
    influence = (sizes * weights @ known[SOFT].T) ** 2 + (
        errors * weights @ known[SQUARED].T
    ) ** 2 / 4
    return np.argsort(influence.sum(axis=1) - influence.sum(axis=0), kind="stable")


def _fit_coordinate(
    fit: AutoregressiveFlow, k: int, known: Array, weights: Array, start: Array
) -> None:
    """``start`` is the regression on the earlier coordinates, and then its log standard error."""
    chosen = np.zeros((2, len(FEATURES), k), bool)
    chosen[LOCATION, PLAIN] = True
    fit.slopes[LOCATION, k, PLAIN, :k], fit.intercepts[LOG_SCALE, k] = start[:-1], start[-1]
    ones, earlier = np.ones((1, len(weights))), known[:, :k]
    for _ in range(2):  # the plain terms, and then with those that the errors call for
        terms = fit.slopes[:, k, :, :k]
        located, scaled = (np.concatenate([ones, earlier[part]]) for part in chosen)
        coefficients = np.concatenate(
            [
                *(np.append(fit.intercepts[p, k], terms[p][chosen[p]]) for p in range(2)),
                [fit.skew[k], math.log(fit.lightness[k])],
            ]
        )
        ridge = np.full(len(coefficients), TERM_RIDGE)
        ridge[: k + 1], ridge[len(located)], ridge[-2:] = 0.0, 0.0, SHAPE_RIDGE
        conditional = _Conditional(known[PLAIN, k], weights, (located, scaled), ridge)
        coefficients, slopes = conditional.climb(coefficients)
        *parts, (fit.skew[k], log_lightness) = np.split(coefficients, [len(located), -2])
        fit.lightness[k] = math.exp(log_lightness)
        for p, part in enumerate(parts):
            fit.intercepts[p, k], terms[p][chosen[p]] = part[0], part[1:]
        before = chosen.sum()
        for p, feature in OPTIONAL:
            chosen[p, feature] |= abs(_scores(earlier[feature], slopes[p], weights)) > SIGNIFICANT
        if chosen.sum() == before:
            return


def fit_flow(sample: WeightedSample) -> AutoregressiveFlow | None:
    """None if the points do not span every direction."""
    positions, weights = sample.positions, sample.weights
    size, total = positions.shape[1], weights.sum()
    centre = weights @ positions / total
    spread = np.sqrt(weights @ (positions - centre) ** 2 / total)
    if not (total > size and np.all((spread > 0) & (spread < np.inf))):
        return None
    if not np.ptp(positions[weights > 0], axis=0).all():  # rounding gives a constant some spread
        return None
    standardised = np.ascontiguousarray(((positions - centre) / spread).T)
    correlation = (standardised * weights) @ standardised.T / total + NARROWEST * np.eye(size)
    try:
        if np.linalg.eigvalsh(correlation)[0] < 2 * NARROWEST:
            return None
        order = _best_order(standardised, weights, np.linalg.inv(correlation))
        if (root := cholesky(correlation[np.ix_(order, order)])) is None:
            return None
        fit = attrs.evolve(
            AutoregressiveFlow.standard(size),
            order=order,
            centre=centre[order],
            spread=spread[order],
        )
        known = features(standardised[order])
        for k, row in enumerate(inverse_of_lower(root)):
            _fit_coordinate(fit, k, known, weights, np.append(-row[:k] / row[k], -np.log(row[k])))
    except np.linalg.LinAlgError:
        return None
    return fit if np.isfinite(fit.log_density(centre[np.newaxis])).all() else None
