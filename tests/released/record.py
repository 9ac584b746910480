"""Record the public surface of a release, by running it.

    PYTHONPATH=CHECKOUT python tests/released/record.py tests/released/NAME

CHECKOUT holds the release's source. The folder NAME must already have a lofcli.toml that uses the release's
keys, and gets surface.json and results.json. Before a new release, add a command here for each new feature.
"""

import ast
import inspect
import json
import shlex
import shutil
import subprocess
import sys
import tempfile
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import typer.main

import lofcli
from lofcli.cli.app import app
from lofcli.options import KEYWORDS
from lofcli.suite.config import CHECK_KEYS

PACKAGE = Path(lofcli.__file__).parent
POWER = "power calibration.csv --null signal~conc --departure conc^2 --reps 5 --jobs 1"
SIMULATE = "simulate --table 2 --reps 1 --jobs 1"
AUDIT = "audit scores.parquet --observed churned --predicted risk --boot 199"
CSV_COMMANDS = ["test detector.csv --null signal~conc", AUDIT, POWER, SIMULATE]
JSON_COMMANDS = [
    "test detector.csv --null signal~conc --compare",
    "test detector.csv --null signal~conc --suggest",
    "test engel.csv --null food~income --preset paper --smoother kernel",
    "test wages.parquet --null wage~school+experience --family gamma --boot 199",
    "test admissions.csv --null readmitted~age+ward --family binomial --compare",
    "test visits.csv --null visits~x --family poisson",
    "test visits.csv --null visits~x --family negbin",
    "test plots.csv --null height~nitrogen",
    "test plots.csv --null height~nitrogen --cluster plot",
    "test drift.csv --null reading~day --time day",
    "test visits.csv --null cost~x|clinic",
    "test tiny.csv --null cost~x",
    "test visits.csv --null cost~x --by size",
    "test wages.parquet --null log(wage)~school+experience --by region --boot 199",
    "test summed.parquet --null y~x --boot 199",
    AUDIT,
    f"{AUDIT} --by region",
    "check",
    POWER,
    "power plots.csv --null height~nitrogen --cluster plot --departure nitrogen^2 --reps 5 --jobs 1",
    SIMULATE,
]


def write_tables(folder):
    """Write the tables that the commands need beside the sample data."""
    rng = np.random.default_rng(1)
    x, clinic = rng.uniform(0, 2, 400), np.arange(400) % 40
    visits = pd.DataFrame({"x": x, "clinic": clinic, "visits": rng.negative_binomial(3, 3 / (3 + np.exp(x)))})
    visits["cost"] = x + clinic % 3 + rng.normal(size=400)
    visits["size"] = ["too few rows"] * 2 + ["enough rows"] * 398
    visits.to_csv(folder / "visits.csv", index=False)
    visits.head(12).to_csv(folder / "tiny.csv", index=False)
    # Just over the size from which a table is summed in cells.
    x = rng.uniform(-1, 1, 210_000)
    pd.DataFrame({"x": x, "y": x + 0.2 * x**2 + rng.normal(size=len(x))}).to_parquet(
        folder / "summed.parquet"
    )


def flags(command):
    """Whether each flag of a command takes a value."""
    parameters = typer.main.get_command(app).commands[command].params
    return {n: not p.is_flag for p in parameters for n in [*p.opts, *p.secondary_opts] if n.startswith("-")}


def attributes(item):
    """The public attributes of a dataclass."""
    names = {*dir(item), *(field.name for field in fields(item))} if is_dataclass(item) else ()
    return sorted(name for name in names if not name.startswith("_"))


def source_nodes():
    sources = (path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    return [node for source in sources for node in ast.walk(ast.parse(source))]


def warning_codes():
    """The codes given to `Notice` or `note`: as text, as a named constant, or as the keys of a table."""
    nodes, constants, codes = source_nodes(), {}, set()
    for node in nodes:
        match node:
            case ast.Assign([ast.Tuple(names)], ast.Tuple(values)):
                constants |= dict(zip(map(ast.unparse, names), values, strict=False))
            case ast.Assign([ast.Name(name)], value):
                constants[name] = value
    for node in nodes:
        match node:
            case ast.Call(ast.Name("Notice") | ast.Attribute(attr="note"), [ast.Constant(code), *_]):
                codes.add(code)
            case ast.Call(ast.Name("Notice"), [ast.Name(name), *_]) if name.isupper():
                codes.add(constants[name].value)
            case ast.Call(ast.Name("Notice"), [ast.Name(), message]):
                tables = [part.value.id for part in ast.walk(message) if isinstance(part, ast.Subscript)]
                codes |= {key.value for table in tables for key in constants[table].keys}
    return sorted(codes)


def signature(function):
    """The names of the arguments that may be given by position, and the defaults of the optional ones."""
    parameters = inspect.signature(function).parameters.values()
    return {
        "positional": [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD],
        "defaults": {p.name: p.default for p in parameters if p.default is not p.empty},
    }


def surface(run):
    public = {f"lofcli.{name}": getattr(lofcli, name) for name in dir(lofcli)}
    parts = {
        f"lofcli.result.{name}": item for name, item in vars(lofcli.result).items() if is_dataclass(item)
    }
    csv_lines = [f"{line} --format csv" for line in CSV_COMMANDS]
    return {
        "flags": {command: flags(command) for command in typer.main.get_command(app).commands},
        "csv": {line: run(line).stdout.splitlines()[0].split(",") for line in csv_lines},
        "python": {name: attributes(item) for name, item in (public | parts).items()},
        "signatures": {name: signature(item) for name, item in public.items() if inspect.isfunction(item)},
        "keywords": {name: option.kind.choices for name, option in KEYWORDS.items()},
        "toml_keys": CHECK_KEYS,
        "warning_codes": warning_codes(),
    }


def save(path, document):
    """Write JSON with one line for each key, which keeps the file short."""
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in document.items())
    path.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


def main(release):
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(PACKAGE.parent / "sample_data", Path(scratch, "work"))
        shutil.copy(release / "lofcli.toml", folder)
        write_tables(folder)

        def run(line):
            command = [sys.executable, "-m", "lofcli", *shlex.split(line)]
            return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, encoding="utf-8")

        save(release / "surface.json", surface(run))
        runs = {line: run(f"{line} --format json") for line in JSON_COMMANDS}
    results = {line: {"status": ran.returncode, "json": json.loads(ran.stdout)} for line, ran in runs.items()}
    save(release / "results.json", results)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])) if sys.argv[1:] else __doc__)
