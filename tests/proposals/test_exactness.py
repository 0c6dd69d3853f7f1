"""On tau ~ Gamma(2, 1), v ~ N(0, 1 / tau), with a small memory."""

import attrs
import pytest

import qnmh_framework as qn
from qnmh_framework.corrections import Flip, Hybrid, Regularise
from qnmh_framework.distributions import transforms
from qnmh_framework.hessians import BFGS, DampedLBFGS
from qnmh_framework.moves import metropolis
from qnmh_framework.proposals import Langevin, Memory, QuasiNewton, RandomWalk
from qnmh_framework.testing import check_proposal

NOISES = pytest.mark.parametrize("noise", [0.0, 0.7], ids=["exact", "noisy"])
UNGUARDED_BFGS = BFGS(curvature="ignore")


@pytest.fixture
def results(monkeypatch):
    """The results of the runs that `check_proposal` makes."""
    found, run = [], qn.Sampler.run

    def recording(*arguments, **options):
        found.append(run(*arguments, **options))
        return found[-1]

    monkeypatch.setattr(qn.Sampler, "run", recording)
    return found


# Each pair of a Hessian and a correction. Without noise, BFGS needs one in only 1% of its moves.
@pytest.mark.parametrize(
    ("hessian", "correction", "noise"),
    [
        *((UNGUARDED_BFGS, correction, 0.7) for correction in (Flip, Regularise, Hybrid)),
        ("sr1", Flip, 0.0),
        ("sr1", Regularise, 0.7),
        ("sr1", Hybrid, 0.0),
        ("least-squares", Flip, 0.7),
        ("least-squares", Regularise, 0.0),
        ("least-squares", Hybrid, 0.7),
    ],
)
@pytest.mark.slow
def test_corrected_hessians(monkeypatch, results, hessian, correction, noise):
    repairs, repair = [], correction.repair
    monkeypatch.setattr(correction, "repair", lambda *given: repairs.append(1) or repair(*given))
    check_proposal(QuasiNewton(hessian=hessian, correction=correction(), memory=5), noise=noise)
    (result,) = results
    assert (result["corrected"] & result["accepted"]).mean() > 0.025
    assert len(repairs) > 0.9 * result["corrected"].sum()


@NOISES
@pytest.mark.parametrize("hessian", ["damped-lbfgs", "bfgs", "geometric-mean"])
def test_hessians_that_are_definite_by_construction(results, hessian, noise):
    check_proposal(QuasiNewton(hessian=hessian, memory=5), noise=noise)
    assert results[0]["corrected"].mean() < 0.001  # rounding aside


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
@pytest.mark.slow
def test_other_proposals(proposal, noise):
    check_proposal(proposal, noise=noise, draws=40_000)


@pytest.mark.parametrize("hessian", ["geometric-mean", DampedLBFGS(start=1.0)], ids=str)
@pytest.mark.slow
def test_fails_when_a_slots_own_point_enters_its_hessian(monkeypatch, hessian):
    def every_slot(slots, slot):
        return Memory(slots.positions, slots.gradients, slots.log_targets)

    proposal = QuasiNewton(hessian=hessian, memory=5, step_size=1.0)
    check_proposal(proposal, draws=60_000)
    monkeypatch.setattr(metropolis, "_memory", every_slot)
    with pytest.raises(AssertionError, match="leaves the target"):
        check_proposal(proposal, draws=60_000)


def test_fails_when_the_jacobian_is_dropped(monkeypatch):
    image = transforms._image_of_element
    monkeypatch.setattr(
        transforms, "_image_of_element", lambda *given: attrs.evolve(image(*given), log_terms=[0.0])
    )
    with pytest.raises(AssertionError, match="leaves the target"):
        check_proposal(QuasiNewton(hessian="damped-lbfgs", memory=5))
