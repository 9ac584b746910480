import csv
import io
import os
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from rich.cells import cell_len

from lofcli import lack_of_fit

FITS = 'test calibration.csv --null "signal ~ a + b*conc"'
BENDS = 'test detector.csv --null "signal ~ a + b*conc"'
WAGES = 'test wages.parquet --null "log(wage) ~ school + experience + sector" --boot 199'


def test_a_model_that_fits_exits_0_and_says_what_is_ruled_out(lofcli):
    ran = lofcli(FITS)
    assert (ran.status, ran.err) == (0, "")
    assert ran.out.startswith("Not rejected.")
    assert "is off by more than" in " ".join(ran.out.split())


def test_a_rejection_exits_1_with_a_report_that_leads_with_plain_words(lofcli):
    ran = lofcli(BENDS)
    lines = ran.out.splitlines()
    assert ran.status == 1
    labels = [line[:12].strip() for line in lines[1:] if line[:1].isupper()]
    assert labels[:6] == ["How much", "Where", "Next", "Model", "Parameters", "Method"]
    assert len(lines) <= 34
    assert max(map(cell_len, lines)) <= 80
    assert "\x1b" not in ran.out
    for words in (
        "does not fit",
        "a = 19.16 ± 2.61",
        "p ≤ 0.001 (floor",
        "asymptotic",
        "h̃ = 1/2",
        "\n> trend      1/2",
        " 1/16 ",
        "--suggest",
        "●",
    ):
        assert words in ran.out
    assert ran.out.index("too low for conc between") < ran.out.index("T_h")
    assert lofcli(BENDS, "--exit-zero").status == 0


@pytest.mark.parametrize(
    "line", [f"{WAGES} --compare", f"{WAGES} --by region,sector", "check", f"{FITS} --preset paper"]
)
def test_no_report_is_wider_than_80_columns(lofcli, line):
    assert 40 < max(map(cell_len, lofcli(line).out.splitlines())) <= 80


def test_a_misfit_below_the_threshold_is_called_real_but_small(lofcli):
    ran = lofcli(BENDS, "--min-misfit", "0.9")
    assert ran.status == 0
    assert "The misfit is real" in ran.out


@pytest.mark.parametrize(
    ("flags", "options"), [("", {}), ("--boot 0 --compare", {"boot": 0, "compare": True})]
)
def test_json_is_the_python_result(lofcli, flags, options):
    assert (
        lofcli(f"{BENDS} --format json {flags}").json
        == lack_of_fit("detector.csv", "signal ~ a + b*conc", **options).to_dict()
    )


def test_the_schema_describes_every_key_and_refuses_a_missing_one(lofcli, schema):
    document = lofcli(f"{BENDS} --format json").json
    described = schema.schema["$defs"]["test"]
    assert set(described["required"]) <= set(document) <= set(described["properties"])
    del document["views"][0]["levels"][0]["v_diff"]
    assert not schema.is_valid(document)


def test_flags_reach_the_settings(lofcli):
    flags = "--start a=1 --start b=2 --bounds b=-1:inf --scale range --support -1:200"
    flags += " --no-standardize --gamma 3 --na x"
    echoed = lofcli(f"{FITS} --format json {flags}").json["settings"]
    wanted = {
        "start": {"a": 1, "b": 2},
        "bounds": {"b": [-1, None]},
        "support": [-1, 200],
        "standardize": False,
    }
    assert echoed | wanted | {"gamma": 3, "penalty": None, "na": ["x"]} == echoed


def test_csv_has_one_row_for_each_group_under_the_same_columns(lofcli):
    (single,), groups = (
        list(csv.DictReader(io.StringIO(lofcli(f"{WAGES} --format csv {by}").out)))
        for by in ("", "--by region")
    )
    assert list(single) == list(groups[0])
    assert (single["reject"], single["misfit_along"], single["p_adjusted"]) == ("true", "experience", "")
    expected = lofcli(f"{WAGES} --format json --by region").json["groups"]
    assert [(row["group"], float(row["p_adjusted"])) for row in groups] == [
        (group["group"]["region"], group["p_adjusted"]) for group in expected
    ]


