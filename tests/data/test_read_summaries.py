"""Totals, means and other rows that summarise the rest."""

import numpy as np
import pytest
from streamed import compare, tiny_pieces

from lofcli.data.raw import NeedsWholeTable
from lofcli.workers.executors import Executor

DATA = np.random.default_rng(1).normal([50, 200], [10, 40], (24, 2)).round(2)
GROUPS = np.split(DATA, 4)


def line(label, values, digits=2):
    return ",".join([label, *(f"{value:.{digits}f}" for value in values)])


def rows(values=DATA):
    return [line("a", row) for row in values]


def grouped(below):
    return [text for group in GROUPS for text in (*rows(group), *below(group))]


def text_of(lines):
    return "\n".join(["g,x,y", *lines]) + "\n"


def statistics(values, *labels):
    functions = {"Mean": np.mean, "SD": np.std, "Min": np.min, "Max": np.max, "N": np.size}
    return [line(label, [functions[label](column) for column in values.T]) for label in labels]


WITH_SUMMARIES = {
    "bare total": [*rows(), line("", DATA.sum(0))],
    "total under an unknown name": [*rows(), line("Yhteensä", DATA.sum(0))],
    "total after a blank line": [*rows(), "", line("", DATA.sum(0))],
    "total of rounded numbers": [*rows(), line("", DATA.sum(0) + 0.02)],
    "total of one column": [*rows(), f",,{DATA[:, 1].sum():.2f}"],
    "a sum beside a mean": [*rows(), line("", [DATA[:, 0].mean(), DATA[:, 1].sum()])],
    "total on top": [line("All", DATA.sum(0)), *rows()],
    "bare mean and deviation": [*rows(), line("", DATA.mean(0)), line("", DATA.std(0, ddof=1))],
    "statistics under a mean": [*rows(), *statistics(DATA, "Mean", "SD")],
    "statistics around a mean": [*rows(), *statistics(DATA, "N", "Min", "Mean", "Max")],
    "extremes": [*rows(), *statistics(DATA, "Min", "Max")],
    "subtotals": [*grouped(lambda g: [line("North Total", g.sum(0))]), line("Total", DATA.sum(0))],
    "bare subtotals": [*grouped(lambda g: [line("", g.sum(0))]), line("", DATA.sum(0))],
    "means of groups": grouped(lambda g: statistics(g, "Mean", "SD", "N")),
}


@pytest.mark.parametrize("lines", WITH_SUMMARIES.values(), ids=WITH_SUMMARIES)
@pytest.mark.parametrize("is_european", [False, True])
def test_summaries_are_skipped_with_a_warning(saved, contents, lines, is_european):
    text = text_of(lines).replace(",", ";").replace(".", ",") if is_european else text_of(lines)
    for name, values in zip("xy", DATA.T, strict=True):
        table = saved(text).load([name])
        assert contents(table) == {name: values.tolist()}
        assert table.rows.tolist() == list(range(1, 25))
        assert {notice.code for notice in table.notices} in (
            {"totals_skipped"},
            {"footer_skipped"},
            {"totals_skipped", "footer_skipped"},
        )
    with tiny_pieces(size=150):
        assert compare(saved(text), ["x", "y"]) in ("same", "whole")


ORDINARY = {
    "an outlier at the end": [*rows(), line("", DATA.sum(0) * 1.01)],
    "a centre point": [f"a,{x},{y}" for x, y in [(125, 8.1), (175, 9.7), (125, 8.4), (175, 9.2), (150, 9.9)]],
    "doubling doses": [f"a,{x},{x / 2}" for x in (1, 1, 2, 4, 8, 16, 32, 64)],
    "South Dakota": [*rows(), "SD,51,190"],
    "two rows of Max": [*rows(), "Min,50,200", "Max,51,190", "Max,52,195"],
    "ratings": [f"{('Good', 'Average')[n % 2]},{n % 3},{n % 5}" for n in range(200)],
    "a value repeated among zeros": ["a,0,0"] * 9 + ["a,1234.567,1234.567"] * 2,
    "even steps": [f"a,{n * 1.2345:.4f},{n * 2.3456:.4f}" for n in range(4)],
    "zeros": ["a,0,0"] * 9,
}


@pytest.mark.parametrize("lines", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_rows_stay_without_a_warning(saved, lines):
    table = saved(text_of(lines)).load(["x", "y"])
    assert (len(table), table.notices) == (len(lines), ())
    with tiny_pieces(size=150):
        assert compare(saved(text_of(lines)), ["x", "y"]) == "same"


def test_a_state_above_a_total_is_a_row(saved):
    assert len(saved(text_of([*rows(), "SD,51,190", "Total,1,2"])).load(["x"])) == 25


def test_a_match_of_few_digits_is_only_pointed_out(saved):
    table = saved("y\n" + "3\n5\n" * 16 + "128\n").load(["y"])
    assert len(table) == 33
    assert [notice.code for notice in table.notices] == ["totals_kept"]


def test_a_large_table_is_searched_if_its_last_row_stands_out(saved, monkeypatch):
    monkeypatch.setattr("lofcli.data.text.summaries._ALWAYS_SEARCHED_BYTES", 0)
    values = np.tile(DATA, (9, 1))
    text = text_of([*rows(values), line("", values.sum(0))])
    assert len(saved(text).load(["y"])) == len(values)
    with tiny_pieces(size=900):
        with pytest.raises(NeedsWholeTable, match=r"total.*line 218"):
            saved(text).stream(["y"]).infer_schema(Executor())
        assert compare(saved(text_of([*rows(values), "a,1e6,1e6"])), ["y"]) == "same"
