import os

import pytest
from hypothesis import HealthCheck, settings

from qnmh_framework import registry
from qnmh_framework.compiler import loops
from qnmh_framework.runtime import execution

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "ci",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("ci")


@pytest.fixture
def in_this_process(monkeypatch):
    """However slow the machine, a spy's calls must not move to a worker."""
    monkeypatch.setattr(execution, "WORTH_PROCESSES", float("inf"))


@pytest.fixture
def short_segments(monkeypatch, in_this_process):
    monkeypatch.setattr(execution, "SEGMENT_SECONDS", 0.002)
    monkeypatch.setattr(execution, "TRIAL_SECONDS", 0.002)


@pytest.fixture(params=["source", "tape"])
def either_form(request, monkeypatch):
    """Of a generated loop. Only for loops that no cache remembers."""
    if request.param == "tape":
        monkeypatch.setattr(loops, "MOST_LINES", 0)


@pytest.fixture
def on_tape(monkeypatch):
    """Many small models then share a few kernels, and need no compiling of their own."""
    monkeypatch.setattr(loops, "MOST_LINES", 0)


@pytest.fixture
def install(tmp_path, monkeypatch):
    def install(package, entries, family="models"):
        folder = tmp_path / package / f"{package}-1.dist-info"
        folder.mkdir(parents=True)
        (folder / "METADATA").write_text(f"Name: {package}\nVersion: 1\n")
        (folder / "entry_points.txt").write_text(f"[qnmh_framework.{family}]\n{entries}\n")
        monkeypatch.syspath_prepend(folder.parent)
        registry._entries.cache_clear()

    yield install
    registry._entries.cache_clear()
