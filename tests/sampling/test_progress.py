import re
import threading

import pytest
from numba.core import event

import qnmh_framework as qn
from qnmh_framework import progress
from tests.support import checks, zoo

Y = zoo.CASES["leverage"].data(30)[0]


def test_the_phases_are_named_in_order(capsys):
    checks.brief(qn.Sampler("sv"), Y, progress=True)
    shown = capsys.readouterr().err
    phases = "Compiling", "Searching", "Choosing a filter", "Warm-up", "Sampling: 100%"
    assert re.search(".*".join(phases), shown, re.DOTALL), shown


def test_it_shows_before_the_model_is_touched_and_ends_with_an_error(capsys):
    threads = set(threading.enumerate())
    with pytest.raises(ValueError, match="y"):
        qn.Sampler("sv").run([], progress=True)
    assert "Compiling" in capsys.readouterr().err
    assert not [each for each in set(threading.enumerate()) - threads if "_tick" in each.name]


def test_compiling_interrupts_any_phase(monkeypatch):
    monkeypatch.setattr(progress, "TICK_SECONDS", 0.001)
    with progress.Progress(wanted=True) as shown:
        shown.phase("Searching")
        named = threading.Event()
        shown._bar.set_description_str = lambda name, **_: name == "Compiling" and named.set()
        with event.trigger_event(progress.COMPILER_EVENT):
            assert named.wait(60)


def test_a_log_gets_nothing(capsys):
    checks.brief(qn.Sampler("sv"), Y)
    assert capsys.readouterr().err == ""
