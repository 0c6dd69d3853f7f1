"""A model is recognised, and a changed one is not, with or without its expressions."""

import math

import cloudpickle
import numpy as np
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework import identity
from qnmh_framework.chains.plan import Decisions
from qnmh_framework.distributions import Constant, Distribution, Independent, Normal, Simulator
from qnmh_framework.errors import ShippingError
from qnmh_framework.estimators import Problem
from qnmh_framework.identity import Identity, expressions
from qnmh_framework.runtime.checkpoint import Checkpoint, Stored
from tests.support import checks, zoo

Y = np.linspace(0, 30, 40)
DECISIONS = Decisions(
    seed=1,
    warmup=0,
    estimator="Kalman",
    effort=None,
    log_likelihood_sd=None,
    no_gradient=False,
    best_position=None,
)
SETTINGS = {"limit": 100.0, "day": 31, "floor": 1e-9, "slow": 0.2, "spread": 0.5, "prior": 1.0}
CHANGES = [
    {"limit": 15.0},
    {"limit": 100.01},
    {"limit": 1e6},
    {"day": 32},
    {"floor": 2e-9},
    {"slow": 0.2001},
    {"spread": 0.5001},
    {"prior": 1.0001},
]


class Logistic(Distribution):
    def __init__(self, loc, scale):
        self.loc, self.scale = loc, scale

    def log_density(self, x):
        z = (x - self.loc) / self.scale
        return -z - 2 * np.logaddexp(0, -z) - np.log(self.scale)

    def sample(self, rng):
        u = rng.random()
        return self.loc + self.scale * np.log(u / (1 - u))


def growth(kind, limit, day, floor, slow, spread, prior):
    def choose(condition, a, b):
        return np.where(condition, a, b) if kind == "traced" else a if condition else b

    class Growth(qn.StateSpaceModel):
        rate = qn.parameter(Normal(1, prior))

        def initial(self, theta):
            return Independent(Normal(0, 1), Normal(0, floor))

        def transition(self, theta, x, step):
            mean = x[0] + choose(x[0] > limit, slow, 1.0) * theta.rate + choose(step.t == day, 1, 0)
            if kind == "simulator":
                return Simulator(lambda rng: [rng.poisson(math.hypot(mean, 1)), rng.choice([1, 2])])
            return Independent(Normal(mean, 0.3), Normal(x[1], 1))

        def observation(self, theta, x, step):
            return Logistic(x[0], spread)

    return Problem(Growth(), Y)


def become_a_later_release(monkeypatch):
    read = identity.read_expressions

    def rewritten(problem):
        return {part: expressions.Expressions("new", np.empty(0)) for part in read(problem)}

    monkeypatch.setattr(identity, "read_expressions", rewritten)
    monkeypatch.setattr(identity, "tracer_digest", lambda: "later")


@pytest.mark.parametrize("later", [False, True], ids=["same release", "later release"])
@pytest.mark.parametrize("kind", ["traced", "branching", "simulator"])
def test_every_change_is_refused(tmp_path, monkeypatch, kind, later):
    def file(**change):
        return Checkpoint(
            tmp_path / "run.nc", growth(kind, **SETTINGS | change), {}, drawn_seed=True
        )

    file().save(Stored(DECISIONS, []))
    if later:
        become_a_later_release(monkeypatch)
    assert file().load().decisions == DECISIONS
    for change in CHANGES:
        with pytest.raises(ValueError, match="is of another model"):
            file(**change).load()


def test_expressions_show_a_change_that_no_probe_would():
    def problem(width):
        class Notched(zoo.Linear):
            def observation(self, theta, x, step):
                return Normal(x, np.where(abs(x * theta.phi - 4321) < width, 0.6, 0.5))

        return Problem(Notched(), Y)

    known = Identity.of(problem(1e-6), lasting=True)
    assert known.difference(problem(2e-6))
    assert known.difference(problem(np.nextafter(1e-6, 1))) is None  # another machine's rounding


@pytest.mark.parametrize("name", zoo.CASES)
def test_a_model_is_itself_in_a_copy_and_in_a_later_release(monkeypatch, name):
    problem = Problem(zoo.CASES[name].model, *zoo.CASES[name].data(8))
    known = Identity.of(problem, lasting=True)
    assert known.difference(cloudpickle.loads(cloudpickle.dumps(problem))) is None
    become_a_later_release(monkeypatch)
    assert known.difference(problem) is None


def simulated(step_from, first=50):
    class Simulated(qn.StateSpaceModel):
        rate = qn.parameter(qn.distributions.Gamma(4, 4))

        def initial(self, theta):
            return Constant(first)

        def transition(self, theta, x, step):
            return Simulator(lambda rng: step_from(float(x), float(theta.rate), rng))

        def observation(self, theta, x, step):
            return Normal(x, 1)

    return Problem(Simulated(), Y)


@pytest.mark.parametrize("chance", [1.0, 0.3, 0.01])
def test_a_models_own_randomness_is_no_change(chance):
    own = np.random.default_rng(0)
    problem = simulated(lambda x, rate, rng: x + rng.normal() + (own.random() < chance))
    known = Identity.of(problem)
    assert [known.difference(problem) for _ in range(3)] == [None] * 3


def test_rounding_that_chaos_has_magnified_is_no_change():
    def chaotic(growth):
        def step_from(x, rate, rng):
            x = math.sin(x * rate) ** 2
            for _ in range(80):
                x = growth * x * (1 - x)
            return x

        return simulated(step_from, first=0.3)

    assert Identity.of(chaotic(3.9)).difference(chaotic(np.nextafter(3.9, 4))) is None


def test_a_simulator_that_is_endless_from_far_states_is_still_told_apart():
    def deaths(hazard):
        def step_from(x, rate, rng):
            time = 0.0
            while x != 0 and (time := time + rng.exponential(1 / abs(hazard * rate * x))) < 1:
                x -= 1
            return x

        return simulated(step_from)

    known = Identity.of(deaths(0.1))
    assert known.difference(deaths(0.1)) is None
    assert "transition" in known.difference(deaths(0.1001))


def test_scipy_draws_from_the_frozen_generator():
    def problem(df):
        return simulated(lambda x, rate, rng: x + stats.t.rvs(df, random_state=rng))

    known = Identity.of(problem(5))
    assert known.difference(problem(5)) is None
    assert known.difference(problem(6))


def test_a_checkpoint_does_not_warn_of_tracing_that_nobody_asked_for(tmp_path):
    problem = growth("branching", **SETTINGS)
    Checkpoint(tmp_path / "run.nc", problem, {}, drawn_seed=True).save(Stored(DECISIONS, []))
    with pytest.warns(qn.TracingWarning):
        qn.estimators.BootstrapFilter().bind(problem)


LIMIT = 100.0


class Capped(zoo.Linear):
    """Workers import this class, and read their own ``LIMIT``."""

    def observation(self, theta, x, step):
        return Normal(x, np.where(step.t > LIMIT, 0.6, 0.5))


def test_a_workers_copy_with_another_threshold_is_refused(monkeypatch):
    class Editing:
        def submit(self, function, *arguments):
            shipped = cloudpickle.dumps(arguments)
            monkeypatch.setitem(globals(), "LIMIT", 101.0)
            function(*cloudpickle.loads(shipped))

    with pytest.raises(ShippingError, match="it is another model"):
        checks.brief(qn.Sampler(Capped()), Y, executor=Editing())
