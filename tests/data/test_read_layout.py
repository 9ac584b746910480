"""Files as people save them give the clean table, or a message that names the cause."""

import csv
import io

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from streamed import compare, tiny_pieces

from lofcli.data.text.body import read_interrupted, read_irregular, read_regular
from lofcli.data.text.layout import detect_layout
from lofcli.errors import LofError
from lofcli.options.reading import ReadOptions

CLEAN = "x,y,g\n1,2.5,a\n2,3.5,b\n3,4.5,a\n4,5.5,b\n"
TABLE = {"x": [1, 2, 3, 4], "y": [2.5, 3.5, 4.5, 5.5], "g": ["a", "b", "a", "b"]}
ROWS = CLEAN.partition("\n")[2]


def each_line(template, sep=",", first=0):
    lines = CLEAN.replace(",", sep).splitlines()
    return "".join(template.format(line=line, n=n) + "\n" for n, line in enumerate(lines, first))


SAME_TABLE = {
    "clean": (CLEAN, set()),
    "no last line end": (CLEAN.rstrip(), set()),
    "windows": (CLEAN.replace("\n", "\r\n") + "\x1a", set()),
    "old mac": (CLEAN.replace("\n", "\r"), set()),
    "doubled returns": (CLEAN.replace("\n", "\r\r\n"), set()),
    "semicolons": (CLEAN.replace(",", ";").replace(".", ","), set()),
    "tabs": (CLEAN.replace(",", "\t"), set()),
    "pipes": (CLEAN.replace(",", "|"), set()),
    "spaces": (CLEAN.replace(",", " "), set()),
    "spaces with decimal commas": (CLEAN.replace(",", " ").replace(".", ","), set()),
    "aligned": (each_line("  {line} ", "    "), set()),
    "spaces and tabs": (CLEAN.replace(",", " ").replace("2.5 ", "2.5\t"), set()),
    "padded": (each_line(" {line} ", " , "), set()),
    "quoted": (each_line('"{line}"', '","'), set()),
    "quoted and padded": (each_line('"{line}"', '" , "'), set()),
    "NUL padding": (CLEAN.replace("a\n", "a\0\0\n"), set()),
    "colours": (CLEAN.replace("2.5", "\x1b[32m2.5\x1b[0m"), set()),
    "blank lines": ("\n\n" + CLEAN.replace("\n", "\n \n"), set()),
    "separator after every line": (each_line("{line},"), set()),
    "separator after rows only": ("x,y,g\n" + ROWS.replace("\n", ",\n"), set()),
    "separator after the header only": ("x,y,g,\n" + ROWS, set()),
    "separator after one row": (CLEAN.replace("3.5,b", "3.5,b,"), {"uneven_rows"}),
    "bare separators below": (CLEAN + ",,\n,,\n", set()),
    "bare separators between": (CLEAN.replace("\n3", "\n,,\n3"), {"empty_rows_skipped"}),
    "pandas index": (each_line("{n},{line}", first=-1).removeprefix("-1"), set()),
    "R row names": (each_line('"{n}" {line}', " ").removeprefix('"0" '), {"row_names"}),
    "numpy header": ("# " + CLEAN.replace(",", " "), set()),
    "commented header": ("# made today\n#" + CLEAN, {"titles_skipped"}),
    "markdown": (each_line("| {line} |", " | ").replace("\n", "\n|---|---|---|\n", 1), set()),
    "code fence": ("```csv\n" + CLEAN + "```\n", {"titles_skipped", "footer_skipped"}),
    "psql": (
        each_line(" {line}", " | ").replace("\n", "\n---+---+---\n", 1) + "(4 rows)\n",
        {"footer_skipped"},
    ),
    "excel hint": ("sep=:\n" + CLEAN.replace(",", ":"), set()),
    "title": ("Growth study\n\n" + CLEAN, {"titles_skipped"}),
    "padded title": ("Growth study,,\n,,\n" + CLEAN, {"titles_skipped"}),
    "title with commas": ("Growth, plot 7, spring\n" + CLEAN, {"titles_skipped"}),
    "title over spaces": ("Growth of plants in May\n" + CLEAN.replace(",", " "), {"titles_skipped"}),
    "export details": ("Operator,Kim\nSamples,4\n" + CLEAN, {"titles_skipped"}),
    "group names": ("Measured,,Design\n" + CLEAN, {"titles_skipped"}),
    "many comments": ('# one, "two, three\n' * 400 + CLEAN, {"titles_skipped"}),
    "comment between": (CLEAN.replace("\n3", "\n# 9,9.5,a\n#paused\n3"), {"comments_skipped"}),
    "units": ("x,y,g\n(s),mg/L,\n" + ROWS, {"units_skipped"}),
    "joined files": (CLEAN.replace("\n3", "\n\ufeffx,y,g\n3"), {"header_repeated"}),
    "totals": (CLEAN + "Total,16,\nMean,4,\n", {"footer_skipped"}),
    "notes below": (CLEAN + "\nChecked by the lab\nSource: Kim, 2020\n", {"footer_skipped"}),
}


