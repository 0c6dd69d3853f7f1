"""Whether too few particles count for a filter's figures to be trusted.

Each vector's mean has noise, which averages out over vectors, and a bias, which does not. The bias
is large where few *families* hold the weight: particles with a common ancestor whose state they
still remember. One outlier can cause that, and so can a run of small surprises.
"""

import numpy as np

from ...aliases import Array, Indices

FEWEST_PARTICLES = 20  # effective ones over all vectors, which leave an error of 0.2 sds
FEWEST_FAMILIES = 3  # effective ones for each vector, which leave a bias of about 0.5 sds
FORGOTTEN = 0.3  # the correlation with an ancestor, below which new families begin
COMPARED = 250  # particles of each vector, for that correlation


def _deviations(x: Array) -> Array:
    """Exactly 0 for an element that all particles share."""
    x = x[..., :: max(x.shape[-1] // COMPARED, 1)] - x[..., :1]
    return (x - x.mean(axis=-1, keepdims=True)).reshape(len(x), -1)


class Families:
    """Of the particles of one block, which are (vector, particle)."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self._shape, self._memory = shape, np.zeros(1)
        self._labels = self._own = np.arange(shape[0] * shape[1])

    def move(self, before: Array, after: Array) -> None:
        """The states have a row for each element. The one with the longest memory decides."""
        a, b = (_deviations(x.reshape(-1, *self._shape)) for x in (before, after))
        correlations = (a * b).sum(axis=1) / np.sqrt((a * a).sum(axis=1) * (b * b).sum(axis=1))
        self._memory = self._memory * abs(correlations)
        if not (self._memory > FORGOTTEN).any():
            self._labels, self._memory = self._own, np.ones(1)

    def resample(self, ancestors: Indices) -> None:
        self._labels = self._labels[ancestors]

    def tally(self, weights: Array) -> tuple[float, float]:
        """Sums over vectors: of 1 / ESS, and of the square of that figure for families. A vector
        that has lost all its particles is as bad as can be."""
        masses = np.bincount(self._labels, weights.ravel(), weights.size).reshape(self._shape)
        particles, families = (np.einsum("vp,vp->v", each, each) for each in (weights, masses))
        return float(np.nansum(particles)), float(np.sum(np.fmin(families, 1.0) ** 2))


def roughness(tallies: Array, vectors: int) -> Array:
    """From a row of sums for each time. Above 1, that time's figures are rough."""
    particles, families = tallies.T / vectors
    return np.maximum(FEWEST_PARTICLES * particles / vectors, FEWEST_FAMILIES * np.sqrt(families))
