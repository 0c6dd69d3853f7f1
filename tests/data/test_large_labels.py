"""Labels that a float cannot hold come back from a file as they were, or are not written."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from qnmh_framework.data.future import future_times
from qnmh_framework.data.table import read_table
from qnmh_framework.models.labels import data_coordinates

COUNTS = np.arange(4)
FLOATS_WILL_DO = {
    "milliseconds": 1_700_000_000_001 + COUNTS,
    "negative": -(2**40) + COUNTS,
    "whole seconds in nanoseconds": (1_700_000_000 + COUNTS) * 10**9,
}
INTEGERS_NEEDED = {
    "just above": 2**53 - 1 + COUNTS,
    "nanoseconds": 1_700_000_000_000_000_001 + 7 * COUNTS,
    "negative": -(2**62) + COUNTS,
    "unsigned": np.uint64(2**63) + COUNTS.astype(np.uint64),
}


def dataset(frame):
    return xr.Dataset(coords=data_coordinates(read_table(frame, "y"), None))


def reloaded(frame, engine, folder):
    dataset(frame).to_netcdf(folder / "saved.nc", engine=engine)
    return xr.load_dataset(folder / "saved.nc")


def square(labels):
    return pd.DataFrame(np.arange(9.0).reshape(3, 3), labels[:3], labels[:3])


@pytest.mark.parametrize(
    ("labels", "engine"),
    [(labels, "scipy") for labels in FLOATS_WILL_DO.values()]
    + [(labels, "h5netcdf") for labels in [*FLOATS_WILL_DO.values(), *INTEGERS_NEEDED.values()]],
)
def test_times_and_names_come_back(labels, engine, tmp_path):
    loaded = reloaded(square(labels), engine, tmp_path)
    assert loaded["time"].values.tolist() == loaded["series"].values.tolist() == labels[:3].tolist()
    fitted = read_table(loaded["observed"], "y")
    assert future_times(fitted.timeline, 1).times.tolist() == labels[3:].tolist()
    assert dataset(loaded["observed"])["series"].values.tolist() == labels[:3].tolist()
    later = read_table(square(labels).iloc[:, ::-1], "y")
    np.testing.assert_array_equal(later.columns_like(fitted), fitted.values)


@pytest.mark.parametrize("name", INTEGERS_NEEDED)
def test_netcdf3_does_not_round_them(name, tmp_path):
    with pytest.raises(ValueError, match="could not safely cast"):
        reloaded(square(INTEGERS_NEEDED[name]), "scipy", tmp_path)


def test_names_beyond_64_bits_become_text(tmp_path):
    for names in [2**70 + 1, 2**70 + 2], [-1, 2**63 + 1]:
        loaded = reloaded(pd.DataFrame([[1.0, 2.0]], columns=names), "scipy", tmp_path)
        assert list(map(int, loaded["series"].values)) == names


def test_nanoseconds_over_years(tmp_path):
    index = pd.to_datetime(["2015-01-01 00:00:00.000000001", "2021-01-01 00:00:00.000000003"])
    assert reloaded(pd.Series(0.0, index), "h5netcdf", tmp_path).indexes["time"].equals(index)
