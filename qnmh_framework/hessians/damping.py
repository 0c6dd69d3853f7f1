"""Powell's damped BFGS update, compiled: for a small matrix, NumPy's calls would take ten times
as long. ``work`` is always spare memory of shape (SPARE, size, size)."""

from ..aliases import Array
from ..native.arithmetic import accumulate
from ..native.jit import brief_routine, inlined
from ..native.matrices import cholesky, copy

SPARE = 6
DAMPING = 0.2


@inlined
def _inner(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total = accumulate(total, a[i] * b[i])
    return total


@brief_routine
def damped_update(matrix: Array, step: Array, change: Array, checked: bool, work: Array) -> None:
    """Update in place. If ``checked``, skip a pair that rounding would make cost definiteness."""
    size, pushed, damped, new = len(step), work[0, 0], work[1, 0], work[2]
    for i in range(size):
        pushed[i] = _inner(matrix[i], step)
    predicted, seen = _inner(step, pushed), _inner(step, change)
    share = 1.0 if seen >= DAMPING * predicted else (1 - DAMPING) * predicted / (predicted - seen)
    for i in range(size):
        damped[i] = share * change[i] + (1 - share) * pushed[i]
    remove, insert = 1 / predicted, 1 / _inner(step, damped)
    for i in range(size):
        for j in range(i + 1):
            entry = matrix[i, j] - remove * pushed[i] * pushed[j] + insert * damped[i] * damped[j]
            new[i, j] = new[j, i] = entry
    if not checked or cholesky(work[3], new, size) == size:
        copy(matrix, new, size, size)


@brief_routine
def damped_updates(
    matrix: Array, points: Array, gradients: Array, checked: bool, work: Array
) -> None:
    step, change = work[4, 0], work[5, 0]
    for k in range(1, len(points)):
        for i in range(points.shape[1]):
            step[i] = points[k, i] - points[k - 1, i]
            change[i] = gradients[k - 1, i] - gradients[k, i]
        damped_update(matrix, step, change, checked, work)
