"""A repeated ``estimate`` skips the examining of its model, and is never stale."""

import types

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import qnmh_framework as qn
from qnmh_framework.distributions import (
    Bernoulli,
    Constant,
    Distribution,
    HalfNormal,
    Normal,
    Poisson,
    Simulator,
)
from qnmh_framework.estimators import DiscreteFilter, problem

pytestmark = pytest.mark.usefixtures("on_tape")
Y, PARAMS, SHIFT = np.array([0.3, -1.1, 0.4]), {"scale": 0.7}, 0.0


def model_of(observation):
    class Plain(qn.StateSpaceModel):
        """Its state is idle, so the likelihood is a product of the observation's densities."""

        scale = qn.parameter(HalfNormal(1))
        centre = qn.parameter(0.0)
        shift = 0.0

        def initial(self, theta):
            return Bernoulli(0.5)

        def transition(self, theta, x, step):
            return Bernoulli(0.5)

    return type("Plain", (Plain,), {"observation": observation})


def estimate(model, y=Y, inputs=None):
    return DiscreteFilter().estimate(model, y, PARAMS, inputs, gradient=False).log_likelihood


def right(mean, y=Y):
    return pytest.approx(stats.norm.logpdf(y, mean, 0.7).sum())


@pytest.fixture
def examinations(monkeypatch):
    calls, real = [], problem.find_traits
    monkeypatch.setattr(problem, "find_traits", lambda *a, **k: calls.append(1) or real(*a, **k))
    return calls


def shifted_by(read):
    return model_of(lambda self, theta, x, step: Normal(read(self, theta, step), theta.scale))


def test_a_model_is_examined_once_for_the_same_data(examinations):
    kind = shifted_by(lambda self, theta, step: theta.centre)
    for _ in range(3):
        for y in Y, Y + 1:
            assert estimate(kind(), list(y)) == right(0, y)
    assert len(examinations) == 2


def test_whatever_a_method_reads_may_change(monkeypatch, tmp_path):
    array, table, box, file = np.zeros(1), np.zeros(3), {"shift": 0.0}, tmp_path / "shift"
    module = types.SimpleNamespace(helper=lambda: 0.0)
    file.write_text("0")
    ways = [
        (lambda *_: SHIFT, lambda m: monkeypatch.setitem(globals(), "SHIFT", 0.5)),
        (lambda self, *_: self.shift, lambda m: setattr(type(m), "shift", 0.5)),
        (lambda self, *_: self.shift, lambda m: setattr(m, "shift", 0.5)),
        (lambda *_: array[0], lambda m: array.fill(0.5)),
        (lambda self, theta, step: table[step.t], lambda m: table.fill(0.5)),
        (lambda *_: box["shift"], lambda m: box.update(shift=0.5)),
        (lambda *_: module.helper(), lambda m: setattr(module, "helper", lambda: 0.5)),
        (lambda *_: float(file.read_text()), lambda m: file.write_text("0.5")),
    ]
    for read, change in ways:
        model = shifted_by(read)()
        assert estimate(model) == estimate(model) == right(0)
        change(model)
        assert estimate(model) == right(0.5)


def test_a_fixed_value_the_data_and_the_inputs_may_change():
    kind, y, u = shifted_by(lambda _, theta, step: theta.centre + step.u), Y.copy(), np.zeros(3)
    for centre in 0.0, 0.0, 0.5:
        assert estimate(kind(centre=centre), y, u) == right(centre)
    y[1], u[:] = 2.0, 0.25
    assert estimate(kind(centre=0.5), y, u) == right(0.75, y)
    kind = shifted_by(lambda _, theta, step: step.dt)
    for gap in 1.0, 1.0, 2.0:
        assert estimate(kind(), pd.Series(Y, gap * np.arange(3))) == right(gap)


def test_code_that_runs_only_in_a_density_or_a_draw_may_change(examinations):
    box = {"shift": 0.0, "chance": 0.0}

    class Own(Distribution):
        def log_density(self, y):
            return Normal(box["shift"], 0.7).log_density(y)

        def sample(self, rng):
            return rng.normal()

    own, drawn = model_of(lambda *_: Own())(), model_of(lambda _, t, x, s: Normal(x, t.scale))
    drawn.initial = lambda *_: Constant(0)
    drawn.transition = lambda *_: Simulator(lambda rng: rng.binomial(1, box["chance"]))
    for _ in range(2):
        assert estimate(own) == right(0) and estimate(drawn()) == right(0)
    assert len(examinations) == 2
    box.update(shift=0.5, chance=1.0)
    assert estimate(own) == right(0.5) and estimate(drawn()) == right([0, 1, 1])


def test_a_change_of_family_has_the_data_checked_again_and_warnings_recur():
    box = {"family": lambda scale: Normal(0, scale)}
    model = model_of(lambda self, theta, x, step: box["family"](theta.scale))()
    assert estimate(model) == estimate(model) == right(0)
    box["family"] = Poisson
    with pytest.raises(ValueError, match="observes counts"):
        estimate(model)
    for _ in range(2):
        with pytest.warns(qn.SamplingWarning, match="log_returns"):
            qn.estimators.BootstrapFilter(particles=4).estimate(
                "sv", np.linspace(1, 2, 12), {"mu": 0, "phi": 0.9, "sigma_v": 0.3}, gradient=False
            )
