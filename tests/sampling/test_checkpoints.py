import itertools
import json
import signal
import subprocess
import sys
import time
import warnings

import h5netcdf
import numpy as np
import pytest
import xarray as xr

import qnmh_framework as qn
from qnmh_framework.distributions import Normal
from qnmh_framework.models import LinearGaussian
from qnmh_framework.proposals import QuasiNewton
from qnmh_framework.runtime import checkpoint
from tests.support import checks, zoo
from tests.support.spies import Spy

Y = zoo.CASES["linear"].data(30)[0]


def iterations_in(path):
    with h5netcdf.File(path) as file:
        chains = [group for name, group in file.groups.items() if name.startswith("chain_")]
        states = [group.attrs.get("state", '{"iteration": 0}') for group in chains]
    return [json.loads(state)["iteration"] for state in states]


@pytest.mark.usefixtures("short_segments")
@pytest.mark.parametrize(
    "proposal",
    [QuasiNewton(hessian="sr1", correction="hybrid", memory=6), "pmh1"],
    ids=["slots", "pilot"],
)
@pytest.mark.parametrize(("call", "warming"), [(1500, True), (3600, False)])
@pytest.mark.parametrize("failure", [RuntimeError("boom"), KeyboardInterrupt()], ids=repr)
def test_a_stopped_run_resumes_bit_for_bit(tmp_path, proposal, call, warming, failure):
    settings = {"warmup": 1000, "draws": 2000, "checkpoint": tmp_path / "run.nc"}
    failing = qn.Sampler("lgss", Spy(0.5, failing_call=call, failure=failure), proposal)
    with pytest.raises((qn.SamplingError, KeyboardInterrupt)) as stopped:
        checks.brief(failing, Y, **settings)
    assert (0 < max(iterations_in(tmp_path / "run.nc")) < 1000) == warming
    sampler = qn.Sampler("lgss", Spy(0.5), proposal)
    whole = checks.brief(sampler, Y, **settings | {"checkpoint": None})
    assert checks.brief(sampler, Y, **settings).equals(whole)
    if warming:
        assert stopped.value.result is None
    else:
        kept = stopped.value.result.sortby("iteration")["mu"]
        np.testing.assert_array_equal(
            kept, whole.sortby("iteration")["mu"][kept["chain"], : kept.shape[1]]
        )


def test_a_model_that_raises_keeps_its_draws_and_shows_its_parameters():
    calls = itertools.count()

    class Fragile(zoo.Linear):
        def observation(self, theta, x, step):
            if float(theta.mu) < 1e9 and next(calls) == 500:
                raise RuntimeError("the licence expired")
            return Normal(x, 0.5)

    sampler = qn.Sampler(
        Fragile(),
        qn.estimators.BootstrapFilter(particles=20),
        qn.proposals.RandomWalk(covariance=np.eye(3)),
    )
    message = r"licence expired\n.*test_checkpoints.py, line \d+.*mu=.*phi=.*sigma_v="
    with pytest.warns(qn.TracingWarning), pytest.raises(qn.SamplingError, match=message) as stopped:
        sampler.run([0.3], warmup=0, chains=1, initial=zoo.AR, seed=1)
    assert 400 < stopped.value.result.sizes["draw"] < 500


def test_a_larger_draws_extends_and_a_smaller_one_loses_nothing(tmp_path):
    sampler, path = qn.Sampler("sv"), tmp_path / "run.nc"
    (tmp_path / ".run.nc.1234.draft").touch()
    first = checks.brief(sampler, Y, checkpoint=path, seed=None)
    longer = checks.brief(sampler, Y, checkpoint=path, seed=None, draws=250)
    assert longer.equals(checks.brief(sampler, Y, seed=first.attrs["seed"], draws=250))
    assert checks.brief(sampler, Y, checkpoint=path, seed=None).equals(first)
    assert iterations_in(path) == [356, 356]  # it ends with a whole sweep
    assert [entry.name for entry in tmp_path.iterdir()] == ["run.nc"]


