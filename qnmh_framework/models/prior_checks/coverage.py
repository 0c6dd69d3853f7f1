"""Whether a prior's draws fill its support as its density says."""

import math
from collections.abc import Iterator

import numpy as np

from ...aliases import Array
from .survey import Fault, Survey
from .tails import FARTHEST, heavy_tail, rays_of

MOST_REPEATS = 0.2  # the share of draws at one value; draws from a fine grid stay well below it
EXACT = 1e-11  # an equation holds if its terms cancel to this share of their size
MOST_ROWS = 0.9  # not all, since at the median there is nothing to cancel
STEEP = 1e8  # a fall in log density; a ridge that passes for an equation falls by 1 / EXACT
MOST_CROSSED = 16  # elements; with more, an equation has no products of two different ones
WALKERS, STEPS = 256, 8  # each step costs one density
UNLIKELY = 0.05  # the share of draws with the lowest densities
MOST_STRAYS = 26  # a sound prior has this many, in one statistic, once in 2^26 times


def fixed_value(survey: Survey) -> Fault | None:
    """A value that is drawn again and again, unless a vague prior's draws are rounded to it."""
    for i, column in enumerate(survey.draws.T):
        values, counts = np.unique(column, return_counts=True)
        for value in values[counts > max(MOST_REPEATS * len(column), 1)]:
            if math.isfinite(value) and not _is_rounded_tail(survey, i, value):
                return Fault(
                    f"draws {survey.name(i)} = {value:g} again and again, but the sampler follows "
                    "`log_density`, and gives no single value a probability. Leave what is fixed "
                    "out of the prior, and let `sample` draw the rest from its density."
                )
    return None


def _is_rounded_tail(survey: Survey, i: int, value: float) -> bool:
    assert survey.centre is not None
    point = np.where(np.arange(len(survey.centre)) == i, value, survey.centre)
    return any(
        ray.reaches_far(point[None])[0] and heavy_tail(survey, survey.centre, ray) is not None
        for ray in rays_of(survey, survey.centre, i)
    )


def surface(survey: Survey) -> Fault | None:
    """An equation that all draws satisfy: linear, quadratic, or linear in their logarithms."""
    draws = survey.draws[np.isfinite(survey.draws).all(axis=1)]
    if len(draws) < 2:
        return None
    # Rough draws, or those that round to an end, take few values, and so satisfy polynomials.
    varied = np.array([len(np.unique(column)) > len(column) / 2 for column in draws.T])
    inner = draws[:, varied & ((survey.low < draws) & (draws < survey.high)).all(axis=0)]
    size = inner.shape[1]
    i, j = np.triu_indices(size) if size <= MOST_CROSSED else np.diag_indices(size)
    centred = inner - np.median(inner, axis=0)
    quadratic = np.hstack([centred, centred[:, i] * centred[:, j]])
    tied = any(map(_has_equation, (draws, quadratic, np.log(abs(inner)))))
    if tied and not _is_narrow_ridge(survey, draws[:WALKERS]):
        return Fault(
            "draws only values that satisfy an equation, as on a simplex, on a sphere or in a "
            "symmetric matrix, but the sampler would move each element freely. Set its `transform` "
            "to an instance of a subclass of qn.distributions.Transform, whose `size` counts only "
            "what is free. Or give priors to free values, and build the constrained one in the "
            "model's methods: for weights that sum to 1, divide Gamma values by their sum. If the "
            "elements are meant to be free, let `sample` draw them so.",
            fatal=True,
        )
    return None


def _is_narrow_ridge(survey: Survey, draws: Array) -> bool:
    """Whether the density itself keeps elements together, as in small steps from a vague start."""
    pairs = zip(draws, survey.rng.permuted(draws, axis=0), strict=True)
    falls = np.array([survey.log_density(x) - survey.log_density(mixed) for x, mixed in pairs])
    return bool(np.mean((falls > STEEP) & (falls < math.inf)) > 0.5)


