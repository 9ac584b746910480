"""The tables of other libraries are read as the same pandas frame is."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from lofcli import LofError, lack_of_fit
from lofcli.data.source import frame_source

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "y": RNG.normal(size=60),
        "count": pd.array([None, *RNG.integers(0, 9, 59)], "Int64"),
        "size": pd.Categorical(["large", None, "small"] * 20, ["small", "large"], ordered=True),
        "site": ["west", "east", None, "east"] * 15,
        "day": pd.date_range("2024-01-01", periods=60).where(np.arange(60) != 5),
    }
)
POLARS = pl.from_pandas(FRAME.astype({"size": object})).cast(
    {"size": pl.Enum(["small", "large"]), "site": pl.Categorical, "day": pl.Date}
)
FORMS = {
    "polars": lambda: POLARS,
    "lazy": POLARS.lazy,
    "series": POLARS.to_dict,
    "arrow": lambda: pa.table(FRAME),
    "stream": lambda: pa.table(FRAME).to_reader(max_chunksize=7),
    "duckdb": lambda: duckdb.from_df(FRAME),
}


@pytest.mark.parametrize("form", FORMS)
def test_categories_nulls_and_dates_keep_their_meaning(form):
    found, expected = (frame_source(data).load(list(FRAME)).columns for data in (FORMS[form](), FRAME))
    for name, column in expected.items():
        assert (found[name].kind, found[name].levels) == (column.kind, column.levels)
        np.testing.assert_array_equal(found[name].values, column.values)
    null = "y ~ count + size + site + day"
    assert lack_of_fit(FORMS[form](), null, boot=0).statistic == lack_of_fit(FRAME, null, boot=0).statistic


def test_a_lazy_frame_is_computed_once():
    runs = []
    lazy = POLARS.lazy().map_batches(lambda frame: runs.append(1) or frame)
    source = frame_source(lazy)
    source.load(["y"]), source.load(["day"])
    assert runs == [1]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones((3, 2)), "not numpy.ndarray"),
        (pl.Series([1.0]), "polars.Series could not be read as a table"),
        (pa.table([[1], [2]], names=["y", "y"]), "duplicate"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(LofError, match=message):
        frame_source(data).load(["y"])


def test_series_in_a_dict_are_not_paired_by_position_unsaid():
    for y, codes in [(FRAME.y, []), (FRAME.y[::-1], ["paired_by_position"])]:
        table = frame_source({"x": FRAME.y, "y": y}).load(["x", "y"])
        assert [notice.code for notice in table.notices] == codes
