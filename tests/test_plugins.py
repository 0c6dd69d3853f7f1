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


def test_the_example_plugin_installs_and_samples(tmp_path):
    plugin = Path(__file__).parents[1] / "tutorials" / "plugin"
    options = "--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--target", tmp_path
    subprocess.run([sys.executable, "-m", "pip", "install", *options, plugin], check=True)
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout) == (0, "True True\n"), done.stderr


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(package, entries):
        folder = tmp_path / package / f"{package}-1.dist-info"
        folder.mkdir(parents=True)
        (folder / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
        (folder / "entry_points.txt").write_text(f"[qnmh_framework.models]\n{entries}\n")
        monkeypatch.syspath_prepend(folder.parent)
        registry._entries.cache_clear()

    yield install
    registry._entries.cache_clear()


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(ValueError, match=r"Did you mean 'kalman'.*bootstrap, guided, kalman"):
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