def _has_equation(terms: Array) -> bool:
    """Whether some combination of the columns is the same in every row."""
    terms = terms[:, np.isfinite(terms).all(axis=0)]
    terms = terms[:, np.ptp(terms, axis=0) > 0]
    if not 1 < terms.shape[1] < len(terms) - 2:
        return False
    terms = terms - np.median(terms, axis=0)
    # Typical sizes become 1, and then all rows count alike, so that no huge draw drowns the rest.
    terms = np.column_stack([terms / _typical_sizes(terms), np.ones(len(terms))])
    terms = terms / abs(terms).max(axis=1, keepdims=True)
    if not np.isfinite(terms).all():
        return False
    weights = np.linalg.svd(terms, full_matrices=False).Vh[-1]
    cancels = abs(terms @ weights) < EXACT * (abs(terms) @ abs(weights))
    return bool(cancels.mean() > MOST_ROWS)


def _typical_sizes(terms: Array) -> Array:
    return np.array([np.quantile(abs(column[column != 0]), 0.75) for column in terms.T])


def edge(survey: Survey) -> Fault | None:
    """An inequality that the draws obey and the density does not.

    Each draw takes a few Metropolis steps under the density. If it was drawn from that density,
    its start and its end are exchangeable, so that few ends lie beyond all the starts.
    """
    draws = survey.draws[abs(survey.draws).max(axis=1) < FARTHEST][:WALKERS]
    starts = np.array([x for x in draws if survey.log_density(x) > -math.inf])
    if len(starts) < MOST_STRAYS:
        return None
    ends = np.array([_wander(survey, start, starts) for start in starts])
    if not (region := _undrawn_region(survey, starts, ends)):
        return None
    # Draws that are merely too narrow are as good after a shuffle. Tied elements are not.
    shuffled = survey.rng.permuted(starts, axis=0)
    lowest_level = np.quantile([survey.log_density(x) for x in starts], UNLIKELY)
    likely = np.array([[survey.log_density(x) >= lowest_level] for x in shuffled])
    tie = _undrawn_region(survey, starts, np.where(likely, shuffled, starts))
    return Fault(
        f"does not draw {tie or region}, but its density has mass there, and the sampler follows "
        "the density. Declare bounds in `support`. For any other constraint, set a `transform` "
        "that keeps it, or return -inf from `log_density` where it fails. Let `sample` draw from "
        "that density.",
        fatal=tie is not None,
    )


def _undrawn_region(survey: Survey, draws: Array, others: Array) -> str | None:
    """A region with none of the draws, and too many of the others for that to be chance."""
    strays, of_others = {}, dict(_statistics(survey, others))
    for name, drawn in _statistics(survey, draws):
        strays[f"{name} below {drawn.min():.3g}"] = np.sum(of_others[name] < drawn.min())
        strays[f"{name} above {drawn.max():.3g}"] = np.sum(of_others[name] > drawn.max())
    region = max(strays, key=strays.__getitem__)
    return region if strays[region] >= MOST_STRAYS else None


def _wander(survey: Survey, x: Array, draws: Array) -> Array:
    """Each proposal is symmetric. Mirrors and swaps cross a constraint that few draws are near."""
    rng, level = survey.rng, survey.log_density(x)
    for kind in rng.choice(["shift", "shift", "mirror", "swap"], STEPS):
        proposed, (i, j) = x.copy(), rng.integers(len(x), size=2)
        if kind == "mirror":
            proposed[i] = -x[i]
        elif kind == "swap":
            proposed[[i, j]] = x[[j, i]]
        else:
            one, other = draws[rng.integers(len(draws), size=2)]
            proposed += (one - other) * 0.5 / math.sqrt(len(x))
        if (new := survey.log_density(proposed)) - level > -rng.standard_exponential():
            x, level = proposed, new
    return x


def _statistics(survey: Survey, points: Array) -> Iterator[tuple[str, Array]]:
    """What constraints are commonly put on."""
    names = [survey.name(i) for i in range(points.shape[1])]
    yield from zip(names, points.T, strict=True)
    if len(names) == 1:
        return
    steps = np.diff(points, axis=1)
    for i in range(len(names) - 1):
        yield f"{names[i + 1]} - {names[i]}", steps[:, i]
        yield f"{names[i + 1]} + {names[i]}", points[:, i + 1] + points[:, i]
    x = survey.symbol
    vectors = {x: points, f"diff({x})": steps, f"diff(abs({x}))": np.diff(abs(points))}
    for name, values in vectors.items():
        yield f"min({name})", values.min(axis=1)
        yield f"max({name})", values.max(axis=1)
    yield f"sum({x})", points.sum(axis=1)
    yield f"sum(abs({x}))", abs(points).sum(axis=1)
    yield f"sum({x}**2)", (points**2).sum(axis=1)
