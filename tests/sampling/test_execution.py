import multiprocessing
import os
import select
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import loky
import nbclient
import nbformat
import numpy as np
import pytest
from distributed import Client, LocalCluster

import qnmh_framework as qn
from qnmh_framework.distributions import Normal
from qnmh_framework.estimators import BootstrapFilter
from qnmh_framework.runtime import execution, workers
from tests.support import checks, zoo

pytestmark = pytest.mark.slow
Y = zoo.CASES["linear"].data(30)[0]


def local_sampler():
    class Local(qn.models.StochasticVolatility):
        def observation(self, theta, x, step):
            return Normal(0, 2 * np.exp(x / 2))

    return qn.Sampler(Local())


def test_the_draws_depend_on_the_seed_alone(monkeypatch):
    sampler = local_sampler()
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    serial = checks.brief(sampler, Y)
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002
    assert not np.isin(serial["mu"][0], serial["mu"][1]).any()
    assert not np.isin(serial["mu"], checks.brief(sampler, Y, seed=2)["mu"]).any()
    spawn = multiprocessing.get_context("spawn")
    for executor in ThreadPoolExecutor(2), ProcessPoolExecutor(2, mp_context=spawn):
        with executor:
            assert checks.brief(sampler, Y, executor=executor).equals(serial)
    monkeypatch.setattr(execution, "TRIAL_SECONDS", 0.001)
    monkeypatch.setattr(execution, "WORTH_PROCESSES", 0)
    assert checks.brief(sampler, Y).equals(serial)


@pytest.mark.parametrize("fault", ["unpicklable", "patched"])
def test_a_model_that_workers_cannot_rebuild_runs_here_or_says_why(monkeypatch, fault):
    model = qn.models.LinearGaussian()
    if fault == "patched":
        monkeypatch.setattr(type(model), "observation", lambda self, theta, x, step: Normal(x, 3))
    else:
        model.lock = threading.Lock()
    sampler = qn.Sampler(model)
    serial = checks.brief(sampler, Y)
    monkeypatch.setattr(execution, "TRIAL_SECONDS", 0.0005)
    monkeypatch.setattr(execution, "WORTH_PROCESSES", 0)
    assert checks.brief(sampler, Y).equals(serial)
    pool = ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))
    with pool, pytest.raises(ValueError, match="cannot be sent to the workers"):
        checks.brief(sampler, Y, executor=pool)


@pytest.fixture
def eager(monkeypatch):
    """Every run is worth two workers."""
    monkeypatch.setattr(execution, "TRIAL_SECONDS", 0.0005)
    monkeypatch.setattr(execution, "WORTH_PROCESSES", 0)
    monkeypatch.setattr(loky, "cpu_count", lambda: 2)


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


@pytest.mark.parametrize(
    ("owner", "name", "replacement"),
    [
        (loky.ProcessPoolExecutor, "__init__", raising(NotImplementedError("no semaphores"))),
        (loky.ProcessPoolExecutor, "__init__", raising(PermissionError("/dev/shm"))),
        (loky.ProcessPoolExecutor, "_adjust_process_count", raising(BlockingIOError("fork"))),
        (loky.ProcessPoolExecutor, "submit", raising(BrokenProcessPool())),
        (workers, "_follow_parent", os.getppid),  # raises in the worker, which then exits
        (sys, "frozen", True),
    ],
    ids=["no semaphores", "no shared memory", "no fork", "broken", "workers exit", "frozen"],
)
@pytest.mark.usefixtures("eager")
def test_a_pool_that_cannot_start_gives_way_to_threads(monkeypatch, owner, name, replacement):
    sampler, threads, advance = qn.Sampler("lgss", proposal="qn"), set(), execution.advance
    with ThreadPoolExecutor(1) as one:
        expected = checks.brief(sampler, Y, executor=one)

    def noting(*arguments):
        threads.add(threading.current_thread())
        return advance(*arguments)

    monkeypatch.setattr(execution, "advance", noting)
    monkeypatch.setattr(owner, name, replacement, raising=False)
    assert checks.brief(sampler, Y).equals(expected)
    assert len(threads) > 1
    monkeypatch.setattr(execution, "processes", raising(OSError()))
    monkeypatch.setattr(ThreadPoolExecutor, "submit", raising(RuntimeError("no new thread")))
    assert checks.brief(sampler, Y).equals(expected)


