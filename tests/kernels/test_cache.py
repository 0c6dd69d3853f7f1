import os
import subprocess
import sys

import numpy as np
import pytest

import qnmh_framework as qn
from qnmh_framework.distributions import Normal
from qnmh_framework.kernels.cache import DiskCache
from tests.support import oracles, zoo

SCRIPT = """
import numpy as np
from qnmh_framework.compiler import graph, loops
from qnmh_framework.kernels.jit import call_once

loop = loops.write_loop("cached", ("x",), assign={"x": [np.exp(graph.load("x", 1)[0]) * 3]})
x = np.zeros(1)
call_once(loop.address, (x,))
print(x[0], loops._compiled[loop.name].cache_hits)
"""


def start(folder):
    environment = os.environ | {"QNMH_CACHE_DIR": str(folder)}
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE, text=True
    )


def outcome(process):
    return process.communicate()[0].split()


def test_shared_then_reused_then_corrupt(tmp_path):
    assert [outcome(p)[0] for p in [start(tmp_path), start(tmp_path)]] == ["3.0", "3.0"]
    assert outcome(start(tmp_path)) == ["3.0", "1"]
    for k, entry in enumerate(tmp_path.glob("*/*")):
        stored = entry.read_bytes()
        entry.write_bytes(stored[: len(stored) // 2] if k % 2 else stored[:-99] + bytes(99))
    assert outcome(start(tmp_path)) == ["3.0", "0"]


def test_a_folder_that_cannot_be_written(tmp_path):
    (tmp_path / "file").touch()
    assert outcome(start(tmp_path / "file" / "cache")) == ["3.0", "0"]


def test_entries_do_not_share_a_checksum():
    assert DiskCache("a")._checksum(b"code") != DiskCache("b")._checksum(b"code")


NOISE = 0.5


def test_an_edited_constant_or_method_is_never_stale(monkeypatch):
    class Edited(zoo.Autoregression):
        def observation(self, theta, x, step):
            return Normal(x, NOISE)

    model, y = Edited(), [0.3, 1.0, -0.4]

    def assert_noise(sd):
        exact = oracles.dense_log_likelihood(y, oracles.linear_system(**zoo.AR, sigma_e=sd))
        assert qn.estimators.Kalman().estimate(model, y, zoo.AR).log_likelihood == pytest.approx(
            exact
        )

    assert_noise(0.5)
    monkeypatch.setitem(globals(), "NOISE", np.nextafter(0.7, 1))
    assert_noise(0.7)
    Edited.observation = lambda self, theta, x, step: Normal(x, 2 * NOISE)
    assert_noise(1.4)
