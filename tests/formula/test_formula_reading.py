"""What is said about how a formula was read."""

import numpy as np
import pandas as pd
import pytest
from samples import loaded

from lofcli import lack_of_fit
from lofcli.analysis.read_outcome import read_outcome
from lofcli.errors import LofError
from lofcli.formula.reading import notes_on, warnings_about_bar
from lofcli.report.content.of_test import outline


@pytest.fixture(scope="module")
def frame():
    rng, n = np.random.default_rng(0), 600
    made = pd.DataFrame({"parent": rng.binomial(18, 0.6, n), "near": rng.integers(0, 2, n)})
    made["unit"], made["when"] = rng.integers(1, 50, n), rng.integers(2001, 2009, n)
    made["ranked"], made["zone"] = np.sort(rng.integers(0, 20, n)), rng.choice(list("abcd"), n)
    made["w"], made["z"] = rng.integers(0, 9, n), rng.normal(size=n)
    made["x"] = (
        made.parent / 2 + 2 * made.near + made.when / 2 + made.ranked / 5 + rng.normal(size=50)[made.unit]
    )
    made["y"] = made.x + rng.normal(size=n)
    made["count"] = rng.poisson(3, n) * (rng.random(n) < made.w / 8)
    return made.assign(tax=made.z.round(1), school_id=made.parent, few=rng.integers(0, 4, n))


def doubts(frame, null, **options):
    request, table = loaded(frame, null, **options)
    return " ".join(
        doubt.message for doubt in warnings_about_bar(request.spec, *read_outcome(request, table))
    )


def notes(frame, null):
    request, table = loaded(frame, null)
    return {note.code: note.message for note in notes_on(request.spec, table)}


@pytest.mark.parametrize("right", ["x | parent", "x | near", "x | tax + parent", "x + zone | unit + zone"])
def test_what_looks_like_instruments_draws_a_warning(right, frame):
    assert "ivreg" in doubts(frame, f"y ~ {right}")


@pytest.mark.parametrize("right", ["x | w", "x | few", "x | tax", "x + w | w"])
def test_what_looks_like_a_zero_part_draws_a_warning(right, frame):
    assert "zeroinfl" in doubts(frame, f"count ~ {right}", family="poisson")


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "poisson")])
@pytest.mark.parametrize(
    "right",
    [
        *(f"x | {effects}" for effects in ["unit", "when", "unit + when", "ranked", "zone", "school_id"]),
        *(f"x | {effects}" for effects in ["unit + parent", "C(parent)", "parent^near", "parent[z]"]),
        "x + C(when):near | unit + when",
        "x",
    ],
)
def test_ordinary_effects_draw_none(right, response, family, frame):
    assert not doubts(frame, f"{response} ~ {right}", family=family)


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "poisson")])
def test_a_level_for_each_row_is_refused_with_the_likely_cause(response, family, frame):
    with pytest.raises(LofError, match=r"absorb z \(600 levels\).*ivreg.*zeroinfl"):
        lack_of_fit(frame, f"{response} ~ x | z", family=family)


def test_notes_count_the_levels_that_occur(frame):
    note = notes(frame[(frame.zone != "a") | (frame.near == 0)], "y ~ x | zone^near + when[z]")
    assert "zone × near (7 levels), when (8 levels). A slope in z" in note["absorbed_effects"]
    assert not notes(frame, "y ~ x")


def test_a_note_names_the_column_taken_for_another_case(frame):
    assert "Tax as the column tax" in notes(frame, "y ~ x + Tax")["name_case"]


def test_a_result_says_how_its_formula_was_read(frame):
    result = lack_of_fit(frame, "Y ~ x | parent", boot=0).to_dict()
    assert {"name_case", "absorbed_effects"} <= {note["code"] for note in result["notes"]}
    assert "bar_read_as_effects" in {warning["code"] for warning in result["warnings"]}


def test_notes_that_differ_between_groups_are_cut_short(frame):
    parts = outline(lack_of_fit(frame.head(200), "Y ~ x | unit", by="zone", boot=0)).parts
    assert str(parts).count("Y as the column y") == 1
    assert str(parts).count("Absorbed as fixed effects") == 3
