import ast
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import qnmh_framework as qn
from qnmh_framework import registry

PROGRAM = """
import qnmh_framework as qn

sampler = qn.Sampler("gompertz", proposal=qn.proposals.QuasiNewton(hessian="dfp", memory=10))
truth = {"log_capacity": 4.0, "pull": 0.5, "sigma": 0.3}
result = sampler.run(sampler.model.simulate(truth, 100, seed=0)["observed"], chains=2, seed=1)
table = qn.summary(result)
misses = abs(table["mean"] - list(truth.values())) / table["sd"]
print("DFP" in result.attrs["proposal"], all(misses < 3))
qn.testing.check_model("gompertz")
qn.testing.check_hessian("dfp")
"""
ESTIMATOR = """
import numpy as np
import qnmh_framework as qn
from qnmh_example_plugin.nudged import NudgedLikelihood

qn.testing.check_estimator("nudged")
model = qn.Sampler("gompertz").model
y = model.simulate({"log_capacity": 3.0, "pull": 0.5, "sigma": 0.3}, 12, seed=0)["observed"]
ours, theirs = (qn.Sampler(model, name).run(y, chains=1, seed=1) for name in ("nudged", None))
a, b = qn.summary(ours), qn.summary(theirs)
print(all(abs(a["mean"] - b["mean"]) < 4 * np.hypot(a["mcse"], b["mcse"])))
print(0 < ours.attrs["log_likelihood_sd"] < 1, theirs.attrs["estimator_class"])

draw, counts = NudgedLikelihood.sample_path, []
NudgedLikelihood.sample_path = lambda *given: counts.append(given[0].particles) or draw(*given)
qn.smooth(model, ours, 1, draws=5)
print(counts)
"""
MOVE = """
import sys
import qnmh_framework as qn
from distributed import Client

if __name__ == "__main__":
    qn.testing.check_move("delayed")
    qn.testing.check_move("delayed", noise=0.8)
    sampler = qn.Sampler("lgss", move="delayed")
    y = sampler.model.simulate({"mu": 0.2, "phi": 0.5, "sigma_v": 1.0}, 50, seed=0)["observed"]
    whole = sampler.run(y, chains=2, seed=1)
    sampler.run(y, chains=2, seed=1, draws=2001, checkpoint=sys.argv[1])
    resumed = sampler.run(y, chains=2, seed=1, checkpoint=sys.argv[1])
    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        remote = sampler.run(y, chains=2, seed=1, executor=client)
    print(resumed.equals(whole), remote.equals(whole), 0.3 < whole["screened_out"].mean().item())
"""
PLUGIN = Path(__file__).parents[1] / "tutorials" / "plugin"


@pytest.mark.parametrize(
    ("program", "printed"),
    [
        (PROGRAM, "True True"),
        (ESTIMATOR, "True True GuidedFilter [1000, 1000, 1000, 1000, 1000]"),
        (MOVE, "True True True"),
    ],
    ids=["a model and an update", "an estimator", "a move"],
)
@pytest.mark.slow
def test_the_example_plugin_installs_and_works(program, printed, tmp_path):
    site, script = tmp_path / "site", tmp_path / "program.py"
    options = "--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", site
    subprocess.run([sys.executable, "-m", "pip", "install", *options, PLUGIN], check=True)
    script.write_text(program)
    paths = os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        [sys.executable, script, tmp_path / "run.nc"],
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout.split()) == (0, printed.split()), done.stderr


@pytest.mark.parametrize("path", sorted(PLUGIN.glob("qnmh*/*.py")), ids=lambda path: path.name)
def test_the_example_plugin_is_short_and_imports_public_names_only(path):
    listing = Path(__file__).with_name("interface.txt").read_text().splitlines()
    imported = {
        f"{node.module}.{alias.name}".replace("qnmh_framework", "qn")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("qnmh_framework")
        for alias in node.names
    }
    assert imported <= {line.partition("(")[0] for line in listing}
    assert len(path.read_text().splitlines()) < 100


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(ValueError, match=r"Did you mean 'kalman'.*bootstrap, .*guided, kalman"):
        qn.Sampler("lgss", "kallman")


def test_built_in_names_need_no_metadata(install, monkeypatch):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    monkeypatch.setattr(registry, "entry_points", lambda group: [])
    registry._entries.cache_clear()
    for group, declared in project["entry-points"].items():
        found = registry._entries(group.rpartition(".")[2])
        assert {name: entry.value for name, (entry,) in found.items()} == declared
    assert type(qn.Sampler("lgss", "kalman", "qn").model) is qn.models.LinearGaussian


def test_a_broken_plugin_harms_no_other(install):
    install(
        "broken",
        "gone = no_such_module:Model\nodd = builtins:dict\nfine = tests.support.zoo:Linear",
    )
    with pytest.raises(ValueError, match=r"'gone'.*from broken.*failed to load"):
        qn.Sampler("gone")
    with pytest.raises(TypeError, match="not a subclass of StateSpaceModel"):
        qn.Sampler("odd")
    assert [type(qn.Sampler(name).model).__name__ for name in ("fine", "lgss")] == [
        "Linear",
        "LinearGaussian",
    ]


def test_a_clash_is_reported(install):
    install("one", "twin = tests.support.zoo:Linear\nsv = tests.support.zoo:Linear")
    install("two", "twin = tests.support.zoo:Leverage")
    with pytest.raises(ValueError, match="claimed by one and two"):
        qn.Sampler("twin")
    with pytest.warns(UserWarning, match="claimed by one and qnmh-framework. Using the built-in"):
        assert type(qn.Sampler("sv").model) is qn.models.StochasticVolatility
