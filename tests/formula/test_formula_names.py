import re

import pytest

from lofcli.errors import LofError
from lofcli.formula import specify


@pytest.mark.parametrize(
    ("formula", "columns", "parameters"),
    [
        ("y ~ a + b*x", "x y", "a b"),
        ("y ~ a", "x y", "a"),
        ("y ~ 0", "x y", ""),
        ("y ~ a + b + x", "a b x y", ""),
        ("y ~ a*b", "a b y", ""),
        ("class ~ None + def*exp(-gamma*in)", "class in", "None def gamma"),
        ("y ~ log*log(x) + I*E", "x y E", "log I"),
        ("stem.length ~ α + β*größe", "stem.length größe", "α β"),
        ("y ~ a*gro\u0308ße + b*\u00b5", "y größe \u03bc", "a b"),
        ("y ~ a*x² + b*m²", "y x m²", "a b"),
        ("y ~ A*sin(2*pi*t/T)", "t y", "A T"),
        ("N ~ N0*exp(-t/tau)", "N t", "N0 tau"),
        ("y ~ top/(1 + (dose/dose50)^h)", "y dose", "top dose50 h"),
        ("y ~ d/(1 + (x/e)^b)", "x y", "d e b"),
        ("y ~ b0 + b1*x1 + b2*x2", "y x1 x2 x3", "b0 b1 b2"),
        ("y ~ Pi*exp(-k*t)", "y t", "Pi k"),
        ("y ~ a*sin(M_PI*t) + b*math.e^t", "y t", "a b"),
        ("y ~ m*x^h/(E^h + x^h)", "y x", "m h E"),
        ("y ~ a + bx*x + cx*x^2", "y x", "a bx cx"),
        ("y ~ a/sx*exp(-((x - mx)/sx)^2)", "y x", "a sx mx"),
        ("y ~ V*s/(Ks + s)", "y s", "V Ks"),
        ("y ~ Ct + a*exp(-k*t)", "y t", "Ct a k"),
    ],
)
def test_names_that_are_not_columns_are_parameters(formula, columns, parameters):
    spec = specify(formula, columns.split())
    assert spec.parameters == tuple(parameters.split())
    assert (spec.terms is None) == bool(parameters)


@pytest.mark.parametrize(
    ("formula", "columns", "meant"),
    [
        ("Y ~ x", "y x", "y ~ x"),
        ("y ~ a + b*Dose", "y dose", "y ~ a + b*dose"),
        ("y ~ b*x + c*Dose", "y x dose", "y ~ b*x + c*dose"),
        ("y ~ a + b*x + c*log(z)", "y X Z", "y ~ a + b*X + c*log(Z)"),
        ("y ~ v*s/(k + s)", "y S", "y ~ v*S/(k + S)"),
        ("y ~ a + b*x", "Y X A B", "Y ~ a + b*X"),
        ("Y ~ V*sin(t/T)", "y t v", "y ~ V*sin(t/T)"),
        ("y ~ a[Batch]*`X`", "y x batch", "y ~ a[batch]*x"),
        ("y ~ np.log(AGE) + i(Sex, i.Arm)", "y age sex arm", "y ~ np.log(age) + i(sex, i.arm)"),
        ("y ~ x | Firm[Year] + Year", "y x firm year", "y ~ x | firm[year] + year"),
    ],
)
def test_a_name_in_another_case_is_the_column_where_it_can_be_nothing_else(formula, columns, meant):
    found, expected = specify(formula, columns.split()), specify(meant, columns.split())
    assert (found.left, str(found.right), found.columns) == (
        expected.left,
        str(expected.right),
        expected.columns,
    )
    assert found.respelled
    assert not expected.respelled


@pytest.mark.parametrize(
    ("formula", "columns", "params"),
    [
        ("y ~ a + b*x", "y x A B", ""),
        ("y ~ m*x + q", "y x M Q", ""),
        ("y ~ a + b*x*Dose", "y x dose", "Dose"),
    ],
)
def test_parameters_are_not_taken_for_columns_in_another_case(formula, columns, params):
    assert specify(formula, columns.split(), params.split()).covariates == ("x",)


def test_a_column_outranks_a_constant():
    assert specify("y ~ a*pi", ["y", "pi"]).covariates == ("pi",)


def test_a_superscript_is_not_a_digit():
    assert specify("y ~ x + x²", ["y", "x", "x2"]).covariates == ("x",)


