"""One chain's batches on several workers."""

import threading
from concurrent.futures import ThreadPoolExecutor

import loky
import numpy as np
import pytest
from distributed import Client, LocalCluster

import qnmh_framework as qn
from qnmh_framework.distributions import Normal
from qnmh_framework.estimators import BootstrapFilter
from qnmh_framework.runtime import execution, spreading
from tests.support import checks, zoo

Y = zoo.CASES["leverage"].data(30)[0]


class Counting(ThreadPoolExecutor):
    parts = 0

    def submit(self, function, *arguments):
        self.parts += function is spreading._run_part
        return super().submit(function, *arguments)


@pytest.fixture(autouse=True)
def every_batch_is_dear(monkeypatch):
    for module in execution, spreading:
        monkeypatch.setattr(module, "WORTH_A_THREAD", 1e-9)
        monkeypatch.setattr(module, "WORTH_A_PROCESS", 1e-9)
    monkeypatch.setattr(loky, "cpu_count", lambda: 2)


def on_one_core(sampler, y=Y, **settings):
    with Counting(1) as one:
        result = checks.brief(sampler, y, executor=one, **settings)
    assert one.parts == 0
    return result


@pytest.mark.parametrize(
    ("model", "estimator"), [("lgss", "kalman"), ("sv", "guided"), ("sv", "bootstrap")]
)
@pytest.mark.parametrize("chains", [1, 2])
def test_threads_give_the_draws_of_one_core(model, estimator, chains):
    sampler, settings = qn.Sampler(model, estimator), {"chains": chains, "warmup": 320}
    alone = on_one_core(sampler, **settings)
    with Counting(3) as three:
        assert checks.brief(sampler, Y, executor=three, **settings).equals(alone)
    assert three.parts > 20
    assert checks.brief(sampler, Y, **settings).equals(alone)


def test_by_default_no_process_is_started(monkeypatch):
    monkeypatch.setattr(execution, "WORTH_PROCESSES", 0)
    monkeypatch.setattr(execution, "processes", lambda _: pytest.fail("processes were started"))
    assert checks.brief(qn.Sampler("sv"), Y, chains=3).sizes["chain"] == 3


def test_without_threads_the_work_is_done_here(monkeypatch):
    alone = on_one_core(qn.Sampler("sv"), chains=1)

    def refuse(*_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(ThreadPoolExecutor, "submit", refuse)
    assert checks.brief(qn.Sampler("sv"), Y, chains=1).equals(alone)


def test_an_error_on_a_worker_names_the_parameters():
    class Failing(BootstrapFilter):
        def bind(self, problem):
            likelihood = super().bind(problem)
            if threading.current_thread() is not threading.main_thread():
                likelihood.evaluate = lambda *_: 1 / 0
            return likelihood

    with (
        Counting(2) as two,
        pytest.raises(qn.SamplingError, match=r"(?s)ZeroDiv.*were mu=") as stop,
    ):
        checks.brief(qn.Sampler("sv", Failing(particles=20)), Y, chains=1, executor=two)
    assert str(stop.value).count("It was raised at") == 1


@pytest.mark.slow
def test_dask_gives_the_draws_of_one_core():
    sampler = qn.Sampler("sv", "guided")
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **settings) as cluster, Client(cluster) as client:
        spread = checks.brief(sampler, Y, chains=1, executor=client)
        counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(counts.values()) > 3
    assert spread.equals(on_one_core(sampler, chains=1))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::qnmh_framework.TracingWarning", "ignore:The model has no")
def test_one_chain_on_the_numpy_path_takes_processes(monkeypatch):
    class Branching(qn.models.StochasticVolatility):
        def observation(self, theta, x, step):
            return Normal(0, np.exp(x / 2)) if np.all(x > -50) else Normal(0, 1)

    sampler, used, run = (
        qn.Sampler(Branching(), BootstrapFilter(particles=8)),
        [],
        spreading.Spreader._run,
    )

    def noting(self, target, parts):
        done = run(self, target, parts)
        used.append(len(parts) > 1 and not (self.workers.threads or self.failed))
        return done

    settings = {"chains": 1, "warmup": 64, "draws": 64}
    alone = on_one_core(sampler, Y[:3], **settings)
    monkeypatch.setattr(execution, "TRIAL_SECONDS", 1e-4)
    monkeypatch.setattr(execution, "WORTH_PROCESSES", 0)
    monkeypatch.setattr(spreading.Spreader, "_run", noting)
    assert checks.brief(sampler, Y[:3], **settings).equals(alone)
    assert any(used)
