"""From the text of cells to numbers, dates and categories."""

from datetime import date, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lofcli.errors import LofError

FINITE = st.floats(allow_nan=False, allow_infinity=False)


@pytest.mark.parametrize(
    ("cells", "options", "values", "codes"),
    [
        (["+1", ".5", "2.", "1E3", "1.5D+02"], {}, [1, 0.5, 2, 1000, 150], []),
        (["1", "", "NA", "n/a", ".", "NULL", "nan"], {}, [1, *[None] * 6], []),
        (["−1.5", "– 2", "3-", "２．５"], {}, [-1.5, -2, -3, 2.5], []),
        (["1,234.5", "12,34,567", "1 000", "1'000.25"], {}, [1234.5, 1234567, 1000, 1000.25], []),
        (["1.234,5", "1\u202f000", "0,25"], {"sep": ";"}, [1234.5, 1000, 0.25], []),
        (["$1,200.50", "-$3", "$-4", "($5.00)"], {}, [1200.5, -3, -4, -5], ["brackets_negative"]),
        (["1,50 €", "-2,25\xa0€"], {}, [1.5, -2.25], []),
        (["$1", "2"], {}, [1, 2], ["currency_assumed"]),
        (["12%", "7.5 %", "0"], {}, [12, 7.5, 0], ["percent_sign"]),
        (["'12", '=""13""'], {}, [12, 13], []),
        (["1.234", "2.500"], {}, [1.234, 2.5], []),
        (["1.234", "2.500"], {"sep": ";"}, [1.234, 2.5], ["decimal_assumed"]),
        (["950", "1,200"], {}, [950, 1200], ["decimal_assumed"]),
        (["1,234", "2,500"], {"decimal": ","}, [1.234, 2.5], []),
        (["1.234", "2.500"], {"decimal": ","}, [1234, 2500], []),
        (["1", "?", "-999.0"], {"na": ("?", "-999")}, [1, None, None], []),
        (["1", "-999"], {}, [1, -999], ["missing_code_kept"]),
        (["9007199254740993", "1"], {}, [2.0**53, 1], ["integers_rounded"]),
        (["9007199254740993", "9007199254740993.0"], {}, [2.0**53] * 2, ["integers_rounded"]),
        (["9007199254740994", "1e30"], {}, [2.0**53 + 2, 1e30], []),
        (["20240131", "20240201"], {}, [20240131, 20240201], ["dates_as_numbers"]),
        (["0:30", "25:00:01.5", "12:00 AM", "1:05 pm"], {}, [1800, 90001.5, 0, 47100], ["time_as_seconds"]),
        (["2024111", "3", "7"], {"date_format": "%Y%m%d"}, [2024111, 3, 7], []),
    ],
)
def test_numbers(read_cells, contents, cells, options, values, codes):
    table = read_cells(cells, **options)
    assert contents(table)["v"] == values
    assert [notice.code for notice in table.notices] == codes


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1", "2", "?", "4"], {}, r"'v' holds numbers, but also '\?' in row 3 \(line 4\).*--na.*C\(v\)"),
        (["<0.5", "<0.5", "<0.5", "0.7"], {}, "'<0.5' in row 1"),
        (["1", "#DIV/0!", "2", "3"], {}, "#DIV/0!"),
        (["1", "10²", "2", "3"], {}, "10²"),
        (["1", "1,23,4", "2", "3"], {}, "1,23,4"),
        (["2.5 mg", "3 g"], {}, "text attached"),
        (["10kg", "20kg"], {}, "text attached"),
        (["1", "-Inf"], {}, r"infinite in row 2 \(line 3\)"),
        (["1", "1e999"], {}, "infinite in row 2"),
        (["1,5", "∞"], {}, "infinite in row 2"),
        (["$1", "€2"], {}, r"mixes units: '\$1'.*'€2'"),
        (["50%", "0.5"], {}, "mixes units"),
        (["1.5", "2,5"], {}, "mixes decimal marks"),
        (["1.5", "2"], {"decimal": ","}, "'1.5'.*--decimal"),
        (["1,234", "2,500"], {}, "--decimal"),
        (["1,234", "2,500"], {"sep": ";"}, "--decimal"),
        (["950", "1.200"], {"sep": ";"}, "--decimal"),
        (["9007199254740992", "9007199254740993"], {}, "9007199254740993 in row 2.*equal"),
        (["", "NA"], {}, "has no values"),
        (["01/02/2024", "03/04/2024"], {}, "2024-02-01 or 2024-01-02.*--date-format"),
        (["24-03-15", "24-03-16"], {}, "2015-03-24 or 2024-03-15"),
        (["13/01/2024", "01/13/2024"], {}, "--date-format"),
        (["2024-02-28", "2024-02-30"], {}, "'2024-02-30' in row 2"),
        (["2024-W52", "2024-W53"], {}, "'2024-W53' in row 2"),
        (["2024Q4", "2024Q5"], {}, "'2024Q5' in row 2"),
        (["Jan-24", "Feb-24"], {}, "--date-format"),
        (["2024-01-01", "today", "2024-01-02", "2024-01-03"], {}, "holds dates, but also 'today'"),
        (["2024-01-01 10:00Z", "2024-01-01 11:00"], {}, "time zone"),
        (["2024-01-01 10:00 EST", "2024-01-01 11:00 EST"], {}, "--date-format"),
        (["1/2/2024", "today"], {"date_format": "%d/%m/%Y"}, "'today' in row 2.*does not fit"),
        (["2024-01-01 10:00", "2024-01-01 75:00"], {}, "'2024-01-01 75:00'"),
    ],
)
def test_refusals_show_the_cell(read_cells, cells, options, message):
    with pytest.raises(LofError, match=message):
        read_cells(cells, **options)


