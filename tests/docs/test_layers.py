"""Imports point one way, as docs/architecture.md lays them out."""

import re

from samples import ROOT

TOP_TO_BOTTOM = ["cli", "api", "report", "suite", "simulation", "analysis", "result", "details", "settings"]
TOP_TO_BOTTOM += ["formula", "data", "engine", "cluster", "execution", "arrays", "errors", "limits"]
# `workers` loads the Dask executor on demand.
EXCEPTIONS = {("execution", "cluster")}


def imports():
    for path in (ROOT / "lofcli").rglob("*.py"):
        layer = path.relative_to(ROOT / "lofcli").parts[0].removesuffix(".py")
        for module in re.findall(r"(?m)^\s*(?:from|import) ([\w.]+)", path.read_text(encoding="utf-8")):
            yield layer, module.split(".")


def test_no_layer_imports_one_above_it():
    edges = {
        (layer, parts[1])
        for layer, parts in imports()
        if parts[0] == "lofcli" and parts[1:] and layer[0] != "_"
    }
    assert {
        (user, used) for user, used in edges if TOP_TO_BOTTOM.index(user) > TOP_TO_BOTTOM.index(used)
    } == EXCEPTIONS


def test_the_engine_needs_only_arrays():
    used = {parts[0] for layer, parts in imports() if layer == "engine"}
    assert "numpy" in used
    assert not used & {"pandas", "pyarrow", "typer", "rich", "os", "pathlib"}
