"""Maximum likelihood beside statsmodels, each from the data to the fit."""

import warnings

from tests.support import maxima

from .timing import in_turn


def beside_statsmodels(_):
    cases = {name: make() for name, make in maxima.TWINS.items()}
    cases["ARMA, 3,000 times"] = maxima.arma(3000)
    with warnings.catch_warnings(action="ignore"):
        for name, twins in cases.items():
            seeds = iter(range(100))
            times = in_turn(
                {"ours": lambda t=twins, s=seeds: t.ours(seed=next(s)), "theirs": twins.theirs}, 9
            )
            print(f"{name}: {times['ours']:.3f} s, {times['ours'] / times['theirs']:.2f} x theirs")
