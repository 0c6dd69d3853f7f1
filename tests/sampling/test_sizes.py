"""What changes, and what must not, as a problem grows."""

import re

import pytest

import qnmh_framework as qn
from qnmh_framework.distributions import Normal
from qnmh_framework.sampling import planning
from tests.results.stored.runs_4151322 import Levels, Memory, panel
from tests.support import checks

Y = [0.3, 1.1, 0.4, -0.2]


def test_default_draws_that_no_result_could_hold_are_refused_before_the_search(monkeypatch):
    class Wide(Memory):
        weights = qn.parameter(Normal(0, 1), shape=(500,))

    monkeypatch.delattr(planning.Request, "decide")
    with pytest.raises(ValueError, match=r"502 parameters.* at most 200,000,000"):
        qn.Sampler(Wide()).run(Y)


@pytest.mark.filterwarnings("ignore::qnmh_framework.SamplingWarning")
def test_default_draws_keep_to_the_limit_and_its_remedy_works(monkeypatch):
    def numbers(result):
        return sum(each.size for each in result.variables.values() if each.ndim == 2)

    sampler = qn.Sampler("lgss")
    monkeypatch.setattr(planning, "MOST_NUMBERS", 45_000)
    assert numbers(sampler.run(Y, chains=2, seed=1)) == 45_000
    monkeypatch.setattr(planning, "MOST_NUMBERS", 9000)
    with pytest.raises(ValueError, match="Ask for fewer") as refused:
        sampler.run(Y, chains=2, seed=1)
    draws = int(re.search(r"draws=(\d+)", str(refused.value))[1])
    assert numbers(sampler.run(Y, chains=2, seed=1, draws=draws)) == 9000


@pytest.mark.slow
def test_a_large_panel_has_the_attributes_of_a_small_one():
    small, large = (
        checks.brief(qn.Sampler(Levels()), panel(units, 3), warmup=None, draws=400).attrs
        for units in (4, 18)
    )
    assert large["move"].startswith("UnitWise")
    assert small.keys() - large.keys() == {"log_evidence", "log_evidence_error", "pareto_shape"}
    assert large["proposal"] == small["proposal"]
    assert 0.3 < large["jump_acceptance"] <= 1
