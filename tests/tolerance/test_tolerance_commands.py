"""--tolerance in each command and output."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from samples import codes

from lofcli import lack_of_fit

LINE = 'test calibration.csv --null "signal ~ conc" --boot 99'
DETECTOR = 'test detector.csv --null "signal ~ conc" --boot 99'


def words(ran):
    return " ".join(ran.out.split())


@pytest.mark.parametrize(
    ("line", "status", "outcome"),
    [
        (f"{DETECTOR} --tolerance 60", 0, "within"),
        (f"{DETECTOR} --tolerance 60 --certify", 0, "within"),
        (f"{DETECTOR} --tolerance 2", 1, "beyond"),
        (f"{LINE} --tolerance 5", 0, "undecided"),
        (f"{LINE} --tolerance 5 --certify", 1, "undecided"),
        ('test calibration.csv --null "signal ~ a + b*conc" --fix a=0,b=11 --tolerance 5%', 1, "beyond"),
    ],
)
def test_the_status_follows_the_outcome(lofcli, line, status, outcome):
    ran = lofcli(line, "--format", "json")
    assert (ran.status, ran.json["reject"], ran.json["tolerance"]["outcome"]) == (status, status, outcome)
    assert (ran.json["tolerance"]["rows_needed"] is not None) == (outcome == "undecided")
    assert outcome == "beyond" or not ran.json["advice"]


@pytest.mark.parametrize(
    ("line", "flag"),
    [
        (f"{DETECTOR} --tolerance 60", "--tolerance"),
        (f"{DETECTOR} --tolerance 17 --certify", "--tolerance"),
        (f"{DETECTOR} --min-misfit 0.9", "--min-misfit"),
        (f"{DETECTOR} --tolerance 2", None),
        (f"{LINE} --tolerance 5", None),
    ],
)
def test_a_search_that_passes_over_a_real_misfit_says_so(lofcli, line, flag):
    notes = lofcli(line, "--suggest", "--format", "json").json["notes"]
    said = [note["message"] for note in notes if note["code"] == "not_searched"]
    assert [re.search(r"Leave out (\S+)", message)[1] for message in said] == ([flag] if flag else [])


def test_only_the_group_with_a_real_misfit_says_that_it_was_not_searched():
    x = np.tile(np.linspace(-1, 1, 100), 2)
    shape = np.repeat(["bent", "straight"], 100)
    y = x + 2 * x**2 * (shape == "bent") + np.random.default_rng(0).normal(0, 0.3, 200)
    result = lack_of_fit({"x": x, "y": y, "shape": shape}, "y ~ x", by="shape", tolerance=9, suggest=True)
    noted = [group.value for group in result.groups if "not_searched" in codes(group.result.notes)]
    assert noted == ["bent"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--certify", "Add --tolerance"),
        ("--tolerance 1 --min-misfit 0.1", "Give one of them"),
        *((f"--tolerance={value}", "an amount above 0") for value in ("0", "-5%", "%", "inf", "nan%", "5mg")),
        ("--min-slice 5", "a share from"),
    ],
)
def test_bad_options_are_refused(lofcli, options, message):
    ran = lofcli(f"{LINE} {options}")
    assert ran.status == 2
    assert message in " ".join(ran.err.split())


def test_a_pass_says_what_it_rules_out_or_that_it_is_little(lofcli):
    assert "No slice of 5% of the rows is off by more than" in words(lofcli(LINE))
    Path("few.csv").write_text("x,y\n" + "".join(f"{x},{x * 7 % 5}\n" for x in range(12)))
    assert "That says little" in words(lofcli("test few.csv --null y~x"))


def test_a_pass_in_groups_gives_the_widest_bound(folder):
    found = lack_of_fit("wages.parquet", "log(wage) ~ school + poly(experience, 2) + sector", by="region")
    said = re.search(r"o group has a slice .*? more than (\d\.\d+)", " ".join(str(found).split()))
    assert 0 <= float(said[1]) - max(group.result.misfit.worst_high for group in found.groups) < 0.01


def test_a_level_that_is_undecided_with_its_interval_outside_is_explained(lofcli):
    assert "beyond takes a wider one" in words(lofcli(f"{DETECTOR} --tolerance 3"))
    assert "beyond takes a wider one" not in words(lofcli(f"{DETECTOR} --tolerance 60"))


def test_the_settings_repeat_a_relative_tolerance_which_is_explained_near_zero(folder):
    found = lack_of_fit("calibration.csv", "signal ~ conc", tolerance=" 5.0% ", boot=99)
    assert (found.tolerance.value, found.tolerance.relative, len(found.tolerance.levels)) == (0.05, True, 9)
    assert "tolerance_near_zero" in codes(found.warnings)
    assert lack_of_fit("calibration.csv", "signal ~ conc", **found.settings).tolerance == found.tolerance


def test_groups_share_alpha_for_beyond_only(folder):
    frame = pd.read_csv("detector.csv")
    alone = lack_of_fit(frame, "signal ~ conc", tolerance=60, boot=99)
    copies = pd.concat([frame.assign(lot=lot) for lot in "abc"])
    groups = lack_of_fit(copies, "signal ~ conc", by="lot", tolerance=60, boot=99)
    assert not groups.reject
    assert groups.groups[0].result.misfit.worst_high == pytest.approx(alone.misfit.worst_high)
    assert 0 < groups.groups[0].result.misfit.worst_low < alone.misfit.worst_low


def test_a_suite_fails_what_it_cannot_certify(lofcli):
    check = '[[check]]\nname = "{}"\ndata = "calibration.csv"\nnull = "signal ~ conc"\ntolerance = 5\n'
    Path("lofcli.toml").write_text(
        f"holm = true\n{check.format('lax')}{check.format('strict')}certify = true\n"
    )
    ran = lofcli("check --junit out.xml")
    assert ran.status == 1
    assert "passed: undecided" in ran.out
    assert Path("out.xml").read_text().count('<failure message="The data cannot tell') == 1
    assert lofcli("check --only lax --format github").out.startswith("::warning")


def test_power_counts_how_often_a_design_is_certified(lofcli):
    line = 'power calibration.csv --null "signal ~ conc" --departure "conc^2/20" --amplitudes 1 --sd 1'
    true, bent = lofcli(f"{line} --reps 10 --jobs 1 --tolerance 5 --format json").json["rates"]
    assert (true["within"], true["beyond"], bent["within"], bent["beyond"]) == (1, 0, 0, 1)


def test_the_picture_shades_the_tolerance(lofcli):
    assert lofcli(f"{LINE} --tolerance 5% --plot fit.svg").status == 0
    assert "#009e73" in Path("fit.svg").read_text()
