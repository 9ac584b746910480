"""A fit of statsmodels gives the statistic of the equivalent formula, or is refused by name."""

from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from lofcli import LofError, lack_of_fit

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
F, LINKS = sm.families, sm.families.links
QUIET = {"disp": 0}


def table(rows=150):
    rng = np.random.default_rng(3)
    x, hours, firm = rng.uniform(0.2, 2, rows), rng.uniform(1, 3, rows), rng.integers(0, 30, rows)
    trials = rng.integers(3, 9, rows)
    wins = rng.binomial(trials, x / 2.5)
    columns = {
        "x": x,
        "z": rng.normal(size=rows),
        "site": rng.choice(["east", "north", "west"], rows),
        "k": rng.integers(1, 5, rows),
        "firm": firm,
        "hours": hours,
        "y": 3 + x**2 + rng.normal(0, 0.2, 30)[firm] + rng.normal(0, 0.3, rows),
        "count": rng.poisson(hours * np.exp(x) * rng.gamma(3, 1 / 3, rows)),
        "hit": rng.binomial(1, x / 2.5),
        "wins": wins,
        "losses": trials - wins,
    }
    return pd.DataFrame(columns, index=rng.permutation(rows) + 1000)


D = table()
GAPS = D.assign(x=D.x.mask(np.arange(150) % 20 == 3), y=D.y.mask(np.arange(150) == 8))
POWER = 2


def agree(fit, null, frame=D, given=None, **options):
    found = lack_of_fit(fit, boot=39, **(given or {}))
    expected = lack_of_fit(frame, null, boot=39, **options)
    assert found.statistic == pytest.approx(expected.statistic, rel=1e-6)
    assert (found.p_value, found.n) == (expected.p_value, expected.n)
    # Clusters that come as values may have another name.
    assert replace(found.errors, ways=()) == replace(expected.errors, ways=())
    return found, expected


def glm(formula, family, **arguments):
    return smf.glm(formula, D, family=family, **arguments).fit()


COUNTS = "count ~ x + offset(log(hours))"
CASES = {
    "ols": (lambda: smf.ols("np.log(y) ~ x*site + C(k)", D).fit(), "log(y) ~ x*site + C(k)", {}),
    "wls": (lambda: smf.wls("y ~ x", D, weights=1 / D.x).fit(), "y ~ x", {"weights": "1/x"}),
    "patsy's square": (lambda: smf.ols("y ~ x**2", D).fit(), "y ~ x", {}),
    "nesting in a number": (lambda: smf.ols("y ~ x/z", D).fit(), "y ~ x + x:z", {}),
    "contrast": (lambda: smf.ols("y ~ x + C(k, Treatment(2))", D).fit(), "y ~ x + C(k)", {}),
    "variable": (lambda: smf.ols("y ~ z + I(x**POWER)", D).fit(), "y ~ z + x^2", {}),
    "response": (lambda: smf.ols("np.cbrt(y) ~ x", D).fit(), "y^(1/3) ~ x", {}),
    "clusters": (
        lambda: smf.ols("y ~ x", D).fit(cov_type="cluster", cov_kwds={"groups": D.firm}),
        "y ~ x",
        {"cluster": "firm"},
    ),
    "two-way": (
        lambda: smf.ols("y ~ x", D).fit(cov_type="cluster", cov_kwds={"groups": D[["firm", "k"]]}),
        "y ~ x",
        {"cluster": "firm+k"},
    ),
    "mixed": (lambda: smf.mixedlm("y ~ x", D, groups="firm").fit(), "y ~ x", {"cluster": "firm"}),
    "logit": (lambda: smf.logit("hit ~ x", D).fit(**QUIET), "hit ~ x", {"family": "binomial"}),
    "probit": (
        lambda: smf.probit("hit ~ x", D).fit(**QUIET),
        "hit ~ x",
        {"family": "binomial", "link": "probit"},
    ),
    "trials": (
        lambda: glm("wins + losses ~ x", F.Binomial()),
        "cbind(wins, losses) ~ x",
        {"family": "binomial"},
    ),
    "exposure": (
        lambda: smf.poisson("count ~ x", D, exposure=D.hours).fit(**QUIET),
        COUNTS,
        {"family": "poisson"},
    ),
    "offset": (lambda: glm("count ~ x", F.Poisson(), offset=np.log(D.hours)), COUNTS, {"family": "poisson"}),
    "offset, design": (
        lambda: glm("count ~ standardize(x)", F.Poisson(), exposure=D.hours),
        COUNTS,
        {"family": "poisson"},
    ),
    "negbin": (lambda: smf.negativebinomial("count ~ x", D).fit(**QUIET), "count ~ x", {"family": "negbin"}),
    "gamma": (lambda: glm("y ~ x", F.Gamma()), "y ~ x", {"family": "Gamma"}),
    "var_weights": (
        lambda: glm("y ~ x", F.Gaussian(LINKS.Log()), var_weights=D.hours),
        "y ~ x",
        {"link": "log", "weights": "hours"},
    ),
    "arrays": (lambda: sm.OLS(D.y.values, sm.add_constant(D[["x", "z"]].values)).fit(), "y ~ x + z", {}),
    "powers": (lambda: sm.OLS(D.y, np.vander(D.z, 5)).fit(), "y ~ poly(z, 4)", {}),
    "no intercept": (lambda: sm.OLS(D.y, D[["x", "z"]]).fit(), "y ~ 0 + x + z", {}),
    "polars": (lambda: smf.ols("y ~ x", pl.from_pandas(D)).fit(), "y ~ x", {}),
}


