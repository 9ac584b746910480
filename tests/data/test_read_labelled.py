"""Stata, SPSS and SAS."""

import struct
import sys
from datetime import date, datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from lofcli.errors import LofError
from lofcli.formula import bind, evaluate_expression, response_of, specify

WRITERS = {"dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav, "xpt": pyreadstat.write_xport}


@pytest.fixture
def written(tmp_path):
    def write(kind, columns, **details):
        WRITERS[kind](pd.DataFrame(columns), str(tmp_path / "file"), **details)
        return (tmp_path / "file").read_bytes()

    return write


@pytest.mark.parametrize("kind", WRITERS)
def test_numbers_text_and_dates(saved, contents, written, kind):
    columns = {"x": [0.1, None], "g": ["b", "a"], "d": [date(2024, 1, 31), None]}
    source = saved(written(kind, {**columns, "t": [datetime(1959, 1, 1, 6), datetime(2024, 1, 1)]}))
    expected = {**columns, "d": ["2024-01-31", None], "t": ["1959-01-01 06:00:00", "2024-01-01"]}
    assert contents(source.load(source.columns)) == expected


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata_floats_categories_and_periods(saved, contents, tmp_path, version):
    days = pd.to_datetime(["2024-04-01", "1959-10-01"])
    frame = pd.DataFrame({"x": np.float32([0.3, 1]), "g": pd.Categorical(["hi", "lo"], ["lo", "hi"])})
    frame.assign(m=days, q=days).to_stata(
        tmp_path / "file", version=version, write_index=False, convert_dates={"m": "tm", "q": "tq"}
    )
    table = saved((tmp_path / "file").read_bytes()).load(["x", "g", "m", "q"])
    starts = ["2024-04-01", "1959-10-01"]
    assert contents(table) == {"x": [0.3, 1], "g": ["hi", "lo"], "m": starts, "q": starts}
    assert table.columns["g"].levels == ("lo", "hi")


def test_declared_missing_codes_are_missing(saved, contents, written):
    ranges = {"x": [99, {"lo": -9, "hi": -1}], "g": ["zz"]}
    spss = written("sav", {"x": [1, 99, -8], "g": ["a", "zz", "b"]}, missing_ranges=ranges)
    assert contents(saved(spss).load(["x", "g"])) == {"x": [1, None, None], "g": ["a", None, "b"]}
    labels = {"x": {"a": "Refused"}}
    stata = written("dta", {"x": [1.5, "a"]}, missing_user_values={"x": ["a"]}, variable_value_labels=labels)
    assert contents(saved(stata).load(["x"])) == {"x": [1.5, None]}


@pytest.mark.parametrize("kind", ["dta", "sav"])
@pytest.mark.parametrize(
    ("labels", "na", "expected", "codes"),
    [
        ({1: "no", 2: "yes", 9: "?"}, [], ["yes", "no", "?"], ["labels_as_categories"]),
        ({1: "no", 2: "yes"}, ["9"], ["yes", "no", None], ["labels_as_categories"]),
        ({1: "other", 2: "yes", 9: "other"}, [], ["yes", "other (1)", "other (9)"], ["labels_as_categories"]),
        ({9: "Refused"}, [], [2, 1, 9], ["codes_kept"]),
        ({9: "Refused"}, ["Refused"], [2, 1, None], []),
    ],
)
def test_value_labels(saved, contents, written, kind, labels, na, expected, codes):
    content = written(kind, {"v": [2, 1, 9], "y": [1, 2, 3]}, variable_value_labels={"v": labels})
    source = saved(content, na=na)
    source.prefetch(["v", "y"])
    table = source.load(["v"])
    assert (contents(table)["v"], [notice.code for notice in table.notices]) == (expected, codes)
    assert not source.load(["y"]).notices


RATINGS = {"v": [5, 1, 2, 5, 9, 2], "y": [1, 2, 3, 4, 5, 7]}


@pytest.fixture(params=["dta", "sav"])
def ratings(request, saved, written):
    labels = {1: "low", 2: "fair", 3: "unused", 5: "high", 9: "Refused"}
    source = saved(written(request.param, RATINGS, variable_value_labels={"v": labels}), na=["Refused"])
    return source.load(["v", "y"]).complete(["v"])


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("v", [5, 1, 2, 5, 2]),
        ("center(v)", [2, -2, -1, 2, -1]),
        ("v >= 2", [1, 0, 1, 1, 1]),
        ("5 == v", [1, 0, 0, 1, 0]),
        ('v*(v == "high")', [5, 0, 0, 5, 0]),
        ('(v != "low")*v', [5, 0, 2, 5, 2]),
    ],
)
def test_a_labelled_rating_is_its_codes_in_arithmetic(ratings, expression, expected):
    assert evaluate_expression(expression, ratings).tolist() == expected


def test_a_labelled_rating_is_codes_as_a_response_and_labels_as_a_term(ratings):
    assert response_of(specify("v ~ y", ["v", "y"]), ratings).tolist() == [5, 1, 2, 5, 2]
    model = bind(specify("y ~ v", ["v", "y"]), ratings, ratings.columns["y"].values)
    assert model.names == ("Intercept", "v[T.fair]", "v[T.high]")
    assert "from 1 ('low') to 5 ('high')" in ratings.notices[0].message


