"""
Write your own model
====================

A model is a class with some parameters and three methods. Write it for one state, as on paper:
it is differentiated and compiled for you.
"""

# %%
# A pendulum
# ----------
# The state is an angle and a speed. We see the bob's horizontal position, in noise.
import numpy as np

import qnmh_framework as qn
from qnmh_framework.distributions import (
    Beta,
    Constant,
    Gamma,
    HalfNormal,
    Independent,
    Normal,
    Poisson,
    Simulator,
)


class Pendulum(qn.StateSpaceModel):
    gravity = qn.parameter(Gamma(shape=10, rate=2))
    friction = qn.parameter(Beta(2, 5))
    gusts = qn.parameter(HalfNormal(0.5))
    noise = qn.parameter(0.1)  # fixed, unless you pass Pendulum(noise=HalfNormal(1))

    def initial(self, theta):
        return Independent(Normal(0.8, 0.1), Constant(0))

    def transition(self, theta, x, step):
        angle, speed = x
        speed = speed - 0.1 * (theta.gravity * np.sin(angle) + theta.friction * speed)
        return Independent(Constant(angle + 0.1 * speed), Normal(speed, theta.gusts))

    def observation(self, theta, x, step):
        return Normal(np.sin(x[0]), theta.noise)


# %%
# Check it, and fit it to its own simulation before you trust it with real data.
model, truth = Pendulum(), {"gravity": 5.0, "friction": 0.5, "gusts": 0.1}
qn.testing.check_model(model, truth)
y = model.simulate(truth, 150, seed=1)["observed"]

result = qn.Sampler(model).run(y, seed=1)
print(result.attrs["estimator"])
print(qn.summary(result).round(3).to_string())
figure = qn.plots.states(model, result, seed=1)

# %%
# Use NumPy's functions, and ``np.where`` in place of an ``if`` on the state. A model that breaks
# these rules still runs, slowly, and a warning names the line. :doc:`/models` has the details.
#
# An epidemic that can only be simulated
# --------------------------------------
# When a transition chains several random draws, it has no usable density. Return a
# :class:`~qnmh_framework.distributions.Simulator` of a function that takes a random generator.


class Epidemic(qn.StateSpaceModel):
    contact = qn.parameter(Gamma(4, 2))
    recovery = qn.parameter(Gamma(4, 8))

    def initial(self, theta):
        return Constant([760, 3])

    def transition(self, theta, x, step):
        def day(rng):
            susceptible, ill = x
            for _ in range(2):
                infected = rng.binomial(susceptible, 1 - np.exp(-theta.contact * ill / 763 / 2))
                recovered = rng.binomial(ill, 1 - np.exp(-theta.recovery / 2))
                susceptible, ill = susceptible - infected, ill + infected - recovered
            return susceptible, ill

        return Simulator(day)

    def observation(self, theta, x, step):
        return Poisson(0.3 * x[1] + 0.1)


# %%
# It is compiled all the same. Without a density there is no gradient, so the local steps between
# jumps are a random walk. The sampler would say so; here we ask for it.
cases = Epidemic().simulate({"contact": 2.0, "recovery": 0.5}, 14, seed=1)["observed"]
result = qn.Sampler(Epidemic(), move=qn.moves.Jumps(gradient=False)).run(cases, seed=1)
print(qn.summary(result).round(3).to_string())