@pytest.mark.parametrize("case", CASES)
def test_the_statistic_is_that_of_the_formula(case):
    if case == "polars" and sm.__version__ < "0.15":
        pytest.skip("statsmodels takes no Polars frame")
    fit, null, options = CASES[case]
    found, expected = agree(fit(), null, **options)
    assert len(found.settings["on"]) == len(expected.settings["on"])


def test_dummies_powers_and_products_in_arrays_are_traced_to_their_columns():
    design = pd.get_dummies(D[["x", "site"]], drop_first=True, dtype=float)
    design = design.assign(square=D.x**2, log=np.log(D.x), slope=D.x * design.site_west, const=1.0)
    found, _ = agree(sm.OLS(D.y, design).fit(), 'y ~ x + site + x^2 + log(x) + I(x*(site == "west"))')
    assert found.settings["on"] == ["x", "site"]
    assert list(found.fit.parameters) == list(design)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: smf.ols("y ~ x", GAPS).fit(),
        lambda: smf.ols("y ~ I(x*POWER)", GAPS).fit(),
        lambda: sm.OLS(GAPS.y, GAPS[["x"]].assign(const=1.0), missing="drop").fit(),
    ],
)
def test_dropped_rows_keep_their_numbers(fit):
    found, expected = agree(fit(), "y ~ x", GAPS)
    assert found.rows_dropped == expected.rows_dropped == 9
    assert found.details.rows.tolist() == expected.details.rows.tolist()


def test_clusters_of_the_kept_rows_and_clusters_given_as_values():
    fit = smf.ols("y ~ x", GAPS).fit(cov_type="cluster", cov_kwds={"groups": GAPS.dropna().firm * 2})
    agree(fit, "y ~ x", GAPS, cluster="firm")
    agree(smf.ols("y ~ x", GAPS).fit(), "y ~ x", GAPS, {"cluster": GAPS.firm + 0.5}, cluster="firm")


def test_hac_errors_are_serial_in_the_order_of_the_rows():
    fit = smf.ols("y ~ x", D).fit(cov_type="HAC", cov_kwds={"maxlags": 2})
    agree(fit, "y ~ x", D.assign(t=range(150)), time="t")


