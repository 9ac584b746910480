"""Two ways to state a model and its table give one fit and verdict, as do both sides of a size threshold."""

from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from mixes import draw, random_mix

from lofcli import lack_of_fit

FAMILIES = ["gaussian", "poisson", "yes/no", "gamma"]
PLAIN = {
    "command": "test",
    "family": "gaussian",
    "terms": "factor",
    "shape": "uniform",
    "effects": "none",
    "firms": "48",
    "clusters": "none",
    "time": "none",
    "weights": "none",
    "by": "none",
    "rows": "1920",
}
# A true model is rejected at this level once in 200 times, and a gross misfit always.
STRICT = {"boot": 199, "alpha": 0.005}


def case(seed=0, **features):
    rng = np.random.default_rng(seed)
    found = draw(random_mix(rng, **PLAIN | features), rng)
    return found.frame, found.arguments[0], found.options | STRICT


def bent(frame):
    """With a response that is far too high in the middle of x."""
    return frame.assign(y=frame.y.where(~frame.x.rank(pct=True).between(0.4, 0.6), frame.y.quantile(0.97)))


def set_threshold(monkeypatch, threshold, limit):
    module, _, name = threshold.rpartition(".")
    monkeypatch.setattr(import_module(f"lofcli.{module}"), name, limit)


def estimates(result, names):
    return [result.fit.parameters[name].estimate for name in names]


def assert_same_test(first, second):
    assert second.fit.deviance == pytest.approx(first.fit.deviance, rel=1e-7)
    assert {view.name: view.statistic for view in second.views} == pytest.approx(
        {view.name: view.statistic for view in first.views}, rel=1e-4, abs=1e-4
    )
    assert second.p_value == first.p_value


@pytest.mark.parametrize("firms", ["8", "48"])
@pytest.mark.parametrize("family", FAMILIES)
def test_effects_and_dummies_agree(family, firms):
    frame, null, options = case(family=family, effects="firm", firms=firms)
    for rows, is_wrong in (frame, False), (bent(frame), True):
        absorbed = lack_of_fit(rows, null, **options)
        dummies = lack_of_fit(rows, "y ~ x + g + C(firm)", on=["x", "g"], **options)
        assert absorbed.fit.deviance == pytest.approx(dummies.fit.deviance, rel=1e-9)
        assert estimates(absorbed, ["x"]) == pytest.approx(estimates(dummies, ["x"]), rel=1e-7)
        assert absorbed.reject == dummies.reject == is_wrong


def test_grouped_and_single_outcomes_agree():
    frame, null, options = case(family="grouped", rows="120")
    wrong = frame.assign(y=frame.y.where(~frame.x.between(1.7, 2.3), frame.trials))
    for groups, is_wrong in (frame, False), (wrong, True):
        single = groups.loc[groups.index.repeat(groups.trials)]
        single = single.assign(y=single.groupby(level=0).cumcount() < single.y).reset_index(drop=True)
        together, apart = lack_of_fit(groups, null, **options), lack_of_fit(single, "y ~ x + g", **options)
        names = list(together.fit.parameters)
        assert estimates(apart, names) == pytest.approx(estimates(together, names), rel=1e-7)
        assert together.reject == apart.reject == is_wrong


@pytest.mark.parametrize("seed", range(12))
def test_renamed_and_shifted_columns_agree(seed):
    rng = np.random.default_rng(seed)
    terms = str(rng.choice(["line", "factor", "slopes", "product"]))
    mix = random_mix(rng, command="test", by="none", rows="480", terms=terms, shape="few values")
    found = draw(mix, rng)
    (null,), options = found.arguments, found.options | {"boot": 39}
    renamed = found.frame.rename(columns={"x": "price_index", "z": "sentiment"})
    moved = renamed.assign(
        price_index=renamed.price_index + 1e6, firm=renamed.firm * 7 + 3, t=renamed.t + 10**9
    )
    same = null.replace("x", "price_index").replace("z", "sentiment")
    assert_same_test(lack_of_fit(found.frame, null, **options), lack_of_fit(moved, same, **options))


@pytest.mark.parametrize("origin", [1e6, 1e9])
@pytest.mark.parametrize("family", FAMILIES)
def test_absorbed_effects_take_up_a_distant_origin(family, origin):
    frame, null, options = case(family=family, effects="firm + year", shape="few values", rows="480")
    assert_same_test(*(lack_of_fit(frame.assign(x=frame.x + o), null, **options) for o in (0, origin)))


def test_time_in_two_columns_is_time_in_one():
    frame, null, options = case(time="two columns", rows="120")
    expected = lack_of_fit(frame, null, **options | {"time": "t"})
    months = pd.to_datetime(frame.step.astype(str), format="%m").dt.strftime("%b")
    for rows in frame, frame.assign(era=frame.era + 1990, step=months).sample(frac=1, random_state=0):
        assert_same_test(expected, lack_of_fit(rows, null, **options))


@pytest.mark.parametrize(
    ("threshold", "features"),
    [
        ("engine.partition.SPARSE_FROM_ROWS", {"effects": "firm"}),
        ("engine.fit.effects.DENSE_LEVELS", {"effects": "firm + year", "family": "poisson"}),
        ("engine.draws.clustered.SLIGHT_LEVERAGE", {"clusters": "firm", "firms": "many", "rows": "12000"}),
    ],
)
def test_a_threshold_between_two_computations_changes_nothing(monkeypatch, threshold, features):
    frame, null, options = case(**features)
    found = []
    for limit in (0, 10**9):
        set_threshold(monkeypatch, threshold, limit)
        found.append(lack_of_fit(frame, null, standardize=False, **options))
    assert found[0].fit.deviance == pytest.approx(found[1].fit.deviance, rel=1e-9)
    assert found[0].p_value == pytest.approx(found[1].p_value, abs=0.02)


@pytest.mark.parametrize(
    ("threshold", "features"),
    [
        ("engine.fit.effects.SWEPT_FROM_LEVELS", {"effects": "firm"}),
        ("engine.draws.clustered.SIGNS_FROM_CLUSTERS", {"clusters": "firm"}),
        ("engine.draws.buckets.BUCKETS", {"clusters": "firm", "firms": "many", "rows": "12000"}),
        ("analysis.choose_views.CHEAP_REFIT", {"terms": "curve", "rows": "480"}),
        ("analysis.model_errors.TINY_FREE", {"terms": "line", "rows": "20", "errors": "normal"}),
        *[("analysis.model_errors.BUCKETS_FROM_ROWS", {"family": family}) for family in FAMILIES],
        *[("large.SUMMED_FROM_ROWS", {"family": family}) for family in FAMILIES],
        ("large.SUMMED_FROM_ROWS", {"clusters": "firm", "weights": "precision"}),
    ],
)
def test_a_threshold_between_two_methods_keeps_the_fit_and_the_verdict(monkeypatch, threshold, features):
    frame, null, options = case(**features)
    wrong = frame.assign(y=frame.y + 30 * (frame.x - 2) ** 2) if len(frame) < 30 else bent(frame)
    options |= {"alpha": 0.02} if len(frame) < 30 else {}
    for rows, is_wrong in (frame, False), (wrong, True):
        found = []
        for limit in (12 if threshold.endswith("BUCKETS") else 0, 10**5):
            set_threshold(monkeypatch, threshold, limit)
            found.append(lack_of_fit(rows, null, **options))
        assert found[0].to_dict() != found[1].to_dict()
        assert found[0].fit.deviance == pytest.approx(found[1].fit.deviance, rel=1e-6)
        assert found[0].reject == found[1].reject == is_wrong
