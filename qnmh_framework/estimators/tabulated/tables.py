"""A rough filter and smoother on a grid, which is laid anew at each time.

Row ``t`` of each table is about the parents of time ``t``, so row 0 stands for no state at all.
"""

import math
from typing import NamedTuple

import numpy as np

from ...aliases import Array, Indices
from ...native.arithmetic import select
from ...native.elementary import exp, log
from ...native.jit import call, helper, inlined, routine
from ...native.memory import buffer
from .codegen import TabulatedLoops

NODES = 32  # of a grid; each then spans about a third of the state's standard deviation
SHOCKS = np.linspace(-4.0, 4.0, 9)  # at which a transition is followed
SHOCK_WEIGHTS = np.exp(-0.5 * SHOCKS**2) / np.exp(-0.5 * SHOCKS**2).sum()
DEPTH = 10.0  # nats below its peak, to which the grid covers the prediction
LEAST_PROMISE = 1e-12  # of the mean; a particle that the grid gives up on must keep some weight
MOST_BLUR = 0.75  # the share of a shock's variance that the grid's own may stand in for
LOG_Z, SHIFT, SCALE = range(3)  # the rows of a guide
MEAN, SD, NARROWING = range(3)  # and of the moments


class Tables(NamedTuple):
    """The loops' addresses, and what they fill."""

    fill_moments: int
    observe: int
    transition_score: int
    observation_score: int
    theta: Array
    rows: Array
    nodes: Array  # evenly spaced
    masses: Array  # given the data so far
    likelihoods: Array  # of the node's own observation, the highest being 1
    moments: Array  # of the next state
    guides: Array  # the log likelihood of the later data, and the next shock's mean and sd given it
    spare: Array
    below: Indices  # for one time, as (shock, parent): what ``locate`` gives
    beyond: Array


def new_tables(loops: TabulatedLoops, theta: Array, rows: Array) -> Tables:
    length = len(rows) + 1
    return Tables(
        fill_moments=loops.moments.address,
        observe=loops.observe.address,
        transition_score=loops.transition_score.address,
        observation_score=loops.observation_score.address,
        theta=theta,
        rows=rows,
        nodes=buffer(length, NODES),
        masses=buffer(length, NODES),
        likelihoods=buffer(length, NODES),
        moments=buffer(length, 3, NODES),
        guides=buffer(length, 3, NODES),
        spare=buffer(3, NODES),
        below=buffer(len(SHOCKS), NODES, dtype=np.uint32),
        beyond=buffer(len(SHOCKS), NODES),
    )


@inlined
def locate(x: float, first: float, per_unit: float) -> tuple[np.uint32, float]:
    """The node below a state, and the share of the way to the next; the nearest end if outside."""
    place = (x - first) * per_unit
    place = select(place > 0, select(place < NODES - 1.000001, place, NODES - 1.000001), 0.0)
    below = np.int32(place)
    return np.uint32(below), place - below


@inlined
def nodes_per_unit(nodes: Array) -> float:
    return (NODES - 1) / (nodes[NODES - 1] - nodes[0])


@inlined
def _lay_grid(nodes: Array, masses: Array, moments: Array, reaches: Array) -> None:
    for i in range(len(masses)):
        reaches[i] = moments[SD, i] * min(math.sqrt(2 * (log(masses[i]) + DEPTH)), SHOCKS[-1])
    low, high = np.inf, -np.inf
    for i in range(len(masses)):
        if masses[i] > math.exp(-DEPTH) and abs(moments[MEAN, i]) + reaches[i] < np.inf:
            low, high = (
                min(low, moments[MEAN, i] - reaches[i]),
                max(high, moments[MEAN, i] + reaches[i]),
            )
        else:
            masses[i] = 0.0
    for i in range(len(nodes)):
        nodes[i] = low + (high - low) * (i / (NODES - 1))


@helper
def _follow_shocks(tables: Tables, t: int) -> None:
    """Find where each shock takes each parent, on the grid of time ``t``."""
    nodes, means, sds = tables.nodes[t + 1], tables.moments[t, MEAN], tables.moments[t, SD]
    first, per_unit = nodes[0], nodes_per_unit(nodes)
    for k in range(len(SHOCKS)):
        below, beyond = tables.below[k], tables.beyond[k]
        for i in range(len(means)):
            below[i], beyond[i] = locate(means[i] + sds[i] * SHOCKS[k], first, per_unit)


