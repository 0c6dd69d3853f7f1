"""Tables of every kind under every index, and a user's own distributions."""

import dataclasses

import attrs
import numpy as np
import pytest
from scipy import linalg, stats

import qnmh_framework as qn
from qnmh_framework import compiler
from qnmh_framework import distributions as d
from qnmh_framework.dynamics import discretise, stationary
from qnmh_framework.estimators import BootstrapFilter, DiscreteFilter, Problem

pytestmark = pytest.mark.filterwarnings("error")

RATES = np.array([[-0.4, 0.4], [0.1, -0.1]])
Y, SWITCH = np.array([0.2, 1.9, 2.4, -0.3, 1.1, 0.4]), np.array([0.0, 1, 1, 0, 1, 0])


def pair(p):
    return [[p, 1 - p], [0.25, 0.75]]


def shares(matrix):
    return matrix / matrix.sum(axis=1, keepdims=True)


# Each gives a matrix of moves, for a parameter between 0 and 1.
TABLES = {
    "lists": lambda p: [[p, 1 - p], [0.25, 0.75]],
    "tuples": lambda p: ((p, 1 - p), (0.25, 0.75)),
    "a comprehension": lambda p: [np.array(row) for row in pair(p)],
    "an array": lambda p: np.array(pair(p)),
    "a stack": lambda p: np.stack([np.array(row) for row in pair(p)]),
    "discretise": lambda p: discretise(p * RATES, np.zeros((2, 2)), 2.0)[0],
    "constant rates": lambda p: qn.dynamics.discretise(RATES, np.zeros((2, 2)), 2.0)[0],
    "stationary": lambda p: shares(stationary(p * np.eye(2), [[1, 0.3], [0.3, 2]])),
    "an inverse": lambda p: np.linalg.inv(np.eye(2) - p * RATES),
    "a named tuple": lambda p: shares(abs(np.linalg.eigh([[2.0, 1], [1, 0]]).eigenvectors)),
    "SciPy's": lambda p: linalg.expm(RATES),
}
INDICES = {
    "the state": lambda x, t, u: x,
    "a function of the state": lambda x, t, u: np.where(x > 0, 1 - x, abs(x - 1)),
    "the time": lambda x, t, u: t % 2,
    "an input": lambda x, t, u: u,
    "all three": lambda x, t, u: (x + t + u) % 2,
}


def chain(table, index):
    class Chain(qn.StateSpaceModel):
        p = qn.parameter(d.Beta(2, 2))

        def initial(self, theta):
            return d.Categorical([0.3, 0.7])

        def transition(self, theta, x, step):
            return d.Categorical(table(theta.p)[index(x, step.t, step.u)])

        def observation(self, theta, x, step):
            return d.Normal([0.0, 2.0][x], (1.0, 0.7)[1 - x])

    return Chain()


def forward(table, index, p):
    moves, mass = np.array(table(p)), np.array([0.3, 0.7])
    for t, (y, u) in enumerate(zip(Y, SWITCH, strict=True)):
        mass = mass @ moves[[int(index(x, t, u)) for x in (0, 1)]] if t else mass
        mass = mass * stats.norm.pdf(y, [0, 2], [0.7, 1])
    return np.log(mass.sum())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "index"),
    [(table, "all three") for table in TABLES] + [("lists", index) for index in INDICES][:-1],
)
def test_any_table_under_any_index_keeps_the_exact_filter(table, index):
    given = TABLES[table], INDICES[index]
    model, exact = chain(*given), forward(*given, 0.6)
    found = DiscreteFilter().estimate(model, Y, {"p": 0.6}, inputs=SWITCH)
    slope = (forward(*given, 0.6 + 1e-5) - forward(*given, 0.6 - 1e-5)) / 2e-5
    assert found.log_likelihood == pytest.approx(exact, abs=1e-9)
    assert found.gradient["p"] == pytest.approx(slope, abs=1e-6)
    assert set(model.simulate({"p": 0.6}, 6, inputs=SWITCH, seed=1)["state"].values) <= {0, 1}


@pytest.mark.slow
@pytest.mark.parametrize("table", ["lists", "discretise"])
def test_the_numpy_path_indexes_them_too(table):
    given = TABLES[table], INDICES["all three"]
    found = BootstrapFilter(particles=400, compiled=False).estimate(
        chain(*given), Y, {"p": 0.6}, inputs=SWITCH, gradient=False, seed=1
    )
    assert found.log_likelihood == pytest.approx(forward(*given, 0.6), abs=0.4)  # 4 sd


