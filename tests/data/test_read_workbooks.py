"""Excel and OpenDocument."""

import io
import sys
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
