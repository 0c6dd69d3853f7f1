r"""
Write a Hessian update, and ship it
===================================

A secant update is one method. It gets the matrix :math:`B` so far, a step :math:`s` between two
remembered points, and the fall :math:`z` in the gradient. It returns a matrix with
:math:`B s = z`. The built-in SR1 is no more than this:

.. literalinclude:: /../qnmh_framework/hessians/sr1.py
   :pyobject: SR1.update
   :dedent:
"""

# %%
# Here is Powell's symmetric Broyden update, the nearest symmetric matrix that fits the pair.
import numpy as np

import qnmh_framework as qn


class PSB(qn.hessians.SecantUpdate):
    def update(self, matrix, step, change):
        miss, unit = change - matrix @ step, step / (step @ step)
        spread = np.outer(miss, unit) + np.outer(unit, miss)
        return matrix + spread - (miss @ step) * np.outer(unit, unit)


# %%
# An update cannot make the chain inexact, as long as it keeps no state. If its matrix is not
# positive definite, a correction repairs it. Check it, then use it.
qn.testing.check_hessian(PSB())

model = qn.models.LinearGaussian()
y = model.simulate({"mu": 0.2, "phi": 0.5, "sigma_v": 1.0}, 500, seed=1)["observed"]
proposal = qn.proposals.QuasiNewton(hessian=PSB(), correction="flip")
result = qn.Sampler(model, proposal=proposal).run(y, seed=1)

print(qn.diagnose(result)[["acceptance_rate", "corrected", "inefficiency"]].round(3).to_string())
figure = qn.plots.overview(result, model=model)

# %%
# A proposal is one method too. It builds a kernel from what warm-up has tuned, and from the
# other slots if it has any. This one shapes a random walk by their spread.


class Ensemble(qn.Proposal):
    uses_gradient = False

    def slots(self, size):
        return 10 * size

    def kernel(self, others, tuning):
        return qn.proposals.GaussianKernel(np.cov(others.points.T), tuning.step_size)


qn.testing.check_proposal(Ensemble())

# %%
# To let others use a component by name, put it in a package that declares an entry point.
# ``tutorials/plugin`` is a whole one, with a model and an update among its components:
#
# .. literalinclude:: /../tutorials/plugin/pyproject.toml
#    :language: toml
#
# After ``pip install ./tutorials/plugin``, the model is ``"gompertz"`` and the update is
# ``"dfp"``, wherever a component is taken. The other two are the subject of the tutorial on
# writing an estimator and a move.
