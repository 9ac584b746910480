"""--family and --link, against statsmodels."""

import numpy as np
import outcomes
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from samples import codes
from scipy.special import expit
from scipy.stats import chi2, norm

from lofcli import LofError, lack_of_fit

F, L = sm.families, sm.families.links
pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 300
    x, g, hours = rng.uniform(0, 2, n), rng.choice(list("abc"), n), rng.uniform(1, 3, n)
    mean, trials = hours * np.exp(0.5 + 0.6 * x), rng.integers(1, 12, n)
    wins = rng.binomial(trials, expit(x - 1))
    return pd.DataFrame(
        {"x": x, "g": g, "hours": hours, "w": rng.uniform(0.5, 2, n), "wins": wins, "losses": trials - wins}
        | {"yes": rng.binomial(1, expit(x - 1)), "count": rng.poisson(mean), "amount": rng.gamma(4, mean / 4)}
        | {"spread": rng.poisson(rng.gamma(2, mean / 2))}
    )


def fitted(data, formula, **options):
    return lack_of_fit(data, formula, boot=39, **options)


def assert_same(found, expected):
    parameters = found.fit.parameters.values()
    assert [p.estimate for p in parameters] == pytest.approx(list(expected.params), rel=1e-6, abs=1e-9)
    assert [p.std_error for p in parameters] == pytest.approx(list(expected.bse), rel=1e-6)
    assert found.fit.deviance == pytest.approx(expected.deviance, rel=1e-8)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("response", "family", "link", "theirs"),
    [
        ("yes", "binomial", None, F.Binomial()),
        ("yes", "binomial", "probit", F.Binomial(L.Probit())),
        ("yes", "binomial", "cloglog", F.Binomial(L.CLogLog())),
        ("yes", "binomial", "log", F.Binomial(L.Log())),
        ("count", "poisson", None, F.Poisson()),
        ("count", "poisson", "sqrt", F.Poisson(L.Sqrt())),
        ("count", "poisson", "identity", F.Poisson(L.Identity())),
        ("amount", "gamma", None, F.Gamma(L.Log())),
        ("amount", "gamma", "inverse", F.Gamma()),
        ("amount", "gaussian", "log", F.Gaussian(L.Log())),
    ],
)
def test_fits_agree_with_statsmodels(data, response, family, link, theirs, weights):
    formula = f"{response} ~ g + x"
    found = fitted(data, formula, family=family, link=link, weights=weights)
    start = [p.estimate * 0.99 for p in found.fit.parameters.values()]
    model = smf.glm(formula, data, family=theirs, var_weights=weights and data.w)
    assert_same(found, model.fit(start, tol=1e-13, tol_criterion="params", maxiter=300))


def test_grouped_outcomes_and_offsets(data):
    expected = smf.glm("wins + losses ~ x", data, family=F.Binomial()).fit(tol=1e-13)
    assert_same(fitted(data, "cbind(wins, losses) ~ x", family="binomial"), expected)
    expected = smf.glm("count ~ x", data, family=F.Poisson(), exposure=data.hours).fit(tol=1e-13)
    assert_same(fitted(data, "count ~ x + offset(log(hours))", family="poisson"), expected)
    assert_same(fitted(data, "count ~ a + b*x + log(hours)", family="poisson"), expected)


def test_the_negative_binomial_is_the_likeliest(data):
    found = fitted(data, "spread ~ x", family="negbin")
    best = smf.negativebinomial("spread ~ x", data).fit(method="newton", start_params=[1, 0.6, 0.5], disp=0)
    assert found.fit.negbin_alpha == pytest.approx(best.params["alpha"], rel=1e-6)
    assert_same(
        found,
        smf.glm("spread ~ x", data, family=F.NegativeBinomial(alpha=best.params["alpha"])).fit(tol=1e-13),
    )
    assert fitted(data, "yes ~ x", family="negbin").fit.negbin_alpha == 0


def test_a_nonlinear_predictor_reaches_the_same_fit_as_its_linear_form(data):
    line, curve = (fitted(data, f"yes ~ {right}", family="binomial") for right in ("a + b*x", "(x - m)/s"))
    a, b = (parameter.estimate for parameter in line.fit.parameters.values())
    assert curve.fit.parameters["m"].estimate == pytest.approx(-a / b)
    assert curve.fit.deviance == pytest.approx(line.fit.deviance)


