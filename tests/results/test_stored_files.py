"""The files in ``stored`` were written by released versions. Never write them again."""

import functools
import json
import shutil
import warnings
from pathlib import Path

import h5netcdf
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import qnmh_framework as qn
from qnmh_framework import identity
from qnmh_framework.diagnostics.mixing import effective_size
from qnmh_framework.distributions import Beta, Normal, Uniform
from qnmh_framework.identity import expressions
from qnmh_framework.runtime import checkpoint, format_1
from tests.results.stored.runs import RUNS
from tests.support import checks, oracles, zoo

STORED = Path(__file__).parent / "stored"
RETURNS = pd.Series([0.3, -1.2, np.nan, 2.0, -0.4], pd.date_range("2020-01-06", periods=5))


@pytest.mark.parametrize("name", ["leverage", "three states", "Poisson"])
@pytest.mark.parametrize("proposal", ["qn", "pmh0"])
def test_a_result_round_trips(name, proposal, tmp_path):
    case = zoo.CASES[name]
    y, u = case.data(6)
    y = pd.DataFrame(y, pd.date_range("2020", periods=6)).add_prefix("series ")
    result = checks.brief(qn.Sampler(case.model, proposal=proposal), y, inputs=u)
    result.to_netcdf(tmp_path / "result.nc")
    loaded = xr.load_dataset(tmp_path / "result.nc")
    assert loaded.identical(result)
    assert qn.diagnose(loaded).equals(qn.diagnose(result))
    assert qn.smooth(case.model, loaded, 0, draws=2).equals(
        qn.smooth(case.model, result, 0, draws=2)
    )


def test_format_1():
    result = xr.load_dataset(STORED / "result-1.nc")
    assert qn.diagnose(result)["acceptance_rate"] == result["accepted"].mean()
    assert qn.forecast("sv-leverage", result, 2, draws=3)["state"].shape == (2, 3, 2)
    steps = qn.filtered("sv-leverage", result, draws=2, particles=500, seed=1)
    assert (steps["residual"].isnull() == result["observed"].isnull()).all()


def test_a_maximum_likelihood_fit_of_format_1():
    fit = xr.load_dataset(STORED / "fit-1.nc")
    total = qn.filtered("lgss", fit)["log_density"].sum()
    assert total == pytest.approx(fit.attrs["log_likelihood"])
    with pytest.raises(ValueError, match=r"format version 3\. Upgrade"):
        qn.filtered("lgss", fit.assign_attrs(format_version=3))
    with pytest.raises(TypeError, match="fit has no draws"):
        qn.smooth("lgss", fit)


def test_a_fit_has_a_summary_with_normal_intervals():
    fit = xr.load_dataset(STORED / "fit-1.nc")
    table = qn.summary(fit.assign(beta=xr.concat([fit["mu"], fit["phi"]], "beta_dim_0")), 0.9)
    estimate, error, _ = fit["phi"].values
    expected = [estimate, error, *stats.norm.interval(0.9, estimate, error), 0]
    np.testing.assert_allclose(table.loc[["phi", "beta[1]"]], [expected, expected])


def assert_moments(draws, mean, sd):
    """To within 4.5 Monte Carlo errors, which must be small enough to tell."""
    for values, expected in (draws, mean), ((draws - mean) ** 2, sd**2):
        size = effective_size(values)
        assert size > 100
        assert abs(values.mean() - expected) < 4.5 * values.std() / np.sqrt(size)


def after(result, name, iterations):
    """The draws that came after the stored ones, still slot by slot."""
    return result[name].values[:, result["iteration"].values >= iterations]


