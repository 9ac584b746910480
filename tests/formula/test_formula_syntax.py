import ast
import builtins
import contextlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lofcli.formula
from lofcli.errors import LofError
from lofcli.formula import evaluate_expression, expression_columns, specify
from lofcli.formula.evaluation import Scope
from lofcli.formula.functions import ALIASES, SIGNATURES, without_module
from lofcli.formula.parser import parse_expression
from lofcli.limits import (
    MAX_FORMULA_DEPTH,
    MAX_FORMULA_LENGTH,
    MAX_FORMULA_NODES,
    MAX_NONLINEAR_PARAMETERS,
    MAX_PARAMETERS,
)

# Text that Python reads too, with brackets only here and there so that precedence matters.
ARITHMETIC = st.recursive(
    st.sampled_from(["x", "z", "u", "v"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**", " - ", " * "]), inner).map("".join),
        st.tuples(st.sampled_from(["({})", "-{}", "sin({})", "abs({})"]), inner).map(
            lambda p: p[0].format(p[1])
        ),
    ),
    max_leaves=10,
)
VALUES = {
    name: np.array([value, 1 / value]) for name, value in {"x": 0.7, "z": 1.3, "u": 2.1, "v": 0.4}.items()
}
PIECES = [
    *"xyzab012.+-*/^:(),<=`'\" ~²",
    "log(",
    "C(",
    "I(",
    "poly(",
    "max(",
    "mean(",
    "offset(",
    "g",
    "raw=",
    *["[", "]", "|", "%%", "%in%", "c(", "Q(", "ns(", "bs(", "df=", "knots=", "SSmicmen(", "cbind("],
]


@given(ARITHMETIC)
@np.errstate(all="ignore")
def test_arithmetic_is_read_as_python_reads_it(text):
    expected = eval(text, {"sin": np.sin, "abs": np.abs}, VALUES)
    for spelling in (text, text.replace("**", "^")):
        np.testing.assert_allclose(Scope(VALUES).value(parse_expression(spelling)), expected, rtol=1e-12)


@given(ARITHMETIC)
def test_a_printed_tree_reads_back_the_same(text):
    tree = parse_expression(text)
    assert parse_expression(str(tree)) == tree


@pytest.mark.parametrize(
    "text", ["poly(x, 3, raw=T)", "bs(x, knots=1:3, degree=2)", "g %in% c(1, 2)", "a[g]*(x + 1) %% 2"]
)
def test_a_tree_reads_back_with_or_without_its_written_form(text):
    tree = parse_expression(text)
    assert parse_expression(str(tree)) == tree
    assert str(parse_expression(str(replace(tree, written="")))) == str(replace(tree, written=""))


@given(st.text(min_size=1).filter(lambda name: "`" not in name and name != "y"))
def test_backticks_quote_any_name(name):
    assert specify(f"y ~ `{name}`", ["y", name]).covariates == (name,)


@given(text=st.one_of(st.text(), st.lists(st.sampled_from(PIECES), max_size=10).map("".join)))
def test_any_text_gives_a_model_or_a_refusal(text, bound, survey):
    with contextlib.suppress(LofError):
        response, model = bound(f"y ~ {text}", survey)
        assert model.values(np.ones(len(model.names))).shape == response.shape


@pytest.mark.parametrize(
    ("marked", "words"),
    [
        ("y ~ a + b*§", "missing at the end"),
        ("y ~ a + §* x", "missing before '*'"),
        ("y ~ (a + b*x§", "')' is missing"),
        ("y ~ a + b*x§)", "out of place"),
        ("y ~ a + b §x", "operator is missing"),
        ("y ~ a + 2§x", "operator is missing"),
        ("y §= a + b*x", "Separate the sides with '~'"),
        ("a + b*x§", "needs a response"),
        ("§~ x", "needs a response"),
        ("y ~ x §~ z", "out of place"),
        ("y ~ §`dry mass", "no partner"),
        ("y ~ a*§epx(x)", "Did you mean 'exp'?"),
        ("y ~ §a(x + 1)", "a*(...)"),
        ("y ~ §sqrt(x, 2)", "takes 1 argument, not 2"),
        ("y ~ §log(x, bse=2)", "no argument 'bse'. Did you mean 'base'?"),
        ("y ~ §log(base=2)", "needs the argument 'x'"),
        ("y ~ §poly(x, degree=2, degree=3)", "'degree' twice"),
        ("y ~ §poly(x, 2, raw=1)", "TRUE or FALSE"),
        ("y ~ §ns(x, df=c(3, 4))", "one value"),
        ("y ~ §SSlogis(x, a, m)", "takes 4 arguments (input, Asym, xmid, scal), not 3"),
        ("y ~ §Q(x)", "in quotes"),
        ("y ~ I(x §% 2)", "%%"),
        ("y ~ x %in% 8:6§", "range rises"),
        ("y ~ a*(0 < x §< 1)", "cannot be chained"),
        ("y ~ x + log(1 §| g)", "random term"),
        ("y ~ §1e999*x", "too large"),
        ("y ~ " + "x + " * 40 + "§$" + " + x" * 40, "no meaning"),
    ],
)
def test_a_syntax_error_points_at_its_place(marked, words):
    before, after = marked.split("§")
    with pytest.raises(LofError) as refusal:
        specify(before + after, ["x", "y"])
    reason, excerpt, caret = str(refusal.value).split("\n")
    assert words in reason
    assert f"character {len(before) + 1}:" in reason
    assert excerpt[caret.index("^") :] == after[:35]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", [-1, -4, -36]),
        ("2^3^2 + 0*x", [512] * 3),
        ("x² − 2×x", [-1, 0, 24]),
        ("log(2^x, 2)", [1, 2, 6]),
        ("np.power(x, 2) + pow(2, x)", [3, 8, 100]),
        ("np.maximum(x, 2) + pmin(x, 3, 2*x)", [3, 4, 9]),
        ("ifelse(x >= 2, x, -1)", [-1, 2, 6]),
        ("x/max(x) - min(x)", [-5 / 6, -4 / 6, 0]),
        ("x - mean(x) + median(x)", [0, 1, 5]),
        ("scale(x)*sd(x) + center(x)", [-4, -2, 6]),
        ("mean(x)", [3, 3, 3]),
        ("cos(pi*x)", [-1, 1, 1]),
        ('x*(g != "b")', [1, 0, 6]),
        ("pmax(x) + pmin(x)", [2, 4, 12]),
        ("x - mean(x, na.rm=TRUE) + max(x, na.rm=T)", [4, 5, 9]),
        ("log(base=2, 2^x)", [1, 2, 6]),
        ("ifelse(no=0, x > 1, x)", [0, 2, 6]),
        ("round(x/7, digits=1)", [0.1, 0.3, 0.9]),
        ("pnorm(2*x, sd=x, mean=2*x) + plogis(log(x^2), scale=2)", [1, 7 / 6, 19 / 14]),
        ("scale(x, scale=FALSE)", [-2, -1, 3]),
        ("log(np.e^x) + cos(M_PI)", [0, 1, 5]),
        ('Q("x")', [1, 2, 6]),
        ("-x %% 4", [3, 2, 2]),
        ("2*x %% 4 + x %/% 4", [2, 4, 5]),
        ("x %% -1.5", [-0.5, -1, 0]),
        ("3*g %in% c('a', 'c')", [3, 0, 3]),
        ("(x %in% 2:5) + (x %in% c(-1, 5:7, 6)) + (x %in% [1])", [1, 1, 1]),
    ],
)
def test_values_of_expressions(text, expected, table_of):
    table = table_of({"x": [1, 2, 6], "g": ["a", "b", "c"]})
    np.testing.assert_allclose(evaluate_expression(text, table), expected, atol=1e-12)


