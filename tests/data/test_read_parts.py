"""Tables that were written in parts: joined files, and folders."""

import gzip
import json
import struct

import pandas as pd
import pyarrow as pa
import pytest
from streamed import compare, tiny_pieces

from lofcli.data.source import open_source
from lofcli.errors import LofError


def codes(table):
    return [notice.code for notice in table.notices]


def put(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


@pytest.mark.parametrize("gap", ["", "\n"])
@pytest.mark.parametrize("order", ["xyg", "yxg", "gxy", "XYG", "GYX"])
@pytest.mark.parametrize("first", [3, 17])
def test_rows_follow_the_header_above_them(saved, contents, order, gap, first):
    frame = pd.DataFrame({"x": range(20), "y": [n * n + 0.5 for n in range(20)], "g": ["a", "b"] * 10})
    second = frame[first:][list(order.lower())].to_csv(index=False, header=list(order))
    text = frame[:first].to_csv(index=False) + gap + second
    table = saved(text).load(["x", "y", "g"])
    assert contents(table) == frame.to_dict("list")
    assert codes(table) == ["header_repeated" if order.lower() == "xyg" else "header_reordered"]
    with tiny_pieces(size=60):
        assert compare(saved(text), ["x", "y"]) == ("same" if order.lower() == "xyg" else "whole")


def test_a_second_header_with_other_columns_is_refused(saved):
    with pytest.raises(LofError, match=r"Line 5 .* second header"):
        saved("x,y,z\n1,2,3\n2,3,4\n3,5,6\ny,x,w\n4,5,6\n").load(["x"])


def test_a_folder_of_text_parts_is_one_table(tmp_path, contents):
    files = {
        "dose=2/part-10.csv.gz": gzip.compress(b"Y;X\n4;3\n"),
        "dose=2/part-2.csv": "x,y\n1,2\n2,3\nTotal,5\n",
        "dose=5/part-0.csv": "x,y\n4,5",
        "dose=5/part-1.csv": "x,y\n",
        "dose=5/part-2.csv": "",
        "README.txt": "About",
        "_SUCCESS": "",
    }
    source = open_source(put(tmp_path, files))
    table = source.load(source.columns)
    assert contents(table) == {"x": [1, 2, 3, 4], "y": [2, 3, 4, 5], "dose": [2, 2, 2, 5]}
    assert codes(table) == ["files_joined", "footer_skipped"]
    assert "part-2.csv: Skipped" in table.notices[1].message
    assert contents(source.load(["dose"])) == {"dose": [2, 2, 2, 5]}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("b.csv", "x,z\n1,2\n", "not parts of one table.*'z'"),
        ("b.csv", "3,4\n5,6\n", r"b\.csv has no header"),
        ("b.parquet", pd.DataFrame({"x": [1]}).to_parquet(), r"a\.csv in it is not Parquet"),
        ("_spark_metadata/0", "v1", "Spark streaming table"),
    ],
    ids=["other columns", "no header", "two formats", "a log"],
)
def test_files_that_are_not_one_table_are_refused(tmp_path, name, content, message):
    with pytest.raises(LofError, match=message):
        open_source(put(tmp_path, {"a.csv": "x,y\n1,2\n", name: content}))


@pytest.mark.parametrize(
    "left_over",
    [
        {"_started_8": "", "part-0-tid-8-a.csv": "x\n9\n"},
        {"part-0-tid-7-retry.csv": "x\n9\n"},
        {"old.csv": "x\n9\n"},
    ],
)
def test_files_that_databricks_did_not_commit_are_refused(tmp_path, left_over):
    log = json.dumps({"added": ["part-0-tid-7-a.csv"], "removed": ["old.csv"]})
    put(tmp_path, {"_started_6": "", "_started_7": "", "_committed_7": log, "part-0-tid-7-a.csv": "x\n1\n"})
    assert len(open_source(tmp_path).load(["x"])) == 1
    with pytest.raises(LofError, match=f"never committed, such as {list(left_over)[-1]}"):
        open_source(put(tmp_path, left_over))


def test_zstd_may_start_with_a_skippable_frame(saved, contents):
    frames = [pa.compress(part, "zstd", asbytes=True) for part in (b"x\n1\n", b"2\n")]
    content = b"".join(struct.pack("<III", 0x184D2A50, 4, len(frame)) + frame for frame in frames)
    assert contents(saved(content).load(["x"])) == {"x": [1, 2]}
