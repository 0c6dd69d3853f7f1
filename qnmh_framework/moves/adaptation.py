"""Setting a chain up, and all adaptation. None of it runs once warm-up is over."""

import math

import numpy as np

from ..aliases import Array
from ..hessians.curvature import is_definite
from ..posterior.target import Point, Target
from ..proposals import Tuning
from ..runtime.plan import ChainState, RunPlan
from ..tuning.modes import own_bulk
from ..tuning.search import Search

RESCUE_UNTIL, AVERAGE_FROM = 0.7, 0.5  # shares of warm-up
STUCK_SWEEPS = 10
PROBE_SHARE = 0.2  # of warm-up's iterations, when the likelihood is noisy
# On a Gaussian posterior, about one proposal in 1,000 has less chance than this. Many more show
# that the posterior is far narrower in places, as in a curved tail, where a slot would stick.
HOPELESS, MOST_HOPELESS = 1e-5, 0.01
SHORT_PERIOD = 6  # one sweep in so many then takes short steps
SHORT_SHARES = 0.4, 0.2, 0.1  # of the step size, in turn
STEP_RANGE = 0.02, 2.0  # relative to the first step size


def _walk(
    target: Target, first: Point, step: float, count: int, rng: np.random.Generator
) -> list[Point]:
    points = [first]
    while len(points) < count:
        new = target.evaluate(
            points[-1].position + step * rng.standard_normal(target.size), rng, True
        )
        accepted = new.log_target - points[-1].log_target > -rng.standard_exponential()
        points.append(new if accepted else points[-1])
    return points


def start_chain(plan: RunPlan, target: Target, chain: int) -> ChainState:
    rng, proposal, size = plan.generator(chain), plan.proposal, target.size
    search, slots, gradient = Search(target, rng), proposal.slots(size), proposal.uses_gradient
    covariance, step = proposal.stated_covariance(size), proposal.filling_step()
    bulk = own_bulk(plan, search, chain) if plan.climb else None
    if bulk is None:
        first = search.starts(plan.starts[chain], 1, gradient)[0]
        bulk = search.survey(first) if covariance is None and step is None else None
    else:
        first = search.scatter(bulk, gradient)
    if step is not None:
        points = _walk(target, first, step, slots, rng)
    else:
        points = [
            first,
            *(search.scatter(bulk, gradient) if bulk else first for _ in range(1, slots)),
        ]
    if covariance is None:
        covariance = np.diag(bulk.scales**2) if bulk and slots == 1 else np.zeros((size, size))
    positions, gradients, values, log_targets, log_likelihoods = map(
        np.array, zip(*points, strict=True)
    )
    return ChainState(
        rng=rng,
        positions=positions,
        gradients=gradients,
        values=values,
        log_targets=log_targets,
        log_likelihoods=log_likelihoods,
        step_size=float(proposal.step_size or proposal.first_step_size(size)),
        covariance=covariance,
        mean=first.position.copy(),
        last_moved=np.zeros(slots),
        ceiling=0.6 if target.noisy else 1.0,
    )


class Warmup:
    def __init__(self, plan: RunPlan, state: ChainState, noisy: bool) -> None:
        self.state, self.length, proposal = state, plan.warmup, plan.proposal
        self.slots, self.size = state.positions.shape
        self.tunes_step = proposal.step_size is None
        self.tunes_covariance = proposal.stated_covariance(self.size) is None
        self.probing = noisy and self.tunes_step
        self.goal = proposal.target_acceptance(self.size)
        self.limits = [math.log(end * proposal.first_step_size(self.size)) for end in STEP_RANGE]

    def tuning(self) -> Tuning:
        state, covariance = self.state, self.state.covariance
        known = self.slots == 1 or (state.iteration >= self.length and is_definite(covariance))
        return Tuning(state.step_size, covariance if known else None)

    def shortened(self, tuning: Tuning) -> Tuning:
        """After warm-up: the step follows a fixed cycle, which keeps the chain exact."""
        if self.state.hopeless <= MOST_HOPELESS * (1 - AVERAGE_FROM) * self.length:
            return tuning
        cycle, sweep = divmod((self.state.iteration - self.length) // self.slots, SHORT_PERIOD)
        share = 1.0 if sweep else SHORT_SHARES[cycle % len(SHORT_SHARES)]
        return tuning._replace(step_size=share * tuning.step_size)

    def wants_probe(self) -> bool:
        """A probe is a move of no length. Its acceptance rate measures what noise alone costs."""
        return self.probing and self.state.rng.random() < PROBE_SHARE

    def learn(self, slot: int, acceptance: float, accepted: bool, probe: bool) -> None:
        state = self.state
        if accepted:
            state.last_moved[slot] = state.iteration
        if state.iteration >= AVERAGE_FROM * self.length and not probe:
            state.hopeless += acceptance < HOPELESS
        if probe:
            state.probes += 1
            state.ceiling += (acceptance - state.ceiling) * 1.5 / (state.probes + 4)
        if self.tunes_step:
            self._adapt_step(None if probe else acceptance)
        if self.tunes_covariance:
            self._adapt_covariance(state.positions[slot])

    def _adapt_step(self, acceptance: float | None) -> None:
        """Robbins-Monro, towards a share of the ceiling that grows with the noise."""
        state, log_step = self.state, math.log(self.state.step_size)
        if acceptance is not None:
            goal = state.ceiling * self.goal * (1 + 0.35 * (1 - state.ceiling))
            gain = 0.5 / (state.iteration + 10) ** 0.6 / max(state.ceiling, 0.25)
            log_step = min(
                max(log_step + gain * (acceptance - goal), self.limits[0]), self.limits[1]
            )
        averaged = max(1, state.iteration + 1 - int(AVERAGE_FROM * self.length))
        state.mean_log_step += (log_step - state.mean_log_step) / averaged
        last = state.iteration == self.length - 1
        state.step_size = math.exp(state.mean_log_step if last else log_step)

    def _adapt_covariance(self, position: Array) -> None:
        """One slot: a pilot that forgets its beginning. Several: the second half of warm-up."""
        state, seen = self.state, self.state.iteration + 1 - self.length // 2
        if self.slots == 1 or seen > 0:
            share = 2 / (state.iteration + 30 * self.size) if self.slots == 1 else 1 / seen
            offset = position - state.mean
            state.mean = state.mean + share * offset
            state.covariance = (1 - share) * (state.covariance + share * offset * offset[:, None])

    def stragglers(self) -> list[tuple[int, int]]:
        """After a sweep: slots that are stuck or far below the rest, each with one to copy."""
        state = self.state
        if (
            self.slots < 4
            or state.iteration % self.slots
            or state.iteration > RESCUE_UNTIL * self.length
        ):
            return []
        depth = np.sort(state.log_targets)[self.slots // 2] - state.log_targets
        stuck = state.iteration - state.last_moved > self.slots * STUCK_SWEEPS
        bad = stuck | (depth > 8 + 4 * math.sqrt(self.size / 2))
        if not bad.any() or bad.all():
            return []
        state.last_moved[bad] = state.iteration
        return [
            (slot, state.rng.choice(np.flatnonzero(~bad))) for slot in np.flatnonzero(bad).tolist()
        ]
