"""A function gives the statistic of the equivalent formula."""

import pickle
import traceback

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import Bounds, curve_fit

from lofcli import LofError, curve_test, lack_of_fit

RNG = np.random.default_rng(5)
T, Z, NOISE = np.linspace(0.1, 8, 80), RNG.uniform(0, 1, 80), RNG.normal(0, 0.1, 80)
Y = 5 * np.exp(-0.5 * T) + NOISE
D = pd.DataFrame({"t": T, "z": Z, "y": Y, "bent": Y + 0.1 * T, "sd": 1 + Z, "run": np.arange(80) % 20})
DECAY = "y ~ a*exp(-k*t)"


def decay(t, a, k):
    return a * np.exp(-k * t)


def agree(found, null, frame=D, rel=1e-4, **options):
    expected = lack_of_fit(frame, null, boot=39, **{"refit": "linear", **options})
    assert found.statistic == pytest.approx(expected.statistic, rel=rel, abs=rel)
    assert (found.p_value, found.n) == (expected.p_value, expected.n)
    for ours, theirs in zip(found.fit.parameters.values(), expected.fit.parameters.values(), strict=True):
        assert ours.estimate == pytest.approx(theirs.estimate, rel=rel)
        assert (ours.std_error or 0) == pytest.approx(theirs.std_error or 0, rel=rel)


def test_the_fit_is_that_of_curve_fit_and_the_result_holds_no_function():
    found = curve_test(lambda t, a, k: decay(t, a, k), list(T), Y, boot=39, maxfev=500)
    agree(found, DECAY)
    assert [p.estimate for p in found.fit.parameters.values()] == pytest.approx(curve_fit(decay, T, Y)[0])
    assert (found.formula, found.warnings) == ("y ~ f(t, a, k)", ())
    assert pickle.loads(pickle.dumps(found)) == found


@pytest.mark.parametrize(
    ("arguments", "options"),
    [
        ({"sigma": D.sd}, {"weights": "1/sd^2"}),
        ({"sigma": np.diag(D.sd**2), "absolute_sigma": True}, {"weights": "1/sd^2"}),
        ({"sigma": 0.3}, {}),
        ({"bounds": (0, [np.inf, 0.45])}, {"bounds": {"k": (0, 0.45)}}),
        ({"bounds": Bounds(0, 10), "method": "dogbox"}, {}),
        ({"cluster": D.run}, {"cluster": "run"}),
        ({"refit": "full"}, {"refit": "full"}),
    ],
)
def test_arguments(arguments, options):
    agree(curve_test(decay, D.t, D.y, boot=39, **arguments), DECAY, **options)


@pytest.mark.parametrize(
    ("xdata", "take"),
    [
        ((T, Z), lambda x: x),
        (np.column_stack([T, Z]), np.transpose),
        (D[["t", "z"]], lambda x: (x.t, x.z)),
        ({"t": T, "z": Z}, lambda x: x.values()),
    ],
)
def test_several_covariates(xdata, take):
    def f(x, *theta):
        t, z = take(x)
        return decay(t, *theta[:2]) + theta[2] * z

    agree(curve_test(f, xdata, Y, p0=[4, 1, 0], boot=39), DECAY + " + c*z")


def test_an_ode_at_its_solvers_default_tolerance():
    def solved(t, a, k):
        return solve_ivp(lambda _, y: -k * y, (0, t[-1]), [a], t_eval=t).y[0]

    agree(curve_test(solved, T, D.bent, p0=[4, 1], boot=39), "bent ~ a*exp(-k*t)", rel=0.01)


def test_parameters_far_from_or_near_to_zero_get_their_own_steps():
    frame = D.assign(t=T + 1.7e9, y=1e-9 * (np.exp(-((T - 4) ** 2)) + NOISE))
    found = curve_test(
        lambda t, a, m: a * np.exp(-((t - 1.7e9 - m * 1e9) ** 2)), frame.t, frame.y, [1e-9, 4.2e-9], boot=39
    )
    assert found.statistic == pytest.approx(
        lack_of_fit(D.assign(y=frame.y), "y ~ a*exp(-(t - m)^2)", boot=39).statistic, abs=1e-3
    )


def test_missing_values_are_left_out_only_on_request():
    gaps = D.assign(y=D.y.mask(D.index == 7), t=D.t.mask(D.index == 9))
    with pytest.raises(LofError, match="nan_policy"):
        curve_test(decay, gaps.t, gaps.y)
    found = curve_test(decay, gaps.t.values, gaps.y, nan_policy="omit", boot=39)
    agree(found, DECAY, gaps)
    assert found.rows_dropped == 2


def test_a_poor_start_does_not_reject_a_true_curve_unsaid():
    found = curve_test(decay, T * 1000, Y, boot=39)
    agree(found, DECAY, D.assign(t=T * 1000))
    assert [warning.code for warning in found.warnings] == ["local_optimum"]
    stuck = curve_test(lambda t, a, w: a * np.sin(w * t), T, np.sin(2 * T) + NOISE, p0=[1, 0.7], boot=39)
    assert stuck.reject
    assert stuck.warnings[0].code == "local_optimum"


@pytest.mark.parametrize("calls", [0, 28])
def test_the_functions_exception_arrives_with_its_traceback(calls):
    made = iter(range(1000))

    def broken(t, a, k):
        if next(made) >= calls:
            raise ValueError("mine")
        return decay(t, a, k)

    with pytest.raises(ValueError, match="mine") as raised:
        curve_test(broken, T, Y, p0=[5, 0.5])
    assert traceback.extract_tb(raised.tb)[-1].name == "broken"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"xdata": D.t[::-1], "ydata": D.y}, "index of t"),
        ({"ydata": D.y, "sigma": D.sd[::-1]}, "index of sigma"),
        ({"xdata": T[1:]}, "shape"),
        ({"f": lambda t, a: a * t[1:]}, "each of the 80"),
        ({"f": lambda t, *theta: t}, "p0"),
        ({"sigma": np.eye(80) + 0.1}, "covariance"),
        ({"sigma": T - T[0]}, "above 0"),
        ({"loss": "huber", "method": "trf"}, "robust loss"),
        ({"maxfev": 2}, "curve_fit failed"),
        ({"family": "poisson"}, "family does not apply"),
        ({"aplha": 0.1}, "Did you mean 'alpha'"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(LofError, match=message):
        curve_test(**{"f": decay, "xdata": T, "ydata": Y, **changes})
