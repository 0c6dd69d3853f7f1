"""Nothing that fails after sampling loses the draws."""

import numpy as np
import pytest

import qnmh_framework as qn
from qnmh_framework.diagnostics import verdict
from qnmh_framework.sampling import assembly
from qnmh_framework.sampling import run as running
from tests.support import checks, zoo

pytestmark = pytest.mark.usefixtures("in_this_process")
Y = zoo.CASES["linear"].data(20)[0]
SAMPLER = qn.Sampler("lgss", qn.estimators.GuidedFilter(particles=8))


@pytest.mark.parametrize("failure", [MemoryError(), ValueError("odd"), KeyboardInterrupt()])
@pytest.mark.parametrize(
    ("module", "name"),
    [(running, "find_disagreement"), (assembly, "assemble"), (verdict, "is_frozen")],
    ids=["the audit", "making the result", "judging it"],
)
def test_the_error_holds_every_draw(module, name, failure, monkeypatch):
    whole = checks.brief(SAMPLER, Y)

    def fail(*arguments):
        raise failure

    monkeypatch.setattr(module, name, fail)
    with pytest.raises((qn.SamplingError, KeyboardInterrupt)) as stop:
        checks.brief(SAMPLER, Y)
    np.testing.assert_array_equal(np.sort(stop.value.result["mu"]), np.sort(whole["mu"]))


def test_a_warning_that_a_filter_makes_an_error_holds_them_too():
    with pytest.raises(qn.SamplingWarning, match="cannot be trusted") as stop:
        SAMPLER.run(Y, draws=20, warmup=50, seed=1)
    assert stop.value.result["mu"].shape == (4, 20)
