"""Fixtures that run lofcli in this process, in a copy of the sample data."""

import json
import shlex
import shutil
from dataclasses import dataclass
from importlib.resources import files

import jsonschema
import pytest
from samples import SAMPLE_DATA

from lofcli.cli.app import run

SCHEMA = jsonschema.Draft202012Validator(json.loads((files("lofcli") / "schema.json").read_text()))


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        """The output, which must be strict JSON that the shipped schema accepts."""
        document = json.loads(self.out, parse_constant=pytest.fail)
        SCHEMA.validate(document)
        return document


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A copy of the sample data, as the working directory."""
    monkeypatch.chdir(shutil.copytree(SAMPLE_DATA, tmp_path / "work"))
    return tmp_path / "work"


@pytest.fixture
def lofcli(folder, capfd):
    def invoke(line, *more):
        return Ran(run([*shlex.split(line), *more]), *capfd.readouterr())

    return invoke


@pytest.fixture
def schema():
    return SCHEMA
