import warnings

import numpy as np
import pytest

from qnmh_framework.importance.evidence import Evidence, WeightRecord, weigh_evidence


@pytest.mark.parametrize(("draws", "limit"), [(200, 0.5654), (1000, 2 / 3), (10**5, 0.7)])
def test_fewer_weights_bear_a_lighter_tail(draws, limit):
    known = {"log_evidence": 0.0, "standard_error": 0.1, "largest_share": 0.2, "draws": draws}
    assert Evidence(pareto_shape=limit + 0.001, **known).misses_mass
    assert not Evidence(pareto_shape=limit - 0.001, **known).misses_mass


@pytest.mark.slow
@pytest.mark.parametrize("draws", [200, 900, 10_000])
@pytest.mark.parametrize("shape", [0.2, 0.6, 1.0])
def test_the_shape_is_arvizs_before_its_prior(draws, shape):
    with warnings.catch_warnings(action="ignore"):
        arviz = pytest.importorskip("arviz")
        if not hasattr(arviz, "psislw"):
            pytest.skip("this ArviZ smooths weights by another interface")
        logs, record = shape * np.random.default_rng(0).exponential(size=draws), WeightRecord()
        record.add(logs)
        found = weigh_evidence([record])
        assert found.draws == draws
        tail = min(draws / 5, 3 * draws**0.5)  # ArviZ adds ten imagined weights of shape 0.5
        shrunk = (tail * found.pareto_shape + 5) / (tail + 10)
        assert shrunk == pytest.approx(float(arviz.psislw(logs)[1]), abs=3e-3)
