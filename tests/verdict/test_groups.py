import numpy as np
import pandas as pd
import pytest
from samples import bend, codes, table

from lofcli import lack_of_fit
from lofcli.engine.statistic.pvalues import holm

PARTS = {"bent": table(departure=bend), "flat": table(seed=1), "other": table(seed=2), "tiny": table(3)}
FRAME = pd.concat([part.assign(site=name) for name, part in PARTS.items()], ignore_index=True)


def test_each_group_is_tested_as_if_alone_and_adjusted_among_the_testable():
    result = lack_of_fit(FRAME, "y ~ x1", by="site", boot=199)
    assert [group.group for group in result.groups] == [{"site": name} for name in PARTS]
    alone = [lack_of_fit(PARTS[name], "y ~ x1", boot=199).p_bootstrap for name in list(PARTS)[:3]]
    assert [group.result.p_bootstrap for group in result.groups[:3]] == alone
    assert [group.p_adjusted for group in result.groups[:3]] == holm(alone)
    assert [group.result.reject for group in result.groups[:3]] == [True, False, False]
    assert result.reject
    assert "too few rows" in result.to_dict()["groups"][3]["error"]


def test_the_verdict_rests_on_the_adjusted_p_value():
    result = lack_of_fit(FRAME, "y ~ x1", by="site", boot=39)
    assert (result.groups[0].result.p_bootstrap, result.reject) == (0.025, False)
    assert codes(result.warnings) == ["boot_too_small"]


def test_rows_without_a_group_or_a_value_are_counted_where_they_belong():
    frame = FRAME.copy()
    frame.loc[[0, 1], "site"] = None
    frame.loc[130, "y"] = np.nan
    result = lack_of_fit(frame, "y ~ x1", by="site", boot=19)
    assert [result.rows_dropped, *(group.result.rows_dropped for group in result.groups[:2])] == [2, 0, 1]
    assert "row 131" in result.groups[1].result.warnings[0].message


def test_a_level_that_a_group_lacks_is_no_parameter_there():
    frame = table(120).assign(
        batch=[1] * 60 + [2] * 60, g=list("ab") * 30 + list("bc") * 30, day=["mon", "tue", "tue"] * 40
    )
    result = lack_of_fit(frame, "y ~ x1 + g", by=["batch", "day"], boot=19)
    assert result.groups[3].group == {"batch": "2", "day": "tue"}
    assert list(result.groups[3].result.fit.parameters) == ["Intercept", "g[T.c]", "x1"]


@pytest.mark.parametrize("jobs", [2, 5])
def test_workers_do_not_change_the_groups_results(jobs):
    first, second = (lack_of_fit(FRAME, "y ~ x1", by="site", boot=99, jobs=count) for count in (1, jobs))
    assert first.to_dict() == second.to_dict()
