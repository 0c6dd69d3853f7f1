"""With all defaults, a run converges to the right answer, or says that it did not."""

import time
import warnings

import numpy as np
import pytest

import qnmh_framework as qn
from qnmh_framework.distributions import Normal
from tests.support import oracles, reference, zoo

BETA = np.linspace(-2, 2, 17)


def within(known, sds):
    return {name: (mean, sds * sd) for name, (mean, sd) in known.items()}


def regression():
    u = np.random.default_rng(0).normal(size=(300, 17))
    y = zoo.Regression().simulate(zoo.AR | {"beta": BETA}, 300, u, seed=1)["observed"].values
    # Generalised least squares at the true state parameters, with a standard error near 0.065
    precision = np.linalg.inv(oracles.dense_moments(300, *oracles.linear_system(**zoo.AR))[3])
    fit = np.linalg.solve(u.T @ precision @ u, u.T @ precision @ (y - zoo.AR["mu"]))
    return zoo.Regression(), None, y, u, {f"beta[{k}]": (b, 0.03) for k, b in enumerate(fit)}


def sterling():
    known = reference.STERLING  # the published means; mu has heavy tails
    sds = {"mu": 0.3, "phi": 0.011, "variance": 0.011}
    return (
        zoo.Sterling(),
        None,
        reference.sterling(),
        None,
        {k: (known[k], 0.3 * sds[k]) for k in sds},
    )


# A posterior mean must be within 0.2 sd of a known posterior's, or 1 standard error of a
# maximum-likelihood estimate.
CASES = {
    "paper, Kalman": lambda: (
        "lgss",
        None,
        reference.paper_series(),
        None,
        within(reference.PAPER_POSTERIOR, 0.2),
    ),
    "Bitcoin": lambda: (
        "sv-leverage",
        None,
        reference.bitcoin(),
        None,
        within(reference.BITCOIN_POSTERIOR, 0.2),
    ),
    "sterling": sterling,
    "Nile": lambda: (
        zoo.LocalLevel(),
        None,
        reference.nile(),
        None,
        within(oracles.nile_posterior(reference.nile()), 0.2),
    ),
    "polio": lambda: (
        zoo.Polio(),
        None,
        reference.polio(),
        zoo.seasons(168),
        within(reference.POLIO, 1),
    ),
    "spy": lambda: (
        qn.models.LeverageVolatility(mu=Normal(0, 10)),
        None,
        reference.spy(),
        None,
        within(reference.SPY, 1),
    ),
    "20 parameters": regression,
    "paper, bootstrap": lambda: (
        "lgss",
        "bootstrap",
        reference.paper_series(),
        None,
        within(reference.PAPER_POSTERIOR, 0.2),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_cold_start(name, pool):
    model, estimator, y, inputs, known = CASES[name]()
    seeds, runs, start = 3 if name in ("spy", "20 parameters") else 20, [], time.perf_counter()
    for seed in range(seeds):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = qn.Sampler(model, estimator).run(y, inputs=inputs, seed=seed, executor=pool)
        for warning in caught:
            print(f"\nseed {seed}: {warning.message}")
        table = qn.summary(result)
        right = all(
            abs(table.loc[key, "mean"] - mean) < slack for key, (mean, slack) in known.items()
        )
        assert right or caught, f"seed {seed} is wrong, with no warning:\n{table}"
        good = right and table["r_hat"].max() < 1.02 and table["ess"].min() > 400
        runs.append(
            (
                good,
                len(caught) > 0,
                table["ess"].min(),
                table["r_hat"].max(),
                table["inefficiency"].max(),
            )
        )
    good, warned, ess, r_hat, inefficiency = np.transpose(runs)
    print(
        f"\n{name}: {good.sum():.0f} of {seeds} good, {warned.sum():.0f} warned, least ESS "
        f"{ess.min():.0f}, worst R-hat {r_hat.max():.3f}, median IF {np.median(inefficiency):.1f}, "
        f"{(time.perf_counter() - start) / seeds:.1f} s a run, {result.attrs['estimator']}"
    )
    assert good.sum() >= seeds - seeds // 20
