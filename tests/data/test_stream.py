"""When a table is streamed, and how schema inference treats cells that come last."""

import gzip
import pickle
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from streamed import compare, read_through, tiny_pieces

from lofcli.data.chunks import CHUNK_ROWS
from lofcli.data.raw import NeedsWholeTable
from lofcli.data.source import open_source
from lofcli.data.values.stored import as_floats
from lofcli.errors import LofError
from lofcli.result import plain
from lofcli.workers.executors import Executor, Threads


def text(usual, last, rows=300):
    """Its column v has another cell in its last row."""
    return (
        "n;v\n" + "".join(f"{n};{usual.format(n=n, day=n % 12 + 1)}\n" for n in range(rows)) + f"0;{last}\n"
    )


@pytest.fixture(autouse=True)
def _three_pieces():
    with tiny_pieces(rows=100, size=1500, head=1500):
        yield


@pytest.mark.parametrize(
    ("usual", "last", "outcome"),
    [
        ("b", "a", "same"),
        ("{n}.25", "NA", "same"),
        ("", "1", "same"),
        ("{day}.250", "1,5", "same"),
        ("{n}", "-999", "same"),
        ("-999", "5", "same"),
        ("{day}/3/2024 9:30", "13/3/2024", "same"),
        ("{day}/3/2024 9:30", "3/13/2024", "same"),
        ("{day}/3/2024 9:30", "3/3/2024", "refused"),
        ("{n}.25", "1,5", "refused"),
        ("{n}.25", "inf", "refused"),
        ("{n}.25", "NAN(1)", "refused"),
        ("a", '"two\nlines"', "whole"),
        ("23:{day:02}", "0:10", "whole"),
        ("{n}.25", "1\n\n[More]\np;q\n1;2", "whole"),
    ],
)
def test_the_last_row_has_its_say(saved, usual, last, outcome):
    assert compare(saved(text(usual, last)), ["n", "v"]) == outcome


def test_a_refusal_gives_the_row_the_line_and_the_count(saved):
    content = "Title\n\n" + text("{n}.25", "?") + "\n0;?\n" * 9
    with pytest.raises(LofError, match=r"'\?' in row 301 \(line 304\) and 9 more"):
        saved(content).stream(["v"]).infer_schema(Executor())


def test_stored_dates_go_missing_as_the_date_format_spells_them(saved, tmp_path):
    pq.write_table(pa.table({"v": pa.array([1, 2, 0], pa.date32())}), tmp_path / "t")
    source = saved((tmp_path / "t").read_bytes(), na=["01/01/1970"], date_format="%d/%m/%Y")
    assert compare(source, ["v"]) == "same"


def test_other_text_further_down_is_read_whole(saved):
    source = saved(text("word", "café").encode("cp1252"))
    with pytest.raises(NeedsWholeTable, match="not utf-8"):
        source.stream(["v"]).infer_schema(Executor())
    assert source.load(["v"]).columns["v"].levels == ("café", "word")


def test_only_large_plain_tables_are_streamed(saved, monkeypatch, tmp_path):
    content = text("{n}", 1)
    for other in (gzip.compress(content.encode()), content.encode("utf-16"), b'{"n": 1}\n{"n": 2}\n'):
        assert saved(other).stream(["n"]) is None
    assert len(saved(content).stream(["n"])) == pytest.approx(301, rel=0.1)
    monkeypatch.setattr("lofcli.data.stream.STREAM_FROM_BYTES", len(content))
    assert saved(content).stream(["n"]) is None
    monkeypatch.setattr("lofcli.data.stream.STREAM_FROM_CELLS", 3)
    pq.write_table(pa.table({"x": [1, 2], "y": [3, 4]}), tmp_path / "t")
    assert open_source(tmp_path / "t").stream(["x"]) is None
    assert len(open_source(tmp_path / "t").stream(["x"], optional=["y"])) == 2


