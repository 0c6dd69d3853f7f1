"""Each unit's coordinates as a regression on the shared ones, with errors of its own."""

import math

import attrs
import numpy as np

from ..aliases import Array, Indices

FREEDOM, NARROWING = 5, 0.9  # of the Student errors; so scaled, they cover a Gaussian closely
RIDGE = 1e-9  # on standardised terms
SIGNIFICANT = 2.0  # standard errors, below which a slope that is read from positions is dropped
CURVATURE_SHARE = 0.3  # in a covariance; it spreads slots that have not yet travelled far
KEPT_SHARE = 0.05  # of the old covariance, so that the new one is never singular


@attrs.define(eq=False, kw_only=True)
class UnitRegressions:
    """The arrays are by unit, and then by its coordinates."""

    origin: Array  # of the shared coordinates
    centres: Array
    slopes: Array  # in the shared coordinates
    roots: Array  # of the errors' covariances

    @classmethod
    def around(cls, centre: Array, scales: Array, own: Indices, shared: Indices) -> UnitRegressions:
        """With independent coordinates. ``own`` and ``shared`` are their places in a position."""
        return cls(
            origin=centre[shared],
            centres=centre[own],
            slopes=np.zeros((*own.shape, len(shared))),
            roots=scales[own][:, :, None] * np.eye(own.shape[1]),
        )

    def means(self, shared: Array) -> Array:
        """As (row, unit, coordinate)."""
        return self.centres + np.tensordot(shared - self.origin, self.slopes, (1, 2))

    def coloured(self, errors: Array) -> Array:
        """Standard errors, in the units' own scales."""
        return np.einsum("uij,ruj->rui", self.roots, errors)

    def whitened(self, offsets: Array) -> Array:
        """The inverse of :meth:`coloured`."""
        return np.einsum("uij,ruj->rui", np.linalg.inv(self.roots), offsets)


def draw_errors(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Standard ones, whose last axis is one unit's."""
    sizes = np.sqrt(FREEDOM / rng.chisquare(FREEDOM, (*shape[:-1], 1)))
    return NARROWING * sizes * rng.standard_normal(shape)


def log_density(errors: Array) -> Array:
    """Of each unit's."""
    size, width = errors.shape[-1], NARROWING**2 * FREEDOM
    constant = math.lgamma((FREEDOM + size) / 2) - math.lgamma(FREEDOM / 2)
    constant -= size / 2 * math.log(math.pi * width)
    return constant - (FREEDOM + size) / 2 * np.log1p((errors * errors).sum(axis=-1) / width)


def _regress(terms: Array, outcomes: Array) -> tuple[Array, Array]:
    """From (unit, row, column): slopes as (unit, outcome, term), and their variances if the rows
    were independent."""
    terms, outcomes = (each - each.mean(axis=1, keepdims=True) for each in (terms, outcomes))
    sizes = np.linalg.norm(terms, axis=1, keepdims=True)
    sizes = np.where(sizes > 0, sizes, 1.0)
    terms = terms / sizes
    inverse = np.linalg.inv(terms.mT @ terms + RIDGE * np.eye(terms.shape[2]))
    slopes = inverse @ terms.mT @ outcomes
    left = (outcomes - terms @ slopes).var(axis=1)[:, :, None]
    return slopes.mT / sizes, left * inverse.diagonal(0, 1, 2)[:, None] / sizes**2


def _beside(shared: Array, own: Array) -> Array:
    """The shared coordinates for each unit, as (unit, row, coordinate)."""
    return np.broadcast_to(shared, (own.shape[1], *shared.shape))


def slopes_from_positions(shared: Array, own: Array, worth: float) -> Array:
    """``worth`` is the share of the rows that count as independent."""
    slopes, variances = _regress(_beside(shared, own), own.swapaxes(0, 1))
    return np.where(slopes**2 > SIGNIFICANT**2 * variances / worth, slopes, 0.0)


def from_gradients(
    old: UnitRegressions, shared: Array, own: Array, gradients: Array
) -> tuple[Array, Array]:
    """Slopes and covariances, as of the Gaussian whose gradients are the nearest.

    Few rows suffice, since gradients are free of the noise that positions have.
    """
    terms = np.concatenate([_beside(shared, own), own.swapaxes(0, 1)], axis=2)
    slopes, _ = _regress(terms, gradients.swapaxes(0, 1))
    in_shared, in_own = np.split(slopes, [shared.shape[1]], axis=2)
    precisions = -np.nan_to_num(in_own + in_own.mT) / 2
    sound = (np.linalg.eigvalsh(old.roots.mT @ precisions @ old.roots)[:, :1] > RIDGE)[:, :, None]
    covariances = np.linalg.inv(
        np.where(sound, precisions, np.linalg.inv(old.roots @ old.roots.mT))
    )
    return np.where(sound, covariances @ in_shared, old.slopes), covariances


def refit(
    old: UnitRegressions, shared: Array, own: Array, slopes: Array, curved: Array | None
) -> UnitRegressions:
    """``own`` is (row, unit, coordinate), and ``curved`` has covariances from gradients."""
    fit = attrs.evolve(old, origin=shared.mean(axis=0), centres=own.mean(axis=0), slopes=slopes)
    errors = (own - fit.means(shared)).swapaxes(0, 1)
    covariances = errors.mT @ errors / len(own)
    other, share = (
        (old.roots @ old.roots.mT, KEPT_SHARE) if curved is None else (curved, CURVATURE_SHARE)
    )
    try:
        fit.roots = np.linalg.cholesky(covariances + share * (other - covariances)).astype(float)
    except np.linalg.LinAlgError:
        return old
    return fit if np.isfinite(fit.roots).all() else old
