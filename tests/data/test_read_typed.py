"""Parquet and frames, whose columns come with types."""

import io
from datetime import date, datetime, time, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from streamed import compare, tiny_pieces

from lofcli.data.source import frame_source, open_source
from lofcli.errors import LofError
from lofcli.options.reading import ReadOptions


def parquet(int96=False, **columns):
    stream = io.BytesIO()
    pq.write_table(pa.table(columns), stream, row_group_size=2, use_deprecated_int96_timestamps=int96)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("array", "kind", "expected"),
    [
        (pa.array([1, None, 3], pa.int8()), "number", [1, None, 3]),
        (pa.array([0.5, float("nan"), None], pa.float32()), "number", [0.5, None, None]),
        (pa.array([Decimal("0.1"), None, Decimal("1234.567")]), "number", [0.1, None, 1234.567]),
        (pa.array([True, None, False]), "boolean", ["True", None, "False"]),
        (pa.array([date(1500, 1, 2), None]), "time", ["1500-01-02", None]),
        (pa.array([3600, None], pa.timestamp("s", "Asia/Tokyo")), "time", ["1970-01-01 01:00:00", None]),
        (pa.array([timedelta(minutes=1), None]), "number", [60, None]),
        (pa.array([time(1, 0, 1), None]), "number", [3601, None]),
        (pa.array(["1.5", "NA", "2"]), "number", [1.5, None, 2]),
        (pa.array([b"b", None, b"a"]), "factor", ["b", None, "a"]),
        (pa.array(["b", None, "a"]).dictionary_encode(), "factor", ["b", None, "a"]),
        (pa.array(["1.5", "2", "1.5"]).dictionary_encode(), "factor", ["1.5", "2", "1.5"]),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
def test_parquet_types(saved, contents, array, kind, expected):
    source = saved(parquet(v=array))
    table = source.load(["v"])
    assert (table.columns["v"].kind, contents(table)["v"]) == (kind, expected)
    labelled = source.load(["v"], labels=["v"]).columns["v"]
    assert labelled.kind == "factor"
    assert np.isnan(labelled.values).tolist() == [value is None for value in expected]


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (pa.array([["a"], ["b"]]), "not single numbers, dates or labels"),
        (pa.array([[0.3, 0.7]]), "a list of numbers in each row.*predict_proba"),
        (pa.array([[0.3, 0.7]], pa.list_(pa.float32(), 2)), "a list of numbers"),
        (
            pa.array([{"type": 1, "size": 2, "indices": [0], "values": [0.3]}]),
            "Spark vector.*vector_to_array",
        ),
        (pa.array([None, None]), "no values"),
        (pa.array([1.0, np.inf]), "infinite in row 2"),
        (pa.array([2**63, 2**63 + 1], pa.uint64()), "too large"),
        (pa.array([b"\xff"]), "not text"),
        (pa.array([2**60], pa.timestamp("ms")), "years 1 to 9999"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_column_fails_only_when_used(saved, array, message):
    source = saved(parquet(v=array, x=range(len(array))))
    source.prefetch(["v", "x"])
    assert len(source.load(["x"])) == len(array)
    with pytest.raises(LofError, match=message):
        source.load(["v"])


def test_text_parquet_and_frame_agree_to_the_bit(saved):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "x": rng.normal(size=500) * 10.0 ** rng.integers(-20, 20, 500),
            "t": pd.to_datetime(rng.integers(-(10**15), 10**15, 500), unit="us").as_unit("ns"),
            "g": rng.choice(["b", "a", "NA"], 500),
            "ok": rng.random(500) < 0.5,
        },
        index=rng.permutation(500),
    )
    sources = [frame_source(frame), saved(frame.to_csv()), saved(frame.to_parquet())]
    assert {source.columns for source in sources} == {("x", "t", "g", "ok")}
    for name in frame:
        columns = [source.load([name]).columns[name] for source in sources]
        assert len({(c.kind, c.levels, c.values.tobytes()) for c in columns}) == 1


def test_a_categorical_keeps_its_order_without_unused_levels(saved):
    frame = pd.DataFrame({"g": pd.Categorical(["high", "low", None], ["low", "mid", "high"])})
    for source in (frame_source(frame), saved(frame.to_parquet())):
        column = source.load(["g"], labels=["g"]).columns["g"]
        assert column.levels == ("low", "high")
        np.testing.assert_array_equal(column.values, [1, 0, np.nan])


