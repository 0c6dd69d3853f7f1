"""
Compare proposals
=================

The paper's first study: seven proposals for a linear Gaussian model, whose likelihood and
gradient are exact. This is the quick mode, on a simulated series. :doc:`/paper` has the full
mode on the paper's own.
"""

# %%
# A short pilot run gives the covariance that preconditions the two baselines.
import _study

import qnmh_framework as qn
from qnmh_framework.hessians import BFGS
from qnmh_framework.proposals import Langevin, QuasiNewton, RandomWalk

options = _study.read_options(runs=25)
y = _study.read_series(options, quick_length=500)
covariance = qn.Sampler(_study.MODEL, proposal="pmh1").run(y, seed=1).attrs["covariance"]

# %%
# Each row is a few named components. A setting that is stated is never retuned, and one that
# is left out is. Add a row of your own here.
paper = {"memory": 20, "step_size": 0.5, "initial_step": 0.01}
proposals = {
    "pMH0": RandomWalk(step_size=1.37, covariance=covariance),
    "pMH1": Langevin(step_size=0.57, covariance=covariance),
    "dBFGS": QuasiNewton(hessian="damped-lbfgs", **paper),
    "iBFGS flip": QuasiNewton(hessian=BFGS(curvature="ignore"), correction="flip", **paper),
    "iBFGS reg": QuasiNewton(hessian=BFGS(curvature="ignore"), correction="regularise", **paper),
    "iBFGS hyb": QuasiNewton(hessian=BFGS(curvature="ignore"), correction="hybrid", **paper),
    "eBFGS hyb": QuasiNewton(hessian=BFGS(curvature="enforce"), correction="hybrid", **paper),
    "pMH0, tuned": RandomWalk(),
    "pMH1, tuned": Langevin(),
    "dBFGS, tuned": QuasiNewton(hessian="damped-lbfgs"),
    "default": QuasiNewton(),
}
results = _study.run_all(y, "kalman", proposals, options)
print(_study.tabulate(results))

# %%
# The inefficiency factor (IF) is the number of iterations that one independent draw costs. The
# step size matters more than the update. A tuned pMH1 is as good as any here, because this
# posterior is nearly Gaussian and its pilot run is cheap.
#
# A quasi-Newton chain moves 20 slots in turn, so in iteration order its autocorrelation sits at
# lags 20, 40, and so on.
_study.draw(results, ["pMH0", "pMH1", "dBFGS"], options)
