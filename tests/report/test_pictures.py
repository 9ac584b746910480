import base64
import io
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread
from pictured import pictured
from samples import SAMPLE_DATA, bend, table

from lofcli import lack_of_fit
from lofcli.analysis.audit import load_audit, plan_audit
from lofcli.data.source import frame_source
from lofcli.options.audited import Audited
from lofcli.options.settings import Settings
from lofcli.report.content.outline import COMMAND, Fact, Outline
from lofcli.report.formats.page import PageSection, render
from lofcli.report.formats.sketch import sketch
from lofcli.report.pictures.layout import note, sheet
from lofcli.report.pictures.panels import panels
from lofcli.result.suggestion import Suggestion
from lofcli.verdict import Extras, analyse
from lofcli.workers import Executor

BENDS = 'test detector.csv --null "signal ~ conc" --boot 99'


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.SVG", b"<?xml"), ("a.pdf", b"%PDF")])
def test_the_suffix_chooses_the_format_and_the_result_is_unchanged(lofcli, name, start):
    assert lofcli(BENDS, "--plot", name) == lofcli(BENDS)
    assert Path(name).read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("null", "options", "label"),
    [
        ("y ~ x1", {"on": "g"}, "middle"),
        ("y ~ x1 + g", {}, "g = middle"),
        ("y ~ day", {"boot": 0}, "2008"),
        ("y ~ x1", {"by": "g"}, "3 of 3 groups"),
    ],
)
def test_factors_pairs_dates_and_groups_are_labelled(null, options, label):
    frame = table(6_000).assign(g=["low", "middle", "high"] * 2_000, day=pd.date_range("2000", periods=6_000))
    frame["y"] += frame.x1 * (frame.g == "middle")
    assert label in sheet(pictured(frame, null, **{"boot": 19} | options), "svg").decode()


def titles(result):
    return [panel.title for panel in panels(result)]


def drawn(panel):
    panel.draw(axes := Figure().add_subplot())
    return axes


def test_covariates_come_strongest_first_and_those_without_a_panel_are_owned_up_to():
    frame = table(600, 9, lambda f: 4 * f.x5**2 + 2.5 * f.x8**2).assign(g=list("abc") * 200)
    result = pictured(frame, f"y ~ g + {' + '.join(f'x{j}' for j in range(1, 10))}", boot=19)
    assert titles(result)[:3] == ["Observed against fitted", "Departure along x5", "Residuals along x8"]
    assert titles(result)[8:] == ["Spread", "Normal quantiles"]
    assert "the last 2 got no panel. No panel for g" in note(result)


def test_a_pair_at_fault_gets_a_heat_map_of_its_departure():
    result = pictured(table(600, 2, lambda f: 4 * f.x1 * f.x2), "y ~ x1 + x2", boot=39)
    cells = drawn(panels(result)[2]).collections[0].get_array()
    assert min(cells[0, 0], cells[-1, -1]) > 2
    assert max(cells[0, -1], cells[-1, 0]) < -2


def test_yes_or_no_outcomes_are_binned_shares_with_no_panels_on_the_noise():
    result = pictured(table(800).assign(y=lambda f: 1 * (f.y > 1)), "y ~ x1", family="binomial", boot=19)
    assert titles(result) == ["Data and model", "Departure along x1"]
    x, shares = drawn(panels(result)[0]).collections[0].get_offsets().T
    assert 0 < shares.min() < shares.max() < 1
    assert np.corrcoef(x, shares)[0, 1] > 0.9


def test_a_zero_dose_has_a_place_on_the_log_axis():
    frame = table(48).assign(x1=[0, 0.1, 1, 10, 100, 1000] * 8)
    axes = drawn(panels(pictured(frame, "y ~ log(x1 + 1)", boot=0))[0])
    assert axes.get_xticks().tolist() == pytest.approx([0, 0.1, 1, 10, 100, 1000])
    gaps = np.diff(axes.xaxis.get_transform().transform(axes.get_xticks()))
    assert gaps[2:] == pytest.approx(gaps[1])
    assert gaps[0] > gaps[1] / 2