@helper
def _filter(tables: Tables) -> bool:
    """False if the data are impossible on the grid."""
    tables.masses[0, 0] = 1.0
    for t in range(len(tables.rows)):
        known, moments, before = (tables.theta, tables.rows[t]), tables.moments[t], tables.masses[t]
        nodes, masses, likelihoods = (
            tables.nodes[t + 1],
            tables.masses[t + 1],
            tables.likelihoods[t + 1],
        )
        call(tables.fill_moments, NODES, NODES, (*known, tables.nodes[t], moments))
        _lay_grid(nodes, before, moments, tables.spare[0])
        call(tables.observe, NODES, NODES, (*known, nodes, likelihoods))
        per_unit, top, total = nodes_per_unit(nodes), -np.inf, 0.0
        for j in range(NODES):
            masses[j], top = 0.0, select(likelihoods[j] > top, likelihoods[j], top)
        for i in range(len(before)):  # sharing a mass between two nodes adds a variance of its own
            blur = 1 / (6 * (per_unit * moments[SD, i]) ** 2)
            moments[NARROWING, i] = math.sqrt(1 - select(blur < MOST_BLUR, blur, MOST_BLUR))
            moments[SD, i] *= moments[NARROWING, i]
        _follow_shocks(tables, t)
        passed_on = tables.spare[
            0
        ]  # to the next node; kept apart, so that no sum waits for another
        for j in range(NODES):
            passed_on[j] = 0.0
        for i in range(NODES):
            if before[i] > 0:
                for k in range(len(SHOCKS)):
                    node, mass = tables.below[k, i], before[i] * SHOCK_WEIGHTS[k]
                    masses[node] += mass
                    passed_on[node] += mass * tables.beyond[k, i]
        for j in range(1, NODES):
            masses[j] += passed_on[j - 1] - passed_on[j]
        masses[0] -= passed_on[0]
        for j in range(len(masses)):
            likelihoods[j] = select(likelihoods[j] > -np.inf, exp(likelihoods[j] - top), 0.0)
            masses[j] = abs(masses[j]) * likelihoods[j]
        for j in range(NODES):
            total += masses[j]
        if not total > 0:
            return False
        for j in range(NODES):
            masses[j] *= 1 / total
    return True


@helper
def _look_back(tables: Tables, t: int) -> None:
    """Fill a guide from the one after it. ``spare[0]`` arrives, and is left, with exp(LOG_Z)."""
    moments, guide, mean = tables.moments[t], tables.guides[t], 0.0
    promise, psi, rises = tables.spare[0], tables.spare[1], tables.spare[2]
    for j in range(NODES):
        psi[j] = promise[j] * tables.likelihoods[t + 1, j]
    for j in range(NODES - 1):
        rises[j] = psi[j + 1] - psi[j]
    _follow_shocks(tables, t)
    for i in range(NODES):
        total = shocks = squares = 0.0
        for k in range(len(SHOCKS)):
            height = psi[tables.below[k, i]] + tables.beyond[k, i] * rises[tables.below[k, i]]
            total += SHOCK_WEIGHTS[k] * height
            shocks += SHOCK_WEIGHTS[k] * SHOCKS[k] * height
            squares += SHOCK_WEIGHTS[k] * SHOCKS[k] ** 2 * height
        promise[i], guide[SHIFT, i], guide[SCALE, i] = total, shocks, squares
        mean += total * tables.masses[t, i]
    floor = LEAST_PROMISE * mean + 1e-290
    for i in range(len(promise)):
        total = promise[i] + floor
        shift, widening = guide[SHIFT, i] / total, 1 / moments[NARROWING, i]
        change = ((guide[SCALE, i] + floor) / total - shift * shift - 1) * widening**2
        guide[SHIFT, i], guide[SCALE, i] = shift * widening, math.sqrt(max(1 + change, 0.0))
        promise[i] = min(total / (mean + floor), 1e100)
        guide[LOG_Z, i] = log(promise[i])


@routine
def fill_guides(tables: Tables) -> bool:
    """If the grid fails, the particles are left unguided, and the result is False."""
    found = _filter(tables)
    for j in range(NODES):
        tables.spare[0, j] = 1.0
    for t in range(len(tables.rows) - 1, -1, -1):
        if found:
            _look_back(tables, t)
        for j in range(0 if found else NODES):
            tables.guides[t, LOG_Z, j] = tables.guides[t, SHIFT, j] = 0.0
            tables.guides[t, SCALE, j] = 1.0
    return found


@routine
def add_gradient(tables: Tables, score: Array) -> None:
    """After ``fill_guides``: Fisher's identity on the grid."""
    shares, length = tables.spare[0], len(tables.rows)
    for t in range(length + 1):
        nodes, guide = tables.nodes[t], tables.guides[t]
        for j in range(len(shares)):
            shares[j] = tables.masses[t, j] * exp(guide[LOG_Z, j])
        if t > 0:
            given = tables.theta, tables.rows[t - 1], nodes, shares, score
            call(tables.observation_score, NODES, NODES, given)
        if t < length:
            others = tables.theta, tables.rows[t], nodes, guide[SHIFT], shares, score
            call(tables.transition_score, NODES, NODES, others)
