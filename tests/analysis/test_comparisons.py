"""The other tests, against their textbook formulas."""

import dense
import numpy as np
import pytest
from samples import bend, table
from scipy.stats import f

from lofcli import lack_of_fit


def rss(columns, y):
    return y @ y - y @ dense.projection(columns) @ y


@pytest.mark.parametrize("p", [1, 2])
def test_statistics_match_their_definitions(p):
    frame = table(80, p, bend).round({"x1": 1, "x2": 0})
    x, y = frame.drop(columns="y").to_numpy().T, frame.y.to_numpy()
    design = [np.ones(80), *x]
    fitted = dense.projection(design) @ y
    u = y - fitted
    distances = sum(((row[:, None] - row) / row.std()) ** 2 for row in x)
    near = dense.hollow(np.exp(-distances / (2 * (1.06 * 80 ** (-1 / (4 + p))) ** 2)))
    order = x[0] if p == 1 else fitted.round(9)
    cells = [(row == x.T).all(axis=1) * 1.0 for row in np.unique(x.T, axis=0)]

    def f_test(larger):
        added, free = len(larger) - len(design), 80 - len(larger)
        statistic = (rss(design, y) - rss(larger, y)) / added / (rss(larger, y) / free)
        return statistic, f.sf(statistic, added, free)

    found = lack_of_fit(frame, "y ~ .", compare=True, boot=99).comparisons
    assert found["zheng"].statistic == pytest.approx(u @ near @ u / np.sqrt(2 * u**2 @ near**2 @ u**2))
    assert found["icm"].statistic == pytest.approx(u @ np.exp(-distances / 2) @ u / 80)
    assert found["stute"].statistic == pytest.approx((((order <= order[:, None]) @ u) ** 2).sum() / 80**2)
    assert (found["reset"].statistic, found["reset"].p_value) == pytest.approx(
        f_test([*design, fitted**2, fitted**3])
    )
    assert (found["pure_error"].statistic, found["pure_error"].p_value) == pytest.approx(f_test(cells))
    if p == 1:
        assert (found["mandel"].statistic, found["mandel"].p_value) == pytest.approx(
            f_test([*design, order**2])
        )
    assert len(found) == 10 + (p == 1)


def test_rivals_come_from_the_same_levels_and_draws():
    frame = table(departure=lambda frame: 0.5 * np.sin(6 * frame.x1))
    result = lack_of_fit(frame, "y ~ x1", smoother="bins", compare=True, boot=199)
    ratios = {level.h: level.t / level.v for level in result.views[0].levels}
    expected = [ratios[max(ratios)], ratios[min(ratios)], max(ratios.values()), ratios[result.h_selected]]
    found = [result.comparisons[name].statistic for name in ("baseline", "finest", "max", "studentized")]
    assert found == pytest.approx(expected)
    coarsest = lack_of_fit(frame, "y ~ x1", smoother="bins", levels=1, boot=199)
    assert result.comparisons["baseline"].p_value == coarsest.p_bootstrap
    assert result.comparisons["min_p"].statistic <= result.comparisons["min_p"].p_value
    assert result.p_bootstrap == lack_of_fit(frame, "y ~ x1", smoother="bins", boot=199).p_bootstrap


def test_tests_that_do_not_apply_are_left_out_with_a_reason():
    result = lack_of_fit(table(6_000), "y ~ a", on="x1", compare=True, boot=19)
    assert set(result.comparisons_skipped) == {"zheng", "icm", "reset", "pure_error"}
    assert "quadratic" in result.comparisons_skipped["icm"]