def test_frequency_weights_are_rows():
    counted = D.groupby(["k", "hit"]).size().reset_index(name="cases")
    fit = smf.glm("hit ~ k", counted, family=F.Binomial(), freq_weights=counted.cases).fit()
    agree(fit, "hit ~ k", family="binomial")


def test_a_fixed_alpha_and_the_first_label_as_success_are_kept():
    frame = D.assign(answer=np.where(D.hit, "yes", "no"))
    for formula, family in [("count ~ x", F.NegativeBinomial(alpha=2.0)), ("answer ~ x", F.Binomial())]:
        fit = smf.glm(formula, frame, family=family).fit()
        found = lack_of_fit(fit, boot=39)
        assert found.details.fitted == pytest.approx(fit.predict()[found.details.rows - 1], rel=1e-5)
        assert found.fit.deviance == pytest.approx(fit.deviance)


@pytest.mark.parametrize(
    "change",
    [lambda f: setattr(f, "index", f.index[::-1]), lambda f: f.__setitem__("x", f.x.to_numpy()[::-1])],
)
def test_a_frame_that_changed_after_the_fit_is_not_used(change):
    fit = smf.ols("y ~ x + I(x**3)", frame := D.copy()).fit()
    change(frame)
    agree(fit, "y ~ x + x^3")


def test_a_lag_is_looked_along_and_not_its_column():
    agree(smf.ols("y ~ y.shift(1)", D).fit(), "y ~ lag", D.assign(lag=D.y.shift(1)))


def test_only_a_formula_gets_advice():
    assert lack_of_fit(smf.ols("y ~ x", D).fit(), boot=39).advice
    found = lack_of_fit(smf.ols("y ~ standardize(x)", D).fit(), boot=39)
    assert found.reject
    assert "No changes were tried" in str(found)
    assert "--suggest" not in str(found)


def without_data(fit):
    fit.remove_data()
    return fit


@pytest.mark.parametrize(
    ("fit", "options", "message"),
    [
        (lambda: smf.ols("y ~ x", D).fit_regularized(alpha=0.1), {}, "penalized"),
        (lambda: smf.logit("hit ~ x", D).fit_regularized(alpha=1, disp=0), {}, "penalized"),
        (lambda: smf.ols("y ~ x + z + hours", D).fit_regularized(alpha=0.2, refit=True), {}, "reproduced"),
        (lambda: smf.poisson("count ~ x", D).fit(method="nm", maxiter=3, disp=0), {}, "unconverged"),
        (lambda: smf.glm("y ~ x + z", D).fit_constrained("z = 1"), {}, "constrained"),
        (lambda: smf.rlm("y ~ x", D).fit(), {}, "RLM"),
        (lambda: smf.gee("y ~ x", "firm", D).fit(), {}, "GEE"),
        (lambda: glm("y ~ x", F.InverseGaussian()), {}, "InverseGaussian"),
        (lambda: glm("hit ~ x", F.Binomial(LINKS.Cauchy())), {}, "Cauchy"),
        (lambda: smf.negativebinomial("count ~ x", D, loglike_method="nb1").fit(**QUIET), {}, "NB2"),
        (lambda: smf.ols("y ~ x", D), {}, r"fit\(\)"),
        (lambda: without_data(smf.ols("y ~ x", D).fit()), {}, "remove_data"),
        (lambda: smf.ols("y ~ z", GAPS).fit(), {"on": "x"}, "x has no value"),
        (lambda: smf.ols("y ~ x", D).fit(), {"by": "site"}, "by does not apply"),
        (lambda: smf.ols("y ~ x", D).fit(), {"family": "gamma"}, "family does not apply"),
        (lambda: smf.ols("y ~ x", D).fit(), {"cluster": D.firm.sort_index()}, "index of cluster"),
        (lambda: smf.ols("y ~ cr(x, df=3)", D).fit(), {"suggest": True}, "suggest"),
    ],
)
def test_refusals(fit, options, message):
    fitted = fit()
    with pytest.raises(LofError, match=message):
        lack_of_fit(fitted, boot=19, **options)
