"""What a filter knows at each time."""

from collections.abc import Callable, Iterable, Sequence

import attrs
import numpy as np

from ...aliases import Array


@attrs.frozen(eq=False, kw_only=True)
class Filtering:
    r"""What a filter knows at each time, for each of several parameter vectors.

    The function that :meth:`LikelihoodEstimator.filtering` offers returns one. The first two axes
    of each array are (parameter vector, time). A *prediction* is the distribution of an
    observation, given the earlier ones.

    Parameters
    ----------
    state_means
        The state's mean given the observations up to that time. The third axis runs over the
        elements of the state.
    state_variances
        Its variances, likewise.
    predicted_means
        The prediction's mean. The third axis runs over the observed series.
    predicted_variances
        Its variances, likewise.
    log_densities
        The prediction's log density at the observation, or 0 where that is missing. It has no third
        axis.
    log_tails
        For each series, and along a fourth axis, the logarithms of the prediction's
        :math:`P(Y < y)`, :math:`P(Y \ge y)`, :math:`P(Y \le y)` and :math:`P(Y > y)`. Where
        :math:`y` is missing they mean nothing.

    Examples
    --------
    >>> run = qn.estimators.Kalman().filtering(qn.estimators.Problem("lgss", [0.9, 1.7, 0.4]))
    >>> found = run(np.array([[0.2, 0.5, 1.0]]), np.random.default_rng(1))
    >>> found.state_means[0, :, 0].round(2)
    array([0.79, 1.47, 0.48])
    >>> found.log_tails.shape
    (1, 3, 1, 4)
    """

    state_means: Array
    state_variances: Array
    predicted_means: Array
    predicted_variances: Array
    log_densities: Array
    log_tails: Array

    @classmethod
    def stacked(cls, parts: Sequence[Filtering], axis: int) -> Filtering:
        """Join several records into one.

        Parameters
        ----------
        parts
            The records, in order.
        axis
            0 if they hold different parameter vectors, and 1 if they follow each other in time.

        Returns
        -------
        Filtering
            The joined record.
        """
        names = attrs.fields_dict(cls)
        return cls(**{n: np.concatenate([getattr(p, n) for p in parts], axis) for n in names})


def gathered(parts: Iterable[Filtering], length: int, axis: int) -> Filtering:
    """As ``stacked``, for parts of this length in all. Only one of them is held at a time."""
    whole, start = dict[str, Array](), 0
    for part in parts:
        end = start + part.log_densities.shape[axis]
        for name, own in attrs.asdict(part, recurse=False).items():
            if not start:
                whole[name] = np.empty((*own.shape[:axis], length, *own.shape[axis + 1 :]))
            whole[name].swapaxes(0, axis)[start:end] = own.swapaxes(0, axis)
        start = end
    return Filtering(**whole)


type Filter = Callable[[Array, np.random.Generator], Filtering]  # of rows of values
