"""JSON with one object for each row."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lofcli.errors import LofError

NUMBERS = st.one_of(st.floats(-1e15, 1e15), st.integers(-(10**15), 10**15), st.none())


@settings(max_examples=30)
@given(st.lists(NUMBERS, max_size=5), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]), st.booleans())
def test_numbers_are_read_to_the_bit(saved, contents, numbers, encoding, as_array):
    records = [{"x": number, "more": {"a": [1]}} for number in [1.234, 950, *numbers]]
    text = json.dumps(records, indent=1) if as_array else "\r\n".join(map(json.dumps, records))
    source = saved(text.encode(encoding), decimal=",")
    assert contents(source.load(["x"])) == {"x": [1.234, 950, *numbers]}


def test_keys_may_be_left_out_and_text_is_typed_as_in_any_file(saved, contents):
    source = saved('{"x": "1.5", "d": "2024-01-31"}\n\n{"g": "a", "x": 2}\n{"x": NaN}\n')
    table = source.load(source.columns)
    assert contents(table) == {"x": [1.5, 2, None], "d": ["2024-01-31", None, None], "g": [None, "a", None]}
    assert table.lines.tolist() == [1, 3, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"x": 1}\n{"x": 2', "Line 2 .*truncated"),
        ('[{"x": 1},\n{"x": 2}', "Line 2 .*truncated"),
        ("[" * 100_000, "too long or deep"),
        ('{"x": [1, 2]}', "not a table"),
        ("[[1, 2]]", "not a table"),
        ('{"x": 1}\n{"x": true}', "'True' in row 2"),
        ('{"x": [1]}\n{"x": [2]}', "not single numbers"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(saved, text, message):
    with pytest.raises(LofError, match=message):
        saved(text).load(["x"])