def leverage_posterior(y, count=400_000):
    """By weighting draws of the parameters and the states from their prior."""
    rng = np.random.default_rng(0)
    mu, sigma_v = rng.normal(size=count), rng.gamma(2, 1 / 10, count)
    phi = stats.truncnorm(-39, 1, 0.95, 0.05).rvs(count, rng)
    rho = stats.truncnorm(-1, 1).rvs(count, rng)
    x, weights = rng.normal(mu, sigma_v / np.sqrt(1 - phi**2)), np.ones(count)
    for value in y:
        seen = not np.isnan(value)
        weights *= oracles.normal_density(value, 0, np.exp(x / 2)) if seen else 1
        shock = rho * value * np.exp(-x / 2) if seen else 0
        x = rng.normal(mu + phi * (x - mu) + sigma_v * shock, sigma_v * np.sqrt(1 - seen * rho**2))
        x = np.where(weights > 1e-100, x, 0)
    found = {"mu": mu, "phi": phi, "sigma_v": sigma_v, "rho": rho}
    means = {name: np.average(values, weights=weights) for name, values in found.items()}
    return {n: (means[n], np.cov(found[n], aweights=weights, ddof=0) ** 0.5) for n in found}


def test_a_checkpoint_gives_the_result_that_was_stored_with_it_and_goes_on(tmp_path):
    path = shutil.copy(STORED / "checkpoint-1.nc", tmp_path)
    stored, sampler = xr.load_dataset(STORED / "result-1.nc"), qn.Sampler("sv-leverage")
    assert checks.brief(sampler, RETURNS, checkpoint=path, draws=40).equals(stored)
    longer = checks.brief(sampler, RETURNS, checkpoint=path, draws=4000)
    np.testing.assert_array_equal(
        longer.sortby("iteration")["rho"][:, :40], stored.sortby("iteration")["rho"]
    )
    for name in "estimator", "proposal":  # a later release may add settings at the end
        assert longer.attrs[name].startswith(stored.attrs[name].rstrip(")"))
    for name in "particles", "memory", "step_size", "seed", "warmup":
        assert longer.attrs[name] == stored.attrs[name]
    for name, moments in leverage_posterior(RETURNS).items():
        assert_moments(after(longer, name, 40), *moments)


@functools.cache
def persistent_posterior(y):
    def log_density(phi):
        return oracles.dense_log_likelihood(y, (0, 1, 0, phi, 0.7**2, 0, 1, 0.5**2))

    return "phi", *oracles.moments(log_density, np.linspace(-0.995, 0.995, 200))


@functools.cache
def herd_posterior(y):
    sizes = np.arange(60, 200)

    def log_density(survival):
        moves = stats.binom.pmf(sizes[:, None] - 40, sizes, survival)
        mass = sizes == 150
        for value in y:
            mass = moves @ (mass * oracles.normal_density(value, sizes, 6))
        return np.log(mass.sum()) + stats.beta.logpdf(survival, 6, 3)

    return "survival", *oracles.moments(log_density, np.linspace(0.45, 0.9, 90))


BEGUN_WITH = {
    "kalman": ("Kalman(", "QuasiNewton(step_size=None, hessian=GeometricMean("),
    "warming": ("GuidedFilter(", "QuasiNewton(step_size=None, hessian=SR1("),
    "simulator": ("BootstrapFilter(", "RandomWalk("),
    "untraceable": ("BootstrapFilter(", "RandomWalk("),
}
EVERY_RUN = pytest.mark.parametrize("name", RUNS)
EVERY_FORMAT = pytest.mark.parametrize("version", range(1, checkpoint.VERSION + 1))


def copy(tmp_path, version, name):
    return Path(shutil.copy(STORED / f"checkpoint-{version}-{name}.nc", tmp_path))


def contents(path):
    """The decisions and the first chain, read without the package."""
    with h5netcdf.File(path) as file:
        chain, decisions = file["chain_0"], json.loads(file.attrs["decisions"])
        fields = json.loads(chain.attrs["state"])
        fields |= {name: variable[...] for name, variable in chain.variables.items()}
        if file.attrs["format_version"] == 1:
            return decisions, fields
        move = chain["move"]
        heights = move["log_targets" if "log_targets" in move else "slots.log_targets"][...]
        fields |= json.loads(move.attrs["numbers"]) | {"log_targets": heights}
        fields.setdefault("step_size", fields.get("kernels.0.step_size"))
        fields["records"] = fields.get("values", np.empty((0, 1)))
        return decisions | {"particles": decisions["effort"]}, fields


