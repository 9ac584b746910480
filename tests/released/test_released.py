"""What a release offered keeps working. The files beside this one come from release 0.1.0, unedited."""

import inspect
import json
import shutil
from dataclasses import fields
from importlib import import_module
from pathlib import Path

import pytest
import typer.main

from lofcli import lack_of_fit
from lofcli.cli.app import app

HERE = Path(__file__).parent
SURFACE = json.loads((HERE / "surface.json").read_text(encoding="utf-8"))
STORED = json.loads((HERE / "results.json").read_text(encoding="utf-8"))


def shape(value, path=""):
    """Every key of a JSON value, with the type that it holds."""
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in shape(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {found for item in value for found in shape(item, f"{path}[]")}
    return {(path, type(value).__name__)}


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_flags_remain_and_take_a_value_where_they_did(command):
    parameters = typer.main.get_command(app).commands[command].params
    flags = {n: not p.is_flag for p in parameters for n in [*p.opts, *p.secondary_opts] if n.startswith("-")}
    assert SURFACE["flags"][command].items() <= flags.items()


@pytest.mark.parametrize("line", STORED)
def test_json_keeps_its_keys_and_stored_results_fit_the_schema(lofcli, schema, line):
    shutil.copy(HERE / "lofcli.toml", "lofcli.toml")
    schema.validate(STORED[line]["json"])
    ran = lofcli(f"{line} --format json")
    assert ran.status == STORED[line]["status"]
    # Which warnings a table draws may change.
    assert {key for key in shape(STORED[line]["json"]) if "warnings[]" not in key[0]} <= shape(ran.json)


@pytest.mark.parametrize("line", [line for line in STORED if line.startswith("test") and "--by" not in line])
def test_stored_settings_repeat_the_statistic(folder, line):
    stored = STORED[line]["json"]
    result = lack_of_fit(line.split()[1], stored["formula"], **stored["settings"])
    assert result.reject == stored["reject"]
    if stored["settings"]["preset"] == "paper":
        assert result.statistic == pytest.approx(stored["statistic"], rel=1e-9)


@pytest.mark.parametrize("line", SURFACE["csv"])
def test_csv_columns_are_added_only_at_the_end(lofcli, line):
    released = SURFACE["csv"][line]
    assert lofcli(line).out.splitlines()[0].split(",")[: len(released)] == released


def test_residual_columns_remain(lofcli):
    lofcli("test detector.csv --null signal~conc --residuals r.csv")
    assert Path("r.csv").read_text().startswith("row,fitted,residual,departure")


@pytest.mark.parametrize("name", SURFACE["python"])
def test_python_names_remain(name):
    module, _, attribute = name.rpartition(".")
    found = getattr(import_module(module), attribute)
    have = {*dir(found), *(item.name for item in fields(found))} if SURFACE["python"][name] else set()
    assert set(SURFACE["python"][name]) <= have


def test_python_arguments_remain():
    inspect.signature(lack_of_fit).bind(data={}, null="", by=None, matrices=None, jobs=1, scheduler=None)
