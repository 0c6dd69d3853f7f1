"""
Diagnose a bad run
==================

A run that cannot be trusted says so. Here are the two usual causes, and how to find them.
"""

# %%
# Too few particles
# -----------------
# With 10 particles for 300 observations, the likelihood estimate is so noisy that each chain
# waits on its luckiest value.
import warnings

import matplotlib.pyplot as plt

import qnmh_framework as qn
from qnmh_framework.estimators import BootstrapFilter

model, truth = qn.models.LinearGaussian(), {"mu": 0.2, "phi": 0.5, "sigma_v": 1.0}
y = model.simulate(truth, 300, seed=1)["observed"].values

with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", qn.SamplingWarning)
    bad = qn.Sampler(model, BootstrapFilter(particles=10)).run(y, seed=1)
print(str(caught[0].message).replace(". ", ".\n"))

# %%
# Leave the estimator out, and the sampler chooses one and its particles. Compare the two runs.
# A stall is counted in one slot, which has one iteration in 30 here.
good = qn.Sampler(model).run(y, seed=1)
figures = ["acceptance_rate", "ess", "r_hat", "r_hat_slots", "longest_stall"]
print(qn.diagnose(bad)[figures].to_frame("bad").assign(good=qn.diagnose(good)).round(2))

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3), sharey=True, layout="constrained")
for axes, result, title in (left, bad, "bad"), (right, good, "good"):
    axes.plot(result["phi"].isel(chain=0), linewidth=0.6)
    axes.set(title=title, xlabel="draw, slot by slot", ylabel="phi")

# %%
# An outlier
# ----------
# If no number of particles helps, one observation may lie far from every particle. A single
# estimate shows where: its term is very low, and one particle has all the weight.
y[200] = 15
estimate = BootstrapFilter(particles=1000).estimate(model, y, truth)
print("The worst time is", estimate.terms.argmin())

_, (upper, lower) = plt.subplots(2, figsize=(10, 4), sharex=True, layout="constrained")
upper.plot(estimate.terms)
upper.set(ylabel="log-likelihood term")
lower.plot(estimate.particle_ess)
_ = lower.set(xlabel="time", ylabel="effective particles")

# %%
# If it is a mistake, make it NaN. If it is real, the model needs heavier tails, such as a
# ``StudentT`` observation.
