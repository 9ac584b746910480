"""Names and labels from users' files are never markup, formulas or commands."""

import csv
import html
import io
import json
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from samples import bend, table

from lofcli.report.content.outline import printable
from lofcli.report.formats import markdown

NAME = "[bold]$\\x$<i>&|*a*"
LABELS = ["=SUM(A1)", "[/red]\x1b[2J", "<script>a</script>", "two\n::error::lines"]
FORMULA = f"y ~ `{NAME}`"


@pytest.fixture
def odd(lofcli):
    table(200, departure=bend).rename(columns={"x1": NAME}).assign(g=LABELS * 50).to_parquet("odd.parquet")
    return lambda *flags: lofcli("test odd.parquet --boot 199 --null", FORMULA, *flags)


def test_the_terminal_shows_markup_and_escapes_as_written(odd):
    assert f"for {NAME} " in odd().out
    grouped = odd("--by", "g").out
    assert "[/red]\\x1b[2J" in grouped
    assert "\x1b" not in grouped


def test_csv_cells_are_not_formulas(odd):
    summary = odd("--by", "g", "--format", "csv", "--residuals", "r.csv").out
    for text in (summary, Path("r.csv").read_text()):
        groups = {row["group"] for row in csv.DictReader(io.StringIO(text))}
        assert "'=SUM(A1)" in groups
        assert len(groups) == 4


def test_json_keeps_labels_exactly(odd):
    assert sorted(
        group["group"]["g"] for group in odd("--by", "g", "--format", "json").json["groups"]
    ) == sorted(LABELS)


def test_the_page_and_the_picture_escape_them(odd):
    assert odd("--by", "g", "--report", "a.html").status == odd("--plot", "a.svg").status == 1
    page = Path("a.html").read_text()
    assert "<script>" not in page
    assert "<i>" not in page
    assert html.escape(NAME) in page
    assert ElementTree.parse("a.svg").getroot().tag.endswith("svg")


@given(st.text(st.sampled_from("ab_*`[]()<>&|\\~#!$:/. \n"), max_size=12))
def test_markdown_cells_render_as_their_text(text):
    rendered = (
        MarkdownIt("commonmark")
        .enable(["table", "strikethrough"])
        .render(f"| x{markdown.escape(text)}x |\n|---|")
    )
    assert f"<th>x{html.escape(printable(text))}x</th>" in rendered


def test_junit_and_annotations_stay_well_formed(odd, lofcli):
    name = "a, b: 100%\n::error::\x00<c>"
    Path("lofcli.toml").write_text(
        f'[[check]]\nname = {json.dumps(name)}\ndata = "odd.parquet"\n'
        f'null = {json.dumps(FORMULA)}\nby = "g"\n'
    )
    annotation, _ = lofcli("check --format github --junit a.xml").out.splitlines()
    assert "title=lofcli%3A a%2C b%3A 100%25\\n%3A%3Aerror%3A%3A\\x00<c>::" in annotation
    assert ElementTree.parse("a.xml").find(".//testcase").get("name") == printable(name)
