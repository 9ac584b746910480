"""Encodings, compression, streams, options and the Source interface."""

import bz2
import gzip
import io
import json
import lzma
import os
import subprocess
import sys
import zipfile

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lofcli.data.source import frame_source, open_source
from lofcli.data.text.delimited import DelimitedReader
from lofcli.errors import LofError
from lofcli.options import parse_options

CSV = b"x,y\n1,2.5\n2,3.5\n"
TABLE = {"x": [1, 2], "y": [2.5, 3.5]}


def zipped(*names):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name in names:
            archive.writestr(name, CSV)
    return packed.getvalue()


PACKED = {
    "gzip": gzip.compress(CSV),
    "bzip2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zstd": pa.compress(CSV, "zstd", asbytes=True),
    "zip": zipped("data.csv", "__MACOSX/._data.csv"),
}


@pytest.mark.parametrize("codec", PACKED)
def test_compressed_files_are_read_unless_cut_off(saved, contents, codec):
    assert contents(saved(PACKED[codec]).load(["x", "y"])) == TABLE
    with pytest.raises(LofError, match=f"{codec} file .*truncated"):
        saved(PACKED[codec][:-6])


@pytest.mark.parametrize(
    ("encoding", "name", "label", "is_guess"),
    [
        *[
            (e, "größe", "Köln", False)
            for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ],
        ("cp1252", "größe", "Besançon €", True),
        ("cp1251", "температура", "север", True),
        ("cp932", "温度", "グループ", True),
    ],
)
def test_encodings(saved, contents, encoding, name, label, is_guess):
    table = saved(f"{name},g\n1,{label}\n2,b\n".encode(encoding)).load([name, "g"])
    assert contents(table) == {name: [1, 2], "g": [label, "b"]}
    assert [notice.code for notice in table.notices] == ["encoding_assumed"] * is_guess


@pytest.mark.parametrize(
    "pack",
    [gzip.compress, bz2.compress, lzma.compress, lambda text: pa.compress(text, "zstd", asbytes=True)],
)
def test_a_file_that_swells_beyond_any_table_is_not_unpacked(saved, monkeypatch, pack):
    monkeypatch.setattr("lofcli.data.unpack._ALWAYS_UNPACKED", 10_000)
    with pytest.raises(LofError, match="unpacks to over"):
        saved(pack(CSV + b"1,2\n" * 200_000))


def test_a_table_larger_than_memory_is_refused_unread(saved, monkeypatch):
    rows = saved(pd.DataFrame({"x": [0] * 1_000}).to_parquet())
    monkeypatch.setattr("lofcli.data.memory._COPIES", 10**15)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CSV)))
    for read in (lambda: saved(CSV), lambda: open_source("-"), lambda: rows.load(["x"])):
        with pytest.raises(LofError, match="not enough memory"):
            read()


def test_a_sheet_named_for_anything_but_a_workbook_is_pointed_out(saved):
    for source in (saved(CSV, sheet="Data"), frame_source(TABLE, parse_options({"sheet": "Data"})[1])):
        assert [notice.code for notice in source.load(["x"]).notices] == ["sheet_unused"]


def test_one_stray_byte_does_not_garble_utf8(saved):
    content = "x,g\n1,Zürich\n2,Zürich\n".encode() + "3,Zürich\n".encode("cp1252")
    assert saved(content).load(["g"]).columns["g"].levels == ("Zürich",)


def test_a_wrongly_guessed_code_page_leads_to_the_flag(saved):
    content = "x,čas\n1,2\n".encode("cp1250")
    with pytest.raises(LofError, match="--encoding"):
        saved(content).load(["čas"])
    assert saved(content, encoding="cp1250").columns == ("x", "čas")
    with pytest.raises(LofError, match=r"not valid utf-8 text \(line 1\)"):
        saved(content, encoding="utf-8")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped("xl/workbook.xml"), "as a workbook"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "as a workbook"),
        (zipped("a.csv", "b.csv"), "2 files"),
        (b"SQLite format 3\0", "SQLite"),
        (b"<!DOCTYPE html><p>Not found", "HTML"),
        (b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (bytes(range(256)), "binary"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(saved, content, message):
    with pytest.raises(LofError, match=message):
        saved(content)


def test_paths_that_hold_no_table(tmp_path):
    with pytest.raises(LofError, match="no Parquet files"):
        open_source(tmp_path)
    (tmp_path / "data.csv").write_bytes(CSV)
    (tmp_path / "plot.png").write_bytes(b"")
    with pytest.raises(LofError, match="is a folder"):
        open_source(tmp_path)
    with pytest.raises(LofError, match=r"no file .*Did you mean 'data\.csv'"):
        open_source(tmp_path / "data.cvs")
    with pytest.raises(LofError, match="not a file name"):
        open_source("")


def test_unreadable_file(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    (tmp_path / "data.csv").write_bytes(CSV)
    monkeypatch.setattr("pathlib.Path.open", refuse)
    with pytest.raises(LofError, match=r"Cannot read .*data\.csv: Permission denied"):
        open_source(tmp_path / "data.csv")


def test_standard_input(monkeypatch, contents):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(PACKED["gzip"])))
    assert contents(open_source("-").load(["x", "y"])) == TABLE


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="no process substitution here")
def test_a_pipe_can_be_loaded_from_twice(contents):
    reading, writing = os.pipe()
    os.write(writing, CSV)
    os.close(writing)
    source = open_source(f"/dev/fd/{reading}")
    os.close(reading)
    assert contents(source.load(["x"])) | contents(source.load(["y"])) == TABLE