@pytest.mark.parametrize(
    ("formula", "columns", "typo", "meant"),
    [
        ("y ~ x1 + x22", ["x1", "x2"], "x22", "x2"),
        ("y ~ a*exp(-rate*x)", ["x", "Rate"], "rate", "Rate"),
        ("y ~ a + b*Dose", ["dose", "DOSE"], "Dose", "dose"),
        ("y ~ X + t + T", ["x", "t"], "T", "t"),
        ("y ~ a*exp(-k*tiem)", ["time"], "tiem", "time"),
        ("y ~ a + b*x + c*drymass", ["x", "dry mass"], "drymass", "`dry mass`"),
        ("y ~ a + b*x + c*log(hieght)", ["x", "height"], "hieght", "height"),
        ("y ~ a + b*x*km/h", ["x", "km/h"], "km", "`km/h`"),
        ("y ~ bottom + (top - bottom)*x/(k + x)", ["x", "Top"], "top", "Top"),
    ],
)
def test_a_likely_typo_is_refused_with_a_suggestion(formula, columns, typo, meant):
    with pytest.raises(LofError, match=re.escape(f"no column '{typo}'. Did you mean '{meant}'?")) as refusal:
        specify(formula, ["y", *columns])
    assert f"--params {typo}" in str(refusal.value)


@pytest.mark.parametrize(
    ("formula", "columns", "words", "params"),
    [
        ("y ~ a + b*x", "y x a b", "two ways", "a b"),
        ("y ~ a*exp(b*x)", "y x a", "two ways", "a b"),
        ("y ~ a*exp(-rate*x)", "y x rates", "Did you mean 'rates'", "a rate"),
        ("y ~ a + b*x + c*z", "y x", "no column 'z'", "a b c z"),
        ("y ~ a*t^b", "y dose", "uses no column", "a t b"),
        ("y ~ a/(1 + e^(-x))", "y x", "write exp", "a e"),
        ("y ~ a*E^(b*x)", "y x", "write exp", "a E b"),
        ("y ~ a*exp^(b*x)", "y x", "write exp", "a exp b"),
        ("y ~ a*sin(2*PI*x/5)", "y x", "write pi, not PI", "a PI"),
        ("y ~ a + 2*Pi*x", "y x", "write pi, not Pi", "a Pi"),
        ("y ~ a + M_SQRT2*x", "y x", "no constant", "a M_SQRT2"),
        ("y ~ a*sin(math.tau*x)", "y x", "no constant", "a math.tau"),
        ("y ~ a + b*x + cx^2", "y x", r"write c\*x", "a b cx"),
        ("y ~ b*x + cx²", "y x", r"write c\*x", "b cx"),
        ("y ~ a*x^2 + bx", "y x", r"write b\*x", "a bx"),
        ("y ~ a*exp(-kt)", "y t", r"write k\*t", "a kt"),
        ("y ~ a*x/(1 + b1x)", "y x", r"write b1\*x", "a b1x"),
        ("y ~ z[g]*x", "y x z g", "has data called 'z'", "z"),
    ],
)
def test_params_settles_a_doubt(formula, columns, words, params):
    with pytest.raises(LofError, match=f"{words}.*--params"):
        specify(formula, columns.split())
    assert specify(formula, columns.split(), params.split()).parameters == tuple(params.split())


@pytest.mark.parametrize("column", ["dry-mass", "mass[kg]"])
def test_a_name_that_reads_as_an_operation_is_shown_in_backticks(column):
    with pytest.raises(LofError, match=re.escape(f"`{column}`")):
        specify(f"y ~ {column}", ["y", column])


def test_backticks_settle_a_doubt_in_favour_of_the_data():
    assert specify("y ~ `a` + `b`*x", ["y", "x", "a", "b"]).covariates == ("a", "b", "x")


def test_a_start_marks_a_parameter():
    assert specify("y ~ a*exp(b*x)", ["y", "x", "a"], named=["a"]).parameters == ("a", "b")


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ a + slope*x", {"params": ["slop"]}, "Did you mean 'slope'"),
        ("y ~ x", {"named": ["x"]}, "which the file has as data"),
        ("y ~ x + y", {}, "also appears on the right"),
        ("yy ~ x", {}, "Did you mean 'y'"),
        ("2 ~ x", {}, "must use a column"),
        ("y ~ a + b*`w`", {}, "no column 'w'"),
        ("y ~ x + z + age", {}, "no column 'age'"),
        ("y ~ a*x + b*x:z", {}, "columns only"),
        ("y ~ a + b*x*(z == T)", {}, "TRUE or FALSE in full"),
        ("y ~ a[g]*x", {}, "no column 'g'"),
        ("y ~ b[1] + b[2]*x", {}, "b1 and b2"),
        ("y ~ a[z]*x + a", {}, "everywhere"),
        ("y ~ a[y]*x", {}, "also appears on the right"),
    ],
)
def test_misplaced_names_are_refused(formula, options, words):
    with pytest.raises(LofError, match=words):
        specify(formula, ["y", "x", "z"], **options)
