"""Whether the evidence's standard error is honest, and whether it finds the true model."""

import numpy as np
import pytest

import qnmh_framework as qn
from qnmh_framework.estimators import BootstrapFilter, GuidedFilter, Kalman
from tests.support import checks, marginals, zoo


@pytest.mark.parametrize(
    "estimator", [Kalman(), GuidedFilter(), BootstrapFilter(particles=200)], ids=str
)
def test_two_errors_cover_the_truth(estimator):
    """Each replicate has its own data and its own run."""
    model, errors = marginals.two_unknowns(), []
    for seed in range(100):
        y, _ = zoo.CASES["linear"].data(60, seed)
        result = checks.brief(qn.Sampler(model, estimator), y, draws=300, warmup=300, seed=seed)
        found = qn.evidence(model, result, seed)
        errors.append(
            (found.log_evidence - marginals.log_evidence_by_quadrature(y)) / found.standard_error
        )
    covered = int((np.abs(errors) < 1.96).sum())
    print(f"{estimator}: {covered} of 100 covered, sd {np.std(errors):.2f}")
    assert covered >= 88


def test_the_true_model_is_preferred():
    models, wins = {"level": zoo.Linear(phi=0.0), "persistent": zoo.Linear()}, []
    for seed in range(20):
        truth, phi = [("level", 0.0), ("persistent", 0.5)][seed % 2]
        y, _ = zoo.Case(zoo.Linear(), zoo.AR | {"phi": phi}).data(300, seed)
        fits = {name: (m, checks.brief(qn.Sampler(m), y, draws=500)) for name, m in models.items()}
        wins.append(qn.compare(fits, seed).index[0] == truth)
    print(f"The true model came first in {sum(wins)} of 20")
    assert sum(wins) >= 18