def test_unknown_name_gets_a_suggestion(saved):
    with pytest.raises(LofError, match="Did you mean 'dose'"):
        saved("dose,y\n1,2\n").load(["Dose"])


def test_prefetch_reads_once_and_holds_faults_back(saved, contents, monkeypatch):
    source = saved("x,y,bad\n1,2.5,1\n2,3.5,?\n3,4.5,2\n4,5.5,3\n")
    source.prefetch(["x", "y", "bad", "absent"])
    monkeypatch.delattr(DelimitedReader, "read")
    assert contents(source.load(["x"])) == {"x": [1, 2, 3, 4]}
    assert source.load(["x"], labels=["x"]).columns["x"].kind == "factor"
    with pytest.raises(LofError, match="'bad' holds numbers"):
        source.load(["y", "bad"])


def test_settings_are_the_options_as_detected(saved):
    detected = {"sep": ";", "decimal": ",", "encoding": "utf-16", "skip_rows": 1, "date_format": None}
    assert saved("Title\nx;y\n1;2,5\n".encode("utf-16"), na=("?",)).settings == {
        **detected,
        "na": ["?"],
        "sheet": None,
    }


def test_options_are_normalized_and_hashable():
    assert (
        len(
            {
                parse_options({"sep": sep, "na": na})[1]
                for sep, na in [("tab", "?"), ("\\t", ["?"]), ("\t", ("?",))]
            }
        )
        == 1
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("sep", ""),
        ("sep", "::"),
        ("sep", 1),
        ("decimal", ";"),
        ("encoding", "klingon"),
        ("encoding", "hex"),
        ("skip_rows", -1),
        ("skip_rows", "2"),
        ("na", 1j),
        ("date_format", "dd/mm/yyyy"),
        ("date_format", "%Q"),
    ],
)
def test_bad_option_names_its_flag(name, value):
    with pytest.raises(LofError, match="--" + name.replace("_", "-")):
        parse_options({name: value})


def test_options_import_nothing_heavy():
    code = "import sys, lofcli.options.reading; print({'numpy', 'pandas', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


PIECES = [
    *',,;\t| \n\n\n"#%$-.:()é²\0',
    "x",
    "y",
    "1",
    "2.5",
    "1,234",
    "NA",
    "1/2/24",
    "9:30",
    "Total",
    "---",
]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES), max_size=25).map("".join), st.booleans())
def test_any_text_gives_a_table_or_a_refusal(saved, text, as_labels):
    try:
        source = saved("x,y\n" * as_labels + text)
        table = source.load(source.columns, source.columns * as_labels)
    except LofError:
        return
    assert all(len(column.values) == len(table) for column in table.columns.values())


def test_reference_cases_are_read_or_refused_as_stated(reference_data):
    for case, stated in json.loads((reference_data / "cases" / "index.json").read_text()).items():
        source = open_source(reference_data / "cases" / f"{case}.csv")
        used = [name for name in source.columns if name in stated["formula"]]
        if case == "stray_text_cell":
            with pytest.raises(LofError) as refusal:
                source.load(used)
            assert all(word in str(refusal.value) for word in stated["expect"]["error_mentions"])
        elif "n" in stated["expect"]:
            assert len(source.load(used).complete(used)) == stated["expect"]["n"]


@pytest.mark.parametrize(
    "case",
    [
        *("float32_threshold", "numeric_categorical", "dask_index", "date_sentinel", "folder_names"),
        *("kinetic_clock", "qpcr_sections"),
    ],
)
def test_reference_files_give_the_stated_fit(reference_data, lofcli, case):
    stated = json.loads((reference_data / "reports" / "index.json").read_text())[case]
    path = str(reference_data / "reports" / stated["file"])
    found = lofcli("test --boot 99 --format json", path, "--null", stated["formula"], *stated["options"]).json
    assert found["n"] == stated["expect"]["n"]
    assert found["fit"]["rss"] == pytest.approx(stated["expect"]["rss"], rel=1e-6)
