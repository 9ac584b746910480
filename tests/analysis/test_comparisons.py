"""The other tests, against their textbook formulas."""

from itertools import product

import dense
import numpy as np
import pytest
from samples import bend, table
from scipy.stats import f, norm

from lofcli import lack_of_fit
from lofcli.engine.statistic import searches

SEARCHES = ("escanciano", "lavergne_patilea", "order_selection")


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
    assert len(found) == 13 + (p == 1)


def tied_line(p):
    """A table with repeated rows, its covariates in units of their sd, and the residuals of a linear fit."""
    frame = table(40, p, bend).round({"x1": 1, "x2": 0, "x3": 0})
    x, y = frame.drop(columns="y").to_numpy(), frame.y.to_numpy()
    return frame, x / x.std(axis=0), y - dense.projection([np.ones(40), *x.T]) @ y


def statistic(name, frame):
    return lack_of_fit(frame, "y ~ .", compare=True, boot=0).comparisons[name].statistic


@pytest.mark.parametrize("p", [1, 2, 3])
def test_escanciano_matches_the_sum_over_triples_and_the_mean_over_directions(p):
    frame, x, u = tied_line(p)
    rays = x[:, None] - x
    lengths = np.linalg.norm(rays, axis=2)
    total = 0.0
    for i, j, r in product(range(40), repeat=3):
        if lengths[i, r] and lengths[j, r]:
            cosine = rays[i, r] @ rays[j, r] / (lengths[i, r] * lengths[j, r])
            chance = 0.5 - np.arccos(min(max(cosine, -1), 1)) / (2 * np.pi)
        else:
            chance = 0.5 if lengths[i, r] or lengths[j, r] else 1.0
        total += u[i] * u[j] * chance
    found = statistic("escanciano", frame)
    assert found == pytest.approx(total / 40**2)
    indices = np.random.default_rng(0).normal(size=(4_000, p)) @ x.T
    along = np.array([(((index <= index[:, None]) @ u) ** 2).sum() / 40**2 for index in indices])
    assert found == pytest.approx(along.mean(), abs=4 * along.std() / 4_000**0.5)


@pytest.mark.parametrize("p", [1, 2, 4])
def test_lavergne_patilea_is_the_kernel_form_in_its_best_unit_direction(monkeypatch, p):
    frame, x, u = tied_line(p)
    directions, draw = [], searches._random_indices

    def recorded(points, count):
        indices = draw(points, count)
        directions.extend(np.linalg.lstsq(points, indices.T, rcond=None)[0].T)
        return indices

    monkeypatch.setattr(searches, "_random_indices", recorded)
    found, h = statistic("lavergne_patilea", frame), 1.06 * 40**-0.2
    forms = [u @ dense.hollow(norm.pdf((x[:, None] - x) @ b, scale=h)) @ u / 39 for b in directions]
    assert np.linalg.norm(directions, axis=1) == pytest.approx([1] * {1: 1, 2: 20, 4: 40}[p])
    assert found == pytest.approx(max(forms, key=abs))


@pytest.mark.parametrize("p", [1, 2])
def test_order_selection_is_the_best_fall_in_rss_for_each_cosine(p):
    frame = table(80, p, lambda frame: np.sin(5 * frame[f"x{p}"]))
    x, y = frame.drop(columns="y").to_numpy().T, frame.y.to_numpy()
    design = [np.ones(80), *x]
    falls = [
        (rss(design, y) - rss([*design, *np.cos(np.pi * np.outer(range(1, k + 1), z))], y)) / k
        for z in dense.unit_scale(x, "rank")
        for k in range(1, 21)
    ]
    assert statistic("order_selection", frame) == pytest.approx(max(falls) / (rss(design, y) / (79 - p)))


def test_the_searches_ignore_order_units_signs_names_and_labels():
    frame = table(60, 2).assign(g=list("abc") * 20)
    changed = frame.iloc[::-1].assign(a=7 - 1e4 * frame.x2, g=frame.g.map({"a": "z", "b": "k", "c": "m"}))
    first = lack_of_fit(frame, "y ~ x1 + x2 + g", compare=True, boot=99).comparisons
    second = lack_of_fit(changed, "y ~ g + a + x1", compare=True, boot=99).comparisons
    for name in SEARCHES:
        assert second[name].statistic == pytest.approx(first[name].statistic)
        assert second[name].p_value == first[name].p_value


@pytest.mark.parametrize("errors", [{}, {"cluster": "c"}, {"time": "t"}], ids=["wild", "cluster", "time"])
def test_the_searches_find_a_bend(errors):
    frame = table(150, 2, bend).assign(c=np.arange(150) // 5, t=np.arange(150))
    found = lack_of_fit(frame, "y ~ x1 + x2", compare=True, boot=99, **errors).comparisons
    assert [found[name].p_value for name in SEARCHES] == [0.01] * 3


def test_searches_that_are_too_costly_or_have_no_order_say_so():
    def skipped(frame, null):
        return lack_of_fit(frame, null, compare=True, boot=0).comparisons_skipped

    assert "cubic" in skipped(table(501, 2), "y ~ .")["escanciano"]
    assert (
        "numeric" in skipped(table(60, 2).round({"x1": 0, "x2": 0}), "y ~ C(x1) + C(x2)")["order_selection"]
    )
    reasons = skipped(table(searches.MAX_ROWS + 1).round({"x1": 1}), "y ~ x1")
    assert all("50,000" in reasons[name] for name in SEARCHES)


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
    assert set(result.comparisons_skipped) == {"zheng", "icm", "lavergne_patilea", "reset", "pure_error"}
    assert "quadratic" in result.comparisons_skipped["icm"]
