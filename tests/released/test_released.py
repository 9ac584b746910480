"""What a release offered keeps working.

Each folder here is named for the commit of a release, and holds that release's own output, unedited.
record.py writes a new one. An earlier release may lack some sections of surface.json.
"""

import ast
import inspect
import json
import re
import shutil
from pathlib import Path
from pkgutil import resolve_name

import pytest
import record

from lofcli import audit, lack_of_fit
from lofcli.options import KEYWORDS
from lofcli.options.keywords import Keywords
from lofcli.suite.config import CHECK_KEYS

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
# The keys of these objects are the user's names, or options that depend on the data.
FREE_KEYS = re.compile(r"\.(fit\.parameters|misfit\.covariates|group|start|fix|bounds|options)$")
# These describe a misfit. Their keys are kept, but a better description may fill in or empty a value.
DESCRIPTIONS = re.compile(r"\.(misfit|suggestions)\b")


def read(release, name):
    return json.loads((release / name).read_text(encoding="utf-8"))


def released(section):
    """Test cases of a name and what was released under it, from this section of every surface."""
    return [
        pytest.param(name, value, id=f"{release.name}-{name}")
        for release in RELEASES
        for name, value in read(release, "surface.json").get(section, {}).items()
    ]


def ever_released(section):
    names = {name for release in RELEASES for name in read(release, "surface.json").get(section, ())}
    assert names
    return names


def stored_runs(*commands):
    return [
        pytest.param(release, line, run, id=f"{release.name}-{line}")
        for release in RELEASES
        for line, run in read(release, "results.json").items()
        if not commands or line.startswith(commands)
    ]


def shape(value, path=""):
    """The path of everything in a JSON value, with its type."""
    found = {(path, type(value).__name__)}
    if isinstance(value, dict):
        for key, item in value.items():
            found |= shape(item, f"{path}.{'*' if FREE_KEYS.search(path) else key}")
    elif isinstance(value, list):
        for item in value:
            found |= shape(item, f"{path}[]")
    return found


def lost(stored, current):
    """The keys of a stored result that are gone or have another type. A list may have become empty."""
    now = shape(current)
    paths = {path for path, _ in now}

    def is_excused(path, kind):
        if any(path[: item.end()] not in paths for item in re.finditer(r"\[\]|\.\*", path)):
            return True
        has_null = kind == "NoneType" or (path, "NoneType") in now
        return ".options.*" in path or (DESCRIPTIONS.search(path) and path in paths and has_null)

    return {path for path, kind in shape(stored) - now if not is_excused(path, kind)}


@pytest.fixture(scope="module")
def made_tables(tmp_path_factory):
    record.write_tables(made := tmp_path_factory.mktemp("tables"))
    return made


@pytest.fixture
def tables(folder, made_tables):
    shutil.copytree(made_tables, folder, dirs_exist_ok=True)


@pytest.mark.parametrize(("command", "flags"), released("flags"))
def test_flags_remain_and_take_a_value_where_they_did(command, flags):
    assert flags.items() <= record.flags(command).items()


@pytest.mark.parametrize(("release", "line", "stored"), stored_runs())
def test_json_keeps_its_keys_and_stored_results_fit_the_schema(lofcli, tables, schema, release, line, stored):
    shutil.copy(release / "lofcli.toml", "lofcli.toml")
    schema.validate(stored["json"])
    ran = lofcli(f"{line} --format json")
    assert ran.status == stored["status"]
    assert not lost(stored["json"], ran.json)


def test_a_lost_key_is_noticed_but_not_another_description_of_the_misfit():
    stored = {"n": 1, "misfit": {"covariates": {"x": 0.1}, "regions": [{"low": None, "rows": 2}]}}
    assert not lost(stored, {"n": 2, "misfit": {"covariates": {}, "regions": []}})
    assert not lost(
        stored, {"n": 2, "misfit": {"covariates": {"z": 0.2}, "regions": [{"low": 1, "rows": 3}]}}
    )
    changed = {"n": None, "misfit": {"regions": [{"rows": "2"}]}}
    assert lost(stored, changed) == {
        ".n",
        ".misfit.covariates",
        ".misfit.regions[].low",
        ".misfit.regions[].rows",
    }


@pytest.mark.parametrize(("release", "line", "stored"), stored_runs("test", "audit"))
def test_stored_settings_repeat_the_verdict(tables, release, line, stored):
    (command, file, *_), before = line.split(), stored["json"]
    if command == "audit":
        result = audit(file, **before["settings"])
    else:
        result = lack_of_fit(file, before["formula"], **before["settings"])
    assert result.reject == before["reject"]
    if before["settings"]["preset"] == "paper":
        assert result.statistic == pytest.approx(before["statistic"], rel=1e-9)


@pytest.mark.parametrize(("line", "columns"), released("csv"))
def test_csv_columns_are_added_only_at_the_end(lofcli, line, columns):
    assert lofcli(line).out.splitlines()[0].split(",")[: len(columns)] == columns


def test_residual_columns_remain(lofcli):
    lofcli("test detector.csv --null signal~conc --residuals r.csv")
    assert Path("r.csv").read_text().startswith("row,fitted,residual,departure")


def test_the_arrays_of_a_result_remain(folder):
    details = lack_of_fit("detector.csv", "signal ~ conc").details
    assert len(details.rows) == len(details.fitted) == len(details.residuals) == len(details.departure) == 60


@pytest.mark.parametrize(("name", "attributes"), released("python"))
def test_python_names_remain(name, attributes):
    assert set(attributes) <= set(record.attributes(resolve_name(name)))


@pytest.mark.parametrize(("name", "before"), released("signatures"))
def test_python_arguments_remain(name, before):
    function, positional = resolve_name(name), before["positional"]
    now = record.signature(function)
    assert now["positional"][: len(positional)] == positional
    assert before["defaults"].items() <= now["defaults"].items()
    inspect.signature(function).bind(**dict.fromkeys(positional), jobs=1, scheduler=None)


@pytest.mark.parametrize(("name", "choices"), released("keywords"))
def test_keywords_and_their_choices_remain(name, choices):
    assert name in {"by", *Keywords.__annotations__}
    assert [KEYWORDS[name].kind.parse(choice) for choice in choices] == choices


def test_toml_keys_remain():
    assert not ever_released("toml_keys") - set(CHECK_KEYS)


def test_warning_codes_remain():
    """Which warnings a table draws may change, so each code is sought in the source."""
    literals = {node.value for node in record.source_nodes() if isinstance(node, ast.Constant)}
    assert not ever_released("warning_codes") - literals