@settings(max_examples=30)
@given(st.lists(st.integers(-999_999, 999_999), min_size=1, max_size=5), st.integers(-30, 30))
def test_a_float32_is_the_number_that_was_typed(saved, digits, exponent):
    typed = [float(f"{number}e{exponent}") for number in digits]
    narrow = np.array(typed, np.float32)
    for source in (saved(parquet(v=narrow)), frame_source({"v": narrow}), frame_source({"v": [*narrow, 1]})):
        assert source.load(["v"]).columns["v"].values.tolist()[: len(typed)] == typed


def test_a_float32_beside_a_float64_in_a_folder(tmp_path, contents):
    (tmp_path / "0").write_bytes(parquet(v=np.float32([0.3])))
    (tmp_path / "1").write_bytes(parquet(v=[0.3]))
    assert contents(open_source(tmp_path).load(["v"])) == {"v": [0.3, 0.3]}


@pytest.mark.parametrize(
    ("array", "word"),
    [
        (pa.array([1, -999.9], pa.float32()), "-999.9"),
        (pa.array([1, 9.96921e36], pa.float32()), "9.969209968386869e36"),
        (pa.array([Decimal("1.00"), Decimal("-9.90")]), "-9.9"),
        (pa.array([2**63 - 2, 2**63 - 1]), str(2**63 - 1)),
        (pa.array([True, False]), "FALSE"),
        (pa.array([date(2024, 1, 1), date(9999, 12, 31)]), "9999-12-31"),
        (pa.array([datetime(2024, 1, 1, 9), datetime(9999, 12, 31)]), "9999-12-31"),
        (pa.array([datetime(2024, 1, 1), datetime(1900, 1, 1, 9)], pa.timestamp("ns")), "1900-01-01T09:00"),
        (pa.array([1, -9 * 3600], pa.timestamp("s", "Asia/Tokyo")), "1970-01-01"),
        (pa.array([1, 0], pa.timestamp("s", "Asia/Tokyo")), "1970-01-01 09:00+09:00"),
        (pa.array([time(9), time(0)]), "00:00"),
        (pa.array([timedelta(1), timedelta(hours=99)]), "99:00:00"),
    ],
    ids=lambda value: str(getattr(value, "type", "")),
)
@pytest.mark.parametrize("labels", [[], ["v"]])
def test_na_matches_a_value_of_any_type(saved, array, word, labels):
    column = saved(parquet(v=array), na=[word]).load(["v"], labels).columns["v"]
    assert np.isnan(column.values).tolist() == [False, True]


@pytest.mark.parametrize("kind", [pa.int32(), pa.float64(), pa.decimal128(10, 2)], ids=str)
@pytest.mark.parametrize(
    ("digits", "pattern"), [([20240201, 20240131], "%Y%m%d"), ([1022024, 31012024], "%d%m%Y")]
)
def test_date_format_reads_numbers_of_any_type(saved, contents, kind, digits, pattern):
    array = pa.array([*digits, 99999999, None], kind)
    table = saved(parquet(v=array, y=[1.0, 2, 3, 4]), date_format=pattern, na="99999999").load(["v", "y"])
    assert contents(table) == {"v": ["2024-02-01", "2024-01-31", None, None], "y": [1, 2, 3, 4]}


def test_na_may_be_spelt_as_the_date_format_says(saved, contents):
    source = saved(parquet(v=[date(2024, 1, 1), date(9999, 12, 31)]), date_format="%d/%m/%Y", na="31/12/9999")
    assert contents(source.load(["v"])) == {"v": ["2024-01-01", None]}


def test_int96_timestamps_of_any_year(saved, contents):
    moments = [datetime(9999, 12, 31), datetime(1, 1, 1), datetime(2024, 1, 1, 6)]
    table = saved(parquet(int96=True, v=moments)).load(["v"])
    assert contents(table)["v"] == ["9999-12-31", "0001-01-01", "2024-01-01 06:00:00"]


def feather(frame):
    stream = io.BytesIO()
    frame.to_feather(stream)
    return stream.getvalue()


@pytest.mark.parametrize("write", [pd.DataFrame.to_parquet, feather])
def test_what_pandas_noted_beside_the_columns(saved, contents, write):
    frame = pd.DataFrame(
        {"g": pd.Categorical([10, 2, None]), "q": pd.PeriodIndex(["2024Q1", None, "2024Q3"], freq="Q")},
        index=pd.Index([5, 0, 1], name="__null_dask_index__"),
    )
    source = saved(write(frame))
    table = source.load(source.columns)
    assert contents(table) == {"g": ["10", "2", None], "q": ["2024-01-01", None, "2024-07-01"]}
    assert table.columns["g"].levels == ("2", "10")
    assert table.notices[0].code == "numbers_as_categories"


