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
NOT_FOUND, FOUND, GUIDED = 0.0, 1.0, 2.0  # a lane's path, and then its guides too
SEED_WORDS = 4 * GENERATORS // LANES  # that each lane's generators take

Words = NDArray[np.uint64]


class Swarm(NamedTuple):
    """The particles of all lanes. The lanes come last in every array."""

    particles: Array  # (particle, what it carries on and then the log weight)
    copies: Array  # one lane's, while they are resampled
    weights: Array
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


class Moves(NamedTuple):
    """The addresses of the sweeps for the first stretch and for the later ones, and their noise."""

    first: int
    later: int
    first_noise: Array
    later_noise: Array  # a part of the same memory


@helper
def run_swarm(
    moves: Moves, theta: Array, rows: Array, guides: Array, spare: Array, swarm: Swarm
) -> None:
    """Add each lane's log mean weight to its log-likelihood."""
    count, length = len(swarm.particles), len(rows) - 1
    for t in range(0, length, STRETCH):
        noise = moves.later_noise if t else moves.first_noise
        fill_normal(swarm.streams, noise)
        arrays = theta, rows[t], guides[t], noise, swarm.particles, spare
        call(moves.later if t else moves.first, min(STRETCH, length - t), count // 2, arrays)
        _weigh(swarm)
        for lane in range(LANES):
            if swarm.totals[lane] ** 2 < DEGENERATE * count * swarm.squares[lane]:
                _resample(swarm, lane)


class Block(NamedTuple):
    """The sweeps' addresses and arrays, with names for those that are read between sweeps."""

    expand: int
    advance: int
    guide_sweeps: tuple[int, ...]  # the last has one cell less
    gradient_sweeps: tuple[int, ...]
    moves: Moves
    arrays: tuple[Array, ...]  # the arguments of all sweeps but the moves
    start: Array
    path: Array
    verdict: Array
    active: Array
    signs: Array
    first_mean: Array
    theta: Array
    score: Array
    rows: Array
    guides: Array
    spare: Array
    stages: Array  # how far each lane has come


@inlined
def _settle(block: Block) -> None:
    """Newton's method. A lane that has settled is left alone, so it depends on no other."""
    path, verdict, active, cells = block.path, block.verdict, block.active, len(block.path) - 1
    for t in range(cells + 1):
        for k in range(path.shape[1]):
            for lane in range(LANES):
                path[t, k, lane] = block.start[t, k]
    for lane in range(LANES):
        active[lane] = 1.0
    call(block.expand, cells, 0, block.arrays)
    for _ in range(MOST_SWEEPS):
        call(block.advance, cells, 0, block.arrays)
        hopeful = False
        for lane in range(LANES):
            if active[lane] > 0 and not verdict[lane] > SETTLED:
                active[lane] = 0.0 if verdict[lane] <= SETTLED else FAILED
            hopeful |= active[lane] > 0
        call(block.expand, cells, 0, block.arrays)
        if not hopeful:
            break
    for lane in range(LANES):
        found = active[lane] == 0 and abs(verdict[lane]) < np.inf
        for k in range(block.signs.shape[1]):  # a mean that both rises and falls
            found &= block.signs[0, k, lane] * block.signs[1, k, lane] == 0
        block.stages[lane] = FOUND if found else NOT_FOUND


@inlined
def _run_block(block: Block, swarm: Swarm, gradient: bool, particles: bool) -> None:
    cells, (count, fields, _) = len(block.path) - 1, swarm.particles.shape
    _settle(block)
    if gradient:
        for sweep in block.gradient_sweeps:
            call(sweep, cells, 0, block.arrays)
    if not particles:
        return
    spreads, average, complete = block.guide_sweeps
    call(spreads, cells, 0, block.arrays)
    call(average, cells, 0, block.arrays)
    call(complete, cells - 1, 0, block.arrays)
    guided = False
    for lane in range(LANES):
        if block.stages[lane] == FOUND and abs(block.verdict[lane]) < np.inf:
            block.stages[lane], guided = GUIDED, True
        swarm.log_likelihoods[lane], swarm.lost[lane] = block.verdict[lane], 0.0
        for j in range(count):
            for k in range(fields):
                swarm.particles[j, k, lane] = block.first_mean[k, lane] if k < fields - 1 else 0.0
    if guided:
        run_swarm(block.moves, block.theta, block.rows, block.guides, block.spare, swarm)


class Outcomes(NamedTuple):
    """Of a batch, with a row for each of its values."""

    stages: Array
    log_likelihoods: Array
    lost: Array
    gradients: Array


@routine
def run_batch(
    block: Block,
    swarm: Swarm,
    values: Array,
    seeds: Words,
    words: Words,
    gradient: bool,
    out: Outcomes,
) -> None:
    """All in one call, since threads wait for each other whenever they return to Python.

    Idle lanes repeat a value, so that they cost no more than it does.
    """
    for start in range(0, len(values), LANES):
        used = min(LANES, len(values) - start)
        for lane in range(LANES):
            row = start + (lane if lane < used else 0)
            for k in range(values.shape[1]):
                block.theta[k, lane] = values[row, k]
            for k in range(seeds.shape[1]):
                words[k, lane] = seeds[row, k]
        _run_block(block, swarm, gradient, seeds.shape[1] > 0)
        for lane in range(used):
            out.stages[start + lane], out.lost[start + lane] = block.stages[lane], swarm.lost[lane]
            out.log_likelihoods[start + lane] = swarm.log_likelihoods[lane]
            for k in range(values.shape[1]):
                out.gradients[start + lane, k] = block.score[k, lane]


class GuidedLanes:
    """Every search sets out from ``start``, the path that is stored there."""

    def __init__(
        self, sweeps: GuidedSweeps, trace: TracedModel, rows: Array, particles: int
    ) -> None:
        """``rows`` has a blank before the first time and after the last."""
        d, cells, count = len(trace.states), len(rows) - 1, particles + particles % 2
        widths = {"carried": d * (d + 1), "active": 1, "verdict": 1, "signs": 2 * d * d}
        widths |= dict.fromkeys(("theta", "score"), len(trace.theta))
        every = sweeps.expand, sweeps.advance, *sweeps.guides, sweeps.move, *sweeps.gradient
        memory = {
            **lanes.spare_memory(every),
            **{name: buffer(width, LANES) for name, width in widths.items()},
            **{
                name: buffer(cells + 1, layout.per_time, LANES)
                for name, layout in sweeps.layouts.items()
                if layout.lanes and layout.per_time
            },
            "row": rows,
        }
        self.start = np.zeros((cells + 1, 2 * d))
        noise = buffer(STRETCH * d * LANES * (count // 2 + count // 2 % 2))
        self.block = Block(
            expand=sweeps.expand.loop.address,
            advance=sweeps.advance.loop.address,
            guide_sweeps=tuple(sweep.loop.address for sweep in sweeps.guides),
            gradient_sweeps=tuple(sweep.loop.address for sweep in sweeps.gradient),
            moves=Moves(
                first=sweeps.first_move.loop.address,
                later=sweeps.move.loop.address,
                first_noise=noise,
                later_noise=noise[: len(noise) // d * sweeps.noisy],
            ),
            arrays=tuple(memory[name].ravel() for name in (*sweeps.expand.arrays, SPARE)),
            start=self.start,
            path=memory["path"],
            verdict=memory["verdict"].ravel(),
            active=memory["active"].ravel(),
            signs=memory["signs"].reshape(2, d * d, LANES),
            first_mean=memory["cells"][0, :d],
            theta=memory["theta"],
            score=memory["score"],
            rows=rows[1:],
            guides=memory["guides"],
            spare=memory[SPARE],
            stages=buffer(LANES),
        )
        self.swarm = Swarm(
            particles=buffer(count, d + 1, LANES),
            copies=buffer(count, d),
            weights=buffer(count, LANES),
            streams=new_streams(),
            tops=buffer(LANES),
            totals=buffer(LANES),
            squares=buffer(LANES),
            log_likelihoods=buffer(LANES),
            lost=buffer(LANES),
        )
        self.words = self.swarm.streams.view(np.uint64).reshape(SEED_WORDS, LANES)

    def run(self, values: Array, seeds: Words | None, gradient: bool) -> Outcomes:
        """Row ``i`` draws from ``seeds[i]`` alone. With no seeds, no particles are run."""
        count = len(values)
        out = Outcomes(np.empty(count), np.empty(count), np.empty(count), np.empty(values.shape))
        seeds = np.empty((count, 0), np.uint64) if seeds is None else seeds
        given = np.array(values, float, order="C"), seeds, self.words
        run_batch(self.block, self.swarm, *given, bool(gradient), out)
        return out