@pytest.mark.usefixtures("eager")
def test_a_pool_that_breaks_later_stops_the_run_and_keeps_the_draws(monkeypatch):
    class Breaking(ThreadPoolExecutor):
        segments = 0

        def submit(self, *arguments):
            self.segments += 1
            if self.segments > 4:
                raise BrokenProcessPool("a worker was killed")
            return super().submit(*arguments)

    monkeypatch.setattr(execution, "SEGMENT_SECONDS", 0.01)
    monkeypatch.setattr(execution, "processes", Breaking)
    with pytest.raises(qn.SamplingError, match="a worker was killed") as stopped:
        checks.brief(qn.Sampler("lgss", proposal="qn"), Y, warmup=0, draws=100_000)
    assert stopped.value.result.sizes["draw"] > 0


ORPHANING = """
import os, time
from qnmh_framework.runtime import execution

def stay_busy():
    parent = os.getppid()
    os.getppid = lambda: parent  # as on Windows
    os.write(os.open("alive", os.O_WRONLY), b"started")
    time.sleep(100)

with execution.processes(1) as pool:
    pool.submit(stay_busy).result()
"""


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="it watches the worker through a FIFO")
def test_a_worker_ends_with_its_parent_although_the_parents_id_stays(tmp_path):
    os.mkfifo(tmp_path / "alive")
    command = [sys.executable, "-c", ORPHANING]
    with (
        subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as parent,
        open(tmp_path / "alive", "rb", buffering=0) as alive,
    ):
        assert alive.read(7) == b"started"
        parent.kill()
        assert select.select([alive], [], [], 60)[0], "the worker still holds the FIFO open"


def test_dask_survives_a_worker_that_dies(tmp_path, monkeypatch):
    flag, parent = tmp_path / "died", os.getpid()

    class Mortal(BootstrapFilter):
        def bind(self, problem):
            if os.getpid() != parent and not flag.exists():
                flag.touch()
                os._exit(1)
            return super().bind(problem)

    sampler = qn.Sampler(local_sampler().model, Mortal(particles=50))
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    monkeypatch.setattr(execution, "SEGMENT_SECONDS", 0.01)
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        by_executor = checks.brief(sampler, Y, executor=client.get_executor())
        by_client = checks.brief(sampler, Y, executor=client)
    assert flag.exists()
    assert by_executor.equals(by_client)
    assert by_client.equals(checks.brief(sampler, Y))


PROGRAM = """
import os
import qnmh_framework as qn
from qnmh_framework.runtime import execution

execution.WORTH_PROCESSES, execution.TRIAL_SECONDS = 0, 0.001

class Mine(qn.models.LinearGaussian):
    def initial(self, theta):
        with open("pids", "a") as pids:
            print(os.getpid(), file=pids)
        return super().initial(theta)

result = qn.Sampler(Mine(), proposal='qn').run([0.3, 1.0, -0.2, 0.4, 0.5, 1.5], draws=4000, seed=1)
print(result.sizes["draw"], len(set(open("pids"))) > 1)
"""
SEVERAL_CORES = pytest.mark.skipif(os.cpu_count() < 2, reason="there is one core")


@SEVERAL_CORES
def test_a_script_needs_no_main_guard_and_its_log_gets_no_bar(tmp_path):
    (tmp_path / "script.py").write_text(PROGRAM)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("4000 True\n", "")


@SEVERAL_CORES
def test_a_notebook_uses_workers_and_shows_a_bar(tmp_path):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(PROGRAM)])
    nbclient.execute(notebook, cwd=str(tmp_path))
    text = "".join(output.get("text", "") for output in notebook.cells[0].outputs)
    assert "4000 True" in text
    assert "Sampling: 100%" in text
