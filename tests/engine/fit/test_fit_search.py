"""With no start, the search must do as well as a local fit that starts from the truth."""

import numpy as np
import pytest
from scipy.optimize import least_squares

from lofcli.engine.fit import fit
from lofcli.errors import LofError

UNIT = np.linspace(0, 1, 80)
SCATTERED = np.random.default_rng(3).random(80)
DOSES = np.repeat([0, 0.1, 0.3, 1, 3, 10, 30, 100], 6)
YEARS = np.arange(1970.0, 2021)
EPOCH = 1.7e9

# Forms that describe the same curves in any units of x and y.
CURVES = {
    "saturation": ("v*x/(k + x)", DOSES, {"v": 200, "k": 2}),
    "inhibition": ("v*x/(k + x + x^2/i)", DOSES, {"v": 20, "k": 2, "i": 30}),
    "4PL": ("d + (a - d)/(1 + (x/c)^b)", DOSES, {"a": 100, "d": 5, "c": 2, "b": 1.3}),
    "5PL": ("d + (a - d)/(1 + (x/c)^b)^g", DOSES, {"a": 0.1, "d": 3, "c": 1, "b": 1.5, "g": 0.5}),
    "log-logistic": ("d/(1 + exp(b*(log(x) - log(e))))", DOSES, {"d": 8, "b": 2, "e": 3}),
    "Hill": ("m*x^h/(k^h + x^h)", DOSES, {"m": 50, "h": 2, "k": 4}),
    "two decays": ("a*exp(-p*x) + b*exp(-q*x)", 40 * UNIT**2, {"a": 50, "p": 2, "b": 20, "q": 0.1}),
    "Gompertz": ("a*exp(-b*exp(-c*x))", UNIT, {"a": 100, "b": 5, "c": 7}),
    "lag phase": ("a*exp(-exp(m*exp(1)/a*(l - x) + 1))", UNIT, {"a": 3, "m": 10, "l": 0.2}),
    "logistic": ("K*n*exp(r*x)/(K + n*(exp(r*x) - 1))", UNIT, {"K": 1000, "n": 5, "r": 12}),
    "Weibull": ("a*(1 - exp(-(x/l)^k))", UNIT, {"a": 2, "l": 0.4, "k": 3}),
    "peak": ("c + a*exp(-((x - m)/s)^2)", UNIT, {"a": 3, "m": 0.7, "s": 0.03, "c": 1}),
    "wave": ("c + a*sin(w*x + p)", SCATTERED, {"a": 2, "w": 73, "p": 1, "c": 5}),
    "ringing": ("a*exp(-g*x)*cos(w*x + p)", UNIT, {"a": 2, "g": 3, "w": 50, "p": 1}),
    "hinge": ("a + b*x + c*max(x - k, 0)", SCATTERED, {"a": 1, "b": 2, "c": -3, "k": 0.63}),
    "step": ("a + b*(x > k)", SCATTERED, {"a": 1, "b": 2, "k": 0.33}),
    "stairs": ("a + b*floor(x/w)", SCATTERED, {"a": 1, "b": 2, "w": 0.23}),
    "power": ("c + a*x^b", DOSES, {"a": 2, "b": 0.5, "c": 1}),
    "threshold power": ("a*(x - k)^b", 2 + 4 * UNIT, {"a": 20, "k": 1.8, "b": 1.7}),
    "Arrhenius": ("A*exp(-E/(8.314*x))", 290 + 60 * UNIT, {"A": 1e13, "E": 8e4}),
    "Lennard-Jones": ("4*d*((s/x)^12 - (s/x)^6)", 1 + UNIT, {"d": 2, "s": 1.03}),
}
FAR_FROM_ZERO = {
    "growth by year": ("a*exp(b*x)", YEARS, {"a": 1e-50, "b": 0.06}),
    "decay by year": ("c + a*b^x", YEARS, {"a": 1e60, "b": 0.93, "c": 0.01}),
    "slow growth": ("a*exp(b*x)", EPOCH + 1e8 * UNIT, {"a": 1e-20, "b": 3e-8}),
    "fast growth": ("exp(a + b*x)", EPOCH + 1e5 * UNIT, {"a": -51_000, "b": 3e-5}),
    "uptake": ("a/(1 + exp(-k*(x - m)))", EPOCH + 1e6 * UNIT, {"a": 5, "k": 1e-5, "m": EPOCH + 4e5}),
    "daily cycle": ("a*sin(2*pi*x/T) + b*cos(2*pi*x/T)", EPOCH + 6e5 * UNIT, {"a": 2, "b": 1, "T": 86_400}),
}


def rss_near(problem, theta):
    """The sum of squares that SciPy reaches from θ."""

    def residuals(relative):
        return np.nan_to_num(problem.model.values(theta * relative) - problem.response, nan=1e9)

    return 2 * least_squares(residuals, np.ones(len(theta))).cost


@pytest.mark.parametrize("name", CURVES)
def test_ordinary_curves_in_any_units(name, simulated, posed):
    right, x, truth = CURVES[name]
    problem, theta = simulated(right, x, truth)
    reference = rss_near(problem, theta)
    for x_unit, y_unit in [(1, 1), (1e-15, 1e20), (1e20, 1e-15)]:
        found = fit(posed(f"y ~ {right}", x=x * x_unit, y=problem.response * y_unit))
        assert found.rss / y_unit**2 <= reference * (1 + 1e-6), (x_unit, y_unit)


@pytest.mark.parametrize("name", FAR_FROM_ZERO)
def test_years_and_timestamps(name, simulated):
    problem, theta = simulated(*FAR_FROM_ZERO[name])
    found = fit(problem)
    assert found.rss <= np.sum((problem.response - problem.model.values(theta)) ** 2)
    assert not found.notices