@pytest.mark.parametrize("new", [pa.ipc.new_file, pa.ipc.new_stream])
def test_arrow_files_and_streams_are_read_unless_cut_off(saved, contents, new):
    factor = pa.DictionaryArray.from_arrays([1, 0], pa.array(["low", "high"], pa.string_view()))
    batch = pa.record_batch({"x": [1.5, None], "s": pa.array(["a", "b"], pa.string_view()), "g": factor})
    stream = io.BytesIO()
    with new(stream, batch.schema) as writer:
        writer.write(batch)
    table = saved(stream.getvalue()).load(["x", "s", "g"])
    assert contents(table) == {"x": [1.5, None], "s": ["a", "b"], "g": ["high", "low"]}
    assert table.columns["g"].levels == ("low", "high")
    for cut in (8, 100):
        with pytest.raises(LofError, match="truncated"):
            saved(stream.getvalue()[:-cut])


def put(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def test_every_parquet_file_of_a_folder_is_data_whatever_its_name(tmp_path, contents):
    data = ["_year=1/0", "license=mit/0", "licensed.parquet", "readme"]
    aside = {"README.md": b"About", "LICENSE": b"MIT", "_temporary/0": parquet(x=[9]), ".0.crc": b"crc"}
    put(tmp_path / "_in", {name: parquet(x=[n]) for n, name in enumerate(data)} | aside)
    assert contents(open_source(tmp_path / "_in").load(["x"])) == {"x": [0, 1, 2, 3]}


@pytest.mark.parametrize(
    ("log", "kind"),
    [("_delta_log/0.json", "Delta"), (".hoodie/0.commit", "Hudi"), ("metadata/v1.metadata.json", "Iceberg")],
)
@pytest.mark.parametrize("named", ["", "table", "table/year=2024"])
def test_no_part_of_a_table_that_keeps_old_rows_is_read(tmp_path, log, kind, named):
    put(tmp_path / "table", {log: b"{}", "year=2024/0.parquet": parquet(x=[1])})
    with pytest.raises(LofError, match=f"{kind} table"):
        open_source(tmp_path / named)


def test_parquet_on_standard_input(monkeypatch, contents):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(parquet(x=[1, 2]))))
    assert contents(open_source("-").load(["x"])) == {"x": [1, 2]}


def test_truncated_or_empty_parquet(saved):
    with pytest.raises(LofError, match="truncated"):
        saved(parquet(x=[1, 2])[:-20])
    with pytest.raises(LofError, match="no rows"):
        saved(parquet(x=pa.array([], pa.int64())))


def test_text_may_begin_like_parquet(saved):
    assert saved("PAR1,PAR2\n1,2\n").columns == ("PAR1", "PAR2")


@pytest.mark.parametrize("years", [range(2020, 2023), range(2030, 2015, -5), [2020, 2021, 2025]])
def test_stored_index_is_a_column_however_it_is_spaced(saved, contents, years):
    source = saved(pd.DataFrame({"y": [1, 2, 4]}, index=pd.Index(years, name="year")).to_parquet())
    assert contents(source.load(["year"])) == {"year": list(years)}


def test_index_that_no_longer_describes_the_rows_is_left_out(saved):
    table = pa.table(pd.DataFrame({"y": [1, 2, 4]}, index=pd.RangeIndex(2020, 2023, name="year")))
    stream = io.BytesIO()
    pq.write_table(table.slice(1), stream)
    assert saved(stream.getvalue()).columns == ("y",)


def test_parts_that_store_a_column_differently(tmp_path, contents):
    pd.DataFrame({"g": pd.Categorical(["b", "a"]), "x": [1, 2]}).to_parquet(tmp_path / "0.parquet")
    pd.DataFrame({"g": ["c"], "x": ["three"]}).to_parquet(tmp_path / "1.parquet")
    assert contents(open_source(tmp_path).load(["g"])) == {"g": ["b", "a", "c"]}
    with pytest.raises(LofError, match="column 'x' in different ways: as int64 and as"):
        open_source(tmp_path).load(["x"])


