"""States, predictions and replicated data as groups of the tree."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import qnmh_framework as qn
from tests.support import checks, structured

SERIES = pd.Series(np.sin(np.arange(8)), pd.date_range("2020-01-01", periods=8))
CASES = {
    "dates": ("lgss", SERIES),
    "panel": ("lgss", pd.concat({"a": SERIES, "b": SERIES[2:5]})),
    "several series": (structured.Several(3), pd.DataFrame(dict.fromkeys("xyz", SERIES))),
}


def fit(case):
    model, y = CASES[case]
    result = checks.brief(qn.Sampler(model), y)
    return result, {
        "states": qn.smooth(model, result, 1, draws=3),
        "predictions": qn.forecast(model, result, 2, seed=1, draws=4),
        "posterior_predictive": qn.posterior_predictive(model, result, 1, draws=5),
        "prior_predictive": qn.prior_predictive(model, y.index, seed=1, draws=6),
    }


@pytest.mark.parametrize("case", CASES)
def test_each_group_keeps_its_own_draws(case):
    result, parts = fit(case)
    plain, tree = qn.to_datatree(result), qn.to_datatree(result, **parts)
    assert set(tree.children) == {*plain.children, *parts, "prior"}
    for name in {*plain.children} - {"observed_data" if case == "panel" else ""}:
        xr.testing.assert_identical(tree[name].to_dataset(), plain[name].to_dataset())
    for name in "states", "predictions":
        xr.testing.assert_identical(tree[name].to_dataset(), parts[name])
    for name in "posterior_predictive", "prior_predictive":
        assert list(tree[name].data_vars) == ["observed"]
        found, given = tree[name]["observed"], parts[name]["observed"]
        cells = given.values[:, :, given["has_row"]] if case == "panel" else given
        np.testing.assert_array_equal(found, cells)
        xr.align(found, tree["observed_data"]["observed"], join="exact")
        assert set(tree[name].coords) == {"chain", "draw", *tree["observed_data"].coords}
    assert list(tree["prior"].data_vars) == list(result.data_vars)
    np.testing.assert_array_equal(tree["prior"]["phi"], parts["prior_predictive"]["phi"])


def test_mistakes():
    result, parts = fit("dates")
    for argument, given, error, message in [
        ("states", parts["predictions"], TypeError, r"qn\.smooth returns"),
        ("predictions", parts["states"]["state"], TypeError, r"qn\.forecast returns"),
        ("posterior_predictive", parts["predictions"], ValueError, "predictions="),
        ("posterior_predictive", parts["prior_predictive"], ValueError, "result lacks"),
        ("prior_predictive", parts["posterior_predictive"], ValueError, "no draws of mu"),
    ]:
        with pytest.raises(error, match=message):
            qn.to_datatree(result, **{argument: given})
    with pytest.raises(ValueError, match="draws that the result lacks"):
        qn.to_datatree(result.isel(draw=slice(2)), states=parts["states"])
