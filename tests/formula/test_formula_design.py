import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lofcli import lack_of_fit
from lofcli.errors import LofError
from lofcli.formula import specify

TERM = st.lists(st.sampled_from(["x", "z", "g", "h", "flag", "C(k)"]), min_size=1, max_size=3, unique=True)
TERMS = st.lists(st.builds(str.join, st.sampled_from(":*"), TERM), min_size=1, max_size=3).map(" + ".join)
# Brackets within brackets. A power has at least two terms below it, since x^2 is a square here.
PAIR = st.builds(
    str.join,
    st.sampled_from(["+", "*"]),
    st.lists(st.sampled_from("xzgh"), min_size=2, max_size=3, unique=True),
)
NESTED = st.recursive(
    st.sampled_from(["x", "z", "g", "h", "flag", "C(k)", "np.log(x)"]) | PAIR.map("({})**2".format),
    lambda inner: st.one_of(
        st.builds("({}){}({})".format, inner, st.sampled_from("+*:"), inner),
        st.builds("{}/({})".format, st.sampled_from("gh"), inner),
        st.builds("(({}) + {})**{}".format, inner, st.sampled_from(["x", "g", "z*h"]), st.integers(1, 3)),
        st.builds("(({0})*{1} - {1})".format, inner, st.sampled_from("xg")),
    ),
    max_leaves=4,
)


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


@settings(max_examples=80)
@given(right=NESTED, ending=st.sampled_from(["", " - 1", " + 0"]))
def test_random_term_formulas_have_patsys_terms_and_span(right, ending, bound, survey):
    terms = specify(f"y ~ {right}{ending}", list(survey)).terms.terms
    expected = patsy.dmatrix(right + ending, pd.DataFrame(survey))
    assert {frozenset(map(str, term)) for term in terms} == {
        frozenset(factor.name() for factor in term.factors) for term in expected.design_info.terms
    }
    design = bound(f"y ~ {right}{ending}", survey)[1].design().T
    assert design.shape == expected.shape
    ranks = {np.linalg.matrix_rank(matrix) for matrix in (design, expected, np.hstack([design, expected]))}
    assert len(ranks) == 1


@pytest.mark.parametrize(
    ("right", "as_in_r"),
    [
        ("(. - k - g - h - flag)^2", "x*z"),
        ("(x*z)^2", "x*z"),
        ("(x + z + 0)^2", "x*z - 1"),
        ("(x + z - 1)^2", "x*z - 1"),
        ("(x*z*k - k)^2", "x*z*k - k"),
        ("g + x %in% g", "g/x"),
        ("(x + z) %in% (g + h)", "x:g:h + z:g:h"),
        ("x + offset(z) + offset(z)", "x + offset(z)"),
        ('Q("x") + pmax(z)', "x + z"),
        ("g %in% c('low', 'top')", "(g != 'mid')"),
    ],
)
def test_spellings_of_the_same_model(right, as_in_r, bound, survey):
    model, expected = (bound(f"y ~ {text}", survey)[1] for text in (right, as_in_r))
    np.testing.assert_array_equal(model.design(), expected.design())
    zeros = np.zeros(len(model.names))
    np.testing.assert_array_equal(model.values(zeros), expected.values(zeros))


@pytest.mark.parametrize(
    "power",
    ["(x - 1)^2", "(x - z)^2", "(x/z)^2", "(x*z)^0.5", "(2*x*z)^2", "((x - 1)*z)^2", "(x - mean(x))^2"],
)
def test_a_power_of_arithmetic_stays_arithmetic(power, bound, survey):
    model, expected = (bound(f"y ~ {text}", survey)[1] for text in (power, f"I({power})"))
    np.testing.assert_array_equal(model.design(), expected.design())


def test_a_dot_is_a_list_even_of_one_column():
    assert [list(map(str, term)) for term in specify("y ~ .^2", ["y", "x"]).terms.terms] == [[], ["x"]]
    assert specify("y ~ . - w", ["y", "x", "w"], aside=["w"]).covariates == ("x",)


# The residual sum of squares and the last coefficient that lm() gives in R 4.2.2.
@pytest.mark.parametrize(
    ("right", "rss", "last"),
    [
        ("splines::ns(x, df=4)", 0.399817198748, -1.59912371904),
        ("ns(x, knots=c(2, 5), intercept=TRUE) - 1", 4.21352714653, -0.686264095634),
        ("ns(x, 3, Boundary.knots=c(1, 8))", 4.29832793313, -0.0160679936773),
        ("bs(x)", 2.93299344834, -1.64341537423),
        ("bs(x, df=6)", 0.0224547472103, -1.02100164689),
        ("bs(x, degree=1, knots=3:5)", 2.60398385528, -0.787217703764),
        ("bs(x, 4, degree=2, Boundary.knots=c(1, 9))", 0.397273281845, 0.072710940677),
    ],
)
def test_splines_are_those_of_r(right, rss, last, bound):
    x = np.array([0.5, 1, 1.5, 2.5, 3, 4, 4.5, 6, 7.5, 8, 9, 12])
    response, model = bound(f"y ~ {right}", {"x": x, "y": np.sin(x)})
    theta, (found,), *_ = np.linalg.lstsq(model.design().T, response, rcond=None)
    assert (found, theta[-1]) == pytest.approx((rss, last), rel=1e-9)


@pytest.mark.parametrize("right", ["bs(x, df=5):g", "bs(x, knots=[1.5, 2], include_intercept=True) - 1"])
def test_splines_span_what_patsys_do(right, bound, survey):
    design = bound(f"y ~ {right}", survey)[1].design().T
    np.testing.assert_allclose(design, patsy.dmatrix(right, pd.DataFrame(survey)), atol=1e-12)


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
        ("y ~ ns(x, z)", "For two columns"),
        ("y ~ poly(x, z, degree=100)", "more than 2,000 coefficients"),
        ("y ~ bs(x, df=2)", "Write df=3.* or keep df=2 and give degree=2"),
        ("y ~ bs(x, df=0)", "whole number from 3"),
        ("y ~ ns(x, df=4, knots=2)", "Leave df out"),
        ("y ~ ns(x, knots=99)", "not strictly between"),
        ("y ~ ns(x, Boundary.knots=2)", "two different ends"),
        ("y ~ a*exp(b*z) + ns(x, 3)", "columns only"),
        ("y ~ log(.)", "list of terms"),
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


def test_a_polynomial_in_two_columns_has_their_products_up_to_its_degree(bound, survey):
    def columns(right):
        return bound(f"y ~ 0 + {right}", survey)[1].design()

    (x, xx), (z, zz) = columns("poly(x, 2)"), columns("poly(z, 2)")
    np.testing.assert_allclose(columns("poly(x, z, degree=2)"), [x, xx, z, x * z, zz])
    x, z = survey["x"], survey["z"]
    np.testing.assert_allclose(columns("polym(x, z, raw=TRUE, degree=2)"), [x, x * x, z, x * z, z * z])


def test_where_many_rows_share_an_end_the_knots_come_from_the_others():
    x = np.r_[np.zeros(60), np.arange(1.0, 41)]
    frame = pd.DataFrame({"x": x, "y": np.random.default_rng(0).normal(size=100)})
    chosen, stated = (lack_of_fit(frame, f"y ~ bs(x, {how})", boot=0).fit.rss for how in ("df=4", "knots=20"))
    assert chosen == pytest.approx(stated, rel=1e-12)
