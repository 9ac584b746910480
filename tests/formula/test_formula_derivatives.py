import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lofcli.formula.evaluation import Scope
from lofcli.formula.functions import FUNCTIONS
from lofcli.formula.specification import specify
from lofcli.formula.structure import linear_parameters

X = np.array([0.3, 0.8, 1.4])
FORMS = ["({} + {})", "({} - {})", "({} * {})", "({} / (2 + {}^2))", "((2 + sin({}))^cos({}))"]
CALLS = ["(-{})", "sin({})", "atan({})", "exp(cos({}))", "log(2 + {}^2)", "sqrt(1 + {}^2)"]
SMOOTH = st.recursive(
    st.sampled_from(["x", "a", "b", "c", "0.5"]),
    lambda inner: st.one_of(
        st.builds(str.format, st.sampled_from(FORMS), inner, inner),
        st.builds(str.format, st.sampled_from(CALLS), inner),
    ),
    max_leaves=8,
)
THETA = st.fixed_dictionaries(dict.fromkeys("abc", st.floats(-1.5, 1.5)))


def tree_of(text):
    return specify(f"y ~ a*b*c*x*0 + {text}", ["x", "y"], params="abc").right.args[1]


def all_slopes(model, theta):
    return model.linearize(theta, np.ones(len(model.names), dtype=bool))[1]


@given(SMOOTH, THETA)
@np.errstate(all="ignore")
def test_slopes_match_complex_steps(text, theta):
    tree = tree_of(text)
    _, slopes = Scope({"x": X}, theta, frozenset(theta)).differentiate(tree)
    for name in theta:
        stepped = Scope({"x": X}, theta | {name: theta[name] + 1e-30j}).value(tree)
        np.testing.assert_allclose(slopes.get(name, 0.0), np.imag(stepped) * 1e30, rtol=1e-8, atol=1e-10)


@given(SMOOTH, THETA, THETA)
@np.errstate(all="ignore")
def test_a_model_is_affine_in_the_parameters_found_to_be_linear(text, theta, other):
    tree = tree_of(text)
    far = theta | {name: other[name] for name in linear_parameters(tree)}
    middle = {name: (theta[name] + far[name]) / 2 for name in theta}
    start, half, end = (Scope({"x": X}, point).value(tree) for point in (theta, middle, far))
    np.testing.assert_allclose(half, (start + end) / 2, atol=1e-9)


@pytest.mark.parametrize(
    "right",
    [
        *(f"{name}(b*x{' + 1' * (name == 'acosh')})" for name in FUNCTIONS),
        "max(b*x, b^2, 0.3)",
        "min(b*x, 0.4)",
        "ifelse(x > 1, b^2, exp(b*x))",
        "log(x + 1, b)",
        "x^b + b^x",
    ],
)
def test_each_function_has_the_right_slope(right, bound):
    _, model = bound(f"y ~ {right}", {"x": X, "y": X})
    theta, step = np.array([0.6]), 1e-6
    expected = (model.values(theta + step) - model.values(theta - step)) / (2 * step)
    np.testing.assert_allclose(all_slopes(model, theta)[0], expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("right", "linear"),
    [
        ("a + b*exp(-k*x)", "ab"),
        ("lo + (hi - lo)/(1 + (x/m)^s)", ["lo", "hi"]),
        ("(a + b*x)/(1 + c*x)", "ab"),
        ("a*tanh(b*x/a)", ""),
        ("a*(b + c*x)", "bc"),
        ("ifelse(x < k, a, b*x)", "ab"),
    ],
)
def test_linear_parameters_are_found(right, linear):
    assert linear_parameters(specify(f"y ~ {right}", ["x", "y"]).right) == set(linear)


@pytest.mark.parametrize("right", ["1/(1 + (x/m)^s)", "1/(1 + exp(s*(log(x) - log(m))))"])
def test_a_zero_under_a_fitted_exponent_has_zero_slopes(right, bound):
    _, model = bound(f"y ~ {right}", {"x": [0, 1, 2], "y": [1, 2, 3]})
    theta = np.array([0.5, 0.5])
    assert model.values(theta)[0] == 1
    assert all_slopes(model, theta)[:, 0].tolist() == [0, 0]


@pytest.mark.parametrize("formula", ["y ~ a*exp(b*(x - mean(x)))", "y ~ scale(x)"])
def test_batches_subsets_and_copies_give_the_same_values(formula, bound, survey):
    _, model = bound(formula, survey)
    thetas, rows = np.array([[1.0, 2.0], [-3.0, 0.5]]), np.array([7, 0, 3])
    subset = pickle.loads(pickle.dumps(model.take(rows)))
    np.testing.assert_allclose(subset.values(thetas), [model.values(theta)[rows] for theta in thetas])
    np.testing.assert_allclose(all_slopes(subset, thetas), [all_slopes(model, t)[:, rows] for t in thetas])
