"""How the cost of a hierarchy grows with its units."""

import time

import numpy as np

import qnmh_framework as qn
from tests.support import brought, checks

from .timing import in_turn

UNITS = 25, 50, 100, 200


def scaling(_):
    cases, rng = (
        {units: brought.case("growth", units=units) for units in UNITS},
        np.random.default_rng(0),
    )

    def batch(units):
        likelihood = checks.bind(qn.estimators.Kalman(), *cases[units])
        values = rng.uniform(0.2, 0.4, (64, units + 3))
        return lambda: likelihood.evaluate_batch(values, rng, True)

    passes = in_turn({units: batch(units) for units in UNITS})
    checks.brief(qn.Sampler(brought.Growth()), cases[UNITS[0]][1])  # compiles
    for units, (model, y) in cases.items():
        start = time.perf_counter()
        result = qn.Sampler(model).run(y, seed=1)
        seconds, ess = time.perf_counter() - start, qn.summary(result)["ess"].min()
        ratio = passes[units] / passes[UNITS[0]]
        print(f"{units} units: a batch {ratio:.1f} x, a run {seconds:.1f} s, least ESS {ess:.0f}")