def test_labels_that_are_other_numbers_than_their_codes_are_only_categories(saved, written):
    labels = {"dose": {1: "10", 2: "50"}, "same": {1: "1", 2: "2"}}
    source = saved(written("dta", {"dose": [1, 2], "same": [1, 2]}, variable_value_labels=labels))
    table = source.load(source.columns)
    assert evaluate_expression("2*same + (dose == 50)", table).tolist() == [2, 5]
    with pytest.raises(LofError, match="cannot be used in arithmetic"):
        evaluate_expression("log(dose)", table)


def test_na_names_the_labels_of_a_code_and_of_a_missing_value_together(saved, contents, written):
    labels = {"x": {99: "Refused", "a": "Skipped"}}
    content = written(
        "dta", {"x": [1, 99, "a"]}, missing_user_values={"x": ["a"]}, variable_value_labels=labels
    )
    table = saved(content, na=["Refused", "Skipped"]).load(["x"])
    assert (contents(table), table.notices) == ({"x": [1, None, None]}, ())


@pytest.mark.parametrize(
    ("formats", "count", "expected"),
    [
        ("WEEKDATX29. WORDDATX. YYMMN6. YYMMD7. MMYYS7. YYMON7. JULIAN7. YYQC6. date9.", 366, "1961-01-01"),
        ("DTDATE9. DTMONYY7. E8601DZ25. NLDATM20.", 86_400, "1960-01-02"),
        ("YEAR4. TIME8. BEST12. DOLLAR8.2", 366, 366),
    ],
    ids=["days", "seconds", "numbers"],
)
def test_sas_date_formats(saved, contents, written, formats, count, expected):
    shown = {f"v{n}": spelled for n, spelled in enumerate(formats.split())}
    source = saved(written("xpt", {name: [count] for name in shown}, variable_format=shown))
    assert contents(source.load(source.columns)) == {name: [expected] for name in shown}


@pytest.mark.parametrize("version", [5, 8])
def test_each_data_set_of_a_transport_file_is_a_table(saved, contents, written, version):
    first, second = {"x": [1, 2, 3], "y": [4, 5, 6]}, {"x": [7], "z": [8]}
    library = written("xpt", first, table_name="ONE", file_format_version=version)
    member = written("xpt", second, table_name="TWO", file_format_version=version)[240:]
    for columns in (first, second):
        assert contents(saved(library + member).load(list(columns))) == columns
    assert contents(saved(library + member, sheet="two").load(["x"])) == {"x": [7]}
    with pytest.raises(LofError, match="--sheet 'ONE' or --sheet 'TWO'"):
        saved(library + member).load(["x"])
    with pytest.raises(LofError, match="no data set 'three'"):
        saved(library + member, sheet="three")
    with pytest.raises(LofError, match="two data sets called 'TWO'"):
        saved(library + member + member)


def test_an_spss_portable_file_is_refused_by_name(saved, tmp_path):
    pyreadstat.write_por(pd.DataFrame({"x": [1.5]}), str(tmp_path / "file"))
    with pytest.raises(LofError, match="is an SPSS portable file"):
        saved((tmp_path / "file").read_bytes())


def test_spss_scales_and_durations_stay_numbers(saved, contents, written):
    content = written(
        "sav",
        {"v": [1, 2], "t": [90_000, 60]},
        variable_value_labels={"v": {1: "poor", 2: "fair"}},
        variable_measure={"v": "scale"},
        variable_format={"t": "TIME8"},
    )
    assert contents(saved(content).load(["v", "t"])) == {"v": [1, 2], "t": [90_000, 60]}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("share", [0.1, 0.71, 0.93])
def test_a_file_cut_off_is_refused(saved, written, kind, share):
    content = written(kind, {"x": np.arange(500) / 7})
    with pytest.raises(LofError, match="truncated"):
        saved(content[: int(share * len(content))]).load(["x"])


def test_cuts_that_leave_a_readable_file(saved, written):
    labelled = {"columns": {"v": [1, 2]}, "variable_value_labels": {"v": {1: "no", 2: "yes"}}}
    for content in (
        written("dta", **labelled)[:-60],
        written("xpt", dict.fromkeys("xyz", range(9, 99)))[:-80],
    ):
        with pytest.raises(LofError, match="truncated"):
            saved(content)
    old = saved(written("dta", version=12, **labelled)[:-20])
    assert "lost its labels" in old.load(["v"]).notices[0].message


def test_a_header_that_claims_too_many_rows_is_refused(saved, written):
    head, mark, rest = written("dta", {"x": [1.5]}).partition(b"<N>")
    with pytest.raises(LofError, match="more rows"):
        saved(head + mark + struct.pack("<i", 2**31 - 1) + rest[4:])


def test_the_missing_extra_is_named(saved, written, monkeypatch):
    content = written("sav", {"x": [1.5]})
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(LofError, match="`labelled` extra, or: pip install pyreadstat"):
        saved(content)