def test_digits_are_rounded_as_the_formula_s_own_language_does(table_of):
    x, in_r = np.array([0.15, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75]), [0.1, 0.2, 0.3, 0.4, 0.6, 0.7, 0.8]
    table = table_of({"x": x})
    assert evaluate_expression("round(x, 1)", table).tolist() == in_r
    assert evaluate_expression("-round(-x, 1)", table).tolist() == in_r
    assert evaluate_expression("np.round(x, 1)", table).tolist() == np.round(x, 1).tolist() != in_r
    assert evaluate_expression("round(x, -1)", table_of({"x": [15, 25, 26]})).tolist() == [20, 20, 30]


def test_whole_numbers_do_not_wrap_round(table_of):
    table = table_of({"x": np.array([100_000, 2], dtype=np.int32)})
    np.testing.assert_allclose(evaluate_expression("x^5 + x^-1", table), [1e25, 32.5])


def test_an_expression_has_columns_only():
    assert expression_columns("z*sin(pi*x) + z", ["x", "z"]) == ("z", "x")
    with pytest.raises(LofError, match="no column 'b'"):
        expression_columns("b*x", ["x"])


def test_every_function_is_documented():
    manual = (Path(__file__).parents[2] / "docs" / "formulas.md").read_text(encoding="utf-8")
    assert [name for name in map(without_module, [*SIGNATURES, *ALIASES]) if f"`{name}" not in manual] == []


