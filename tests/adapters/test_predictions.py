"""An audit of arrays or an estimator is the audit of the same values as columns."""

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

from lofcli import LofError, audit

RNG = np.random.default_rng(2)
X = pd.DataFrame({"age": RNG.uniform(0, 1, 200), "pay": RNG.normal(size=200)}, index=RNG.permutation(200))
Y = pd.Series(RNG.binomial(1, X.age**2), index=X.index, name="left")
MODEL = LogisticRegression().fit(X, Y)
RISK = MODEL.predict_proba(X)[:, 1]
FIRM = np.arange(200) % 25


def statistic(*arguments, **options):
    return audit(*arguments, boot=19, **options).statistic


@pytest.fixture(scope="module")
def expected():
    return statistic(X.assign(left=Y, risk=RISK), "left", "risk")


@pytest.mark.parametrize(
    "arguments",
    [
        lambda: (X, Y, RISK),
        lambda: (X.values, Y, RISK[:, None]),
        lambda: (X.values.tolist(), list(Y), list(RISK)),
        lambda: (X, Y, MODEL),
        lambda: (X.values, Y.values, LogisticRegression().fit(X.values, Y)),
        lambda: (X.assign(left=Y), "left", MODEL),
        lambda: (X.assign(outcome=Y), Y, RISK),  # the outcome is no feature
        lambda: (pl.from_pandas(X).lazy(), pl.Series(Y.values), MODEL),
        lambda: (duckdb.from_df(X), Y.values, MODEL),
    ],
)
def test_each_form_gives_the_same_statistic(arguments, expected):
    assert statistic(*arguments()) == pytest.approx(expected)


def test_a_pipeline_of_a_regressor_with_clusters_as_values():
    frame, y = X.assign(site=np.where(X.pay > 0, "a", "b")), X.age**2 + RNG.normal(size=200)
    steps = make_column_transformer((OneHotEncoder(), ["site"]), remainder="passthrough")
    model = make_pipeline(steps, LinearRegression()).fit(frame, y)
    whole = frame.assign(y=y, p=model.predict(frame), firm=FIRM)
    assert statistic(frame, y, model, cluster=FIRM) == pytest.approx(
        statistic(whole, "y", "p", cluster="firm")
    )


def test_the_event_is_the_estimators_class_whatever_the_order_of_the_categories(expected):
    labels = Y.map({0: "no", 1: "yes"}).astype(pd.CategoricalDtype(["yes", "no"]))
    assert statistic(X, labels, LogisticRegression().fit(X, labels)) == pytest.approx(expected)


def test_one_of_several_classes_is_named():
    labels = np.array(["cat", "dog", "fox"])[FIRM % 3]
    model = LogisticRegression().fit(X, labels)
    with pytest.raises(LofError, match="'cat', 'dog', 'fox'"):
        audit(X, labels, model, event="owl")
    whole = X.assign(y=labels == "dog", p=model.predict_proba(X)[:, 1])
    assert statistic(X, labels, model, event="dog") == pytest.approx(statistic(whole, "y", "p"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((X, Y.sort_index(), RISK), "index of observed"),
        ((X, Y, pd.Series(RISK)), "index of predicted"),
        ((X, Y.sort_index().to_frame(), RISK), "index of observed"),
        ((X.values, Y, pd.Series(RISK)), "index of predicted"),
        ((X, Y, RISK[1:]), "199 values"),
        ((X, Y, MODEL.predict_proba(X) / 2), "do not add up to 1"),
        ((X, Y, RidgeClassifier().fit(X, Y)), "predicts classes"),
        (("scores.parquet", Y, RISK), "With a file"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(LofError, match=message):
        audit(*arguments)
