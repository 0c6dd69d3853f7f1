"""
Compare proposals under noise
=============================

The paper's second study: the same model, with the likelihood and its gradient estimated by a
bootstrap filter. The quick mode takes a fifth of the observations and of the particles, which
gives about the same noise.
"""

# %%
import _study

import qnmh_framework as qn
from qnmh_framework.hessians import BFGS
from qnmh_framework.proposals import Langevin, QuasiNewton, RandomWalk

options = _study.read_options(runs=10)
y = _study.read_series(options, quick_length=100)
covariance = qn.Sampler(_study.MODEL, proposal="pmh1").run(y, seed=1).attrs["covariance"]
estimator = qn.estimators.BootstrapFilter(particles=2 * len(y), lag=10)

paper = {"memory": 20, "step_size": 0.5, "initial_step": 0.01}
proposals = {
    "pMH0": RandomWalk(step_size=1.48, covariance=covariance),
    "pMH1": Langevin(step_size=0.47, covariance=covariance),
    "dBFGS": QuasiNewton(hessian="damped-lbfgs", **paper),
    "iBFGS hyb": QuasiNewton(hessian=BFGS(curvature="ignore"), correction="hybrid", **paper),
    "pMH0, tuned": RandomWalk(),
    "pMH1, tuned": Langevin(),
    "default": QuasiNewton(),
}
results = _study.run_all(y, estimator, proposals, options)
print(_study.tabulate(results))

# %%
# Noise lowers every acceptance rate: a chain that has drawn a lucky estimate is slow to leave it.
# The posterior is exact all the same. Noisy gradients also mislead secant updates, which is why
# the default curvature averages over the whole memory.
_study.draw(results, ["pMH0", "dBFGS", "default"], options)