@EVERY_FORMAT
@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n == "untraceable")) for n in RUNS]
)
@pytest.mark.filterwarnings("error:The checkpoint")
def test_a_checkpoint_goes_on_as_it_began_to_the_right_posterior(tmp_path, version, name):
    run, path = RUNS[name], copy(tmp_path, version, name)
    decisions, chain = contents(path)
    sweeps = 1 if version < 3 else 8  # of jumps, which go several at once
    assert run.stop <= chain["iteration"] < run.stop + sweeps * len(chain["log_targets"])
    result = run.start(path, draws=2500)

    posterior = persistent_posterior if name in ("kalman", "warming") else herd_posterior
    parameter, mean, sd = posterior(tuple(run.y))
    records = chain.get("records", np.empty((0, 1)))
    assert_moments(after(result, parameter, len(records)), mean, sd)
    first = result.sortby("iteration")[parameter][0, : len(records)]
    np.testing.assert_array_equal(first, records[:, 0])

    estimator, proposal = BEGUN_WITH[name]
    assert result.attrs["estimator"].startswith(estimator)
    assert result.attrs["proposal"].startswith(proposal)
    jumps = version > 1 and run.proposal is None
    assert result.attrs["move"].startswith("Jumps(" if jumps else "Metropolis(")
    particles = decisions["particles"] or getattr(run.estimator, "particles", None)
    assert result.attrs.get("particles") == particles
    assert result.attrs["memory"] == len(chain["log_targets"])
    assert (result.attrs["step_size"] == chain["step_size"]) == bool(len(records))

    assert run.start(path, draws=2500).equals(result)  # now from the current format
    if version == 1:
        saved, _ = contents(path)
        assert not (saved["jumps"] or saved["may_change_estimator"])


CHANGES = {
    "kalman": [{"noise": 0.501}, {"phi": Uniform(-1, 1.001)}, {"phi": Normal(0, 1)}],
    "warming": [{"noise": 0.501}, {"phi": Beta(1, 1.01, -1, 1)}],
    "simulator": [{"arrivals": 60}, {"survival": Beta(6, 3.01)}],
    "untraceable": [{"arrivals": 70}, {"survival": Beta(6, 3.01)}],
}


def assert_refused(run, path, **change):
    stored = path.read_bytes()
    with pytest.raises(ValueError, match="is of another model"):
        run.start(path, draws=10, **change)
    assert path.read_bytes() == stored


@EVERY_FORMAT
@EVERY_RUN
def test_a_checkpoint_of_another_model_is_refused(tmp_path, version, name):
    for change in CHANGES[name]:
        assert_refused(RUNS[name], copy(tmp_path, version, name), **change)


@EVERY_RUN
def test_format_1_when_every_random_stream_has_changed(tmp_path, monkeypatch, name):
    def elsewhere(self):
        np.random.Generator.__init__(self, np.random.PCG64(99))

    monkeypatch.setattr(format_1._Format1Generator, "__init__", elsewhere)
    clearly_different = {"kalman": {"noise": 0.501}, "warming": {"noise": 2.0}}
    for change in clearly_different.get(name, CHANGES[name][0]), CHANGES[name][1]:
        assert_refused(RUNS[name], copy(tmp_path, 1, name), **change)
    with warnings.catch_warnings(record=True, action="always") as said:
        RUNS[name].start(copy(tmp_path, 1, name), draws=50)
    assert any("within the noise" in str(each.message) for each in said) == (name != "kalman")


@EVERY_RUN
def test_format_2_when_the_tracer_writes_other_expressions(tmp_path, monkeypatch, name):
    unknown = expressions.Expressions("of a later release", np.empty(0))
    monkeypatch.setattr(identity, "read_expressions", lambda _: {"methods": unknown})
    monkeypatch.setattr(identity, "tracer_digest", lambda: "a later release")
    slight = {"noise": 0.500001} if name in ("kalman", "warming") else {"arrivals": 41}
    for change in slight, CHANGES[name][1]:
        assert_refused(RUNS[name], copy(tmp_path, 2, name), **change)
    assert RUNS[name].start(copy(tmp_path, 2, name), draws=50).sizes["draw"] == 50


def test_a_later_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade"):
        qn.summary(xr.load_dataset(STORED / "result-1.nc").assign_attrs(format_version=99))