def test_text_that_does_not_fit_in_memory_is_never_held(saved, monkeypatch):
    monkeypatch.setattr("lofcli.data.memory._COPIES", 10**15)
    source = saved(text("{n}", 1))
    source.prefetch(["v"])
    stream = pickle.loads(pickle.dumps(source.stream(["v"])))
    assert sum(stream.infer_schema(Threads(2)).lengths) == 301
    with pytest.raises(LofError, match="not enough memory"):
        source.load(["v"])


def test_too_many_labels_can_only_be_hashed_or_left_out(saved, monkeypatch):
    monkeypatch.setattr("lofcli.data.streaming.schema.MOST_LEVELS", 50)
    source = saved(text("user {n}", "user 7"))
    with pytest.raises(NeedsWholeTable, match="over 50 labels"):
        source.stream(["v"]).infer_schema(Executor())
    schema = source.stream(["n"], optional=["v", "w"]).infer_schema(Executor())
    assert schema.left_out == {"v": "an identifier", "w": "unreadable"}
    assert compare(source, ["n"], hashed=["v"]) == "same"
    hashes = read_through(source.stream(["n"], hashed=["v"]).infer_schema(Executor()))[0]["v"]
    assert hashes[7] == hashes[-1] == 783143029208770  # In any process, and with any version of pandas.


def test_a_file_that_changes_or_goes_is_noticed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "t.csv"
    path.write_text(text("{n}", 1))
    stream = open_source("t.csv").stream(["v"])
    schema, fingerprint = stream.infer_schema(Executor()), pickle.loads(pickle.dumps(stream.fingerprint))
    monkeypatch.chdir("/")
    assert fingerprint() == stream.fingerprint() is not None
    path.write_text(text("{n}", 2))
    with pytest.raises(LofError, match=r"t\.csv changed while"):
        next(schema.read(0))
    path.unlink()
    assert fingerprint() is None


def test_one_large_row_group_is_read_in_little_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("lofcli.data.streaming.parquet.CHUNK_ROWS", CHUNK_ROWS)
    rows = 3_000_000
    table = pa.table({"x": np.arange(rows) / 7})
    pq.write_table(table, tmp_path / "t", row_group_size=rows, compression="none", use_dictionary=False)
    schema, before = (
        open_source(tmp_path / "t").stream(["x"]).infer_schema(Executor()),
        pa.total_allocated_bytes(),
    )
    assert schema.lengths == [rows]
    assert len(pickle.dumps(schema)) < 5_000
    assert max(pa.total_allocated_bytes() - before for _ in schema.read(0)) < table.nbytes / 3


def test_a_small_file_imports_nothing_for_large_or_remote_ones(tmp_path):
    (tmp_path / "t.csv").write_text("x,y\n1,2\n")
    program = (
        "import sys; from lofcli.data.source import open_source; open_source(sys.argv[1]).stream(['x']);"
        "sys.exit(any('data.streaming' in name or 'data.remote' in name for name in sys.modules))"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "t.csv"], check=True)


def test_any_float32_becomes_the_decimal_that_it_prints_as():
    singles = np.random.default_rng(0).integers(0, 2**32, 200_000, np.uint32).view(np.float32)
    array = pa.chunked_array(
        [singles, np.float32(10) ** np.arange(-9, 9, dtype="f4"), [None, 0.0]], pa.float32()
    )
    np.testing.assert_array_equal(as_floats(array), array.cast(pa.string()).cast(pa.float64()))


def test_the_notice_about_dates_names_its_column(saved):
    source = saved("day,y\n" + "".join(f"2024-01-{day:02},{day}\n" for day in range(1, 29)))
    with tiny_pieces(size=100):
        streamed = source.stream(["day", "y"]).infer_schema(Executor())
    for (notice,) in (source.load(["day", "y"]).notices, streamed.notices):
        assert notice.column == "day"
        assert set(plain(notice)) == {"code", "message"}