def test_a_state_that_is_an_index_still_multiplies_a_list():
    model = chain(lambda p: pair(p), INDICES["the state"])
    type(model).observation = lambda self, theta, x, step: d.Normal(
        sum([1.0, 3.0] * x) + [0, 1][x], 1
    )
    problem = Problem(model, Y, SWITCH)
    assert problem.calls.observation([0.5], [1.0], problem.rows[0]).loc == 5


@pytest.mark.slow
def test_several_lists_in_one_method_compile():
    def observation(self, theta, x, step):
        return d.Normal([0, theta.p][x[0]] + (0, 1, 5)[x[1]] + [0, 0.1, 0.2][step.u], 1)

    def anew(*_):
        return d.Independent(d.Bernoulli(0.5), d.Categorical([1 / 3] * 3))

    methods = {"initial": anew, "transition": anew, "observation": observation}
    model = type("Sums", (type(chain(pair, None)),), methods)()
    found = DiscreteFilter().estimate(model, Y, {"p": 0.6}, inputs=2 * SWITCH, gradient=False)
    densities = stats.norm.pdf((Y - 0.2 * SWITCH)[:, None], [0, 1, 5, 0.6, 1.6, 5.6])
    assert found.log_likelihood == pytest.approx(np.log(densities.mean(axis=1)).sum())


def test_a_long_list_draws_advice_that_works():
    def model(level):
        def observation(self, theta, x, step):
            return d.Normal(x + level(step.t), 1)

        return type("Levels", (qn.models.LinearGaussian,), {"observation": observation})()

    slow = model(lambda t: [k / 100 for k in range(300)][t])
    with pytest.warns(qn.TracingWarning, match=r"range\(300\).*np\.array\(table\)\[index\]"):
        assert not Problem(slow, np.zeros(300)).traced()
    assert Problem(
        model(lambda t: np.array([k / 100 for k in range(300)])[t]), np.zeros(300)
    ).traced()


DAYS = np.cos(np.arange(365.0))


class Gumbel(d.Distribution):
    def log_density(self, x):
        return self.mode - x - np.exp(self.mode - x)

    def sample(self, rng):
        return self.mode - np.log(rng.exponential())


class Plain(Gumbel):
    def __init__(self, level, day):
        self.mode = level + DAYS[day]


class Derived(Plain):
    def __init__(self, level, day):
        super().__init__(level, day)


class Named(Plain):
    def __init__(self, level, day):
        Plain.__init__(self, level, day)


@attrs.frozen
class Frozen(Gumbel):
    level: float
    day: int

    @property
    def mode(self):
        return self.level + DAYS[self.day]


@dataclasses.dataclass
class Record(Gumbel):
    level: float
    day: int

    def __post_init__(self):
        self.mode = self.level + DAYS[self.day]


@dataclasses.dataclass(frozen=True, slots=True)
class FrozenRecord(Gumbel):
    level: float
    day: int
    mode = Frozen.mode


@pytest.mark.parametrize("family", [Plain, Derived, Named, Frozen, Record, FrozenRecord])
@pytest.mark.parametrize(
    "wrap",
    [lambda law: law, d.Independent, lambda law: d.Mixture([0.5, 0.5], [law, law])],
    ids=["alone", "joined", "mixed"],
)
def test_a_family_of_ones_own_compiles_beside_tables(family, wrap):
    class Seasons(qn.StateSpaceModel):
        level = qn.parameter(d.Normal(0, 1))

        def initial(self, theta):
            return family(theta.level, 0)

        def transition(self, theta, x, step):
            return family(0.5 * x + DAYS[step.t % 7], step.t)

        def observation(self, theta, x, step):
            return wrap(family(x + [0.1, 0.2][step.t % 2], step.t))

    problem = Problem(Seasons(), Y)
    trace = problem.traced()
    laws = trace.initial, trace.transition, trace.observation
    found = compiler.substitute(
        [law.log_density[0] for law in laws],
        [*trace.theta, *trace.parents, *trace.states, *trace.row],
        [0.3, -0.8, 0.5, *problem.rows[3]],
    )
    modes = 0.3 + DAYS[0], -0.4 + 2 * DAYS[3], 0.7 + DAYS[3]
    np.testing.assert_allclose(found, stats.gumbel_r.logpdf([0.5, 0.5, Y[3]], modes))
