"""Damped BFGS in limited memory, against the dense matrix of the textbook's formula."""

import itertools

import attrs
import numpy as np
import pytest
from scipy import stats

from qnmh_framework.hessians import DampedLBFGS
from qnmh_framework.proposals import Memory, QuasiNewton, Tuning
from tests.support import checks

SIZE = 12


def memory(count, size=SIZE):
    """Of a target that is not concave everywhere, so that some pairs are damped."""
    points = np.random.default_rng(1).normal(size=(count, size))
    return points, -np.linspace(0.1, 3, size) * points + 4 * np.sin(2 * points)


def powell(matrix, points, gradients):
    for (a, slope_a), (b, slope_b) in itertools.pairwise(zip(points, gradients, strict=True)):
        s, z = b - a, slope_a - slope_b
        own = s @ matrix @ s
        share = 1.0 if s @ z >= 0.2 * own else 0.8 * own / (own - s @ z)
        z = share * z + (1 - share) * matrix @ s
        matrix = matrix + np.outer(z, z) / (s @ z) - np.outer(matrix @ s, matrix @ s) / own
    return matrix


@pytest.mark.parametrize("count", [2, 5, SIZE])
def test_products_solves_draws_and_the_determinant(count):
    low, rng = DampedLBFGS(start=1.5).low_rank(*memory(count)), np.random.default_rng(2)
    dense, vectors = powell(1.5 * np.eye(SIZE), *memory(count)), rng.normal(size=(3, SIZE))
    np.testing.assert_allclose(low.product(vectors), vectors @ dense)
    np.testing.assert_allclose(low.solve(vectors), np.linalg.solve(dense, vectors.T).T)
    assert low.log_determinant() == pytest.approx(np.linalg.slogdet(dense)[1])
    white = np.array([low.draw(rng) for _ in range(4000)]) @ np.linalg.cholesky(dense)
    checks.assert_mean(
        np.column_stack([white[:, :4] ** 2, white[:, 0] * white[:, 1]]), [1] * 4 + [0]
    )


def test_the_default_start_gives_the_matrix_of_approximate():
    low, dense = DampedLBFGS().low_rank(*memory(6)), DampedLBFGS().approximate(*memory(6))
    np.testing.assert_allclose(low.product(np.eye(SIZE)), dense, atol=1e-9)


def test_the_proposal_has_the_density_of_the_dense_one():
    points, gradients = memory(6)
    proposal = QuasiNewton(hessian=DampedLBFGS(start=1.5), safeguard=False)
    kernel = proposal.kernel(Memory(points, gradients, np.arange(6.0)), Tuning(0.7, None))
    covariance = 0.49 * np.linalg.inv(powell(1.5 * np.eye(SIZE), points, gradients))
    slope = 0.1 * gradients[0]
    law = stats.multivariate_normal(points[0] + covariance @ slope / 2, covariance)
    found = [kernel.log_density(end, points[0], slope) for end in points[1:]]
    np.testing.assert_allclose(np.diff(found), np.diff(law.logpdf(points[1:])))


def test_a_step_is_made_where_no_matrix_would_fit_in_memory():
    points, gradients = memory(4, 300_000)
    others, rng = Memory(points, gradients, np.arange(4.0)), np.random.default_rng(0)
    kernel = QuasiNewton(hessian="damped-lbfgs").kernel(others, Tuning(0.1, None))
    end = kernel.draw(points[0], gradients[0], rng)
    assert np.isfinite(kernel.log_density(end, points[0], gradients[0]))


def test_a_subclass_with_its_own_update_stays_dense():
    @attrs.frozen(kw_only=True)
    class Lazy(DampedLBFGS):
        def update(self, matrix, step, change):
            return matrix

    assert Lazy().low_rank(*memory(5)) is None