@pytest.mark.parametrize(("text", "codes"), SAME_TABLE.values(), ids=SAME_TABLE)
def test_gives_the_clean_table_and_settings_that_repeat_it(saved, contents, text, codes):
    source = saved(text)
    assert source.columns == ("x", "y", "g")
    table = source.load(source.columns)
    assert contents(table) == TABLE
    assert {notice.code for notice in table.notices} == codes
    assert contents(saved(text, **source.settings).load(source.columns)) == TABLE


REFUSED = {
    "empty": ("", "is empty"),
    "only blanks": (" \n\n", "is empty"),
    "only a header": ("x,y\n\n", "no rows"),
    "only a header, unended": ("x,y", "no rows"),
    "no header": (ROWS, "no header: line 1.*--skip-rows 0"),
    "no header under a comment": ("# some notes on it\n1,2\n3,4\n", "no header: line 2"),
    "short row": ("x,y,z\n1,2,3\n2,4\n3,4,5\n4,5,6\n", "Line 3 .*2 cells.* has 3"),
    "short of a column in use": (CLEAN.replace("3,4.5,a", "3"), "Line 4 .*1 cell,"),
    "all rows short": ("x,y,g\n1,2\n3,4\n", "Line 2 .*2 cells"),
    "cut off in a number": (CLEAN + "5,6.", "Line 6 .*2 cells"),
    "cut off": (CLEAN + "5", "Line 6 .*1 cell,"),
    "long row": (CLEAN.replace("4.5", "4,5"), "Line 4 .*4 cells.*decimal comma"),
    "decimal commas among commas": ("x,y\n1,2,5\n2,3,5\n3,4,5\n", "Line 2 .*3 cells"),
    "long row among ended ones": (each_line("{line},").replace("4.5", "4,5"), "Line 4"),
    "open quote": (CLEAN.replace("3.5,b", '3.5,"b'), "Line 3 .*quote"),
    "two open quotes": (CLEAN.replace(",b", ',"b'), "Line 3 .*quote"),
    "open quote at the end": (CLEAN + '5,6.5,"a', "Line 6 .*quote"),
    "stray word in the first row": ("g,y\na,failed\na,3\nb,4\na,5\nb,6\n", "'failed' in row 1"),
    "duplicate name": ("y,y\n1,2\n3,4\n", "'y' is a duplicate: columns 1 and 2"),
}


@pytest.mark.parametrize(("text", "message"), REFUSED.values(), ids=REFUSED)
def test_refusal_names_the_cause(saved, text, message):
    with pytest.raises(LofError, match=message):
        saved(text).load(["y"])


def test_rows_keep_the_lines_of_the_file(saved):
    table = saved('Title\n\nx,note\n1,a\n\n2,"two\nlines"\n# skipped\n3,c\n').load(["x"])
    assert table.rows.tolist() == [1, 2, 3]
    assert table.lines.tolist() == [4, 6, 9]


def test_only_used_columns_can_cost_a_row_or_fail(saved):
    long_text = "word " * 40_000
    source = saved(f"x,y,junk,junk\n1,2,,{long_text}\n\n2,,?,inf\n3,4,5,\n")
    table = source.load(["x", "y"]).complete(["x", "y"])
    assert table.rows.tolist() == [1, 3]
    assert table.rows_dropped == 1


@pytest.mark.parametrize("remarked", [{0}, {5}, {1, 2, 3, 4, 5}])
def test_rows_may_leave_out_an_unused_remark(saved, contents, remarked):
    source = saved("x,y,note\n" + "".join(f"{n},{n}.5{',wet' * (n in remarked)}\n" for n in range(6)))
    table = source.load(["x", "y"])
    assert contents(table) == {"x": list(range(6)), "y": [n + 0.5 for n in range(6)]}
    assert [notice.code for notice in table.notices] == ["uneven_rows"]
    with pytest.raises(LofError, match="has 2 cells"):
        source.load(["note"])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x, mm;y, kg\n0,5;1,5\n1,5;2,5\n", {"x, mm": [0.5, 1.5], "y, kg": [1.5, 2.5]}),
        ("x,tags\n1,a;b\n2,c;d\n", {"x": [1, 2], "tags": ["a;b", "c;d"]}),
        ("dry mass,wet mass\n1,2\n3,4\n", {"dry mass": [1, 3], "wet mass": [2, 4]}),
        ("dry mass\n1\n2\n", {"dry mass": [1, 2]}),
        ('"dry\nmass",y\n1,2\n3,4\n', {"dry mass": [1, 3], "y": [2, 4]}),
        ("#,y\n1,2\n2,4\n", {"#": [1, 2], "y": [2, 4]}),
        ("g,y\n#a,2\n#b,4\n", {"g": ["#a", "#b"], "y": [2, 4]}),
        ("x,y\n#N/A,2\n1,4\n2,5\n", {"x": [None, 1, 2], "y": [2, 4, 5]}),
        ("x,y\nNA,NA\n1,4\n2,5\n", {"x": [None, 1, 2], "y": [None, 4, 5]}),
        ("x,2020\n1,5\n2,6\n", {"x": [1, 2], "2020": [5, 6]}),
        ("g,y\nAverage,1\nGood,2\nAverage,3\n", {"g": ["Average", "Good", "Average"], "y": [1, 2, 3]}),
        ("g,h\na,b\nc,d\n", {"g": ["a", "c"], "h": ["b", "d"]}),
        ("Runs,3\n\ng,y\na,1\nb,2\na,3\nb,4\n", {"g": ["a", "b", "a", "b"], "y": [1, 2, 3, 4]}),
    ],
)
def test_look_alikes_are_told_apart(saved, contents, text, expected):
    source = saved(text)
    assert contents(source.load(source.columns)) == expected


