"""Auditing predictions that were made elsewhere."""

from pathlib import Path

import numpy as np
import outcomes
import pandas as pd
import pytest
from samples import SAMPLE_DATA, codes

from lofcli import LofError, audit

COLUMNS = "--observed churned --predicted risk"


@pytest.fixture(scope="module")
def scores():
    return pd.read_parquet(SAMPLE_DATA / "scores.parquet")


def scored(kind, n=2_000):
    return pd.DataFrame(outcomes.scored(n, 5, kind)(np.random.default_rng(0)))


def test_the_slice_at_fault_is_named_with_true_figures(scores):
    result = audit(scores, "churned", "risk", boot=99)
    first = result.misfit.regions[0]
    region, age = first.extents
    assert (region.level, age.high, 55 < age.low < 65) == ("west", 80, True)
    inside = scores[(scores.region == "west") & (scores.age >= age.low)]
    assert (first.rows, first.predicted, first.observed) == pytest.approx(
        (len(inside), inside.risk.mean(), inside.churned.mean())
    )
    assert audit(scores, **result.settings).p_value == result.p_value


@pytest.mark.parametrize(
    ("kind", "family"), [("yes/no", "binomial"), ("counts", "poisson"), ("amounts", "gaussian")]
)
def test_true_predictions_pass_and_shifted_ones_do_not(kind, family):
    frame = scored(kind)
    result = audit(frame, "y", "p", boot=99)
    assert (result.fit.family, result.reject, result.fit.parameters) == (family, False, {})
    assert audit(frame.assign(p=0.6 * frame.p), "y", "p", boot=99).misfit.regions[0].direction == "too_low"


def test_identifiers_and_free_text_are_left_out_and_named():
    frame = scored("yes/no", 300).assign(
        user_id=np.arange(300) * 7,
        hash=[f"h{n:x}z" for n in range(300)],
        remark=[f"the customer rang us about bill number {n % 40} again" for n in range(300)],
        source="web",
    )
    result = audit(frame, "y", "p", boot=19)
    assert result.settings["on"] == ["p", "x0", "x1", "x2", "x3", "x4"]
    for named in (
        "user_id (an identifier)",
        "hash (an identifier)",
        "remark (free text)",
        "source (constant)",
    ):
        assert named in result.notes[0].message


@pytest.mark.parametrize("name", ["price_index", "priceIndex", "sort_key", "seat_row", "id_score", "paid"])
def test_a_name_alone_drops_no_feature(name):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.permutation(600) * 3 + 1_000, "p": rng.normal(size=600)})
    frame["y"] = frame.p + rng.normal(size=600) + np.where(frame[name] > 1_900, 0.5, -0.5)
    result = audit(frame, "y", "p", boot=39)
    assert (result.reject, result.misfit.along) == (True, (name,))


def test_a_row_counter_is_left_out_and_a_rank_is_not():
    frame = scored("amounts", 200).assign(n=range(200), rank=lambda f: f.x1.rank(method="first"))
    frame["Unnamed: 0"] = frame["userID"] = frame["rank"] * 5
    on = audit(frame, "y", "p", boot=19).settings["on"]
    assert {"n", "rank", "Unnamed: 0", "userID"}.intersection(on) == {"rank"}


def test_a_missing_feature_costs_no_row_and_can_be_the_slice():
    frame = scored("yes/no")
    frame.loc[:199, ["x3", "y"]] = np.nan, 1.0
    result = audit(frame, "y", "p", boot=99)
    assert result.n == len(frame)
    assert result.misfit.regions[0].description.startswith("x3 is missing: 200 rows")


@pytest.mark.parametrize(
    "leak", [lambda f: f.y * np.exp(f.x1), lambda f: f.y - f.p, lambda f: f.y.map({0: "a", 1: "b"})]
)
def test_a_column_that_gives_the_outcome_away_is_called_out(leak):
    warnings = audit(scored("yes/no", 600).assign(later=leak), "y", "p", boot=39).warnings
    assert [w.message.split()[0] for w in warnings if w.code == "likely_leak"] == ["later"]


def test_an_honest_miss_is_no_leak_and_min_misfit_can_waive_it(scores):
    result = audit(scores, "churned", "risk", on="age,region", min_misfit=0.1, boot=39)
    assert (result.p_value < 0.05, result.reject) == (True, False)
    assert "likely_leak" not in codes(result.warnings)


def test_certain_predictions_that_fail_are_rejected():
    frame = scored("yes/no", 400)
    assert not audit(
        frame.assign(p=np.where(frame.index < 40, frame.y, frame.p)), "y", "p", on="x1", boot=99
    ).reject
    assert audit(frame.assign(p=np.where(frame.index < 40, 0, frame.p)), "y", "p", on="x1", boot=99).reject


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (("churned", "age"), {}, "probabilities from 0 to 1"),
        (("churned", "region"), {}, "needs numbers"),
        (("risk", "risk"), {}, "both name"),
        (("region", "risk"), {}, "two labels"),
        (("churn", "risk"), {}, "Did you mean 'churned'"),
        (("churned", "risk"), {"fix": "a=1"}, "fits nothing"),
    ],
)
def test_refusals(scores, columns, options, message):
    with pytest.raises(LofError, match=message):
        audit(scores, *columns, **options)


def test_groups_checks_junit_and_pictures(lofcli):
    ran = lofcli(f"audit scores.parquet {COLUMNS} --by region --boot 199 --format json")
    assert [g["group"]["region"] for g in ran.json["groups"] if g["reject"]] == ["west"]
    Path("lofcli.toml").write_text(
        '[[check]]\nname = "churn"\ndata = "scores.parquet"\nobserved = "churned"\npredicted = "risk"\n'
        'boot = 99\nplot = "reliability.png"\n'
    )
    assert lofcli("check --junit j.xml").status == 1
    assert "region = west and age" in Path("j.xml").read_text()
    assert Path("reliability.png").stat().st_size > 10_000


@pytest.mark.parametrize("options", [{"time": "t"}, {"cluster": "g"}])
def test_an_audit_takes_an_error_model(options):
    frame = scored("amounts", 300).assign(t=range(300), g=np.arange(300) // 10)
    assert audit(frame, "y", "p", on="x1", boot=39, **options).errors.model in ("serial", "clustered")


def test_a_level_that_is_off_is_a_slice_and_no_cluster():
    frame = scored("yes/no").assign(y=lambda f: f.y.where((f.x4 != "b") | (f.index % 3 > 0), 1))
    result = audit(frame, "y", "p", boot=99)
    assert result.misfit.regions[0].description.startswith("x4 = b")
    assert (result.overturned_by, result.warnings) == (None, ())
