"""Whatever a user has named is drawn as it is written, in every plot."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import qnmh_framework as qn
from qnmh_framework import distributions as d
from tests.support import checks

pytestmark = pytest.mark.slow

# Mathtext fails on some of these, and would silently change the others.
SERIES, STATES = ["US$ % of HK$", r"_net \$"], ("$a$ or $b$", r"$\level$")
UNITS, SHARED, OWN = ["_first", r"$\oak$", "$5 to $9"], r"$\noise$", r"_$\rate$"


class Plain(qn.StateSpaceModel):
    state_names = STATES

    def initial(self, theta):
        return d.Normal(np.zeros(2), 1)

    def transition(self, theta, x, step):
        return d.Normal(0.5 * x + getattr(theta, OWN), 1)

    def observation(self, theta, x, step):
        return d.Normal(x, getattr(theta, SHARED))


PRIORS = {
    SHARED: qn.parameter(d.HalfNormal(1)),
    OWN: qn.parameter(d.Normal(np.zeros(2), 1), per_unit=True),
}
MODEL, ELEMENT = type("Odd", (Plain,), PRIORS)(), f"{OWN}[{UNITS[1]}, 0]"
PLOTS = {
    "posterior": (lambda r: qn.plots.posterior(r, SHARED, model=MODEL), [SHARED]),
    "trace": (lambda r: qn.plots.trace(r, ELEMENT), [ELEMENT]),
    "autocorrelation": (lambda r: qn.plots.autocorrelation(r, ELEMENT), [ELEMENT]),
    "overview": (qn.plots.overview, [SHARED, f"{OWN}[1]", *UNITS]),
    "pairs": (lambda r: qn.plots.pairs(r, [SHARED, ELEMENT]), [SHARED, ELEMENT]),
    "states": (lambda r: qn.plots.states(MODEL, r, seed=1), [*SERIES, *STATES, *UNITS]),
    "volatility": (lambda r: qn.plots.volatility(MODEL, r, seed=1), [*SERIES, *STATES, *UNITS]),
    "forecast": (lambda r: qn.plots.forecast(r, qn.forecast(MODEL, r, 2, seed=1)), SERIES + UNITS),
    "residuals": (lambda r: qn.plots.residuals(qn.filtered(MODEL, r, draws=1)), SERIES + UNITS),
}


@pytest.fixture(scope="module")
def result():
    index = pd.MultiIndex.from_product([UNITS, range(5)])
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(15, 2)), index, SERIES)
    yield checks.brief(qn.Sampler(MODEL), y, draws=40)
    plt.close("all")


@pytest.mark.parametrize("plot", qn.plots.__all__)
def test_names_stay_text(result, plot, monkeypatch):
    draw, names = PLOTS[plot]
    figure, drawn = draw(result).figure, []
    renderer = type(figure.canvas.get_renderer())

    def record(self, gc, x, y, text, prop, angle, ismath=False, mtext=None):
        drawn.append((text, ismath))

    monkeypatch.setattr(renderer, "draw_text", record)
    figure.canvas.draw()
    assert not [text for text, ismath in drawn if ismath]
    assert [name for name in names if not any(name in text for text, _ in drawn)] == []
    assert all(text.isprintable() for text, _ in drawn)


def test_the_users_own_mathematics_still_works(result):
    _, axes = plt.subplots()
    axes.set_title(r"$\sigma$")
    qn.plots.trace(result, SHARED, ax=axes).set_xlabel("$n$")
    assert axes.title.get_parse_math() and axes.xaxis.label.get_parse_math()


def test_names_never_reach_tex(result):
    with plt.rc_context({"text.usetex": True}):
        figure = PLOTS["residuals"][0](result)
    named = [x for x in figure.findobj(Text) if any(n in x.get_text() for n in SERIES + UNITS)]
    assert named and not any(text.get_usetex() for text in named)