def test_a_group_that_cannot_be_tested_is_reported_and_exits_2(lofcli):
    frame = pd.read_csv("detector.csv").assign(run="long")
    frame.loc[:1, "run"] = "short"
    frame.to_csv("runs.csv", index=False)
    ran = lofcli('test runs.csv --null "signal ~ conc" --by run --format json --exit-zero')
    assert (ran.status, ran.json["reject"]) == (2, True)
    assert set(ran.json["groups"][1]) == {"group", "error"}
    assert ran.err.startswith("error: run = short: There are too few rows")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('test calibratoin.csv --null "y ~ x"', "Did you mean 'calibration.csv'"),
        ('test calibration.csv --null "signal ~ a + b*cnoc"', "conc"),
        ('test calibration.csv --null "signal ~ a + * conc"', "^"),
        ("test calibration.csv", "--null"),
        (f"{FITS} --boot many", "--boot"),
        (f"{FITS} --format yaml", "text, json, csv or markdown"),
        (f"{FITS} --start a", "a=1,b=2"),
        (f"{FITS} --plot fit.gif", ".png, .svg or .pdf"),
        (f"{FITS} --residuals calibration.csv", "overwrite input"),
        (f"{FITS} --residuals missing/out.csv", "no folder missing"),
        (f"{FITS} --residuals .", "is a folder"),
        (f"{FITS} --residuals out --report ./out", "both name"),
        ("simulate --table 6", "--table"),
        ("simulate --table 1 --reps 0", "--reps"),
        ('power detector.csv --null "signal ~ conc" --departure "dose^2"', "dose"),
        ('power detector.csv --null "signal ~ conc" --departure "conc^2" --amplitudes 1,x', "--amplitudes"),
        ("frobnicate", "No such command"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(lofcli, folder, line, words):
    before = {path: path.read_bytes() for path in folder.glob("*.*")}
    ran = lofcli(line)
    assert (ran.status, ran.out) == (2, "")
    assert words in ran.err
    assert "Traceback" not in ran.err
    assert {path: path.read_bytes() for path in folder.glob("*.*")} == before


def test_an_internal_error_is_no_rejection(lofcli, monkeypatch):
    monkeypatch.setattr("lofcli.verdict.single.examine", lambda *_: 1 / 0)
    ran = lofcli(FITS, "--exit-zero")
    assert (ran.status, ran.out) == (2, "")
    assert ran.err.startswith("error: Internal error (ZeroDivisionError")


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_not_overwritten_under_another_name(lofcli, link):
    link("calibration.csv", "alias.csv")
    assert "overwrite input" in lofcli(FITS, "--residuals", "alias.csv").err


def test_a_failed_write_leaves_the_old_file_and_no_scrap(lofcli, folder, monkeypatch):
    def write_half(result, as_parquet, progress, sink):
        sink.write(b"row,")
        raise OSError(28, "No space left on device")

    (folder / "out.csv").write_text("old")
    before = set(folder.iterdir())
    monkeypatch.setattr("lofcli.report.formats.records.write_residuals", write_half)
    ran = lofcli(FITS, "--residuals", "out.csv")
    assert (ran.status, (folder / "out.csv").read_text(), set(folder.iterdir())) == (2, "old", before)
    assert "No space left" in ran.err


@pytest.mark.parametrize(("name", "read"), [("out.csv", pd.read_csv), ("out.parquet", pd.read_parquet)])
def test_residuals_line_up_with_the_source_rows(lofcli, name, read):
    frame = pd.read_csv("detector.csv").sample(frac=1, random_state=0).assign(run=["a", "b"] * 30)
    frame.iloc[4, 1] = np.nan
    frame.to_csv("runs.csv", index=False)
    assert "row 5 (line 6)" in lofcli(f'test runs.csv --null "signal ~ conc" --by run --residuals {name}').err
    written, kept = read(name), frame.dropna()
    assert list(written) == ["row", "fitted", "residual", "departure", "group"]
    assert written.row.tolist() == [row for row in range(1, 61) if row != 5]
    assert written.group.tolist() == kept.run.tolist()
    assert (written.fitted + written.residual).tolist() == pytest.approx(kept.signal.tolist())


def test_a_quadratic_cost_is_announced_once_before_the_work(lofcli, monkeypatch):
    monkeypatch.setattr(import_module("lofcli.analysis.choose_views"), "SLOW_QUADRATIC", 100)
    line = 'test wages.parquet --null "wage ~ school + experience" --smoother kernel --boot 39'
    assert lofcli(line).err.count("quadratic") == 1
    monkeypatch.setattr("lofcli.engine.smoothers.kernel.Kernel", None)
    assert lofcli(line).err.startswith(
        "warning: --smoother kernel with several covariates takes time quadratic"
    )


@pytest.mark.parametrize(
    ("line", "rows"),
    [
        ("simulate --table 2 --reps 3", "cells"),
        ('power calibration.csv --null "signal ~ conc" --departure "conc^2/100" --reps 3', "rates"),
    ],
)
def test_simulations_have_every_format(lofcli, line, rows):
    document, table, text, markdown = (
        lofcli(f"{line} --jobs 1 --format {form}") for form in ("json", "csv", "text", "markdown")
    )
    assert len(list(csv.DictReader(io.StringIO(table.out)))) == len(document.json[rows]) > 3
    assert (text.status, max(map(cell_len, text.out.splitlines())) <= 80) == (0, True)
    assert "--: |" in markdown.out


def test_a_view_under_alpha_without_a_rejection_is_explained(lofcli):
    command = 'test wages.parquet --null "log(wage) ~ school + experience + experience^2 + sector" --boot 199'
    found = lofcli(f"{command} --format json").json
    alpha = min(view["p_bootstrap"] for view in found["views"])
    assert alpha < found["p_bootstrap"]
    assert "ways, chance alone" in " ".join(lofcli(f"{command} --alpha {alpha}").out.split())
    assert "chance alone" not in " ".join(lofcli(f"{command} --alpha {alpha / 2}").out.split())
