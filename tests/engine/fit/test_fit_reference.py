"""NIST's certified problems, and the reference cases that concern formulas and fitting."""

import json
import runpy
from pathlib import Path

import pytest
from samples import response_and_model

from lofcli.data.source import open_source
from lofcli.engine.fit import Problem, fit
from lofcli.errors import LofError
from lofcli.formula import specify

measure = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "nist.py"))["measure"]


@pytest.mark.parametrize(
    ("folder", "start", "count"),
    [("nist", "start1", 27), ("nist", "start2", 27), ("nist", None, 27), ("nist_linear", None, 11)],
)
def test_certified_values(folder, start, count, reference_data):
    problems = json.loads((reference_data / folder / "index.json").read_text())
    assert len(problems) == count
    for name, entry in problems.items():
        rss, estimates, errors, _ = measure(
            reference_data / folder / f"{name}.csv", entry, entry.get(start, {})
        )
        assert rss is None or rss >= 6, name
        # Without a start, terms of the same form may come in another order than NIST's.
        if start or folder == "nist_linear":
            assert estimates >= 4, name
            assert errors is None or errors >= 4, name


@pytest.fixture
def case(reference_data):
    """Fit a case: what it expects, the names of the parameters, and the fit."""

    def load(name):
        entry = json.loads((reference_data / "cases" / "index.json").read_text())[name]
        source = open_source(reference_data / "cases" / f"{name}.csv")
        spec = specify(entry["formula"], source.columns)
        response, model = response_and_model(
            spec, source.load(spec.columns, spec.factors).complete(spec.columns)
        )
        return entry["expect"], model.names, fit(Problem(model, response))

    return load


@pytest.mark.parametrize(
    "name", ["exp_years", "zero_dose", "reserved_names", "bare_power_lm", "column_named_C", "dots_and_spaces"]
)
def test_cases_with_known_estimates(name, case):
    expected, names, found = case(name)
    assert dict(zip(names, found.theta, strict=True)) == pytest.approx(expected["params"], rel=1e-5, abs=0)
    assert found.rss == pytest.approx(expected["rss"], rel=1e-9)


def test_cases_with_a_diagnosis(case):
    assert case("zero_residual")[2].exact
    assert "'temp_f'" in case("collinear_columns")[2].notices[0].message
    with pytest.raises(LofError, match=r"log\(count\).*rows 6, 23"):
        case("log_of_zero")
