"""Under default options, a test always has the draws that it needs to reject."""

from pathlib import Path

import numpy as np
import pytest
from samples import codes, table

from lofcli import LofError, lack_of_fit


def groups(count):
    frame = table(40 * count).assign(g=np.arange(40 * count) // 40)
    return frame.assign(y=frame.y + (frame.g == 0) * 30 * frame.x1**2)


def test_one_bad_group_among_many_is_found():
    result = lack_of_fit(groups(55), "y ~ x1", by="g")
    assert [group.value for group in result.groups if group.result.reject] == ["0"]
    assert result.settings["boot"] >= 55 / 0.05
    assert not result.warnings


def test_past_the_budget_only_groups_near_a_rejection_get_all_draws(monkeypatch):
    monkeypatch.setattr("lofcli.verdict.draws.BUDGET", 1)
    result = lack_of_fit(groups(55), "y ~ x1", by="g")
    draws = [group.result.settings["boot"] for group in result.groups]
    assert (result.reject, draws[0], np.median(draws)) == (True, result.settings["boot"], 999)


def test_a_small_alpha_raises_the_draws_unless_they_are_given():
    assert lack_of_fit(groups(1), "y ~ x1", alpha=0.0005).reject
    assert "boot_too_small" in codes(lack_of_fit(groups(1), "y ~ x1", alpha=0.0005, boot=999).warnings)
    with pytest.raises(LofError, match="Raise --alpha"):
        lack_of_fit(groups(1), "y ~ x1", alpha=1e-7)


def test_a_suite_counts_the_groups_of_all_its_checks(lofcli):
    groups(6).to_csv("groups.csv", index=False)
    entry = '[[check]]\nname = "{}"\ndata = "groups.csv"\nnull = "y ~ x1"\nby = "g"\nalpha = 0.01\n'
    Path("lofcli.toml").write_text("holm = true\n" + entry.format("a") + entry.format("b"))
    ran = lofcli("check --format json")
    assert ran.status == 1
    assert ran.json["checks"][0]["settings"]["boot"] == 4_999