def test_other_columns_settle_a_number_that_reads_both_ways(saved, contents):
    source = saved("x;y;z\n0,815;1,074;1.200\n1,102;2,236;950\n")
    assert contents(source.load(["y", "z"])) == {"y": [1.074, 2.236], "z": [1200, 950]}
    assert source.settings["decimal"] == ","


def test_a_column_of_lists_does_not_turn_decimals_into_thousands(saved):
    with pytest.raises(LofError, match="--decimal"):
        saved("x\tparts\n1.234\t1,2\n2.345\t3,4\n").load(["x"])


def test_columns_with_different_decimal_marks_are_pointed_out(saved):
    source = saved("x;y\n0.5;1,5\n1.5;2,5\n")
    assert [notice.code for notice in source.load(["x", "y"]).notices] == ["decimals_differ"]
    assert source.settings["decimal"] is None


@given(st.lists(FINITE, min_size=1, max_size=5), st.sampled_from(["{!r}", "{:.25e}"]), st.sampled_from(".,"))
def test_floats_are_read_to_the_bit(read_cells, values, spelling, decimal):
    cells = [spelling.format(value).replace(".", decimal) for value in [0.5, *values]]
    assert read_cells(cells).columns["v"].values.tolist() == [0.5, *values]


@given(
    st.lists(st.integers(-(10**13), 10**13), min_size=1, max_size=5),
    st.sampled_from([",.", ".,", " ,", "'."]),
)
def test_grouped_amounts(read_cells, cents, marks):
    cells = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in cents]
    assert read_cells(cells).columns["v"].values.tolist() == [amount / 100 for amount in cents]


@pytest.mark.parametrize(
    ("cells", "options", "moments"),
    [
        (["2024-01-31", "NA", "2024-02-01T06:00"], {}, ["2024-01-31", None, "2024-02-01 06:00:00"]),
        (["2024-03-31T01:00+01:00", "2024-03-31T03:00+02:00"], {}, ["2024-03-31", "2024-03-31 01:00:00"]),
        (["1/31/2024 7:00 PM -0500", "2/1/2024 0:00 UTC"], {}, ["2024-02-01", "2024-02-01"]),
        (["01.02.2024", "03.02.2024"], {}, ["2024-02-01", "2024-02-03"]),
        (["15/01/24", "", "16/01/24"], {}, ["2024-01-15", None, "2024-01-16"]),
        (["Monday, January 1st, 2024", "02JAN2024"], {}, ["2024-01-01", "2024-01-02"]),
        (["2024年1月31日", "2024년 2월 1일", "2024年3月"], {}, ["2024-01-31", "2024-02-01", "2024-03-01"]),
        (["2024Q1", "2024-q2", "Q4 2023"], {}, ["2024-01-01", "2024-04-01", "2023-10-01"]),
        (["2020-W53", "2025W01", "2024-W05-3"], {}, ["2020-12-28", "2024-12-30", "2024-01-31"]),
        (["31/12/9999", "01/02/1500"], {"date_format": "%d/%m/%Y"}, ["9999-12-31", "1500-02-01"]),
        (["2024-01", "Feb 2024"], {}, ["2024-01-01", "2024-02-01"]),
        (["01/02/2024", "03/04/2024"], {"date_format": "%m/%d/%Y"}, ["2024-01-02", "2024-03-04"]),
        (["20240131", "20240201"], {"date_format": "%Y%m%d"}, ["2024-01-31", "2024-02-01"]),
    ],
)
def test_dates(read_cells, contents, cells, options, moments):
    table = read_cells(cells, **options)
    assert table.columns["v"].kind == "time"
    assert contents(table)["v"] == moments
    assert "days since 1970-01-01" in table.notices[-1].message


