import pytest

from lofcli.errors import LofError
from lofcli.formula import specify


@pytest.mark.parametrize(
    ("right", "option"),
    [
        ("x + Error(g)", "--cluster"),
        ("dplyr::lag(x)", "--time"),
        ("logit(x)", "--family binomial"),
    ],
)
def test_what_an_option_does_is_refused_with_that_option(right, option, survey):
    with pytest.raises(LofError, match=option):
        specify(f"y ~ {right}", list(survey))


@pytest.mark.parametrize(
    ("right", "instead"),
    [
        ("cut(x, 3)", "(x > 2) + (x > 5)"),
        ("cut(x, breaks=c(0, 10))", "C(floor(x/10))"),
        ("s(x)", "ns(x, 4)"),
        ("te(x, z)", "ns(x, 3)*ns(z, 3)"),
        ("ns(x, knots=quantile(x, 0.5))", "ns(x, df=4)"),
        ("C(g, Treatment(reference='mid'))", "C(g)"),
        ("factor(g, levels=c('mid', 'low'))", "C(g)"),
        ("I(x < 0 | x > 1)", "max(x<0, x>1)"),
        ("LL.4()", "c + (d - c)/(1 + (x/e)^b)"),
        ("drc::W2.4(names=c('b'))", "c + (d - c)*(1 - exp(-(x/e)^b))"),
        ("G.4()", "c + (d - c)*exp(-exp(b*(x - e)))"),
    ],
)
def test_the_hint_is_a_formula_that_works(right, instead, bound, survey):
    with pytest.raises(LofError) as refusal:
        bound(f"y ~ {right}", survey)
    assert instead in str(refusal.value)
    assert bound(f"y ~ {instead}", survey)[1].names


def test_a_long_name_is_not_taken_for_a_product(survey):
    with pytest.raises(LofError, match="add it to the file as a column") as refusal:
        specify("y ~ winsorize(x)", list(survey))
    assert "*(...)" not in str(refusal.value)
