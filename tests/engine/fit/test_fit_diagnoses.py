import numpy as np
import pytest

from lofcli.engine.fit import fit, refit, solve
from lofcli.errors import LofError

X = np.linspace(0.5, 4, 40)


def only_notice(found, code):
    assert [notice.code for notice in found.notices] == [code]
    return found.notices[0].message


@pytest.mark.parametrize(
    ("right", "reduced", "names", "undefined"),
    [
        ("a*b*x + c", "a*x + c", "'a' and 'b'", [True, True, False]),
        ("a*exp(b*x + c)", "a*exp(b*x)", "'a' and 'c'", [True, False, True]),
        ("a*exp(-(x - m)/s)", "a*exp(-x/s)", "'a' and 'm'", [True, True, False]),
    ],
)
def test_unidentified_parameters_are_named_and_the_curve_is_right(
    right, reduced, names, undefined, posed, rng
):
    y = 1 + (X > 2) + 0.05 * rng.normal(size=40)
    found, expected = (fit(posed(f"y ~ {text}", x=X, y=y)) for text in (right, reduced))
    assert names in only_notice(found, "not_identified")
    assert np.isnan(found.std_errors).tolist() == undefined
    assert found.jacobian_basis.shape == expected.jacobian_basis.shape
    np.testing.assert_allclose(found.fitted, expected.fitted, rtol=1e-8)


def test_a_limiting_case_of_the_model_is_named(posed):
    found = fit(posed("y ~ v*x/(k + abs(x))", bounds={"k": (0, np.inf)}, x=X, y=X**1.2))
    assert "'v' and 'k'" in only_notice(found, "not_identified")
    np.testing.assert_allclose(found.fitted, fit(posed("y ~ b*x", x=X, y=X**1.2)).fitted, rtol=1e-6)


def test_the_later_of_collinear_columns_is_named_and_left_out(posed, rng):
    data = {"metres": X, "feet": X / 0.3048 + 7, "z": rng.random(40), "y": rng.normal(size=40)}
    found, expected = fit(posed("y ~ metres + feet + z", **data)), fit(posed("y ~ metres + z", **data))
    assert "'feet' is a combination of 'Intercept' and 'metres'" in only_notice(found, "collinear")
    np.testing.assert_allclose(found.theta, np.insert(expected.theta, 2, 0))
    np.testing.assert_allclose(found.std_errors, np.insert(expected.std_errors, 2, np.nan))


def test_a_column_of_zeros_is_named(posed):
    assert "zero in every row" in only_notice(fit(posed("y ~ x + z", x=X, z=0 * X, y=X**2)), "collinear")


@pytest.mark.parametrize(
    ("bounds", "words", "held"),
    [
        ({"b": (0, 0.3)}, "'b' is at its upper bound, 0.3", "a*exp(0.3*x)"),
        ({"a": (3, np.inf)}, "'a' is at its lower bound, 3", "3*exp(b*x)"),
    ],
)
def test_a_parameter_at_its_bound_is_named(bounds, words, held, simulated, posed):
    problem, _ = simulated("a*exp(b*x)", X, {"a": 2, "b": 0.5}, bounds=bounds)
    found, expected = fit(problem), fit(posed(f"y ~ {held}", x=X, y=problem.response))
    assert words in only_notice(found, "at_bound")
    assert found.rss == pytest.approx(expected.rss)
    np.testing.assert_allclose(found.std_errors[~np.isnan(found.std_errors)], expected.std_errors, rtol=1e-6)


def test_the_place_of_a_step_has_no_standard_error(simulated):
    found = fit(simulated("a + b*(x > k)", X, {"a": 1, "b": 2, "k": 2})[0])
    assert "'k'" in only_notice(found, "step_location")
    assert np.isnan(found.std_errors).tolist() == [False, False, True]


@pytest.mark.parametrize("right", ["a + b*x", "a*exp(b*x)", "a*x^b"])
@pytest.mark.parametrize("size", [1e-15, 1, 1e20])
def test_an_exact_fit_is_told_from_a_very_good_one(right, size, simulated):
    truth = {"a": size, "b": 0.7 * (size if "+" in right else 1)}
    assert fit(simulated(right, X, truth, noise=0)[0]).exact
    assert not fit(simulated(right, X, truth, noise=1e-9)[0]).exact


def test_a_model_that_is_never_finite_is_refused_with_its_rows(posed):
    problem = posed("y ~ a*log((2 - x)*exp(b))", x=[1, 1.5, 2, 0], y=[1, 2, 3, 4])
    with pytest.raises(LofError, match=r"not finite at any value tried.*positions \[2\]"):
        fit(problem, describe_rows=lambda rows: f"positions {rows.tolist()}")


def test_running_out_of_steps_yields_no_fit(simulated, monkeypatch):
    problem, theta = simulated("a*exp(-b*exp(-c*x))", X, {"a": 9, "b": 5, "c": 1})
    monkeypatch.setattr(solve, "TIGHT", solve.TIGHT._replace(steps=0))
    for attempt in (lambda: fit(problem), lambda: refit(problem, 2 * theta)):
        with pytest.raises(LofError, match=r"did not converge.*still moving, at a="):
            attempt()


def test_a_descent_that_ends_in_overflow_yields_no_fit(posed):
    with pytest.raises(LofError, match=r"did not converge.*beyond floating point"):
        fit(posed("y ~ a*(x - k)^b", x=X, y=np.exp(X**2 / 8)))


@pytest.mark.parametrize(
    ("start", "bounds", "words"),
    [
        ({"rat": 1}, {}, "Did you mean 'rate'"),
        ({}, {"rat": (0, 1)}, "Did you mean 'rate'"),
        ({"rate": np.nan}, {}, "finite number"),
        ({"rate": 2}, {"rate": (0, 1)}, "outside its bounds"),
        ({}, {"rate": (1, 0)}, "leave no value"),
    ],
)
def test_bad_starts_and_bounds_are_refused(start, bounds, words, posed):
    with pytest.raises(LofError, match=words):
        fit(posed("y ~ a*exp(rate*x)", bounds=bounds, x=X, y=X), start)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_a_response_whose_squares_overflow_is_refused(size, posed):
    with pytest.raises(LofError, match="Rescale"):
        fit(posed("y ~ x", x=X, y=size * X**2))
