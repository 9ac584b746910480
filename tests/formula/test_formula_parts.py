"""Effects after '|', and counts before '~'."""

import numpy as np
import pytest

from lofcli.errors import LofError
from lofcli.formula import counts_of, response_of, specify
from lofcli.formula.design import design_columns
from lofcli.formula.operands import Operands

PANEL = ["y", "x", "firm", "year", "home town"]


@pytest.mark.parametrize("right", ["x", "a*exp(b*x)"])
@pytest.mark.parametrize(
    ("effects", "absorbed"),
    [
        ("firm + year", (("firm",), ("year",))),
        ("firm^year + year:firm", (("firm", "year"),)),
        ("factor(firm) + firm^year^`home town`", (("firm",), ("firm", "year", "home town"))),
    ],
)
def test_effects_are_factors_and_not_covariates(right, effects, absorbed):
    spec = specify(f"y ~ {right} | {effects}", PANEL)
    assert spec.absorbed == absorbed
    assert spec.covariates == ("x",)
    assert spec.columns == ("y", "x", *spec.factors)
    assert set(spec.factors) == set().union(*absorbed)


def test_an_absorbed_column_keeps_its_numbers_if_the_model_needs_them():
    spec = specify("y ~ x:year | firm + year", PANEL)
    assert (spec.covariates, spec.factors) == (("x", "year"), ("firm",))


def test_a_dot_leaves_absorbed_columns_out():
    assert specify("y ~ . | firm + year", PANEL).covariates == ("x", "home town")


@pytest.mark.parametrize("right", ["1", "x + g", "0 + g:h + g:x"])
def test_effects_take_the_place_of_the_intercept(right, survey, table_of, bound):
    terms = specify(f"y ~ {right} | k", list(survey)).terms
    names = [name for name, _ in design_columns(terms, Operands(table_of(survey)))]
    assert ("Intercept", *names) == bound(f"y ~ {right} + 1", survey)[1].names


def test_counts_are_evaluated_apart(survey, table_of):
    spec, table = specify("cbind(k, 30 - k) ~ x", list(survey)), table_of(survey)
    assert spec.columns == ("k", "x")
    assert [str(node) for node in spec.counts] == ["k", "30 - k"]
    np.testing.assert_array_equal(counts_of(spec, table), [survey["k"], 30 - survey["k"]])
    with pytest.raises(LofError, match="--family binomial"):
        response_of(spec, table)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ x | frim", "Did you mean 'firm'"),
        ("y ~ x | firm - year", "Cannot absorb"),
        ("y ~ x | firm^2", "Cannot absorb"),
        ("y ~ x | firm | year", "only stand once"),
        ("y ~ x | firm | year", "--cluster"),
        ("y ~ 1 | firm | x ~ year", "fixest names instruments"),
        ("y ~ 1 | x ~ year", "fixest names instruments"),
        ("y ~ x | . - x + year", "instruments"),
        ("y ~ x | 1", "part for zeros"),
        ("y ~ x | firm[y]", "also appears after"),
        ("y ~ x | firm[1]", "must hold columns"),
        ("y ~ x | firm[[year]", "']' is missing"),
        ("y ~ x | firm^year[x]", "one column only"),
        ("y ~ a*exp(b*x) | firm[year]", r"slope\[firm\]\*year"),
        ("y ~ i(x^2)", "with a capital"),
        ("y ~ i(year, x, ref=firm)", "takes levels"),
        ("y ~ i(year, x, bin=2)", "cannot bin"),
        ("y ~ i(year, ref2=1)", "second factor"),
        ("y ~ a*x + i(year)", "columns only"),
        ("y ~ x | y", "also appears after"),
        ("y ~ cbind(x, year)", "whole response"),
        ("log(cbind(y, year)) ~ x", "whole response"),
        ("cbind(y, n) ~ x", "no column 'n'"),
    ],
)
def test_misplaced_parts_are_refused(formula, words):
    with pytest.raises(LofError, match=words):
        specify(formula, PANEL)