def loaded_and_streamed(path, name):
    with tiny_pieces():
        assert compare(open_source(path), [name]) == "same"
        assert compare(open_source(path), [], hashed=[name]) == "same"
    return open_source(path).load([name])


@pytest.mark.parametrize(
    ("categories", "levels"),
    [
        ([10, -2, 1], ("-2", "1", "10")),
        ([0.5, 0.25, 2.0], ("0.25", "0.5", "2")),
        (["01", "1", "2"], ("01", "1", "2")),
        (["1", "2", "x"], ("1", "2", "x")),
    ],
)
def test_a_categorical_partition_key_is_a_factor(tmp_path, contents, categories, levels):
    frame = pd.DataFrame({"g": pd.Categorical([*categories, None] * 3), "k": [1, 2, 3] * 4, "x": range(12)})
    frame.to_parquet(tmp_path, partition_cols=["g", "k"])
    table = loaded_and_streamed(tmp_path, "g")
    assert table.columns["g"].levels == levels
    assert contents(table)["g"].count(None) == 3
    assert loaded_and_streamed(tmp_path, "k").columns["k"].kind == "number"


@pytest.mark.parametrize("by_pandas", [False, True])
def test_categories_of_digits_are_a_factor_whoever_wrote_them(tmp_path, by_pandas):
    """Polars and R store only an Arrow schema, and fastparquet only what pandas notes."""
    table = pa.table(pd.DataFrame({"g": pd.Categorical(list("12312"), list("312"))}))
    with pq.ParquetWriter(
        tmp_path / "t", table.schema.remove_metadata(), store_schema=not by_pandas
    ) as writer:
        writer.write_table(table, row_group_size=2)
        if by_pandas:
            writer.add_key_value_metadata(table.schema.metadata)
    loaded = loaded_and_streamed(tmp_path / "t", "g")
    assert loaded.columns["g"].levels == ("3", "1", "2")
    assert [notice.code for notice in loaded.notices] == ["numbers_as_categories"]


def test_a_nested_column_that_pandas_calls_categorical_does_no_harm(tmp_path, contents):
    notes = pa.table(pd.DataFrame({"g": pd.Categorical(["a"])})).schema.metadata
    pq.write_table(pa.table({"g": [{"left": 0, "right": 2}], "x": [1]}, metadata=notes), tmp_path / "t")
    assert contents(open_source(tmp_path / "t").load(["x"])) == {"x": [1]}


def test_rows_are_counted_by_their_groups(tmp_path, contents):
    # In the footer, the count of 5 rows comes just before the list of 3 row groups.
    head, count, rest = parquet(x=[1, 2, 3, 4, 5]).partition(b"\x16\x0a\x19\x3c")
    put(tmp_path, {"0": head + b"\x16\x00" + count[2:] + rest, "1": parquet(x=[6])})
    assert pq.read_metadata(tmp_path / "0").num_rows == 0
    assert contents(loaded_and_streamed(tmp_path, "x")) == {"x": [1, 2, 3, 4, 5, 6]}
    put(tmp_path, {"0": head + b"\x16\x0c" + count[2:] + rest})
    with pytest.raises(LofError, match="rows are missing"):
        open_source(tmp_path)


def categorical(cells, index_type="int32", ordered=False):
    return pa.DictionaryArray.from_arrays(pa.array(range(len(cells)), index_type), cells, ordered=ordered)


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [
        (pa.array(["b", "a"]), pa.array(["c", None], pa.string_view()), ["b", "a", "c", None]),
        (
            pa.array([0], pa.timestamp("ms", "Asia/Tokyo")),
            pa.array([3600 * 10**6], pa.timestamp("us", "Europe/Oslo")),
            ["1970-01-01", "1970-01-01 01:00:00"],
        ),
        (categorical(["2", "1"], "uint8", ordered=True), categorical(["3"], "uint32"), ["2", "1", "3"]),
        (pa.nulls(1), categorical(["2", "1"]), [None, "2", "1"]),
    ],
    ids=["views", "zones", "ordered or not", "no type"],
)
def test_parts_whose_types_differ_only_in_form(tmp_path, contents, first, second, expected):
    try:
        put(tmp_path, {"0": parquet(v=first), "1": parquet(v=second)})
    except pa.ArrowNotImplementedError:
        pytest.skip("This version of Arrow cannot write views to Parquet.")
    assert contents(loaded_and_streamed(tmp_path, "v")) == {"v": expected}


