"""How probabilities are matched to classes, from columns, lists, arrays and estimators."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from lofcli import LofError, audit
from lofcli.analysis.claims.labels import by_name, by_position
from lofcli.data.lists import Lists
from lofcli.data.table import Column

RNG = np.random.default_rng(0)
PROBABILITIES = RNG.dirichlet([0.5] * 3, 150).round(6)
PLACES = (RNG.random((150, 1)) > PROBABILITIES.cumsum(axis=1)[:, :2]).sum(axis=1)
FRAME = pd.DataFrame({"x": RNG.normal(size=150), "y": np.array(["ant", "bee", "cow"])[PLACES]})


def factor(*levels, **fields):
    return Column("y", np.arange(len(levels), dtype=float), "factor", levels, **fields)


def numbers(*values):
    return Column("y", np.array(values, dtype=float))


@pytest.mark.parametrize(
    ("names", "outcome", "expected"),
    [
        ("p_dog p_cat", factor("cat", "dog"), "dog cat"),
        (".pred_Very.Good .pred_Good", factor("Good", "very good"), "very good Good"),
        ("cat_prob cow_prob owl_prob", factor("cat", "cow"), "cat cow owl"),
        ("p_class2 p_class1", factor("class1", "class2"), "class2 class1"),
        ("p_A+ p_A- p_A", factor("A", "A+", "A-"), "A+ A- A"),
        ("p10 p1 p-1", numbers(-1, 1, 10), "10 1 -1"),
        ("pr2 pr1", factor("poor", "rich", codes=(1.0, 2.0)), "rich poor"),
        ("p1 p0", Column("y", np.array([0.0, 1.0]), "boolean"), "True False"),
    ],
)
def test_columns_are_matched_by_name(names, outcome, expected):
    assert " ".join(by_name(names.split(), outcome)) == expected


@pytest.mark.parametrize(
    ("names", "outcome"),
    [("p0 p1 p2", numbers(1, 2, 3)), ("p10 p11 p12", numbers(0, 1, 2)), ("a b", factor("cat", "dog"))],
)
def test_names_that_do_not_match_are_not_taken_by_position(names, outcome):
    with pytest.raises(LofError, match="--classes"):
        by_name(names.split(), outcome)


@pytest.mark.parametrize(
    ("outcome", "expected"),
    [
        (numbers(0, 2), "0 1 2"),
        (numbers(1, 3), "1 2 3"),
        (numbers(5, 10, 20), "5 10 20"),
        (factor("low", "mid", "high"), "high low mid"),
    ],
)
def test_lists_are_matched_by_position(outcome, expected):
    assert " ".join(by_position("p", np.full((3, len(outcome.values)), 1 / 3), outcome)[0]) == expected


def test_a_list_in_another_order_is_refused_with_that_order():
    with pytest.raises(LofError, match="look like --classes cow,ant,bee"):
        audit(FRAME, "y", PROBABILITIES[:, [2, 0, 1]])
    with pytest.raises(LofError, match="3 probabilities in each row, and y has 2 classes"):
        audit(FRAME.replace("cow", "bee"), "y", PROBABILITIES)


class Classifier:
    classes_ = np.array(["cow", "ant", "bee"])

    def predict_proba(self, features):
        return PROBABILITIES[:, [2, 0, 1]]


def test_every_form_of_the_probabilities_gives_the_same_audit(tmp_path):
    def figures(data, predicted, **options):
        found = audit(data, "y", predicted, boot=19, jobs=1, **options).claim.classes
        return {each.label: (each.rows, round(each.predicted, 9)) for each in found if each.label}

    labels = ["ant", "bee", "cow"]
    expected = {
        y: ((at == PLACES).sum(), round(PROBABILITIES[:, at].mean(), 9)) for at, y in enumerate(labels)
    }
    named = pd.DataFrame(PROBABILITIES, columns=labels).add_prefix("p_").iloc[:, ::-1]
    listed = FRAME.assign(p=list(PROBABILITIES))
    listed.to_csv(tmp_path / "lists.csv", index=False)
    vectors = [{"type": 1, "size": None, "indices": None, "values": row} for row in PROBABILITIES.tolist()]
    vectors[0] = {"type": 0, "size": 3, "indices": [0, 1, 2], "values": vectors[0]["values"]}
    parquet.write_table(pa.table({**FRAME, "p": vectors}), tmp_path / "spark.parquet")
    for data, predicted in [
        (FRAME, PROBABILITIES),
        (FRAME, named),
        (FRAME, Classifier()),
        (FRAME.join(named), "p_bee,p_ant,p_cow"),
        (listed, "p"),
        (tmp_path / "lists.csv", "p"),
        (tmp_path / "spark.parquet", "p"),
    ]:
        assert figures(data, predicted) == expected
    assert figures(FRAME, PROBABILITIES[:, ::-1], classes=labels[::-1]) == expected


def test_lists_are_split_into_their_elements():
    dense = {"type": 1, "size": None, "indices": None, "values": [0.2, 0.3, 0.5]}
    sparse = {"type": 0, "size": 3, "indices": [2], "values": [1.0]}
    for cells in (
        pa.array([[9.0], [0.2, 0.3, 0.5], None, [0, 0, 1]], pa.large_list(pa.float32())),
        pa.array([dense, dense, None, sparse]),
        pa.array(["", "[0.2, 0.3, 0.5]", "", "[0.\n 0. 1e0 ]"]),
    ):
        column = pa.chunked_array([cells[1:2], cells[2:]])
        lists = Lists.found_in("p", column)
        np.testing.assert_array_equal(lists.split(column).T, [[0.2, 0.3, 0.5], [np.nan] * 3, [0, 0, 1]])
    with pytest.raises(LofError, match="differ in length: 3 and 2"):
        lists.split(pa.chunked_array([[[0.5, 0.5]]]))
    with pytest.raises(LofError, match="no list of numbers"):
        lists.split(pa.chunked_array([["[a, b, c]"]]))
    assert Lists.found_in("p", pa.chunked_array([["0.5", "high"]])) is None
