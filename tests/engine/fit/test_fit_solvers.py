import subprocess
import sys
import tracemalloc
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import curve_fit, lsq_linear

from lofcli.engine.fit import fit, refit, refit_many

X = np.linspace(0.1, 4, 40)


def exact_least_squares(rows, y):
    """The normal equations, in rational arithmetic."""
    design = np.array([[*row, Fraction(value)] for row, value in zip(rows, y, strict=True)], dtype=object)
    system = design[:, :-1].T @ design
    for pivot in range(len(system)):
        row = system[pivot] / system[pivot, pivot]
        system -= np.outer(system[:, pivot], row)
        system[pivot] = row
    return system[:, -1].astype(float)


@pytest.mark.parametrize(
    ("origin", "unit", "degree"), [(0, 1e-15, 3), (0, 1e20, 3), (1990, 1, 5), (1.7e9, 60, 3), (-9, 0.15, 10)]
)
def test_ill_conditioned_polynomials_match_exact_arithmetic(origin, unit, degree, posed, rng):
    x, y = origin + unit * np.arange(40.0), rng.normal(size=40)
    found = fit(posed(f"y ~ poly(x, {degree}, raw=TRUE)", x=x, y=y))
    expected = exact_least_squares([[Fraction(value) ** j for j in range(degree + 1)] for value in x], y)
    np.testing.assert_allclose(found.theta, expected, rtol=1e-7)
    np.testing.assert_allclose(found.jacobian_basis.T @ found.jacobian_basis, np.eye(degree + 1), atol=1e-9)
    assert not found.notices


@pytest.mark.parametrize("spread", [2, 1e3, 1e9])
def test_weighted_linear_fits_match_exact_arithmetic(spread, posed, rng):
    weights, y = spread ** rng.random(40), rng.normal(size=40)
    found = fit(posed("y ~ a + b*x + c*x^2", weights, x=X, y=y))
    rows = [[Fraction(w) * Fraction(x) ** j for j in range(3)] for w, x in zip(weights, X, strict=True)]
    np.testing.assert_allclose(found.theta, exact_least_squares(rows, weights * y), rtol=1e-8)
    np.testing.assert_allclose(found.fitted, np.polyval(found.theta[::-1], X), atol=1e-6)


@pytest.mark.parametrize(
    ("right", "curve"),
    [("a + b*x", lambda x, a, b: a + b * x), ("a*exp(-b*x)", lambda x, a, b: a * np.exp(-b * x))],
)
def test_weighted_estimates_and_errors_match_scipy(right, curve, simulated):
    problem, theta = simulated(right, X, {"a": 3, "b": 0.7}, noise=0.1)
    weighted = replace(problem, root_weights=1 + X)
    expected, covariance = curve_fit(curve, X, problem.response, theta, sigma=1 / (1 + X))
    for found in (fit(weighted), refit(weighted, fit(problem).theta)):
        np.testing.assert_allclose(found.theta, expected, rtol=1e-5)
        np.testing.assert_allclose(found.std_errors, np.sqrt(covariance.diagonal()), rtol=1e-4)
        np.testing.assert_allclose(found.residuals, (problem.response - found.fitted) * (1 + X), atol=1e-12)
        np.testing.assert_allclose(found.jacobian_basis.T @ found.residuals, 0, atol=1e-8)


def test_bounded_linear_fits_match_scipy(posed, rng):
    bounds = {"a": (0, np.inf), "b": (-0.1, 0.1), "c": (-np.inf, 0)}
    for y in rng.normal(size=(20, 40)):
        found = fit(posed("y ~ a + b*x + c*x^2", bounds=bounds, x=X, y=y))
        expected = lsq_linear(
            np.vander(X, 3, increasing=True), y, np.transpose(list(bounds.values())), "bvls"
        )
        np.testing.assert_allclose(found.theta, expected.x, atol=1e-9)


def test_a_model_without_parameters_leaves_the_response(posed):
    found = fit(posed("y ~ 0", y=X))
    assert found.jacobian_basis.shape == (40, 0)
    assert found.residuals.tolist() == X.tolist()


@pytest.mark.parametrize(
    ("right", "truth", "bounds"),
    [
        ("a + b*x", {"a": 1, "b": 2}, {}),
        ("a + b*x", {"a": 0, "b": 2}, {"a": (0, np.inf)}),
        ("a*x/(b + x)", {"a": 1, "b": 0.5}, {}),
        ("a*x/(b + x)", {"a": 1, "b": 0.5}, {"b": (0.5, 2)}),
        ("a*exp(b*x + c)", {"a": 1, "b": 0.5, "c": 1}, {}),
        ("a + b*(x > k)", {"a": 1, "b": 2, "k": 2}, {}),
    ],
)
def test_many_refits_equal_single_fits(right, truth, bounds, simulated, rng):
    problem, _ = simulated(right, X, truth, noise=0.2, bounds=bounds, root_weights=1 + X / 4)
    found = fit(problem)
    responses = found.fitted + (problem.response - found.fitted) * rng.choice([-1, 1], (200, 40))
    residuals, converged = refit_many(problem, responses, found.theta)
    assert converged.all()
    for response, refitted in zip(responses[:6], residuals, strict=False):
        np.testing.assert_allclose(refitted, fit(replace(problem, response=response)).residuals, atol=1e-5)


@pytest.mark.parametrize("right", ["a + b*x", "a*exp(b*x)"])
def test_a_refit_that_fails_is_marked_and_spoils_no_other(right, simulated):
    problem, _ = simulated(right, X, {"a": 1, "b": 0.5})
    found = fit(problem)
    residuals, converged = refit_many(problem, np.array([np.full(40, np.inf), problem.response]), found.theta)
    assert converged.tolist() == [False, True]
    np.testing.assert_allclose(residuals, [np.zeros(40), found.residuals], atol=1e-6)


def test_a_straight_line_needs_little_more_memory_than_its_result(posed, rng):
    x = rng.random(500_000)
    problem = posed("y ~ a + b*x", x=x, y=x + rng.normal(size=len(x)))
    tracemalloc.start()
    found = fit(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * x.nbytes  # the fitted values, the residuals and two basis vectors make four
    np.testing.assert_allclose(found.theta, np.polyfit(x, problem.response, 1)[::-1])


def test_fitting_does_not_import_scipy():
    script = """
import sys, numpy as np
from lofcli.data.table import Column, Table
from lofcli.engine.fit import Problem, fit
from lofcli.formula import bind, specify
x = np.arange(9.0)
table = Table({"x": Column("x", x), "y": Column("y", x * x + 1)}, np.arange(9))
for formula in ("y ~ x", "y ~ a*exp(b*x)"):
    fit(Problem(bind(specify(formula, ["x", "y"]), table, x * x + 1), x * x + 1))
print("scipy" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"
