r"""
Write a Hessian update, and ship it
===================================

A quasi-Newton proposal shapes its steps by a matrix :math:`B` that stands for the curvature of the
log posterior, its negative *Hessian*. The chain holds several points, called *slots*, and moves
them in turn. To move one, it builds :math:`B` from the gradients at the others, a pair at a time.
The rule that takes in one pair is a *Hessian update*, or secant update, and you can write your own.

It is one method, which gets the matrix so far, the step :math:`s` between the two points, and the
fall :math:`z` in the gradient. It returns a matrix with :math:`B s = z`. The built-in symmetric
rank-one update, SR1, is no more than this:

.. literalinclude:: /../qnmh_framework/hessians/sr1.py
   :pyobject: SR1.update
   :dedent:
"""

# %%
# An update
# ---------
# Here is Powell's symmetric Broyden update, the nearest symmetric matrix that fits the pair. Like
# every component, it is a frozen attrs class: it may hold settings, but nothing that changes.
from typing import ClassVar

import attrs
import numpy as np

import qnmh_framework as qn


@attrs.frozen(kw_only=True)
class PSB(qn.hessians.SecantUpdate):
    def update(self, matrix, step, change):
        miss, unit = change - matrix @ step, step / (step @ step)
        spread = np.outer(miss, unit) + np.outer(unit, miss)
        return matrix + spread - (miss @ step) * np.outer(unit, unit)


# %%
# An update cannot make the chain inexact, as long as it keeps no state. If its matrix is not
# positive definite, a *correction* repairs it; the default one makes the negative eigenvalues
# positive. Check the update, and then give it to the sampler. The run is the default one in all
# else: your matrix shapes its local steps, and jumps across the posterior come between those.
qn.testing.check_hessian(PSB())

model = qn.models.LinearGaussian()
y = model.simulate({"mu": 0.2, "phi": 0.5, "sigma_v": 1.0}, 500, seed=1)["observed"]
result = qn.Sampler(model, hessian=PSB()).run(y, seed=1)

print(qn.diagnose(result)[["acceptance_rate", "corrected", "inefficiency"]].round(3).to_string())
figure = qn.plots.overview(result, model=model)

# %%
# ``corrected`` is the share of iterations whose matrix needed repair. ``inefficiency`` is the
# number of iterations that one independent draw costs, so that is the figure to compare with
# another update's. The jumps hide much of the difference. For the paper's plain chain, which has
# none, add ``proposal="qn"``, as in :doc:`5_compare_proposals`.
#
# A proposal
# ----------
# A proposal is one method too. It returns a *kernel*, the distribution that suggests the next
# point. It builds that from what warm-up has tuned, and from the other slots if it asks for any.
# This one shapes a random walk by their spread. ``check_proposal`` runs a chain with it, and
# compares the draws with a known posterior.


@attrs.frozen(kw_only=True)
class Spread(qn.Proposal):
    slots_per_parameter: int = 10

    uses_gradient: ClassVar[bool] = False

    def slots(self, size):
        return self.slots_per_parameter * size

    def kernel(self, others, tuning):
        return qn.proposals.GaussianKernel(np.cov(others.points.T), tuning.step_size)


qn.testing.check_proposal(Spread())

# %%
# ``Jumps`` is the default move. Given a proposal, it takes that as its local step.
result = qn.Sampler(model, move=qn.moves.Jumps(proposal=Spread())).run(y, seed=1)
print(result.attrs["proposal"], qn.diagnose(result)["inefficiency"].round(1))

# %%
# Shipping it
# -----------
# To let others use a component by name, put it in a package that declares an *entry point*: a line
# in ``pyproject.toml`` that gives a class a name. ``tutorials/plugin`` is such a package:
#
# .. literalinclude:: /../tutorials/plugin/pyproject.toml
#    :language: toml
#
# After ``pip install ./tutorials/plugin``, the model is ``"gompertz"`` and the update is
# ``"dfp"``, wherever a component is taken. The other two are the subject of
# :doc:`4_more_plugins`, and :doc:`/contributing` lists every kind of component.
