"""On tau ~ Gamma(2, 1), v ~ N(0, 1 / tau), with a small memory."""

import numpy as np
import pytest

from qnmh_framework.hessians import BFGS, DampedLBFGS
from qnmh_framework.proposals import Langevin, Memory, QuasiNewton, RandomWalk
from qnmh_framework.sampling import chain, prior
from qnmh_framework.testing import check_proposal

HESSIANS = [
    "damped-lbfgs",
    BFGS(curvature="ignore"),
    "bfgs",
    "sr1",
    "least-squares",
    "geometric-mean",
]
NOISES = pytest.mark.parametrize("noise", [0.0, 0.7], ids=["exact", "noisy"])


@NOISES
@pytest.mark.parametrize("correction", ["flip", "regularise", "hybrid"])
@pytest.mark.parametrize("hessian", HESSIANS, ids=str)
def test_quasi_newton(hessian, correction, noise):
    check_proposal(QuasiNewton(hessian=hessian, correction=correction, memory=5), noise=noise)


@NOISES
@pytest.mark.parametrize(
    "proposal",
    [
        RandomWalk(),
        Langevin(),
        QuasiNewton(),
        QuasiNewton(memory=2),
        QuasiNewton(hessian="damped-lbfgs", memory=5, safeguard=False, step_size=0.7),
    ],
    ids=["pMH0", "pMH1", "default", "two slots", "no safeguard"],
)
def test_other_proposals(proposal, noise):
    check_proposal(proposal, noise=noise, draws=40_000)


@pytest.mark.parametrize("hessian", ["geometric-mean", DampedLBFGS(start=1.0)], ids=str)
def test_fails_when_a_slots_own_point_enters_its_hessian(monkeypatch, hessian):
    def every_slot(self, slot):
        return Memory(*(array[slot : slot + self.count] for array in self.doubled))

    proposal = QuasiNewton(hessian=hessian, memory=5, step_size=1.0)
    check_proposal(proposal, draws=60_000)
    monkeypatch.setattr(chain.Slots, "_memory", every_slot)
    with pytest.raises(AssertionError, match="leaves the target"):
        check_proposal(proposal, draws=60_000)


def test_fails_when_the_jacobian_is_dropped(monkeypatch):
    monkeypatch.setattr(
        prior,
        "constrain",
        lambda z, low, high: (np.exp(z), np.exp(z), 0.0) if low == 0 else (z, 1.0, 0.0),
    )
    with pytest.raises(AssertionError, match="leaves the target"):
        check_proposal(QuasiNewton(hessian="damped-lbfgs", memory=5))
