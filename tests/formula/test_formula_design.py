import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lofcli.errors import LofError
from lofcli.formula import specify

TERM = st.lists(st.sampled_from(["x", "z", "g", "h", "flag", "C(k)"]), min_size=1, max_size=3, unique=True)
TERMS = st.lists(st.builds(str.join, st.sampled_from(":*"), TERM), min_size=1, max_size=3).map(" + ".join)


def assert_same_as_patsy(right, bound, data):
    expected = patsy.dmatrix(right, pd.DataFrame(data))
    _, model = bound(f"y ~ {right}", data)
    assert list(model.names) == expected.design_info.column_names
    np.testing.assert_allclose(model.design().T, expected, atol=1e-12)


@pytest.mark.parametrize(
    "right",
    [
        "1",
        "x + z",
        "0 + g + h",
        "-1 + x*g",
        "g:h",
        "g/x",
        "g/h",
        "g*h*x - g:h:x",
        "(x + z + g)**2",
        "(x + z):(g + h)",
        "x + I(x**2) + I(x*z - 1)",
        "np.log(x) + np.sqrt(z):flag",
        "np.maximum(x - 2, 0) + np.power(z, 3)",
        "center(x)*C(k)",
        "I(x > 2)*z",
    ],
)
def test_designs_match_patsy(right, bound, survey):
    assert_same_as_patsy(right, bound, survey)


@settings(max_examples=60)
@given(terms=TERMS, ending=st.sampled_from(["", " - 1"]))
def test_any_crossing_of_terms_matches_patsy(terms, ending, bound, survey):
    assert_same_as_patsy(terms + ending, bound, survey)


@pytest.mark.parametrize("square", ["x^2", "x**2", "x²", "I(x^2)", "pow(x, 2)"])
def test_a_power_of_one_column_is_a_power(square, bound, survey):
    _, model = bound(f"y ~ x + {square}", survey)
    np.testing.assert_allclose(model.design()[1:], [survey["x"], survey["x"] ** 2])


def test_poly_is_orthonormal_unless_raw(bound, survey):
    powers = np.vander(survey["x"], 4, increasing=True)
    basis, triangle = np.linalg.qr(powers)
    expected = (basis * np.sign(triangle.diagonal())).T[1:]
    for text in ("poly(x, 3)", "poly(x, degree=3, raw=FALSE)"):
        np.testing.assert_allclose(bound(f"y ~ {text}", survey)[1].design()[1:], expected, atol=1e-10)
    np.testing.assert_allclose(bound("y ~ poly(x, 3, raw=TRUE)", survey)[1].design(), powers.T)


def test_an_offset_has_no_coefficient(bound, survey):
    response, model = bound("exp(y) ~ x + offset(2*z)", survey)
    np.testing.assert_allclose(response, np.exp(survey["y"]))
    np.testing.assert_allclose(model.values(np.array([0.0, 1.0])), survey["x"] + 2 * survey["z"])


def test_a_dot_is_every_other_column():
    assert specify("y ~ . - id", ["id", "dry mass", "y", "x"]).covariates == ("dry mass", "x")


def test_a_column_called_c_does_not_hide_the_marker(bound):
    _, model = bound(
        "y ~ C + C(k) + as.factor(j)", {"y": [1, 2, 3], "C": [2, 5, 3], "k": [1, 2, 2], "j": [4, 4, 5]}
    )
    assert model.names == ("Intercept", "C(k)[T.2]", "as.factor(j)[T.5]", "C")


def test_only_columns_used_as_nothing_else_are_factors():
    assert specify("y ~ C(k) + factor(j) + j:x", ["y", "k", "j", "x"]).factors == ("k",)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ x/z", "For a ratio write I"),
        ("y ~ x - z", "removes a term"),
        ("y ~ 2*x", "not a term"),
        ("y ~ poly(k, 3)", "more than 3 distinct values"),
        ("y ~ poly(x, 1.5)", "whole number"),
        ("y ~ log(C(g))", "inside another term"),
        ("y ~ a + b*g", "holds text"),
        ("g ~ x", "response 'g' holds text"),
        ("y ~ a + b*(g == 'lwo')", "Did you mean 'low'"),
        ("y ~ a + b*(g < 'low')", "no order"),
        ("y ~ a + b*max(x - m)", "no parameters"),
    ],
)
def test_terms_that_make_no_sense_are_refused(formula, words, bound, survey):
    with pytest.raises(LofError, match=words):
        bound(formula, survey)


@pytest.mark.parametrize(
    "formula", ["y ~ log(x)", "y ~ a + b*log(x)", "y ~ a*x^p + b*log(x)", "log(x) ~ y", "y ~ scale(log(x))"]
)
def test_a_term_that_is_not_finite_is_named_with_its_rows(formula, bound):
    with pytest.raises(LofError, match=r"'log\(x\)' is not finite in rows 2, 4; the first has x = 0"):
        bound(formula, {"y": [1, 2, 3, 4], "x": [3, 0, 5, 0]})


def test_dates_compare_with_text(bound):
    data = {"y": [1, 2, 3], "day": pd.to_datetime(["2024-02-28", "2024-02-29", "2024-03-01"])}
    _, model = bound("y ~ b*(day >= '2024-02-29')", data)
    assert model.design().tolist() == [[0, 1, 1]]
