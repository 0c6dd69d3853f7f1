"""Adapting a step size in warm-up, so that a wanted share of proposals is accepted.

With a noisy likelihood, even a step of no length is often rejected. Such steps, called *probes*,
measure that *ceiling* on the acceptance rate, and the aim is a share of it.
"""

import math

import attrs

AVERAGE_FROM = 0.5  # share of warm-up after which the step has settled, and is averaged
STEP_RANGE = 0.02, 2.0  # relative to the first step size, which is the best for a Gaussian
# The gain of the Robbins-Monro rule, GAIN / (iteration + DELAY) ** DECAY. A decay above a half lets
# it converge, one well below 1 lets it travel far, and the delay tames the first steps.
GAIN, DELAY, DECAY = 0.5, 10, 0.6
LOWEST_CEILING = 0.25  # the gain is divided by the ceiling, but by no less, or it would be wild
PROBE_SHARE = 0.2  # of warm-up's iterations; 200 probes give the ceiling to about 0.03
FIRST_CEILING = 0.6  # what the usual tuning of a filter gives
PROBE_WEIGHT, FIRST_CEILING_WEIGHT = 1.5, 4  # above 1, so that probes from a poor start fade
AIM_UNDER_NOISE = 0.35  # the best share of the ceiling grows by this much as that falls to 0


@attrs.define(eq=False, kw_only=True)
class StepState:
    """The step size, and the running sums behind it. Checkpoints store these fields by name."""

    step_size: float
    ceiling: float
    probes: int = 0
    mean_log_step: float = 0.0


@attrs.frozen(eq=False, kw_only=True)
class StepTuner:
    """The rule that changes a ``StepState``."""

    state: StepState
    warmup: int
    first_step_size: float
    aim: float  # the acceptance rate for an exact likelihood

    def learn_ceiling(self, acceptance: float) -> None:
        """From a probe."""
        state = self.state
        state.probes += 1
        miss = acceptance - state.ceiling
        state.ceiling += miss * PROBE_WEIGHT / (state.probes + FIRST_CEILING_WEIGHT)

    def adapt(self, iteration: int, acceptance: float | None) -> None:
        """``acceptance`` is None after a probe. The last iteration sets the step to its average."""
        state, log_step = self.state, math.log(self.state.step_size)
        if acceptance is not None:
            goal = state.ceiling * self.aim * (1 + AIM_UNDER_NOISE * (1 - state.ceiling))
            gain = GAIN / (iteration + DELAY) ** DECAY / max(state.ceiling, LOWEST_CEILING)
            least, most = (math.log(end * self.first_step_size) for end in STEP_RANGE)
            log_step = min(max(log_step + gain * (acceptance - goal), least), most)
        averaged = max(1, iteration + 1 - int(AVERAGE_FROM * self.warmup))
        state.mean_log_step += (log_step - state.mean_log_step) / averaged
        state.step_size = math.exp(
            state.mean_log_step if iteration == self.warmup - 1 else log_step
        )
