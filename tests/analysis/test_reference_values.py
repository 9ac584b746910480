"""Agreement with values computed elsewhere. These skip where the reference data is absent."""

import json

import pytest

from lofcli import LofError, lack_of_fit


def test_dense_computations_of_every_smoother_and_variance(reference_data):
    folder = reference_data / "exact"
    cases = json.loads((folder / "index.json").read_text())
    assert len(cases) == 63
    for case in cases:
        result = lack_of_fit(folder / case["file"], case["formula"], **case["options"]).to_dict()
        expected = case["expect"]
        for key in ("gamma", "h_selected", "statistic"):
            assert result[key] == pytest.approx(expected[key], rel=1e-6), (key, case["options"])
        for found, level in zip(result["views"][0]["levels"], expected["levels"], strict=True):
            assert {key: found[key] for key in level} == pytest.approx(level, rel=1e-6), case["options"]


def test_inputs_on_which_other_tools_have_failed(reference_data):
    folder = reference_data / "cases"
    for name, case in json.loads((folder / "index.json").read_text()).items():
        expected = case["expect"]
        try:
            result = lack_of_fit(folder / f"{name}.csv", case["formula"], boot=99)
            said = " ".join(warning.message for warning in result.warnings)
        except LofError as error:
            result, said = None, str(error)
        assert all(word in said for word in expected.get("error_mentions", [])), name
        if "params" in expected:
            assert result is not None, said
            estimates = {key: value.estimate for key, value in result.fit.parameters.items()}
            assert sorted(estimates.values()) == pytest.approx(sorted(expected["params"].values()), rel=1e-5)
            assert (result.n, result.fit.rss) == (expected["n"], pytest.approx(expected["rss"], rel=1e-8))


def test_pure_error_agrees_with_r(reference_data):
    null = "rootl ~ c + (d - c)/(1 + (conc/e)^b)"
    found = lack_of_fit(reference_data / "ryegrass.csv", null, compare=True).comparisons["pure_error"]
    assert (found.statistic, found.p_value) == pytest.approx((0.2411, 0.8665), abs=5e-5)
    found = lack_of_fit(reference_data / "cases/replicated_x.csv", "y ~ a + b*x", compare=True)
    assert found.comparisons["pure_error"].statistic == pytest.approx(63.2294, abs=5e-5)


def test_a_load_cell_needs_its_quadratic_term(reference_data):
    path = reference_data / "nist_linear/Pontius.csv"
    assert lack_of_fit(path, "y ~ b0 + b1*x").reject
    assert not lack_of_fit(path, "y ~ b0 + b1*x + b2*x^2").reject


def test_a_crash_is_no_straight_line(reference_data):
    assert lack_of_fit(reference_data / "mcycle.csv", "accel ~ a + b*times").p_bootstrap == 0.001
