"""The `particles` package's bootstrap filter. It pins NumPy below 2, so it runs on its own.

It reads [case, particles, y] as a line of JSON, and answers with an estimate, until the input ends.
"""

import json
import sys

import numpy as np
import particles
from particles import distributions, state_space_models


class Linear(state_space_models.StateSpaceModel):
    def PX0(self):
        return distributions.Normal(0.2, 1 / np.sqrt(0.75))

    def PX(self, t, xp):
        return distributions.Normal(0.2 + 0.5 * (xp - 0.2), 1.0)

    def PY(self, t, xp, x):
        return distributions.Normal(x, 0.5)


class Leverage(state_space_models.StateSpaceModel):
    def PX0(self):
        return distributions.Normal(1.2, 0.55 / np.sqrt(0.19))

    def PX(self, t, xp):
        mean = 1.2 + 0.9 * (xp - 1.2) - 0.3 * 0.55 * self.y[t - 1] * np.exp(-xp / 2)
        return distributions.Normal(mean, 0.55 * np.sqrt(0.91))

    def PY(self, t, xp, x):
        return distributions.Normal(0, np.exp(x / 2))


for line in sys.stdin:
    case, count, y = json.loads(line)
    model = {"linear": Linear, "leverage": Leverage}[case](y=y)
    bootstrap = state_space_models.Bootstrap(ssm=model, data=y)
    run = particles.SMC(fk=bootstrap, N=count, resampling="systematic", ESSrmin=1, collect="off")
    run.run()
    print(run.logLt, flush=True)
