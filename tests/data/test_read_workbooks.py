"""Excel and OpenDocument."""

import io
import sys
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pandas as pd
import pytest

from lofcli import lack_of_fit
from lofcli.errors import LofError

ROWS = [["x", "y"], [1, 2.5], [2, 3.5], [3, 4.5]]
TABLE = {"x": [1, 2, 3], "y": [2.5, 3.5, 4.5]}


def workbook(change=None, **sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(stream)
    return stream.getvalue()


def test_a_sheet_may_have_titles_units_and_totals(saved, contents):
    rows = [[], ["Growth study"], [], ROWS[0], ["(s)", "mg/L"], *ROWS[1:], ["Total", 10.5]]
    content = workbook(Notes=[["Read me"], ["Made in May"]], Empty=[], Data=[[None, *row] for row in rows])
    source = saved(content)
    table = source.load(source.columns)
    assert contents(table) == TABLE
    assert table.lines.tolist() == [6, 7, 8]
    assert {notice.code for notice in table.notices} == {"titles_skipped", "units_skipped", "footer_skipped"}
    assert (source.settings["sheet"], source.settings["sep"]) == ("Data", None)
    assert contents(saved(content, **source.settings).load(["x", "y"])) == TABLE


@pytest.mark.parametrize("decimal", [None, ","])
def test_cells_keep_their_values(saved, contents, decimal):
    columns = {
        "n": [1.234, 950],
        "fine": [0.1234567890123456, 1e-300],
        "typed": ["1,5", "2"],
        "day": [date(2024, 2, 1), datetime(2024, 3, 1, 6)],
        "clock": [time(9, 30), time(10)],
        "span": [timedelta(hours=25), timedelta(minutes=5)],
        "ok": [True, False],
        "two\nlines": ['a\t"b"', "007x"],
    }
    source = saved(workbook(Data=[list(columns), *zip(*columns.values(), strict=True)]), decimal=decimal)
    assert list(contents(source.load(source.columns)).values()) == [
        *(columns["n"], columns["fine"], [1.5, 2], ["2024-02-01", "2024-03-01 06:00:00"]),
        *([34200, 36000], [90000, 300], ["True", "False"], ['a "b"', "007x"]),
    ]


def test_the_sheet_that_has_the_columns_is_read(saved, contents):
    def hide(book):
        book["Old"].sheet_state = "hidden"

    content = workbook(hide, Plan=[["x", "dose"], [1, 5]], Data=ROWS, Old=ROWS[:2])
    source = saved(content)
    table = source.load(["x", "y"])
    assert contents(table) == TABLE
    assert "--sheet 'Data'" in table.notices[0].message
    assert contents(saved(content, sheet="old").load(["x", "y"])) == {"x": [1], "y": [2.5]}
    with pytest.raises(LofError, match=r"no sheet 'Date'\. Did you mean 'Data'"):
        saved(content, sheet="Date")


def test_sheets_with_the_same_columns_need_a_choice(saved):
    with pytest.raises(LofError, match="--sheet 'May' or --sheet 'June'"):
        saved(workbook(May=ROWS, June=ROWS)).load(["x", "y"])


@pytest.mark.parametrize("engine", ["openpyxl", "odf"])
def test_a_workbook_gives_the_result_of_its_table(folder, engine):
    path = folder / ("book.ods" if engine == "odf" else "book.xlsx")
    pd.read_csv("detector.csv").to_excel(path, engine=engine, startrow=2, startcol=1)
    found, expected = (lack_of_fit(data, "signal ~ conc", boot=99) for data in (path, "detector.csv"))
    assert (found.n, found.statistic) == (expected.n, expected.statistic)


def test_a_stray_cell_far_away_is_a_refusal(saved):
    def stray(book):
        book["Data"]["XFD1048576"] = 1

    with pytest.raises(LofError, match="too large"):
        saved(workbook(stray, Data=ROWS))


def test_refusals(saved, monkeypatch):
    content = workbook(Data=[*ROWS, [4, "failed"], [5, 6.5]])
    with pytest.raises(LofError, match=r"'failed' in row 4 \(line 5\)"):
        saved(content).load(["y"])
    with pytest.raises(LofError, match="truncated"):
        saved(content[:-100])
    with pytest.raises(LofError, match="no cells"):
        saved(workbook(Data=[]))
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(LofError, match="`excel` extra, or: pip install python-calamine"):
        saved(content)


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def open_document(rows, manifest=""):
    """`rows` is the XML of a sheet under the header x, y."""
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table")
    )
    header = "".join(
        f'<table:table-cell office:value-type="string" office:string-value="{n}"/>' for n in "xy"
    )
    content = (
        f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="Data">'
        f"<table:table-row>{header}</table:table-row>{rows}"
        "</table:table></office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped(
        {
            "mimetype": kind,
            "META-INF/manifest.xml": f"<manifest>{manifest}</manifest>",
            "content.xml": content,
        }
    )


