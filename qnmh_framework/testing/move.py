"""The check of a move."""

import math

import numpy as np

from ..aliases import Seed
from ..chains.chain import advance
from ..chains.plan import RunPlan
from ..chains.records import Records
from ..estimators import Problem
from ..moves import Move
from ..posterior.prior import Prior
from ..registry import resolve
from ..sampling.planning import Request, read_starts
from .funnel import Funnel, FunnelEstimator, require_invariance
from .verdicts import require

WARMUP, DRAWS = 200, 200  # of the short run that is interrupted
INTERRUPTION_PERIOD = 7  # iterations; it shares no factor with a usual number of slots
NOISE = 0.5  # in that run, so that an estimate that is not kept with its point shows


def _run(plan: RunPlan, period: int) -> Records:
    state, parts = None, list[Records]()
    for until in (*range(period, WARMUP + DRAWS, period), WARMUP + DRAWS):
        segment = advance(plan, 0, state, until, math.inf)
        if segment.error:
            raise segment.error
        state, parts = segment.state, [*parts, segment.records]
    return Records.joined(parts)


def _same(first: Records, second: Records) -> bool:
    return np.array_equal(first.values, second.values) and all(
        np.array_equal(column, second.statistics[name], equal_nan=True)
        for name, column in first.statistics.items()
    )


def _check_short_run(move: Move) -> None:
    problem = Problem(Funnel(), [0.0])
    prior = Prior(problem.parameters)
    request = Request(
        problem=problem,
        prior=prior,
        estimator=FunnelEstimator(noise=NOISE),
        move=move,
        warmup=WARMUP,
        starts=read_starts(prior, None, 1),
    )
    plan = request.plan(request.decide(seed=0))
    whole = _run(plan, WARMUP + DRAWS)
    require(
        _same(whole, _run(plan, WARMUP + DRAWS)),
        "The same seed gave other draws: it has randomness other than `chain.rng`, or it keeps "
        "state in itself.",
    )
    require(
        _same(whole, _run(plan, INTERRUPTION_PERIOD)),
        "An interrupted run gave other draws: `steps` keeps something in a local variable, or does "
        "work after a `yield`, that its state does not hold.",
    )
    slots, stored = plan.slots, whole.statistics["lp"]
    stayed = whole.statistics["accepted"][slots:] == 0
    require(
        np.array_equal(stored[slots:][stayed], stored[:-slots][stayed]),
        "A point changed in an iteration that was not `accepted`. An estimate must stay with its "
        "point, and `slots` must say how many points take turns.",
    )


def check_move(
    move: Move | str, *, noise: float = 0.0, draws: int = 20_000, seed: Seed = 0
) -> None:
    """Check that a move can be stopped and resumed, and that it samples a skewed target correctly.

    A short run must give the same draws when it is repeated, and when it is interrupted every few
    iterations. A long run must have the moments of the target, which has two parameters.

    Parameters
    ----------
    move
        The move, or its registered name.
    noise
        The standard deviation of errors that are added to the long run's log-likelihood and
        gradient, to mimic a particle filter.
    draws
        The length of the long run. More draws reveal smaller faults.
    seed
        The seed or generator for the long run.

    Raises
    ------
    AssertionError
        If the move fails, or if it mixes too slowly to be judged: its effective sample size is
        below 100.

    Examples
    --------
    >>> move = qn.moves.Metropolis("pmh1")
    >>> qn.testing.check_move(move, noise=0.5)  # silence means that it passed
    """
    move = resolve("moves", Move, move)
    _check_short_run(move)
    require_invariance(move, noise, draws, seed)
