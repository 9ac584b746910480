"""The fit from sums over chunks is the fit to the whole table."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from large_tables import ROWS, awkward, row_by_row, summed
from samples import codes

from lofcli import LofError, lack_of_fit
from lofcli.data.chunks import InMemoryChunks
from lofcli.data.source import frame_source
from lofcli.formula.syntax import Node
from lofcli.large.passes import ChunkReader, Passes
from lofcli.large.transforms import StreamedTransformState
from lofcli.workers import Executor

FRAME = awkward()
BINOMIAL = {"family": "binomial"}


@pytest.mark.parametrize(
    ("null", "options"),
    [
        ("y ~ x*g", {}),
        ("y ~ x + gappy", {"weights": "w"}),
        ("y ~ poly(x, 4) + ns(gappy, 4) + bs(z, 5)", {}),
        ("scale(y) ~ I(x - median(x)) + I((z - mean(z - min(x)))^2/sd(z)) + C(round(x*3))", {}),
        ("y ~ x + I(2*x) + g", {}),
        ("y ~ a + b*x", {"bounds": {"b": (0, 1.5)}}),
        ("y ~ a + b*x + c*z", {"fix": {"b": 2}}),
        ("grown ~ a[g]*exp(b*(x - max(x)))", {}),
        ("grown ~ a*exp(b*x)", {"bounds": {"b": (0.6, 1)}}),
        ("grown ~ a*c*exp(b*x)", {}),
        ("bent ~ a + b*x + c*max(x - k, 0)", {}),
        ("won ~ x + g", BINOMIAL),
        ("won ~ x", BINOMIAL | {"link": "probit"}),
        ("cbind(hits, w - hits) ~ x", BINOMIAL),
        ("count ~ x + offset(log(z))", {"family": "poisson"}),
        ("count ~ x", {"family": "poisson"}),
        ("cost ~ x", {"family": "gamma"}),
        ("y ~ x + z", {"cluster": "site"}),
        ("y ~ x + C(site)", {"cluster": "site"}),
        ("y ~ x + z", {"cluster": "shop"}),
    ],
)
def test_the_fit_is_that_of_all_rows(null, options):
    ours, exact = summed(FRAME, null, **options), row_by_row(FRAME, null, **options)
    assert (ours.n, ours.rows_dropped, ours.errors) == (exact.n, exact.rows_dropped, exact.errors)
    assert ours.fit.deviance == pytest.approx(exact.fit.deviance, rel=1e-6)
    assert ours.fit.rss == pytest.approx(exact.fit.rss, rel=1e-3)
    is_projection = "exp" not in null and "max(x - k" not in null and "family" not in options
    assert list(ours.fit.parameters) == list(exact.fit.parameters)
    for name, expected in exact.fit.parameters.items():
        found = ours.fit.parameters[name]
        precision = 1e-8 if is_projection and "shop" not in options.values() else 0.01
        assert found.std_error == (expected.std_error and pytest.approx(expected.std_error, rel=precision))
        if expected.std_error or "a*c" not in null:
            slack = (expected.std_error or 0) * (1e-8 if is_projection else 0.03)
            assert found.estimate == pytest.approx(expected.estimate, abs=slack + 1e-12)

    def about_rows(result):
        told = ("rows_dropped", "collinear", "at_bound", "not_identified", "success_label")
        return [notice for notice in result.warnings + result.notes if notice.code in told]

    assert about_rows(ours) == about_rows(exact)
    order = np.argsort(exact.details.rows)
    assert ours.details.rows.tolist() == exact.details.rows[order].tolist()
    spread = exact.details.residuals.std()
    assert ours.details.residuals == pytest.approx(exact.details.residuals[order], abs=0.02 * spread)


@settings(max_examples=25)
@given(st.lists(st.floats(-1e300, 1e300) | st.sampled_from([0.0, -0.0, 1.0]), min_size=1), st.integers(1, 5))
def test_quantiles_are_exact(values, count):
    passes = Passes(
        ChunkReader(InMemoryChunks(frame_source({"x": values}).load(["x"])), stride=3), Executor()
    )
    found = StreamedTransformState(passes).quantiles(Node("name", "x"), np.empty(0), count, (-np.inf, np.inf))
    ordered, places = np.sort(values), np.linspace(0, 1, count + 2)[1:-1] * (len(values) - 1)
    below, above = ordered[np.floor(places).astype(int)], ordered[np.ceil(places).astype(int)]
    assert found.tolist() == (below + (above - below) * (places % 1)).tolist()


def test_a_level_without_events_is_reported_as_separation():
    frame = FRAME.assign(won=FRAME.won.where(FRAME.g != "r", "no"))
    found = summed(frame, "won ~ x + g", **BINOMIAL)
    assert (
        "'g[T.r]' would have to be infinite"
        in found.warnings[codes(found.warnings).index("separation")].message
    )
    expected = row_by_row(frame, "won ~ x + g", **BINOMIAL).fit.parameters
    assert found.fit.parameters["g[T.r]"].std_error is None
    assert found.fit.parameters["x"].estimate == pytest.approx(expected["x"].estimate, rel=1e-5)


def test_events_too_rare_for_the_sample_are_fitted():
    frame = pd.DataFrame({"x": FRAME.x, "y": np.isin(np.arange(ROWS), [5_990, 100, 4_000, 5_000]) * 1})
    ours, exact = (test(frame, "y ~ x", **BINOMIAL) for test in (summed, row_by_row))
    assert ours.fit.deviance == pytest.approx(exact.fit.deviance)


@pytest.mark.parametrize(
    ("null", "options"),
    [
        ("y ~ t + I(t^2) + I(t^3)", {}),
        ("bent ~ a + b*x + c*(x > k)", {}),
        ("y ~ x", {"weights": "z/mean(z)"}),
        ("y ~ x", {"smoother": "bins"}),
        ("y ~ x", {"preset": "paper"}),
        ("y ~ x | shop", {}),
    ],
)
def test_what_sums_cannot_do_is_left_to_the_rows(null, options):
    frame = FRAME.assign(t=1.7e9 + FRAME.x * 1e4)
    assert lack_of_fit(frame, null, boot=39, **options) == row_by_row(frame, null, **options)


def test_few_complete_rows_are_tested_row_by_row():
    frame = FRAME.assign(y=FRAME.y.where(FRAME.index % 20 == 0))
    assert lack_of_fit(frame, "y ~ x", boot=39) == row_by_row(frame, "y ~ x")


def test_a_fault_in_a_held_table_names_all_its_rows():
    with pytest.raises(LofError, match=f"and {(FRAME.x < 2).sum() - 5:,} more"):
        lack_of_fit(FRAME, "y ~ log(x - 2)")