def test_a_merged_cell_fills_its_rows_and_hidden_rows_are_pointed_out(saved, contents):
    def change(book):
        for cells in ("B1:C1", "B2:B3", "B4:B6", "B7:B8"):
            book["Data"].merge_cells(cells)
        for row in (1, 5, 7, 20):
            book["Data"].row_dimensions[row].hidden = True

    rows = [["Study"], ["x", "y"], [None, "mg"], [1, 2], [None, 3], [None, 4], [5, 6], [None, 8]]
    source = saved(workbook(change, Notes=[["Read me"]], Data=[[None, *row] for row in rows]), skip_rows=1)
    table = source.load(["x", "y"])
    assert contents(table) == {"x": [1, 1, 1, 5, 5], "y": [2, 3, 4, 6, 8]}
    messages = {notice.code: notice.message for notice in table.notices}
    assert messages["hidden_rows_kept"].endswith("lines 5, 7.")
    assert "3 rows" in messages["merged_cells"]
    assert "merged_cells" not in {notice.code for notice in source.load(["y"]).notices}


def test_open_document_has_merged_cells_hidden_rows_and_long_durations(saved, contents):
    def row(first, duration, attributes=""):
        cell = f'<table:table-cell office:value-type="time" office:time-value="{duration}"/>'
        return f"<table:table-row {attributes}>{first}{cell}</table:table-row>"

    merged = '<table:table-cell table:number-rows-spanned="4" office:value-type="float" office:value="7"/>'
    covered, filtered = (
        "<table:covered-table-cell/>",
        'table:visibility="filter" table:number-rows-repeated="2"',
    )
    rows = row(merged, "PT01H00M00S") + row(covered, "PT24H00M00S", filtered) + row(covered, "PT100H00M01.5S")
    table = saved(open_document(rows)).load(["x", "y"])
    assert contents(table) == {"x": [7] * 4, "y": [3600, 86400, 86400, 360001.5]}
    assert table.notices[0].message.endswith("lines 3, 4.")


@pytest.mark.parametrize("epoch", [datetime(1899, 12, 30), datetime(1904, 1, 1)])
def test_a_clock_runs_on_past_24_hours(saved, contents, epoch):
    hours = [1, 23, 24, 25.5, 1500]

    def as_clock(book):
        book.epoch = epoch
        for (cell,) in book["Data"]["A2:A6"]:
            cell.number_format = "h:mm"

    content = workbook(as_clock, Data=[["t"], *([hour / 24] for hour in hours)])
    assert contents(saved(content).load(["t"])) == {"t": [3600 * hour for hour in hours]}


def test_a_workbook_may_have_backslashes_in_its_paths(saved, contents):
    archive = zipfile.ZipFile(io.BytesIO(workbook(Data=ROWS)))
    content = zipped({name.replace("/", "\\"): archive.read(name) for name in archive.namelist()})
    assert contents(saved(content).load(["x", "y"])) == TABLE


@pytest.mark.parametrize(
    "content",
    [
        b"\xd0\xcf\x11\xe0" + bytes(600) + "EncryptedPackage".encode("utf-16-le"),
        b"\xd0\xcf\x11\xe0" + bytes(508) + b"\x09\x08\x10\x00\x00\x06\x05\x00" + bytes(12) + b"\x2f\x00",
        open_document("", manifest="<manifest:file-entry><manifest:encryption-data/></manifest:file-entry>"),
    ],
    ids=["xlsx", "xls", "ods"],
)
def test_a_password_is_named(saved, content):
    with pytest.raises(LofError, match="password"):
        saved(content)
