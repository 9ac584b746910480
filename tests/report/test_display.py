"""A result prints, shows in a notebook, plots and gives DataFrames."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from lofcli import LofError, lack_of_fit

NAME = "<b>$x$</b>"
X = np.linspace(0, 1, 81)
FRAME = pd.DataFrame(
    {
        NAME: X,
        "y": X**2 + np.random.default_rng(0).normal(0, 0.03, 81),
        "n": ["<i>a", "b"] * 40 + ["alone"],
    }
)


@pytest.fixture(scope="module")
def single():
    return lack_of_fit(FRAME.assign(y=FRAME.y.mask(FRAME.index == 3)), f"y ~ `{NAME}`", boot=99)


@pytest.fixture(scope="module")
def grouped():
    return lack_of_fit(FRAME, f"y ~ `{NAME}`", by="n", boot=99)


def test_the_text_is_the_report_of_the_command_line(lofcli):
    result = lack_of_fit("detector.csv", "signal ~ conc", boot=99)
    assert str(result) + "\n" == lofcli("test detector.csv --null 'signal ~ conc' --boot 99").out
    assert repr(result) == "Result('signal ~ conc', reject=True, pvalue=0.01, n=60)"


def test_the_text_has_the_warnings(single, grouped):
    assert "Dropped 1 of 81" in str(single)
    assert str(grouped).startswith("Incomplete.")


def test_the_page_has_pictures_escapes_users_text_and_styles_only_itself(single, grouped):
    for result in single, grouped:
        page = result._repr_html_()
        assert "data:image/png" in page
        assert "&lt;b&gt;$x$" in page
        assert not re.search("<(b|i|body|script)>", page)
        rules = re.findall(r"([^{}]+)\{", re.search("<style>(.*)</style>", page, re.S)[1])
        assert all(
            name.strip().startswith((".lofcli", "@media")) for rule in rules for name in rule.split(",")
        )


def test_a_pickled_result_is_equal_and_plots(single, grouped):
    for result in single, grouped:
        copy = pickle.loads(pickle.dumps(result))
        assert copy == result
        assert isinstance(figure := copy.plot(), Figure)
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_frames(single, grouped):
    assert single.pvalue == single.p_value == single.to_frame().p_value.item()
    assert single.slices()["size"].tolist() == [region.size for region in single.misfit.regions] != []
    assert single.terms().along.tolist() == [(NAME,)]
    groups = grouped.to_frame()
    assert groups.n.dropna().to_dict() == {"<i>a": 40, "b": 40}
    assert "too few rows" in groups.error["alone"]
    assert grouped.pvalue == groups.p_adjusted.min()
    assert set(grouped.slices().index) == set(grouped.terms().index) == {"<i>a", "b"}


def test_groups_of_which_none_was_tested():
    result = lack_of_fit(FRAME.head(4), f"y ~ `{NAME}`", by="n")
    assert np.isnan(result.pvalue)
    assert result.slices().empty
    assert "Incomplete" in result._repr_html_()
    with pytest.raises(LofError, match="nothing to plot"):
        result.plot()


def test_a_tolerance_has_its_answer_in_the_frame():
    frame = pd.DataFrame({"x": X, "y": np.random.default_rng(0).normal(X)})
    assert lack_of_fit(frame, "y ~ x", boot=19, tolerance=50).to_frame().tolerance.item() == "within"
    assert "tolerance" not in lack_of_fit(frame, "y ~ x", boot=19).to_frame()
