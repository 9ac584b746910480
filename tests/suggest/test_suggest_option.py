"""--suggest from the command line, in groups and in suites."""

import shlex
from pathlib import Path

import pandas as pd
import pytest
from samples import bend, table

from lofcli import lack_of_fit


def test_each_printed_command_runs_and_passes(lofcli):
    frame = pd.read_csv("detector.csv").rename(columns={"conc": "conc (mg/l)"})
    frame.loc[3, "signal"] = -999
    frame.assign(c=1).to_csv("my data.csv", index=False)
    null = "signal ~ a + b*`conc (mg/l)`"
    ran = lofcli("test 'my data.csv' --suggest --na -999 --boot 199 --null", null)
    commands = [line.strip()[2:] for line in ran.out.splitlines() if line.strip().startswith("$ ")]
    assert (ran.status, 1 <= len(commands) <= 3, "fresh data" in " ".join(ran.out.split())) == (1, True, True)
    assert [lofcli("", *shlex.split(command)[1:]).status for command in commands] == [0] * len(commands)


def test_json_suggestions_repeat_their_p_value(lofcli):
    first = lofcli("test detector.csv --null signal~conc --suggest --format json").json["suggestions"][0]
    assert lack_of_fit("detector.csv", first["formula"], **first["options"]).p_value == pytest.approx(
        first["p_value"]
    )
    assert lofcli("test calibration.csv --null signal~conc --suggest --format json").json["suggestions"] == []


def test_only_rejected_groups_get_suggestions(lofcli):
    pd.concat([table(departure=bend).assign(g="bent"), table().assign(g="straight")]).to_csv(
        "g.csv", index=False
    )
    found = lofcli("test g.csv --null y~x1 --by g --suggest --boot 199 --format json").json["groups"]
    assert [bool(group["suggestions"]) for group in found] == [True, False]
    Path("lofcli.toml").write_text(
        '[[check]]\nname = "a"\ndata = "g.csv"\nnull = "y ~ x1"\nby = "g"\nboot = 199\n'
    )
    assert "suggest = true" in lofcli("check").out
    Path("lofcli.toml").write_text(Path("lofcli.toml").read_text() + "suggest = true\n")
    assert "a, g = bent: y ~ x1 + " in lofcli("check").out
