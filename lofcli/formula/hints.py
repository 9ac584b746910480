"""Advice for error messages, on what to write in place of R or patsy syntax that is not supported."""

import re

from lofcli.errors import did_you_mean
from lofcli.formula.functions import ALIASES, SIGNATURES

# The dose-response curves of R's drc package.
_CURVES = {
    "LL.2": "1/(1 + (x/e)^b)",
    "LL.3": "d/(1 + (x/e)^b)",
    "LL.4": "c + (d - c)/(1 + (x/e)^b)",
    "LL.5": "c + (d - c)/(1 + (x/e)^b)^f",
    "L.3": "d/(1 + exp(b*(x - e)))",
    "L.4": "c + (d - c)/(1 + exp(b*(x - e)))",
    "G.4": "c + (d - c)*exp(-exp(b*(x - e)))",
    "W1.3": "d*exp(-(x/e)^b)",
    "W1.4": "c + (d - c)*exp(-(x/e)^b)",
    "W2.3": "d*(1 - exp(-(x/e)^b))",
    "W2.4": "c + (d - c)*(1 - exp(-(x/e)^b))",
    "MM.2": "d*x/(e + x)",
    "MM.3": "c + (d - c)*x/(e + x)",
    "EXD.2": "d*exp(-x/e)",
    "EXD.3": "c + (d - c)*exp(-x/e)",
    "AR.2": "d*(1 - exp(-x/e))",
    "AR.3": "c + (d - c)*(1 - exp(-x/e))",
}
CODING = "Write C(g) alone: the order and coding of a factor's levels do not affect the test"
NO_INSTRUMENTS = "A fit with instruments cannot be tested"
STRAY_BAR = (
    "'|' can stand before effects to absorb, as in y ~ x | firm + year, or in a random term such as (1 | g). "
    "For 'or', write max(x<0, x>1)"
)
_ADVICE = {
    "Treatment Sum Helmert Diff Poly relevel reorder ordered as.ordered": CODING,
    "lag lead diff shift L d Lag ar arima corAR1": (
        "Rows have no order here, so add the shifted values to the file as a column. "
        "For errors that are correlated in time, use --time COL"
    ),
    "cut cut2 qcut findInterval digitize": (
        "For bands of equal width write C(floor(x/10)); for chosen breaks, (x > 2) + (x > 5)"
    ),
    "s lo te ti cr cc rcs pspline nsk": "For a smooth term write ns(x, 4); for a surface, ns(x, 3)*ns(z, 3)",
    "quantile percentile": "Write the numbers. For knots at quantiles give df, as in ns(x, df=4)",
    "interaction": "Write g:h",
    "Error cluster": "For errors that are correlated within groups, use --cluster COL",
    "strata fe": "For a constant in each group write y ~ x | g; for one test per group, use --by g",
    "weights": "Give weights with --weights",
    "Surv": "Censored times cannot be tested. If none is censored, write log(time) ~ x",
    "as.numeric as.double as.integer float": "Leave it out: a column of numbers is read as numbers",
    "standardize zscore": "Write scale(x)",
    "logit qlogis": "Write log(p/(1 - p)); for counts or yes-or-no data, use --family binomial",
    "sigmoid logistic inv.logit invlogit": "Write plogis(x)",
    "c": "A list can only follow %in% or knots=",
    "mod fmod": "Write x %% 24",
}
_INSTEAD = {name: advice for names, advice in _ADVICE.items() for name in names.split()} | {
    name: f"Write the curve out, with your column for x: y ~ {curve}" for name, curve in _CURVES.items()
}

# Advice by the character at which the scanner stopped.
STRAY = {
    "`": "this backtick has no partner, or quotes nothing",
    "&": "'&' is not an operator. Multiply conditions instead: (x > 0)*(x < 1)",
    "!": "'!' is not an operator. Write the opposite comparison, or (flag == 0)",
    "$": "'$' has no meaning here. Write the column's name alone, in backticks if '$' is part of it",
    "%": "the operators with '%' are %%, %/% and %in%. If it is part of a name, put the name in backticks",
    **dict.fromkeys("\"'", "this quotation mark has no partner"),
}


def for_function(name: str) -> str:
    """The advice that follows 'there is no function'."""
    # A name as short as a coefficient's may have lost its '*'.
    is_symbol = re.fullmatch(r"\w\w?_?\d*", name)
    product = f"For a product write {name}*(...)"
    if name in _INSTEAD:
        return f" {product}. {_INSTEAD[name]}" if len(name) == 1 else f" {_INSTEAD[name]}"
    close = did_you_mean(name, [*SIGNATURES, *ALIASES]) if len(name) > 1 else ""
    if is_symbol:
        return f" {product}.{close}" if close else f" {product}"
    return close or " Write it out, or add it to the file as a column. After a parameter, '*' is needed"


def for_further_part(rest: str) -> str:
    """The advice for a '|' or '~' after the absorbed effects, given the text from there on."""
    if "~" in rest:
        return (
            f"'x ~ z' after '|' is how fixest names instruments. {NO_INSTRUMENTS}. To test the first stage "
            "or the reduced form, write it as an ordinary formula, such as x ~ z + w | firm"
        )
    return (
        "'|' can only stand once, before effects to absorb: y ~ x | firm + year. "
        f"{NO_INSTRUMENTS}, and clusters are given with --cluster"
    )