def test_skip_rows_makes_a_line_of_numbers_the_header(saved, contents):
    source = saved("Sales\n2019,2020\n1,2\n3,4\n", skip_rows=1)
    assert contents(source.load(source.columns)) == {"2019": [1, 3], "2020": [2, 4]}


def test_ditto_marks_that_join_two_rows_are_pointed_out(saved):
    table = saved('x,note\n1,wet\n2,"\n3,"\n4,dry\n5,dry\n').load(["x"])
    assert [notice.code for notice in table.notices] == ["rows_in_quotes"]


LABELS = st.text('ab ,;|"é\n', max_size=6).map(lambda middle: f"k{middle}z")


@given(
    rows=st.lists(st.tuples(st.floats(-1e9, 1e9), st.integers(0, 99), LABELS), min_size=2, max_size=8),
    sep=st.sampled_from(",;\t| "),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
)
def test_whatever_the_csv_module_writes_is_read_back(saved, contents, rows, sep, quoting):
    text = io.StringIO()
    csv.writer(text, delimiter=sep, quoting=quoting).writerows([("x", "n", "g"), *rows])
    options = {"sep": sep} if sep == " " else {}
    table = saved(text.getvalue(), **options).load(["x", "n", "g"])
    assert list(zip(*contents(table).values(), strict=True)) == rows


@given(st.lists(st.lists(st.sampled_from(['"', '"a"', "", " ", "1", "a", "#", "x"]), min_size=3, max_size=3)))
@example([["1", "", "a"], ["#", " ", "a"], ["1", "1", "x"]])
@pytest.mark.parametrize("end", ["\n", "\n\n", "\n# paused\n"])
def test_quick_and_careful_reading_agree(end, rows):
    layout = detect_layout(b"x,y\n1,2\n", "file", ReadOptions())
    body = end.join(["1,2", *(f"{a}{b},{c}" for a, b, c in rows)]).encode()
    if quick := read_regular(body, layout, [0, 1]) or read_interrupted(body, layout, [0, 1]):
        careful = read_irregular(body, layout, [0, 1], "file", 2)
        assert quick.lines.tolist() == careful.lines.tolist()
        assert quick.remarks.notices() == careful.remarks.notices()
        for at in (0, 1):
            assert [cell.strip() for cell in quick.arrays[at].to_pylist()] == careful.arrays[at].to_pylist()


def test_subtotals_among_the_rows_are_pointed_out(saved):
    table = saved("g,y\nNorth,1\nNorth,2\nNorth Total,3\nSouth,4\nSubtotal,4\nWest,5\n").load(["y"])
    assert len(table) == 6
    assert table.notices[0].message.endswith("totals of other rows: lines 4, 6.")


def test_advice_names_no_separator_where_none_was_found(saved):
    assert "line 1, as one column; --skip-rows and --sep" in saved("x\n1\n2\n").advice


def test_blanks_in_a_quoted_cell_of_several_lines_are_kept(saved):
    table = saved('y g\n1 "a \n\tb"\t\n2\tc \n', sep=" ").load(["g"])
    assert table.columns["g"].levels == ("a \n\tb", "c")


def test_replicates_with_no_name_are_pointed_out(saved):
    text = "n,x,y,,\n1,1,2.1,2.2,2.3\n2,2,4.1,4.2,\n3,3,6.1,6.2,6.3\n"
    (notice,) = saved(text).load(["x", "y"]).notices
    assert "'y' is followed by 2 columns of numbers with no name" in notice.message
    assert not saved(text).load(["n", "x"]).notices
    with tiny_pieces():
        assert compare(saved(text), ["x", "y"]) == "same"


def test_numbers_like_months_name_the_pattern_that_reads_them(saved, contents):
    text = "t\n202311\n202312\n202401\n"
    assert saved(text).load(["t"]).notices[0].message.endswith("is a month, add --date-format '%Y%m'.")
    months = contents(saved(text, date_format="%Y%m").load(["t"]))
    assert months == {"t": ["2023-11-01", "2023-12-01", "2024-01-01"]}
    assert not saved(text + "202313\n").load(["t"]).notices
    for content in (text, text + "202312\n" * 200 + "202313\n202401\n"):
        with tiny_pieces(size=500):
            assert compare(saved(content), ["t"]) == "same"
