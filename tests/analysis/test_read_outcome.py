"""--event, R's families, and counts whose halves stand in separate rows."""

import numpy as np
import pandas as pd
import pytest
from large_tables import shrink_thresholds
from samples import codes

from lofcli import LofError, audit, lack_of_fit
from lofcli.options import parse_options


@pytest.fixture(params=["held", "summed"])
def frame(request, monkeypatch):
    if request.param == "summed":
        shrink_thresholds(monkeypatch)
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2, 1_500)
    p = 1 / (1 + np.exp(1 - x))
    columns = {
        "x": x,
        "site": np.arange(len(x)) // 10,
        "label": np.where(rng.random(len(x)) < p, "churn", "stay"),
        "count": rng.poisson(rng.gamma(2, np.exp(x))),
        "hits": rng.binomial(20, rng.beta(4 * p, 4 * (1 - p))),
        "cost": rng.gamma(5, 1 / (1 + x)),
    }
    return pd.DataFrame(columns)


def fitted(frame, null, **options):
    result = lack_of_fit(frame, null, boot=39, **options)
    return result, *np.array([(p.estimate, p.std_error) for p in result.fit.parameters.values()]).T


def test_event_chooses_the_label_and_implies_the_family(frame):
    _, later, _ = fitted(frame, "label ~ x", family="binomial")
    result, earlier, _ = fitted(frame, "label ~ x", event="churn")
    assert earlier == pytest.approx(-later, rel=1e-3)
    assert "label = churn." in result.notes[0].message
    coded = frame.assign(label=frame.label.map({"churn": 2, "stay": 1}))
    assert fitted(coded, "label ~ x", family="binomial", event=2)[1] == pytest.approx(earlier, rel=1e-3)
    with pytest.raises(LofError, match="Did you mean 'churn'"):
        lack_of_fit(frame, "label ~ x", event="Churn")


@pytest.mark.parametrize(("family", "left"), [("poisson", "count"), ("binomial", "cbind(hits, 20 - hits)")])
def test_a_quasi_family_scales_the_standard_errors_and_nothing_else(frame, family, left):
    plain, theta, errors = fitted(frame, f"{left} ~ x", family=family)
    quasi, same, scaled = fitted(frame, f"{left} ~ x", family=f"quasi{family}")
    assert (quasi.p_value, list(same)) == (plain.p_value, list(theta))
    assert scaled == pytest.approx(errors * np.sqrt(plain.fit.rss / (len(frame) - 2)))
    assert ["overdispersion" in codes(result.warnings) for result in (plain, quasi)] == [True, False]
    assert quasi.settings["family"] == f"quasi{family}"
    robust = [fitted(frame, f"{left} ~ x", family=f, cluster="site")[2] for f in (family, f"quasi{family}")]
    assert robust[0] == pytest.approx(robust[1])


def test_gamma_as_r_spells_it_has_the_link_that_it_has_there(frame):
    result, theta, _ = fitted(frame, "cost ~ x", family="Gamma")
    assert (result.fit.family, result.fit.link) == ("gamma", "inverse")
    assert theta == pytest.approx([0.2, 0.2], abs=0.03)
    assert fitted(frame, "cost ~ x", family="Gamma", link="log")[0].fit.link == "log"
    assert (
        audit(frame.assign(p=5 / (1 + frame.x)), "cost", "p", family="Gamma", on="x", boot=19).fit.family
        == "gamma"
    )


def test_successes_and_failures_in_separate_rows_are_refused_with_a_remedy_that_works():
    age = np.arange(20, 70, 2)
    yes = np.random.default_rng(0).binomial(400, 0.35 + ((age - 44) / 45) ** 2)
    split = pd.DataFrame({"age": np.tile(age, 2), "s": np.r_[yes, 0 * yes], "f": np.r_[0 * yes, 400 - yes]})
    with pytest.raises(LofError, match=r"rows 1, 26.*--cluster age"):
        lack_of_fit(split, "cbind(s, f) ~ age", family="binomial")
    assert lack_of_fit(split, "cbind(s, f) ~ age", family="binomial", cluster="age", boot=99).reject
    apart = lack_of_fit(
        split.assign(age=split.age + split.index / 100), "cbind(s, f) ~ age", family="binomial", boot=19
    )
    assert "weights_not_counts" in codes(apart.warnings)


def test_single_trials_in_cbind_are_ordinary():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"x": rng.integers(0, 8, 200), "s": rng.integers(0, 2, 200), "n": [2] * 2 + [1] * 198}
    )
    result = lack_of_fit(frame, "cbind(s*n, (1 - s)*n) ~ x", family="binomial", boot=99)
    assert "weights_not_counts" not in codes(result.warnings)


@pytest.mark.parametrize(
    ("given", "joined"),
    [
        (["year", "month"], "year,month"),
        ("year,month", "year,month"),
        (["a,b", "c"], "`a,b`,c"),
        (["t"], "t"),
    ],
)
def test_time_takes_a_list(given, joined):
    assert parse_options({"time": given})[0].time == joined
