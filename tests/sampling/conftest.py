import pytest

from qnmh_framework.runtime import execution


@pytest.fixture
def in_this_process(monkeypatch):
    """However slow the machine, a spy's calls must not move to a worker."""
    monkeypatch.setattr(execution, "WORTH_PROCESSES", float("inf"))


@pytest.fixture
def short_segments(monkeypatch, in_this_process):
    monkeypatch.setattr(execution, "SEGMENT_SECONDS", 0.002)
    monkeypatch.setattr(execution, "TRIAL_SECONDS", 0.002)
