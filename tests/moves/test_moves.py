"""A move of one's own: what the sampler carries for it, and what ``check_move`` catches."""

from typing import ClassVar

import attrs
import numpy as np
import pytest
import xarray as xr

import qnmh_framework as qn
from qnmh_framework.moves import Draw, Metropolis, Move, Point
from qnmh_framework.proposals import QuasiNewton
from tests.support import checks, zoo

Y = zoo.CASES["linear"].data(50)[0]


@attrs.define
class State:
    point: Point
    scales: np.ndarray
    moved: np.ndarray  # flags, and then other kinds of array that netCDF lacks
    nothing: np.ndarray = attrs.field(factory=lambda: np.empty((0, 2), np.float32))
    moves: np.ndarray = attrs.field(factory=lambda: np.array(0))
    _turn: int = 0


@attrs.frozen(kw_only=True)
class Coordinatewise(Move):
    state_class: ClassVar = State
    statistics: ClassVar = {"moves_so_far": float, "moved_last_time": bool}

    def start(self, chain, start):
        return State(start.point, 2.4 * start.scales(), np.zeros(chain.size, bool))

    def log_ratio(self, chain, old, new):
        return new.log_target - old.log_target

    def steps(self, chain, state):
        while True:
            k = state._turn = (state._turn + 1) % chain.size
            shift = np.eye(chain.size)[k] * state.scales * chain.rng.normal()
            new = chain.evaluate(state.point.position + shift)
            chance = np.exp(min(self.log_ratio(chain, state.point, new), 0))
            facts = {"moves_so_far": state.moves.item(), "moved_last_time": state.moved[k]}
            state.moved[k] = accepted = chain.rng.random() < chance
            if accepted:
                state.point, state.moves[...] = new, state.moves + 1
            yield Draw(state.point, accepted, chance, statistics=facts)


def test_the_posterior_is_that_of_the_default_move():
    table = qn.summary(qn.Sampler("lgss").run(Y, seed=1))
    result = qn.Sampler("lgss", move=Coordinatewise()).run(Y, seed=1)
    checks.assert_posterior(result, {k: (row["mean"], row["sd"]) for k, row in table.iterrows()})


def test_its_statistics_are_in_the_result_and_the_tree(tmp_path):
    result = checks.brief(qn.Sampler("lgss", move=Coordinatewise()), Y)
    np.testing.assert_array_equal(np.diff(result["moves_so_far"]), result["accepted"][:, :-1])
    np.testing.assert_array_equal(result["moved_last_time"][:, 3:], result["accepted"][:, :-3])
    assert result["moved_last_time"].dtype == bool
    assert result.attrs["move"] == "Coordinatewise()"
    result.to_netcdf(tmp_path / "result.nc")
    one_chain = xr.load_dataset(tmp_path / "result.nc").isel(chain=0)
    assert "moves_so_far" in qn.to_datatree(one_chain)["sample_stats"]
    assert qn.diagnose(one_chain)["corrected"] == 0


def test_any_state_comes_back_from_a_checkpoint(tmp_path):
    sampler, path = qn.Sampler("lgss", move=Coordinatewise()), tmp_path / "run.nc"
    checks.brief(sampler, Y, draws=31, checkpoint=path)
    assert checks.brief(sampler, Y, checkpoint=path).equals(checks.brief(sampler, Y))
    with pytest.raises(ValueError, match="move differs"):
        checks.brief(qn.Sampler("lgss"), Y, checkpoint=path)


def test_a_stated_proposal_is_its_metropolis_chain():
    proposal = QuasiNewton(memory=8)
    samplers = (
        qn.Sampler("lgss", proposal=proposal),
        qn.Sampler("lgss", move=Metropolis(proposal)),
        qn.Sampler("lgss", proposal=proposal, move="metropolis"),
    )
    first, *others = (checks.brief(sampler, Y) for sampler in samplers)
    assert first.attrs["memory"] == 8
    assert all(first.equals(other) for other in others)
    with pytest.raises(ValueError, match="Both a proposal and the move"):
        qn.Sampler("lgss", proposal=proposal, move=Coordinatewise())


def changed(**members):
    return type("Changed", (Coordinatewise,), members)()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"statistics": {"lp": float}}, "reserved name"),
        ({"statistics": {"phi": float}}, "'phi' is reserved"),
        ({"statistics": {"other": float}}, r"declares the statistics \['other'\]"),
        ({"state_class": dict}, "returned a State.*`state_class`"),
        ({"start": lambda *given: State(given[2].point, [1.0], None)}, "cannot be stored: scales"),
    ],
)
def test_a_mistake_in_a_move_is_named(members, message):
    with pytest.raises((ValueError, qn.SamplingError), match=message):
        checks.brief(qn.Sampler("lgss", move=changed(**members)), Y)


def test_a_move_that_needs_a_missing_gradient_is_refused():
    case = zoo.CASES["SIR"]
    with pytest.raises(qn.NotApplicableError, match=r"Changed\(\) needs gradients"):
        qn.Sampler(case.model, "bootstrap", move=changed(uses_gradient=True)).run(case.data(5)[0])


@pytest.mark.parametrize("move", [Coordinatewise(), "metropolis"])
def test_a_sound_move_passes(move):
    qn.testing.check_move(move, noise=0.5)


def forgetful_steps(self, chain, state):
    state._turn = 0
    yield from Coordinatewise.steps(self, chain, state)


def refreshing_steps(self, chain, state):
    for draw in Coordinatewise.steps(self, chain, state):
        state.point = chain.evaluate(state.point.position)
        yield attrs.evolve(draw, point=state.point)


OWN = np.random.default_rng(0)
FAULTS = {
    "An interrupted run": {"steps": forgetful_steps},
    "An estimate must stay with its point": {"steps": refreshing_steps},
    "The same seed": {"log_ratio": lambda *_: -OWN.exponential()},
    "leaves the target": {
        "log_ratio": lambda _, c, old, new: 1.3 * (new.log_target - old.log_target)
    },
}


@pytest.mark.parametrize("complaint", FAULTS)
def test_a_faulty_move_fails(complaint):
    with pytest.raises(AssertionError, match=complaint):
        qn.testing.check_move(changed(**FAULTS[complaint]))