def test_an_audit_shows_reliability_and_then_slices_though_a_feature_has_gaps():
    frame = pd.read_parquet(SAMPLE_DATA / "scores.parquet")[["churned", "risk", "age", "region"]]
    source = frame_source(frame.assign(age=frame.age.mask(frame.index % 50 == 0)))
    audited = Audited(observed="churned", predicted="risk")
    request, rows = load_audit(*plan_audit(source, audited, Settings(boot=39)))
    result = analyse(request, rows, Executor(), Extras(with_pictures=True))
    reliability, slices, departure, *_ = panels(result)
    observed = drawn(reliability).lines[1].get_ydata()
    assert observed.mean() == pytest.approx(frame.churned.mean(), rel=0.02)
    assert [line.get_xdata()[0] for line in drawn(slices).lines] == [
        result.misfit.regions[0].predicted,
        result.misfit.regions[0].observed,
    ]
    assert "Not shown: 120 rows with no value." in departure.caption
    assert drawn(departure).get_xlim()[0] > frame.age.min() - 5


def test_a_suggestion_is_drawn_over_its_own_rows_or_said_to_be_left_out():
    frame = table(departure=bend)
    result, rows, truth = (
        pictured(frame, "y ~ x1", boot=0),
        frame.index.to_numpy() + 1,
        bend(frame).to_numpy(),
    )
    offer = Suggestion("y ~ I(x1^2)", {}, 0.5, 2, True, "a square", 0.9, rows[:4:-1], truth[:4:-1])
    x, y = drawn(panels(replace(result, suggestions=(offer,)))[0]).lines[-1].get_data()
    assert y == pytest.approx(3 * x**2)
    assert len(x) == len(frame) - 5
    _, gap = drawn(panels(replace(result, suggestions=(offer,)))[1]).lines[-1].get_data()
    assert y - gap == pytest.approx(np.polyval(np.polyfit(frame.x1, frame.y, 1), x))
    assert "is not drawn" in panels(replace(result, suggestions=(replace(offer, fitted=None),)))[0].caption


def test_a_narrow_sketch_with_long_ticks_keeps_its_whole_title():
    frame = table(400, departure=bend)
    lines = sketch(lack_of_fit(frame.assign(y=frame.y / 1e4), "y ~ x1", boot=0).details, 28, 9, zoom=True)
    assert lines[0].endswith("departure")
    assert max(map(len, lines)) == 28


def test_the_sketch_follows_the_departure():
    lines = sketch(lack_of_fit(table(400, departure=bend), "y ~ x1", boot=39).details, 40, 9, zoom=True)
    rows = [line.partition("│")[2] for line in lines[1:-1]]
    heights = [next(row for row, cells in enumerate(rows) if cells[column] == "●") for column in (1, 17, 33)]
    assert heights[0] < 3 < heights[1]
    assert heights[2] < 3
    assert max(map(len, lines)) <= 40


@pytest.mark.parametrize(("line", "pictures"), [(BENDS, 6), ("check --only calibration --only detector", 12)])
def test_the_page_stands_alone_and_says_how_to_repeat_the_run(lofcli, line, pictures):
    lofcli(line, "--report", "out.html")
    page = Path("out.html").read_text()
    sources = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(sources) == pictures
    for source in sources:
        assert (
            imread(io.BytesIO(base64.b64decode(source.removeprefix("data:image/png;base64,")))).std() > 0.05
        )
    assert f"<pre>lofcli {line.split()[0]} " in page
    shown, folded = page.split("<details>")[:2]
    assert "criterion" not in shown
    assert "v_h" in folded
    assert "Choice of h" in folded


def test_a_command_on_the_page_can_be_copied_as_it_stands():
    outline = Outline("rejected", "Rejected", "", [Fact("Next", [f"{COMMAND}lofcli test <a> --null x"])])
    assert "<pre>lofcli test &lt;a&gt; --null x</pre>" in render([PageSection("a", outline)], "")


def test_without_matplotlib_a_plot_is_refused_and_a_page_has_no_picture(lofcli, monkeypatch):
    monkeypatch.setattr("lofcli.cli.artifacts.find_spec", lambda name: None)
    assert "`plot` extra" in lofcli(BENDS, "--plot", "a.png").err
    assert "no pictures" in lofcli(BENDS, "--report", "a.html").err
    assert "<img" not in Path("a.html").read_text()
