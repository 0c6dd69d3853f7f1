"""The models that users bring, where the fit or its reference takes a minute."""

import pytest

from tests.support.brought_checks import assert_hierarchy, assert_posterior


@pytest.mark.filterwarnings("ignore:The model has no gradient")
@pytest.mark.parametrize("name", ["jumps", "seir"])
def test_the_posterior(name):
    assert_posterior(name)


def test_a_hierarchy_under_a_noisy_filter():
    assert_hierarchy("little data", "bootstrap")
