"""The guided filter for a block of parameter values: its memory, and the order of its sweeps."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...aliases import Array
from ...compiler.sweeps import SPARE
from ...models.tracing import TracedModel
from ...native.arithmetic import select
from ...native.elementary import exp, log
from ...native.jit import call, helper, inlined, routine
from ...native.memory import LANES, buffer
from ...native.streams import GENERATORS, fill_normal, lane_uniform, new_streams
from .. import lanes
from .sweeps import GuidedSweeps

MOST_IN_LANES = 1024  # particles; with more, they alone fill the vectors as well
MOST_SWEEPS = 12  # from a good start three or four will do; a value that needs more is odd
SETTLED = 0.05  # squared length, in standard deviations, of a step that is the last
STRETCH = 8  # times between two looks at the weights, each of which costs as much as a time
DEGENERATE = 0.9  # of the particles, an ESS that calls for resampling; with few, early is best
FAILED = -1.0  # in place of a lane's flag that it is active
SEED_WORDS = 4 * GENERATORS // LANES  # that each lane's generators take


class Swarm(NamedTuple):
    """The particles of all lanes. The lanes come last in every array."""

    particles: Array  # (particle, the next state's mean and then the log weight)
    copies: Array  # one lane's, while they are resampled
    weights: Array
    noise: Array  # for one stretch of times
    streams: Array
    tops: Array  # of the log weights
    totals: Array  # of the weights, and below of their squares
    squares: Array
    log_likelihoods: Array
    lost: Array


@inlined
def _weigh(swarm: Swarm) -> None:
    """As ``resampling.weigh``, in each lane. The log weights are left with a mean weight of 1."""
    count, fields, _ = swarm.particles.shape
    tops, totals, squares, lost = swarm.tops, swarm.totals, swarm.squares, swarm.lost
    n = len(tops)  # were it a constant, the loops would be unrolled and not vectorised
    for i in range(n):
        tops[i], totals[i], squares[i] = -np.inf, 0.0, 0.0
    for j in range(count):
        logs = swarm.particles[j, fields - 1]
        for i in range(n):
            lost[i] += select(logs[i] != logs[i], 1.0, 0.0)
            logs[i] = select(logs[i] != logs[i], -np.inf, logs[i])
            tops[i] = select(logs[i] > tops[i], logs[i], tops[i])
    for j in range(count):
        logs, weights = swarm.particles[j, fields - 1], swarm.weights[j]
        for i in range(n):
            weights[i] = exp(select(logs[i] == -np.inf, -np.inf, logs[i] - tops[i]))
            totals[i] += weights[i]
            squares[i] += weights[i] * weights[i]
    for i in range(n):
        tops[i] += log(totals[i] / count)
        swarm.log_likelihoods[i] += tops[i]
    for j in range(count):
        logs = swarm.particles[j, fields - 1]
        for i in range(n):
            logs[i] = select(tops[i] > -np.inf, logs[i] - tops[i], -np.inf)


@helper
def _resample(swarm: Swarm, lane: int) -> None:
    """Systematically. Rounding never revives a particle of no weight."""
    count, fields, _ = swarm.particles.shape
    gap, last = swarm.totals[lane] / count, 0
    for j in range(count):
        last = j if swarm.weights[j, lane] > 0 else last
        for k in range(fields - 1):
            swarm.copies[j, k] = swarm.particles[j, k, lane]
    parent, left = 0, gap * lane_uniform(swarm.streams, lane) - swarm.weights[0, lane]
    for j in range(count):
        while left > 0 and parent < last:
            parent += 1
            left -= swarm.weights[parent, lane]
        for k in range(fields - 1):
            swarm.particles[j, k, lane] = swarm.copies[parent, k]
        swarm.particles[j, fields - 1, lane] = 0.0
        left += gap


@routine
def run_swarm(
    move: int, theta: Array, rows: Array, guides: Array, spare: Array, swarm: Swarm
) -> None:
    """Add each lane's log mean weight to its log-likelihood."""
    count, length = len(swarm.particles), len(rows) - 1
    for t in range(0, length, STRETCH):
        fill_normal(swarm.streams, swarm.noise)
        arrays = theta, rows[t], guides[t], swarm.noise, swarm.particles, spare
        call(move, min(STRETCH, length - t), count // 2, arrays)
        _weigh(swarm)
        for lane in range(LANES):
            if swarm.totals[lane] ** 2 < DEGENERATE * count * swarm.squares[lane]:
                _resample(swarm, lane)


@routine
def settle(
    expand: int,
    advance: int,
    arrays: tuple[Array, ...],
    start: Array,
    path: Array,
    verdict: Array,
    active: Array,
) -> None:
    """Newton's method from ``start``. A lane's ``active`` ends as 0 only if it has settled.

    One that has settled is left alone, so its result does not depend on the others.
    """
    cells = len(path) - 1
    for t in range(cells + 1):
        for k in range(path.shape[1]):
            for lane in range(LANES):
                path[t, k, lane] = start[t, k]
    for lane in range(LANES):
        active[lane] = 1.0
    call(expand, cells, 0, arrays)
    for _ in range(MOST_SWEEPS):
        call(advance, cells, 0, arrays)
        hopeful = False
        for lane in range(LANES):
            if active[lane] > 0 and not verdict[lane] > SETTLED:
                active[lane] = 0.0 if verdict[lane] <= SETTLED else FAILED
            hopeful |= active[lane] > 0
        call(expand, cells, 0, arrays)
        if not hopeful:
            return


class GuidedLanes:
    """Every search sets out from ``start``, the path that is stored there."""

    def __init__(
        self, sweeps: GuidedSweeps, trace: TracedModel, rows: Array, particles: int
    ) -> None:
        """``rows`` has a blank before the first time and after the last."""
        d, cells, count = len(trace.states), len(rows) - 1, particles + particles % 2
        self.sweeps, self.d = sweeps, d
        widths = {"carried": d * (d + 1), "active": 1, "verdict": 1, "signs": 2 * d * d}
        widths |= dict.fromkeys(("theta", "score"), len(trace.theta))
        searching = sweeps.expand, sweeps.advance, sweeps.complete
        self.memory = memory = {
            **lanes.spare_memory([*searching, *sweeps.average, sweeps.move, *sweeps.gradient]),
            **{name: buffer(width, LANES) for name, width in widths.items()},
            **{
                name: buffer(cells + 1, layout.per_time, LANES)
                for name, layout in sweeps.layouts.items()
                if layout.lanes and layout.per_time
            },
            "row": rows,
        }
        self.theta, self.score = memory["theta"], memory["score"]
        (self.verdict,), (self.active,) = memory["verdict"], memory["active"]
        self.start = np.zeros((cells + 1, 2 * d))
        self.arrays = tuple(memory[name].ravel() for name in (*sweeps.expand.arrays, SPARE))
        self.guide_sweeps = [sweep.bound(cells, memory) for sweep in sweeps.average]
        self.guide_sweeps.append(sweeps.complete.bound(cells - 1, memory))
        self.gradient_sweeps = [sweep.bound(cells, memory) for sweep in sweeps.gradient]
        self.swarm = Swarm(
            particles=buffer(count, d + 1, LANES),
            copies=buffer(count, d),
            weights=buffer(count, LANES),
            noise=buffer(STRETCH * d * LANES * (count // 2 + count // 2 % 2)),
            streams=new_streams(),
            tops=buffer(LANES),
            totals=buffer(LANES),
            squares=buffer(LANES),
            log_likelihoods=buffer(LANES),
            lost=buffer(LANES),
        )

    def find_modes(self) -> NDArray[np.bool_]:
        """Find the paths for ``theta``. Return the lanes in which that went well."""
        loops = self.sweeps.expand.loop.address, self.sweeps.advance.loop.address
        settle(*loops, self.arrays, self.start, self.memory["path"], self.verdict, self.active)
        rises, falls = self.memory["signs"].reshape(2, -1, LANES)
        folds = (rises * falls).any(axis=0)
        return np.isfinite(self.verdict) & (self.active == 0) & ~folds

    def fill_guides(self) -> NDArray[np.bool_]:
        """After ``find_modes`` and any ``gradients``. Return the lanes in which that went well."""
        for sweep in self.guide_sweeps:
            sweep()
        return np.isfinite(self.verdict)

    def run_particles(self, seeds: NDArray[np.uint64]) -> None:
        """After ``fill_guides``. Lane ``i`` draws from ``seeds[i]`` alone."""
        swarm, memory, d = self.swarm, self.memory, self.d
        words = swarm.streams.view(np.uint64).reshape(SEED_WORDS, LANES)
        words[:, : len(seeds)], words[:, len(seeds) :] = seeds.T, seeds[0, :, np.newaxis]
        swarm.particles[:, :d] = memory["cells"][0, self.sweeps.mean_in_cell]
        swarm.particles[:, d] = swarm.lost[:] = 0.0
        swarm.log_likelihoods[:] = self.verdict
        given = self.theta, memory["row"][1:], memory["guides"], memory["spare"]
        run_swarm(self.sweeps.move.loop.address, *given, swarm)
        swarm.log_likelihoods[(swarm.log_likelihoods == -np.inf) & (swarm.lost > 0)] = np.nan

    def gradients(self) -> Array:
        """After ``find_modes``; a row for each lane."""
        for sweep in self.gradient_sweeps:
            sweep()
        return self.score.T
