import base64
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from samples import bend, table

from lofcli import lack_of_fit
from lofcli.analysis import Request
from lofcli.data.source import frame_source
from lofcli.options.settings import Settings
from lofcli.report.formats.sketch import sketch
from lofcli.report.pictures.panels import draw
from lofcli.verdict import analyse
from lofcli.workers.executors import Executor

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
        ("y ~ day", {"boot": 0}, "Normal approximation"),
        ("y ~ x1", {"by": "g"}, "3 of 3 groups"),
    ],
)
def test_factors_pairs_dates_and_groups_are_labelled(null, options, label):
    frame = table(6_000).assign(g=["low", "middle", "high"] * 2_000, day=pd.date_range("2000", periods=6_000))
    frame["y"] += frame.x1 * (frame.g == "middle")
    assert label in draw(lack_of_fit(frame, null, **{"boot": 19} | options), "svg").decode()


def test_the_band_holds_the_curve_of_a_true_model_and_not_that_of_a_false_one():
    def outside(frame):
        request, loaded = Request.load(frame_source(frame), "y ~ x1", Settings(boot=199))
        (curve,) = analyse(Request(**vars(request) | {"with_band": True}), loaded, Executor()).details.curves
        return np.mean((curve.mean < curve.band[0]) | (curve.mean > curve.band[1]))

    assert 0.01 < np.mean([outside(table(seed=seed)) for seed in range(40)]) < 0.12
    assert outside(table(departure=bend)) > 0.5


def test_the_sketch_follows_the_departure():
    lines = sketch(lack_of_fit(table(400, departure=bend), "y ~ x1", boot=39).details, 40, 9, zoom=True)
    rows = [line.partition("│")[2] for line in lines[1:-1]]
    heights = [next(row for row, cells in enumerate(rows) if cells[column] == "●") for column in (1, 17, 33)]
    assert heights[0] < 3 < heights[1]
    assert heights[2] < 3
    assert max(map(len, lines)) <= 40


@pytest.mark.parametrize(("line", "pictures"), [(BENDS, 1), ("check --only calibration --only detector", 2)])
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
    assert "criterion" in page


def test_without_matplotlib_a_plot_is_refused_and_a_page_has_no_picture(lofcli, monkeypatch):
    monkeypatch.setattr("lofcli.cli.artifacts.find_spec", lambda name: None)
    assert "`plot` extra" in lofcli(BENDS, "--plot", "a.png").err
    assert "no pictures" in lofcli(BENDS, "--report", "a.html").err
    assert "<img" not in Path("a.html").read_text()
