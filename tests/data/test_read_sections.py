"""Text that holds several tables."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lofcli.errors import LofError

SETUP = "well,name,task\n1,a,std\n2,b,std\n3,c,std\n"
RESULTS = "well,name,x,y\n1,a,10,2.5\n2,b,20,3.5\n3,c,30,4.5\n"
TABLE = {"x": [10, 20, 30], "y": [2.5, 3.5, 4.5]}
SUMMARY = "[Summary]\nSlope,0.1\nFit,good\n"
EXPORTS = {
    "titled": f"* Block = 96\n\n[Setup]\n{SETUP}\n[Results]\n{RESULTS}",
    "short": f"[Setup]\nwell,gain\n1,100\n[Results]\n{RESULTS}",
    "titled without gaps": f"[Results]\n{RESULTS}[Setup]\n{SETUP}",
    "titles apart": f"[Setup]\n\n{SETUP}\n[Results]\n\n{RESULTS}\n{SUMMARY}",
    "plain titles": f"Results\n{RESULTS}\nSetup of the plate\n{SETUP}",
    "untitled": f"{RESULTS}\n{SETUP}",
    "padded": f"{RESULTS},,,\n" + SETUP.replace("\n", ",\n"),
    "settings between": f"{RESULTS}\nGain,100\nLamp,on\n\n{SETUP}",
    "different separators": f"{SETUP.replace(',', ';')}\n{RESULTS}",
    "one table among settings": "[Header]\n"
    + "".join(f"key{n},{n}\n" for n in range(20))
    + f"[Data]\n{RESULTS}\n{SUMMARY}",
}


@pytest.mark.parametrize("text", EXPORTS.values(), ids=EXPORTS)
def test_the_table_that_has_the_columns_is_read(saved, contents, text):
    source = saved(text)
    table = source.load(["x", "y"])
    assert contents(table) == TABLE
    assert text.split("\n")[table.lines[0] - 1] == "1,a,10,2.5"
    assert {"titles_skipped", "footer_skipped"} & {notice.code for notice in table.notices}
    assert contents(saved(text, **source.settings).load(["x", "y"])) == TABLE


def test_tables_with_the_same_columns_need_a_choice(saved, contents):
    text = f"[Plate 1]\n{RESULTS.replace('.5', '')}\n[Plate 2]\n{RESULTS}"
    with pytest.raises(LofError, match=r"2 tables .* --skip-rows 1 or --skip-rows 7\."):
        saved(text).load(["x", "y"])
    assert contents(saved(text, skip_rows=1).load(["y"])) == {"y": [2, 3, 4]}
    assert contents(saved(text, skip_rows=7).load(["x", "y"])) == TABLE


def test_columns_of_different_tables_are_never_put_side_by_side(saved, contents):
    source = saved(EXPORTS["titled"])
    with pytest.raises(LofError, match="No one table"):
        source.load(["y", "task"])
    source.prefetch(source.columns)
    lines = source.load(["x", "y"]).lines.tolist()
    assert source.load(["well"]).lines.tolist() == lines
    with pytest.raises(LofError, match="no column 'task'"):
        source.load(["task"])
    assert contents(source.load(["well", "task"]))["task"] == ["std"] * 3
    with pytest.raises(LofError, match="Choose one"):
        source.load(["name"])


ROWS = ["4,d,40,5.5", "e,e,50,6.5", "6,f,NA,failed", "g,g,low,high", "", "", "# again", "well,name,x,y"]


@given(st.lists(st.sampled_from(ROWS), max_size=10))
def test_blank_lines_in_one_table_never_cost_a_row(saved, rows):
    text = RESULTS + "\n".join([*rows, "9,z,90,9.5"])
    with suppress(LofError):
        source = saved(text, na=["failed", "low", "high"])
        assert len(source.load(["x", "y"])) == 4 + sum(row in ROWS[:4] for row in rows)


def test_a_stray_word_after_a_blank_line_starts_no_table(saved):
    with pytest.raises(LofError, match="'failed'"):
        saved("g,h,y\na,k,1\nb,k,2\nc,k,3\n\nd,m,failed\ne,k,5\nf,k,6\n").load(["g", "y"])
