"""An estimator that records its calls, and misbehaves on request."""

import qnmh_framework as qn
from qnmh_framework.estimators import Kalman, Likelihood


class Spy(qn.LikelihoodEstimator):
    """Kalman, with optional noise. Its fields are no settings, so a checkpoint ignores them."""

    def __init__(self, noise=0.0, lucky_call=None, failing_call=None, failure=None):
        vars(self).update(
            noise=noise, lucky=lucky_call, failing=failing_call, failure=failure, seen=[]
        )

    def bind(self, problem):
        return Spying(self, Kalman().bind(problem))


class Spying(Likelihood):
    def __init__(self, spy, exact):
        self.spy, self.exact, self.noisy = spy, exact, spy.noise > 0

    def evaluate(self, values, rng, gradient):
        spy = self.spy
        spy.seen.append(values.copy())
        if len(spy.seen) == spy.failing:
            raise spy.failure
        found = self.exact.evaluate(values, rng, gradient)
        error = spy.noise * rng.normal() - spy.noise**2 / 2 + 30 * (len(spy.seen) == spy.lucky)
        return found._replace(log_likelihood=found.log_likelihood + error)
