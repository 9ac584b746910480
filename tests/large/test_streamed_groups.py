"""--by and --suggest on a streamed table, against the same rows in memory."""

import numpy as np
import pandas as pd
import pytest
from large_tables import ROWS, as_folder, awkward
from samples import codes

from lofcli import LofError, audit, lack_of_fit
from lofcli.data.source import Source
from lofcli.data.streaming.schema import Schema

# Three groups that are summed, one of them only in the last pieces; two that are not; and rows with no group.
PLANT = np.random.default_rng(1).choice(
    ["a", "b", "small", "tiny", None], ROWS, p=[0.4, 0.4, 0.18, 0.01, 0.01]
)
FRAME = awkward().assign(plant=np.where(np.arange(ROWS) < 4_700, PLANT, "late"))


@pytest.fixture
def parts(folder):
    return as_folder(FRAME, folder / "parts")


def streamed(test, *arguments, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Source, "load", lambda *_: pytest.fail("the table was read whole"))
        return test(*arguments, **options)


def gist(result):
    return [
        (g.group, g.error, g.p_adjusted, g.result and (g.result.n, g.result.reject, codes(g.result.notes)))
        for g in result.groups
    ]


@pytest.mark.parametrize(
    ("test", "arguments", "options"),
    [
        (lack_of_fit, ["bent ~ x + poly(gappy, 1)"], {"by": "plant", "weights": "w"}),
        (lack_of_fit, ["y ~ x"], {"by": "won,plant", "tolerance": 1}),
        (audit, ["won", "risk"], {"by": "plant", "on": "z"}),
    ],
)
def test_streamed_groups_get_the_results_of_held_ones(parts, test, arguments, options):
    held = test(FRAME, *arguments, boot=119, **options)
    found = streamed(test, parts, *arguments, boot=119, **options)
    assert gist(found) == gist(held)
    assert "summed_in_cells" in {code for g in found.groups for code in codes(g.result.notes)}
    assert (found.rows_dropped, found.warnings) == (held.rows_dropped, held.warnings)
    for ours, theirs in zip(found.groups, held.groups, strict=True):
        assert ours.result.statistic == pytest.approx(theirs.result.statistic)
        assert ours.result.details.residuals == pytest.approx(theirs.result.details.residuals)
        assert [a.formula for a in ours.result.advice] == [a.formula for a in theirs.result.advice]


def test_groups_share_their_passes_and_neither_that_nor_workers_change_a_result(lofcli, parts, monkeypatch):
    reads, read = [], Schema.read
    monkeypatch.setattr(Schema, "read", lambda self, piece: reads.append(piece) or read(self, piece))

    def run(jobs):
        reads.clear()
        line = f'test parts --null "y ~ x" --by plant --boot 119 --format json --jobs {jobs}'
        return [(g["p_adjusted"], g["statistic"]) for g in lofcli(line).json["groups"]], len(reads)

    together, shared = run(1)
    assert run(3) == (together, shared)
    monkeypatch.setattr("lofcli.large.sharing.SUMMARY_BYTES", 0)
    in_turn, rationed = run(2)
    monkeypatch.setattr("lofcli.large.sharing.COHORT", 1)
    alone, unshared = run(2)
    assert np.array([in_turn, alone]) == pytest.approx(np.array([together, together]))
    assert shared < rationed < unshared


def test_a_fault_in_one_group_stops_no_other(folder):
    row = np.flatnonzero(FRAME.plant == "b")[-9]
    parts = as_folder(FRAME.assign(z=FRAME.z.where(FRAME.index != row, -1)), folder / "parts")
    found = streamed(lack_of_fit, parts, "y ~ x + log(z)", by="plant", boot=119)
    assert [g.value for g in found.groups if g.error] == ["b"]
    assert f"row {row + 1}" in found.groups[1].error


def test_a_group_that_needs_all_its_rows_gets_the_table_loaded(parts):
    found = lack_of_fit(parts, "bent ~ a + b*x + c*(x > k)", by="plant", boot=119)
    assert "whole_table" in codes(found.warnings)
    assert found.groups[2].result.fit.parameters["k"].estimate == pytest.approx(2.6, abs=0.01)


def test_too_many_groups_are_refused(parts, monkeypatch):
    monkeypatch.setattr("lofcli.large.groups.MAX_GROUPS", 600)
    with pytest.raises(LofError, match="the limit is 600"):
        streamed(lack_of_fit, parts, "y ~ x", by="shop")


def test_a_suite_counts_streamed_groups_for_its_draws(lofcli, folder, parts):
    check = '[[check]]\nname = "{}"\ndata = "parts"\nnull = "y ~ x"\nby = "won"\nalpha = 0.01\n'
    (folder / "large.toml").write_text("holm = true\n" + check.format("one") + check.format("two"))
    found = streamed(lofcli, "check large.toml --format json").json["checks"]
    assert [check["settings"]["boot"] for check in found] == [1_999, 1_999]


def test_a_suggestion_from_the_sample_is_tested_on_all_rows(folder):
    rng = np.random.default_rng(2)
    frame = pd.DataFrame({"x": rng.uniform(-1, 2, 3_000), "hour": rng.integers(0, 7, 3_000)})
    frame["y"] = rng.normal(frame.x + frame.hour % 2)
    parts = as_folder(frame, folder / "parts")
    first = streamed(lack_of_fit, parts, "y ~ x + hour", suggest=True, boot=99).suggestions[0]
    again = lack_of_fit(parts, first.formula, **first.options)
    assert "(hour)" in first.formula
    assert (first.passes, first.p_value, again.n) == (True, again.p_value, 3_000)
    assert first.gain == pytest.approx(
        1 - again.fit.rss / lack_of_fit(frame, "y ~ x + hour").fit.rss, abs=0.06
    )
