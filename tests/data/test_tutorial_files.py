"""The reader behind the tutorials that take a path."""

import numpy as np
import pandas as pd
import pytest

import qnmh_framework as qn
from tests.support import reference
from tutorials._files import read_column

CLEAN = "Date,Close\n2021-03-12,1719.8\n2021-03-14,998.25\n2021-03-15,1729.2\n"
SAVED = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "title in a code page": ("Kurse für März\r\n\r\n" + CLEAN.replace("\n", "\r\n")).encode(
        "cp1252"
    ),
    "footnote": (CLEAN + "\nSource: an exchange, 2021\n").encode(),
    "German": b"Datum;Kurs\n15.03.2021;1.729,2\n14.03.2021;998,25\n12.03.2021;1.719,8\n",
    "American": (
        b'Date,Open,Close\n"Mar 15, 2021",1,"1,729.20"\n'
        b'"Mar 14, 2021",1,998.25\n"Mar 12, 2021",1,"$1,719.80"\n'
    ),
    "no header": CLEAN.partition("\n")[2].encode(),
    "compact dates": b"Date,Close\n20210315,1729.2\n20210314,998.25\n20210312,1719.8\n",
}


@pytest.mark.parametrize("name", SAVED)
def test_the_same_returns_however_it_is_saved(name, tmp_path):
    (tmp_path / "prices.csv").write_bytes(SAVED[name])
    returns = qn.log_returns(read_column(tmp_path / "prices.csv", usual=["close"]))
    np.testing.assert_allclose(returns, 100 * np.diff(np.log([1719.8, 998.25, 1729.2])))
    assert list(returns.index) == list(pd.to_datetime(["2021-03-14", "2021-03-15"]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("998.25", "99B.25"), "line 3 has '99B.25'"),
        (CLEAN.replace(".", ","), "decimal commas"),
        ("Date;Close\n2021-03-12;1,719\n2021-03-14;1,720\n", "thousands or decimals"),
        ("Date,Bid,Ask\n2021-03-12,1,2\n2021-03-14,1,2\n", "--column: Date, Bid, Ask"),
        ("", "no rows of numbers"),
    ],
)
def test_a_doubtful_file_names_the_cause(text, message, tmp_path):
    (tmp_path / "prices.csv").write_text(text)
    with pytest.raises(SystemExit, match=message):
        read_column(tmp_path / "prices.csv", usual=["close"])


@pytest.mark.parametrize(
    ("name", "date", "prices"),
    [
        ("bundesbank_eurusd", "2022-04-14", (1.0826, 1.0878)),
        ("cryptodatadownload_bitstamp", "2020-11-19", (17785.95, 17741.49)),
        ("investing_gold_futures", "2021-03-15", (1723.75, 1729.2)),
    ],
)
def test_vendors_files(name, date, prices):
    returns = qn.log_returns(
        read_column(reference.path(f"downloads/{name}.csv"), usual=["close", "price"])
    )
    assert returns.index[-1] == pd.Timestamp(date)
    assert returns.iloc[-1] == pytest.approx(100 * np.log(prices[1] / prices[0]))