@pytest.mark.parametrize(
    "right",
    ["open('{}', 'w')", "I(__import__('pathlib').Path('{}').touch())", "x.tofile('{}')", "[x for x in z]"],
)
def test_python_in_a_formula_is_refused(right, tmp_path, bound, survey):
    with pytest.raises(LofError, match="Cannot read the formula"):
        bound("y ~ " + right.format(tmp_path / "made"), survey)
    assert not list(tmp_path.iterdir())


def test_the_package_has_no_way_to_run_text():
    used = {
        node.id
        for path in Path(lofcli.formula.__file__).parent.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Name) and hasattr(builtins, node.id)
    }
    assert "len" in used
    assert not used & {"eval", "exec", "compile", "__import__"}


@pytest.mark.parametrize(
    ("right", "limit"),
    [
        ("x" + " + x" * MAX_FORMULA_LENGTH, MAX_FORMULA_LENGTH),
        ("(" * 5000 + "x" + ")" * 5000, MAX_FORMULA_DEPTH),
        ("-" * 5000 + "x", MAX_FORMULA_DEPTH),
        ("x" + "^x" * 5000, MAX_FORMULA_DEPTH),
        ("+".join(f"q{i}*x" for i in range(MAX_PARAMETERS + 1)), MAX_PARAMETERS),
        ("+".join(f"x^q{i}" for i in range(MAX_NONLINEAR_PARAMETERS + 1)), MAX_NONLINEAR_PARAMETERS),
        ("*".join(f"x^{i}" for i in range(1, 40)), MAX_PARAMETERS),
        ("SSfol(x, " * 10 + "x" + ", a, b, c) %in% 1:9" * 10, MAX_FORMULA_NODES),
    ],
    ids=["length", "brackets", "signs", "powers", "parameters", "nonlinear", "interactions", "curves"],
)
def test_a_formula_past_a_limit_is_refused_with_that_limit(right, limit):
    with pytest.raises(LofError, match="limit") as refusal:
        specify(f"y ~ {right}", ["x", "y"])
    assert f"{limit:,}" in str(refusal.value)


def test_the_deepest_formula_allowed_can_be_used(bound, survey):
    depth = MAX_FORMULA_DEPTH - 3
    _, model = bound("y ~ " + "sin(" * depth + "b*x" + ")" * depth, survey)
    expected = survey["x"]
    for _ in range(depth):
        expected = np.sin(expected)
    np.testing.assert_allclose(model.values(np.ones(1)), expected)
    assert np.isfinite(
        model.propose(np.full((4, 1), np.nan), expected, expected, np.random.default_rng(0))
    ).all()


def test_too_large_a_design_is_refused_before_it_is_built(bound):
    rows = np.arange(300_000)
    with pytest.raises(LofError, match="300,000 levels"):
        bound("y ~ C(x)", {"y": rows, "x": rows})
    with pytest.raises(LofError, match="500,000,000 entries"):
        bound("y ~ C(x)", {"y": rows, "x": rows % 1900})


@pytest.mark.parametrize(
    ("spaced", "compact"),
    [
        ("a + b * x ^ 2 / (c - x)", "a + b*x^2/(c - x)"),
        ("np.log(x * 2, base=4 / 2) ** 2", "np.log(x*2, base=4/2)**2"),
        ('`a * b` * (g == "c / d")', '`a * b`*(g == "c / d")'),
        ("x - -3", "x + 3"),
        ("x - -3 %% z", "x - -3 %% z"),
        ("x:(z %in% 1:3)", "x:(z %in% 1:3)"),
    ],
)
def test_a_tree_prints_spaced_or_compact(spaced, compact):
    tree = parse_expression(spaced)
    assert (str(tree), tree.text(compact=True)) == (spaced, compact)