@given(
    st.lists(st.datetimes(datetime(1700, 1, 1), datetime(2200, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(
        ["%Y-%m-%d %H", "%d/%m/%Y %H", "%m/%d/%Y %H", "%d.%m.%Y %H", "%d %b %Y %H", "%B %d, %Y %H"]
    ),
)
def test_every_spelling_of_a_moment_gives_the_same_days(read_cells, moments, pattern):
    moments = [datetime(2024, 1, 31), *moments]
    values = read_cells([moment.strftime(pattern + ":%M:%S.%f") for moment in moments]).columns["v"].values
    expected = [(moment - datetime(1970, 1, 1)).total_seconds() / 86_400 for moment in moments]
    assert values.tolist() == pytest.approx(expected, rel=0, abs=1e-10)
    assert values[0] == (date(2024, 1, 31) - date(1970, 1, 1)).days


@pytest.mark.parametrize(
    "pattern", ["%Y%m%dT%H%M%S", "%Y-%m-%d_%H-%M", "%d/%b/%Y:%H:%M:%S", "%a %b %d %H:%M:%S %Y"]
)
def test_timestamps_in_an_unknown_layout_need_their_pattern(read_cells, contents, pattern):
    moments = [datetime(2024, 1, 31, 9, 30), datetime(2024, 2, 1, 18, 5)] * 2
    cells = [moment.strftime(pattern) for moment in moments]
    with pytest.raises(LofError, match=r"holds dates.* in row 1 .*--date-format"):
        read_cells(cells)
    assert contents(read_cells(cells, date_format=pattern))["v"] == list(map(str, moments))


@settings(max_examples=30)
@given(st.lists(st.dates(date(1600, 1, 1), date(2199, 1, 1)), min_size=1, max_size=4))
def test_weeks_and_quarters_are_their_first_days(read_cells, contents, days):
    mondays = [str(day - timedelta(day.weekday())) for day in days]
    assert contents(read_cells([day.strftime("%G-W%V") for day in days]))["v"] == mondays
    firsts = [date(day.year, day.month - (day.month - 1) % 3, 1) for day in days]
    quarters = [f"{first.year}Q{first.month // 3 + 1}" for first in firsts]
    assert contents(read_cells(quarters))["v"] == list(map(str, firsts))


def test_truth_values(read_cells, contents):
    table = read_cells(["TRUE", "false", "NA"])
    assert table.columns["v"].kind == "boolean"
    assert contents(table)["v"] == ["True", "False", None]


def test_a_level_that_looks_missing_is_kept_until_named(read_cells, contents):
    table = read_cells(["EU", "NA", "", "None"])
    assert contents(table)["v"] == ["EU", "NA", None, "None"]
    assert "--na 'NA'" in table.notices[0].message
    assert contents(read_cells(["EU", "NA"], na=("NA",)))["v"] == ["EU", None]


@pytest.mark.parametrize(
    "cells",
    [["1st", "2nd"], ["1A", "2B"], ["<18", "18-25", "65+"], ["Marker 12", "Junction 14"], ["inf", "sup"]],
)
def test_labels_with_digits_are_categories(read_cells, contents, cells):
    assert contents(read_cells(cells))["v"] == cells


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        (["10", "2", "1", "NA"], ("1", "2", "10")),
        (["10.0", "2.0"], ("2", "10")),
        (["1", "0,5"], ("0.5", "1.0")),
        (["10%", "5%"], ("5%", "10%")),
        (["10", "control", "2"], ("10", "2", "control")),
        (["1", "None"], ("1", "None")),
        (["1", "01", "2"], ("01", "1", "2")),
        (["1.1", "1.10"], ("1.1", "1.10")),
        (["9007199254740993", "9007199254740992"], ("9007199254740992", "9007199254740993")),
        (["2024-02-01", "2024-01-01"], ("2024-01-01", "2024-02-01")),
        (["é", "e\u0301"], ("é",)),
    ],
)
def test_declared_labels(read_cells, cells, levels):
    column = read_cells(cells, labels=["v"]).columns["v"]
    assert (column.kind, column.levels) == ("factor", levels)


@pytest.mark.parametrize(
    "cells", [["01", "1"], ["North", "north"], ["Inc", "Inc."], ["ＡＢ", "AB"], ["ｶﾅ", "カナ"]]
)
def test_labels_that_may_be_the_same_are_pointed_out(read_cells, cells):
    assert [notice.code for notice in read_cells(cells, labels=["v"]).notices] == ["similar_levels"]


def test_text_that_never_repeats_is_pointed_out(read_cells):
    table = read_cells([f"{day}. Mai 2024" for day in range(1, 20)])
    assert [notice.code for notice in table.notices] == ["text_as_categories"]
