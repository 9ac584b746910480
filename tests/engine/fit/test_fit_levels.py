"""A parameter for each level of a factor, with no start."""

import numpy as np
import pandas as pd
import pytest

from lofcli import lack_of_fit
from lofcli.engine.fit import fit, refit
from lofcli.errors import LofError

# For each parameter, its value or the range of its levels' values.
CURVES = {
    "amplitudes of either sign": ("a[g]*exp(-k*x)", {"a": (-5, 5), "k": 0.4}),
    "saturations": ("SSmicmen(x, V[g], K[g])", {"V": (10, 100), "K": (0.3, 5)}),
    "peaks apart": ("a[g]*exp(-((x - m[g])/s)^2)", {"a": (2, 5), "m": (1, 9), "s": 0.8}),
    "frequencies": ("a*sin(w[g]*x + p)", {"a": 2, "w": (0.5, 3), "p": 1}),
    "hinges": ("a + b*max(x - k[g], 0)", {"a": 1, "b": 2, "k": (2, 8)}),
    "crossed factors": ("a[h]*exp(-k[g]*x)", {"a": (2, 5), "k": (0.05, 1)}),
}


@pytest.fixture
def grouped(posed, rng):
    def simulate(right, ranges, levels, rows=15):
        data = {
            "x": np.tile(np.linspace(0.1, 10, rows), levels),
            "g": np.repeat(np.arange(levels), rows),
            "h": rng.integers(2, size=levels * rows),
        }
        model = posed(f"y ~ {right}", y=data["x"], **data).model
        theta = np.array([rng.uniform(*np.broadcast_to(ranges[name[0]], 2)) for name in model.names])
        curve = model.values(theta)
        y = curve + 0.03 * curve.std() * rng.normal(size=len(curve))
        return posed(f"y ~ {right}", y=y, **data), theta

    return simulate


@pytest.mark.parametrize(
    ("name", "levels"),
    [*((name, 3) for name in CURVES), ("amplitudes of either sign", 100), ("peaks apart", 10)],
)
def test_the_search_does_as_well_as_a_descent_from_the_truth(name, levels, grouped):
    problem, theta = grouped(*CURVES[name], levels)
    assert fit(problem).rss <= refit(problem, theta).rss * (1 + 1e-6)


@pytest.mark.parametrize("right", ["{a} + {b}*x", "{a}*exp(-{b}*x)"])
def test_levels_are_the_same_as_comparisons_written_out(right, posed, rng):
    data = {"x": rng.random(9), "y": rng.random(9), "g": [10, 2, 2] * 3}
    indexed = posed("y ~ " + right.format(a="a[g]", b="b[g]"), **data).model
    written = {name: f"({name}1*(g == 2) + {name}2*(g == 10))" for name in "ab"}
    expected = posed("y ~ " + right.format(**written), **data).model
    assert indexed.names == ("a[2]", "a[10]", "b[2]", "b[10]")
    assert indexed.linear.tolist() == expected.linear.tolist()
    theta, wanted, rows = rng.random((5, 4)), np.array([True, False, True, True]), np.array([4, 0, 8])
    for ours, theirs in zip(
        *(m.take(rows).linearize(theta, wanted) for m in (indexed, expected)), strict=True
    ):
        np.testing.assert_allclose(ours, theirs)


def test_a_level_takes_its_own_start_and_bounds_and_the_settings_repeat_the_run(rng):
    frame = pd.DataFrame({"t": np.tile(np.arange(15.0), 2), "batch": np.repeat(["A", "B"], 15)})
    frame["y"] = 5 * np.exp(-np.repeat([0.1, 0.5], 15) * frame.t) + 0.05 * rng.normal(size=30)
    null = "y ~ a*exp(-k[batch]*t)"
    result = lack_of_fit(frame, null, start={"k[A]": 0.2}, bounds={"k[B]": (0.55, 1)}, boot=99).to_dict()
    assert result["fit"]["parameters"]["k[B]"]["estimate"] == 0.55
    assert result["fit"]["parameters"]["k[A]"]["estimate"] == pytest.approx(0.1, rel=0.05)
    assert lack_of_fit(frame, null, **result["settings"]).to_dict()["fit"] == result["fit"]


def test_too_many_levels_are_refused(posed):
    rows = np.arange(3000)
    with pytest.raises(LofError, match="more than 2,000"):
        posed("y ~ a[g]*exp(k[g]*x)", y=rows, x=rows, g=rows // 2)