@pytest.mark.parametrize("right", ["a*exp(b*x)", "c + a*exp(b*x)"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_multiplier_beyond_floating_point_is_refused_with_a_remedy_that_works(right, sign, posed, rng):
    data = {"x": EPOCH + 1e5 * UNIT, "y": np.exp(3 * sign * UNIT) + 0.01 * rng.normal(size=len(UNIT))}
    with pytest.raises(LofError, match=r"beyond floating point.*t - min\(t\)"):
        fit(posed(f"y ~ {right}", **data))
    found = fit(posed("y ~ " + right.replace("*x", "*(x - min(x))"), **data))
    assert found.theta[-1] == pytest.approx(3e-5 * sign, rel=0.05)


def test_a_narrow_peak_survives_subsampling(simulated):
    truth = {"c": 1, "a": 3, "m": 0.37, "s": 0.001}
    problem, theta = simulated(CURVES["peak"][0], np.linspace(0, 1, 100_000), truth, noise=1)
    np.testing.assert_allclose(fit(problem).theta, theta, rtol=0.05)


def test_a_start_chooses_among_equal_fits_and_cannot_spoil_one(simulated):
    problem, _ = simulated(*CURVES["two decays"])
    fast_first, slow_first = fit(problem, {"p": 3, "q": 0.05}), fit(problem, {"p": 0.05})
    np.testing.assert_allclose(fast_first.theta, slow_first.theta[[2, 3, 0, 1]], rtol=1e-6)
    assert fast_first.theta[1] > fast_first.theta[3]
    assert fit(problem, {"p": -1e6, "q": 1e6}).rss == pytest.approx(fast_first.rss)


@pytest.mark.parametrize("jitter", [0, 1e-3])
@pytest.mark.parametrize("period", [2.01, 2.1, 2.22, 2.5])
def test_a_wave_is_reported_with_at_least_two_rows_per_period(period, jitter, simulated, rng):
    x = np.arange(0.5, 50) + jitter * rng.uniform(-1, 1, 50)
    for right, more in [("a*sin(2*pi*x/T + p)", {}), ("a*cos(2*pi*x/T + p)*exp(-x/d)", {"d": 25})]:
        problem, _ = simulated(right, x, {"a": 1, "T": period, "p": 1, **more}, noise=0.1)
        found = abs(fit(problem).theta[1])
        assert 2 <= found == pytest.approx(period, abs=0.01)


def test_a_start_or_a_bound_can_ask_for_the_faster_alias(simulated, posed):
    right, x = "a*sin(2*pi*x/T + p)", np.arange(50.0)
    problem, _ = simulated(right, x, {"a": 1, "T": 1.25, "p": 1})
    bounded = posed(f"y ~ {right}", bounds={"T": (1.24, 1.26)}, x=x, y=problem.response)
    periods = [abs(found.theta[1]) for found in (fit(problem), fit(problem, {"T": 1.25}), fit(bounded))]
    assert periods == pytest.approx([5, 1.25, 1.25], rel=1e-3)


def test_uneven_rows_can_show_a_wave_faster_than_their_spacing(simulated):
    problem, theta = simulated("a*sin(w*x + p)", SCATTERED, {"a": 1, "w": 500, "p": 1})
    assert fit(problem, {"w": 500.5}).theta[1] == pytest.approx(theta[1], rel=1e-3)


def test_a_sawtooth_of_unknown_period(simulated):
    problem, theta = simulated("a + b*(x %% p)", SCATTERED, {"a": 1, "b": 2, "p": 0.23})
    np.testing.assert_allclose(fit(problem).theta, theta, rtol=0.02)


# Parameters in the order of the arguments, and the value that R 4.2.2 gives at x = 2.
@pytest.mark.parametrize(
    ("call", "theta", "at_two"),
    [
        ("SSasymp(x, A, R0, lrc)", [8, -1, -1], 3.68772462091),
        ("SSasympOff(x, A, lrc, c0)", [7, -1, 0.5], 2.96869160395),
        ("SSasympOrig(x, A, lrc)", [6, -1], 3.12514974727),
        ("SSbiexp(x, A1, lrc1, A2, lrc2)", [3, 0.8, 1, -1.5], 0.675014958711),
        ("SSfol(4, x, lKe, lKa, lCl)", [-2, 0.5, -3], 8.59850427086),
        ("SSfpl(x, A, B, xmid, scal)", [1, 4, 5, 0.8], 1.06893210973),
        ("SSgompertz(x, A, b2, b3)", [6, 5, 0.6], 0.99179332933),
        ("SSlogis(x, A, xmid, scal)", [4, 6, 1.1], 0.102686345399),
        ("SSmicmen(K=K, Vm=V, input=x)", [200, 0.7], 148.148148148),
        ("SSweibull(x, A, Drop, lrc, pwr)", [150, 70, -4, 2.2], 85.6498886127),
    ],
)
def test_the_named_curves_of_r(call, theta, at_two, posed, rng):
    x, theta = np.linspace(0, 10, 51), np.array(theta)
    curve = posed(f"y ~ {call}", x=x, y=x).model.values(theta)
    assert curve[10] == pytest.approx(at_two, rel=1e-10)
    for _ in range(3):  # which of two equal fits the search meets first depends on the noise
        y = curve + 0.002 * curve.std() * rng.normal(size=len(x))
        np.testing.assert_allclose(fit(posed(f"y ~ {call}", x=x, y=y)).theta, theta, rtol=0.03)


def test_the_search_repeats_itself(simulated):
    problem, _ = simulated(*CURVES["ringing"])
    assert fit(problem).theta.tolist() == fit(problem).theta.tolist()
