"""The models that users bring. The slower ones are in ``studies/test_brought.py``."""

import inspect

import pytest

from tests.support import brought
from tests.support.brought_checks import HIERARCHIES, assert_hierarchy, assert_posterior

ESTIMATORS = {
    **dict.fromkeys(("arma", "var", "factor", "reverting"), "Kalman"),
    "regimes": "DiscreteFilter",
    "censored": "GuidedFilter",
}


@pytest.mark.parametrize("name", brought.CASES)
def test_each_is_short(name):
    model, _ = brought.CASES[name]
    assert sum(bool(line.strip()) for line in inspect.getsourcelines(model)[0]) <= 20


@pytest.mark.slow
@pytest.mark.parametrize("name", ESTIMATORS)
def test_the_posterior(name):
    assert assert_posterior(name).attrs["estimator_class"] == ESTIMATORS[name]


@pytest.mark.slow
@pytest.mark.parametrize("name", HIERARCHIES)
def test_a_hierarchy_mixes_with_any_amount_of_data(name):
    assert_hierarchy(name)