SCRIPT = """
import sys
import qnmh_framework as qn
qn.Sampler("lgss").run([0.3, 1.0, -0.2], draws=10**6, chains=2, seed=1, checkpoint=sys.argv[1])
"""


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT], ids=["kill -9", "Ctrl-C"])
@pytest.mark.slow
def test_a_killed_process_resumes(tmp_path, how):
    path = tmp_path / "run.nc"
    process = subprocess.Popen(
        [sys.executable, "-c", SCRIPT, path], stderr=subprocess.PIPE, text=True
    )
    try:
        while process.poll() is None and not (path.exists() and min(iterations_in(path)) > 2000):
            time.sleep(0.1)
    finally:
        process.send_signal(how)
    errors = process.communicate()[1]
    assert how == signal.SIGKILL or "The same call resumes" in errors
    settings = {"draws": max(iterations_in(path)), "chains": 2, "seed": 1, "warmup": None}
    resumed = checks.brief(qn.Sampler("lgss"), [0.3, 1.0, -0.2], checkpoint=path, **settings)
    assert resumed.equals(checks.brief(qn.Sampler("lgss"), [0.3, 1.0, -0.2], **settings))


class Changing(zoo.Autoregression):
    when = 20

    def observation(self, theta, x, step):
        return Normal(x, np.where(step.t < self.when, 0.5, 0.6))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": Y + (np.arange(30) == 7) * 1e-9}, "data differs"),
        ({"seed": 2}, "seed differs"),
        ({"chains": 3}, "chains differs"),
        ({"warmup": 101}, "warmup differs"),
        ({"initial": zoo.AR}, "initial differs"),
        ({"sampler": qn.Sampler(Changing(), proposal="pmh0")}, "proposal differs"),
        ({"sampler": qn.Sampler(Changing(), "bootstrap")}, "estimator differs"),
        ({"sampler": qn.Sampler(Changing(mu=0))}, "parameters differs"),
        ({"sampler": qn.Sampler(Changing(mu=Normal(0, 1.01)))}, "another model"),
        ({"sampler": qn.Sampler(type("Changing", (Changing,), {"when": 21})())}, "another model"),
    ],
)
def test_another_run_is_refused(tmp_path, change, message):
    run = {"sampler": qn.Sampler(Changing()), "y": Y, "checkpoint": tmp_path / "run.nc"}
    checks.brief(**run)
    stored = run["checkpoint"].read_bytes()
    with pytest.raises(ValueError, match=message):
        checks.brief(**run | change)
    assert run["checkpoint"].read_bytes() == stored


def test_a_file_that_is_no_checkpoint_of_ours_is_left_alone(tmp_path):
    path, sampler = tmp_path / "run.nc", qn.Sampler(LinearGaussian())

    def assert_refused(message):
        stored = path.read_bytes()
        with pytest.raises(ValueError, match=message):
            checks.brief(sampler, Y, checkpoint=path)
        assert path.read_bytes() == stored

    checks.brief(sampler, Y, checkpoint=path)
    assert xr.load_dataset(path).attrs["format_version"] == 4
    with h5netcdf.File(path, "a") as file:
        file.attrs["format_version"] = 99
    assert_refused("format version 99: upgrade")
    path.write_bytes(path.read_bytes()[:3000])
    assert_refused("damaged")
    checks.brief(sampler, Y).to_netcdf(path)
    assert_refused("not a checkpoint")


@pytest.mark.parametrize(
    "failure", [OSError("No space left"), RuntimeError("HDF5 failed"), MemoryError()], ids=repr
)
@pytest.mark.parametrize("action", ["always", "error"])
def test_a_failure_to_save_does_not_cost_the_run(tmp_path, monkeypatch, failure, action):
    sampler, path = qn.Sampler("lgss"), tmp_path / "run.nc"
    checks.brief(sampler, Y, checkpoint=path)
    saved = iterations_in(path)

    def fail(*_):
        raise failure

    monkeypatch.setattr(checkpoint, "write_chain", fail)
    with warnings.catch_warnings(record=True, action=action, category=UserWarning) as said:
        assert checks.brief(sampler, Y, checkpoint=path, draws=400).sizes["draw"] == 400
    assert f"was not updated: {failure}" in str(said[0].message)
    assert iterations_in(path) == saved
    assert list(tmp_path.iterdir()) == [path]