def test_times_with_a_zone_are_not_joined_to_times_without(tmp_path):
    zones = ["UTC", "Asia/Tokyo", None]
    put(tmp_path, {str(n): parquet(v=pa.array([0], pa.timestamp("ms", z))) for n, z in enumerate(zones)})
    with pytest.raises(LofError, match="different ways"):
        open_source(tmp_path).load(["v"])


def test_folder_of_parts_with_keys_in_the_path(tmp_path, contents):
    files = {
        "dose=10/part.0": parquet(x=[3.5], z=[1]),
        "dose=2/part.10": parquet(x=[2]),
        "dose=2/part.2": parquet(x=[1]),
        "_SUCCESS": b"",
    }
    put(tmp_path, files)
    source = open_source(tmp_path)
    assert contents(source.load(["x", "dose"])) == {"x": [1, 2, 3.5], "dose": [2, 2, 10]}
    with pytest.raises(LofError, match=r"part\.2 lacks the column 'z'"):
        source.load(["z"])
    (tmp_path / "dose=2/part.3.parquet").write_bytes(b"")
    with pytest.raises(LofError, match=r"part\.3\.parquet cannot be read"):
        open_source(tmp_path)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, None, 2.5], [1, None, 2.5]),
        (np.array([0.3, 2], np.float16), [0.3, 2]),
        (range(2), [0, 1]),
        ([1, "2.5", float("nan"), Decimal(3)], [1, 2.5, None, 3]),
        (np.ma.array([1, 2], mask=[False, True]), [1, None]),
        (np.array([1.5, 2], ">f8"), [1.5, 2]),
        (np.array([1.5, 2], np.float16), [1.5, 2]),
        (np.array([1.5, 2], np.longdouble), [1.5, 2]),
        (np.array(["b", "a"]), ["b", "a"]),
        (pd.array([1, pd.NA], "Int64"), [1, None]),
        (pd.array([True, pd.NA], "boolean"), ["True", None]),
        (pd.arrays.SparseArray([0.0, 2.0]), [0, 2]),
        (pd.Series([1.0, 2.0], index=[5, 5]), [1, 2]),
        (pd.period_range("2024-01", periods=2, freq="M"), ["2024-01-01", "2024-02-01"]),
        ([date(2024, 1, 1), datetime(2024, 1, 1, 6)], ["2024-01-01", "2024-01-01 06:00:00"]),
        (pd.cut([1, 3], [0, 2, 4]), ["(0, 2]", "(2, 4]"]),
        (pa.array([1, None]), [1, None]),
    ],
)
def test_columns_in_memory(contents, values, expected):
    assert contents(frame_source({"v": values}).load(["v"]))["v"] == expected


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([1, 2], "or a dict of columns"),
        ({"v": 1}, "one-dimensional"),
        ({"v": np.eye(2)}, "one-dimensional"),
        ({"v": [1j]}, "complex"),
        ({"v": [[1], [2]]}, "single"),
        ({"v": []}, "no rows"),
        ({"v": [1, 2], "w": [1]}, "'v' has 2, 'w' has 1"),
        ({"v": [1, "two", 3]}, "'two' in row 2"),
        ({"v": [2**53, 2**53 + 1, 0.5]}, "too large"),
        ({"v": [2**70, 2**70 + 1, None]}, "too large"),
        (pd.DataFrame([[1, 2]], columns=["v", "v"]), "duplicate"),
    ],
)
def test_refusals_of_data_in_memory(data, message):
    with pytest.raises(LofError, match=message):
        frame_source(data).load(list(data))


def test_frame_is_left_as_it_was_and_its_named_index_is_a_column(contents):
    frame = pd.DataFrame({"y": [1.0, -9.0]}, index=pd.Index([2020, 2021], name="year"))
    table = frame_source(frame, ReadOptions(na=("-9",))).load(["year", "y"])
    assert contents(table) == {"year": [2020, 2021], "y": [1, None]}
    assert frame["y"].tolist() == [1, -9]


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        ([10.0, 2.0, np.nan, -0.0, 0.0], ("0", "2", "10")),
        ([1.125, 2.0], ("1.125", "2.0")),
        ([2**62 + 1, 2**62], (str(2**62), str(2**62 + 1))),
        ([True, False], ("False", "True")),
        (pd.to_datetime(["2024-02-01", "2024-01-01"]), ("2024-01-01", "2024-02-01")),
    ],
)
def test_typed_columns_as_labels(values, levels):
    assert frame_source({"g": values}).load(["g"], labels=["g"]).columns["g"].levels == levels
