import os
import shutil
import subprocess
import sys
import types
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

import qnmh_framework as qn
from qnmh_framework.compiler import graph, loops, source
from qnmh_framework.compiler.primitives import PRIMITIVES
from qnmh_framework.distributions import Normal
from qnmh_framework.native import cache, digest, jit
from tests.support import oracles, zoo

SCRIPT = """
import numpy as np
from qnmh_framework.compiler import graph, loops, source
from qnmh_framework.native.jit import call_once

loop = loops.write_loop("cached", ("x",), assign={"x": [np.exp(graph.load("x", 1)[0]) * 3]})
x = np.zeros(1)
call_once(loop.address, (x,))
print(x[0], source._compiled[loop.name].cache_hits)
"""


def start(folder, before="", **variables):
    environment = os.environ | {"QNMH_CACHE_DIR": str(folder)} | variables
    command, pipe = [sys.executable, "-P", "-c", before + SCRIPT], subprocess.PIPE
    return subprocess.Popen(command, env=environment, stdout=pipe, stderr=pipe, text=True)


def outcome(process):
    return process.communicate()[0].split()


@pytest.mark.slow
def test_shared_then_reused_then_corrupt(tmp_path):
    assert [outcome(p)[0] for p in [start(tmp_path), start(tmp_path)]] == ["3.0", "3.0"]
    assert outcome(start(tmp_path)) == ["3.0", "1"]
    for k, entry in enumerate(tmp_path.glob("*/*")):
        stored = entry.read_bytes()
        entry.write_bytes(stored[: len(stored) // 2] if k % 2 else stored[:-99] + bytes(99))
    assert outcome(start(tmp_path)) == ["3.0", "0"]


PROPOSING = """
import numpy as np
from qnmh_framework.proposals import Memory, QuasiNewton, Tuning

rng = np.random.default_rng(0)
for size in range(2, 12):
    points, gradients = rng.normal(size=(2, 50, size))
    kernel = QuasiNewton().kernel(Memory(points, gradients, points[:, 0].copy()), Tuning(1.0, None))
    print(kernel.draw(points[0], gradients[0], rng).tobytes().hex())
"""


@pytest.mark.slow
def test_an_empty_cache_and_a_full_one_give_the_same_bits(tmp_path):
    *compiled, _ = outcome(start(tmp_path, PROPOSING))
    *loaded, _ = outcome(start(tmp_path, PROPOSING))
    assert len(compiled) == 11
    assert compiled == loaded


@pytest.mark.slow
def test_a_copy_in_a_zip_file_is_cached_and_never_stale(tmp_path):
    package = shutil.copytree(
        Path(qn.__file__).parent,
        tmp_path / "source" / "qnmh_framework",
        ignore=shutil.ignore_patterns("__pycache__"),
    )

    def run(name):
        archive = shutil.make_archive(tmp_path / name, "zip", package.parent)
        return outcome(start(tmp_path / "cache", PYTHONPATH=archive))

    assert run("first") == ["3.0", "0"]
    with (package / "plots" / "canvas.py").open("a") as unrelated:
        unrelated.write("EDITED = True\n")
    assert run("second") == ["3.0", "1"]
    with (package / "compiler" / "primitives.py").open("a") as table:
        table.write("PRIMITIVES['exp'] = PRIMITIVES['sin']\n")
    assert run("third") == ["0.0", "0"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("QNMH_CACHE_DIR", str(tmp_path))
    return cache.cache_folder()


def test_a_folder_that_cannot_be_written(folder):
    folder.touch()
    cache.write("a" * 64, b"code")
    assert cache.read("a" * 64) is None


def test_an_entry_under_another_name_is_not_used(folder):
    cache.write("a" * 64, b"code")
    (entry,) = folder.iterdir()
    shutil.copy(entry, folder / entry.name.replace("a", "b"))
    assert (cache.read("a" * 64), cache.read("b" * 64)) == (b"code", None)


def test_the_least_recently_used_entries_go_and_nothing_else(folder, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    folder.mkdir()
    foreign = [folder / "thesis.tex", folder / ("0" * 32), folder.parent / "notes"]
    abandoned = folder / f"{'0' * 32}.qnmh-draft"
    for path in *foreign, abandoned:
        path.write_bytes(bytes(1000))
        os.utime(path, (0, 0))
    for age, letter in enumerate("abc", 1):
        cache.write(letter * 64, bytes(1000))
        os.utime(next(folder.glob(f"{letter * 32}*")), (age, age))
    assert cache.read("a" * 64)
    cache.write("d" * 64, bytes(1000))
    assert [letter for letter in "abcd" if cache.read(letter * 64)] == ["a", "c", "d"]
    assert all(path.exists() for path in foreign)
    assert not abandoned.exists()


MODULE = """
import numpy as np
from numba.extending import intrinsic
from qnmh_framework.native.jit import helper, inlined

LIMIT, TABLE, UNUSED = 3.0, np.array([1.0, 2.0]), 7

def make(step):
    emit = lambda c, builder, s, v: builder.fadd(v[0], v[0].type(step))
    return intrinsic(lambda _, x: (x(x), emit))

shift = make(0.25)

@helper
def inner(x, scale=1.5):
    return min(shift(x), LIMIT) * TABLE[1] * scale
"""


def digest_of_caller(source):
    """The callee lives in another module, which has no file."""
    elsewhere = types.ModuleType("elsewhere")
    exec(source, vars(elsewhere))
    return digest.code_digest(
        eval("lambda x: elsewhere.inner(x)", {"elsewhere": elsewhere, "__name__": "caller"})
    )


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("3.0", "3.1", True),
        ("2.0]", "2.1]", True),
        ("0.25", "0.5", True),
        ("fadd", "fsub", True),
        ("1.5", "2.5", True),
        ("min", "max", True),
        ("@helper", "@inlined", True),
        (", 7", ", 8", False),
    ],
)
def test_the_key_follows_all_that_a_function_uses(old, new, matters):
    assert (digest_of_caller(MODULE) != digest_of_caller(MODULE.replace(old, new))) == matters


def test_the_key_follows_the_order_of_a_records_fields():
    def key(*names):
        record = NamedTuple("Record", [(name, float) for name in names])
        return digest.code_digest((numba.typeof(record(1.0, 2.0)),))

    assert key("a", "b") == key("a", "b") != key("b", "a")


@pytest.mark.parametrize(
    ("change", "hits"),
    [
        (lambda patch: patch.setattr(numba.config, "NUMBA_NUM_THREADS", 99), 1),
        (lambda patch: patch.setattr(numba.config, "SLP_VECTORIZE", 7), 0),
        (lambda patch: patch.setitem(jit.OPTIONS, "fastmath", False), 0),
        (lambda patch: patch.setitem(PRIMITIVES, "sqrt", PRIMITIVES["floor"]), 0),
    ],
    ids=["threads", "vectoriser", "options", "namespace"],
)
def test_a_loop_is_compiled_again_if_its_code_would_differ(folder, monkeypatch, change, hits):
    loop = loops.write_loop("keyed", ("x",), assign={"x": [np.sqrt(graph.load("x", 1)[0])]})

    def compile_loop():
        namespace = source.namespace()
        exec(loop.source, namespace)
        return jit.compile_callback(namespace[loop.name], 1, loop.source).cache_hits

    assert compile_loop() == 0
    change(monkeypatch)
    assert compile_loop() == hits


def test_a_numba_with_other_internals_works_through_its_public_interface(tmp_path):
    before = "import numba.core.compiler as c; del c.CompileResult._rebuild"
    printed, warned = start(tmp_path, before).communicate()
    assert printed.split() == ["3.0", "0"]
    assert "lacks numba.core.compiler.CompileResult._rebuild" in warned


@pytest.mark.parametrize(
    ("before", "variables", "cause"),
    [
        ("", {"NUMBA_DISABLE_JIT": "1"}, "NUMBA_DISABLE_JIT set"),
        ("import numba.np.arrayobj as a; del a.populate_array", {}, "arrayobj.populate_array"),
    ],
)
def test_a_numba_that_cannot_work_is_named_at_import(tmp_path, before, variables, cause):
    last_line = start(tmp_path, before, **variables).communicate()[1].splitlines()[-1]
    assert last_line.startswith("ImportError: qnmh-framework does not work with")
    assert cause in last_line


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