def test_numbers_booleans_and_labels_are_the_same_outcome(data):
    spellings = [data.yes, data.yes == 1, data.yes.map({0: "died", 1: "lived"})]
    results = [fitted(data.assign(y=y), "y ~ x", family="binomial") for y in spellings]
    assert len({(round(result.statistic, 9), result.p_value) for result in results}) == 1
    assert "y = lived" in results[2].notes[0].message


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("g ~ x", "binomial", "two labels.*has '.' in rows"),
        ("count ~ x", "binomial", "outside 0 to 1"),
        ("count - 3 ~ x", "poisson", "cannot be negative"),
        ("cbind(wins, losses - 1) ~ x", "binomial", "negative"),
        ("count ~ x", "gamma", "above 0"),
        ("(x > 1) ~ I(x + hours/1000)", "binomial", "complete separation"),
        ("0*yes ~ x", "binomial", "same in every row"),
        ("cbind(wins, losses) ~ x", "gaussian", "--family binomial"),
    ],
)
def test_refusals(data, formula, family, message):
    with pytest.raises(LofError, match=message):
        fitted(data.assign(z=data.x), formula.replace("I(x", "I(z"), family=family)


def test_a_level_with_one_outcome_is_named_as_separation(data):
    result = fitted(data.assign(yes=data.yes * (data.g != "c")), "yes ~ g + x", family="binomial")
    assert "'g[T.c]' would have to be infinite" in {w.code: w.message for w in result.warnings}["separation"]
    rest = smf.glm("yes ~ g + x", data[data.g != "c"], family=F.Binomial()).fit()
    assert result.fit.parameters["x"].estimate == pytest.approx(rest.params["x"])
    assert result.fit.parameters["g[T.c]"].std_error is None


def test_overdispersion_is_reported_and_not_rejected(data):
    result = fitted(data, "spread ~ x + offset(log(hours))", family="poisson")
    assert (result.reject, result.fit.dispersion > 3) == (False, True)
    assert "overdispersion" in codes(result.warnings)
    assert "overdispersion" not in codes(
        fitted(data, "count ~ x + offset(log(hours))", family="poisson").warnings
    )


@pytest.mark.parametrize(("response", "hint"), [("yes", "binomial"), ("count", "poisson"), ("amount", None)])
def test_a_response_that_calls_for_a_family_gets_a_hint(data, response, hint):
    hints = [w.message for w in fitted(data, f"{response} ~ x").warnings if w.code == "family_hint"]
    assert [message.split()[-1] for message in hints] == ([f"{hint}."] if hint else [])


@pytest.mark.parametrize(("n", "options"), [(1_500, {}), (1_500, {"cluster": "g"}), (12_000, {})])
def test_where_speaks_in_probabilities(n, options):
    frame = pd.DataFrame(outcomes.logistic(n, lambda x, d: 0.4 * x**2 - 2)(np.random.default_rng(0)))
    result = fitted(frame.assign(g=np.arange(n) // 10), "y ~ x", family="binomial", **options)
    region = result.misfit.regions[0]
    inside = frame.x.between(region.extents[0].low, region.extents[0].high)
    assert (region.rows, region.observed) == (inside.sum(), pytest.approx(frame.y[inside].mean()))
    assert f"observed {region.observed:.0%}, off by" in region.description
    assert 0 <= (result.details.fitted + result.details.departure).min() < 0.2


def test_the_classical_tests_match_their_definitions(data):
    found = fitted(data, "yes ~ g + x", family="binomial", compare=True).comparisons
    model = smf.glm("yes ~ g + x", data, family=F.Binomial()).fit(tol=1e-13)
    p, y = model.fittedvalues, data.yes
    deciles = pd.DataFrame({"p": p, "y": y, "n": 1}).groupby(pd.qcut(p, 10), observed=True).sum()
    pearson = ((deciles.y - deciles.p) ** 2 * (1 / deciles.p + 1 / (deciles.n - deciles.p))).sum()
    assert found["hosmer_lemeshow"].p_value == pytest.approx(chi2.sf(pearson, 8))
    sd = np.sqrt(sm.WLS(1 - 2 * p, model.model.exog, p * (1 - p)).fit().ssr)
    assert found["le_cessie"].p_value == pytest.approx(
        2 * norm.sf(abs(((y - p) ** 2 - p * (1 - p)).sum()) / sd)
    )


def test_power_draws_from_the_family(lofcli):
    null = '--null "readmitted ~ age + ward" --family binomial --departure "0.003*(age - 50)^2"'
    found = lofcli(
        f"power admissions.csv {null} --amplitudes 1 --reps 12 --boot 39 --jobs 1 --format json"
    ).json
    assert found["size"] < 0.3 < 0.9 < found["power"]


@pytest.mark.parametrize("family", ["gamma", "negbin"])
def test_a_gross_misfit_still_converges_and_is_rejected(family):
    rng = np.random.default_rng(0)
    x = rng.normal(size=150)
    frame = pd.DataFrame({"x": x, "y": np.ceil(rng.gamma(2, np.exp(x**2)))})
    result = fitted(frame, "y ~ x", family=family)
    mean, alpha = result.details.fitted[np.argsort(result.details.rows)], result.fit.negbin_alpha
    scores = (frame.y - mean) / (mean if alpha is None else 1 + alpha * mean)
    assert [scores.sum(), scores @ x] == pytest.approx([0, 0], abs=1e-5)
    assert result.reject
