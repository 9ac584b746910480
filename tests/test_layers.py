"""Imports point one way, as docs/architecture.md lays them out."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter

from samples import ROOT

TOP_TO_BOTTOM = [
    "cli",
    "api",
    "adapters",
    "report",
    "suite",
    "simulation",
    "answer",
    "suggest",
    "verdict",
    "tolerance",
    "large",
    "explain",
    "departure",
    "analysis",
]
TOP_TO_BOTTOM += ["result", "formula", "data", "engine", "workers", "options", "arrays", "errors", "limits"]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "lofcli").rglob("*.py")
}


def imports_of(path):
    """Also those inside functions. `from package import module` counts as the module."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in MODULES else node.module


# The package's own __init__ only names the public interface, and holds the version.
IMPORTS = {
    name: set(imports_of(path)) for name, path in MODULES.items() if name.count(".") and "__" not in name
}

# A result shows itself by calling up to the reports. This is the one import against the layers.
SHOWING = ("lofcli.result.display", "lofcli.report.display")
IMPORTS[SHOWING[0]].remove(SHOWING[1])


def test_a_result_loads_the_reports_only_when_it_is_shown_and_no_users_library_is_imported():
    script = "import sys, lofcli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT).stdout
    assert SHOWING[0] in loaded.split()
    assert not {"lofcli.report", "numpy", "pandas", "rich"} & {*loaded.split()}
    used = {name.split(".")[0] for names in IMPORTS.values() for name in names}
    assert not used & {"statsmodels", "sklearn", "polars", "duckdb", "patsy", "formulaic", "IPython"}


def test_no_layer_imports_one_above_it():
    def depth(name):
        return TOP_TO_BOTTOM.index(name.split(".")[1])

    edges = [(user, used) for user, names in IMPORTS.items() for used in names if used in IMPORTS]
    assert len(edges) > 300
    assert [(user, used) for user, used in edges if depth(user) > depth(used)] == []


def test_no_modules_import_each_other_in_a_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) >= set(IMPORTS)


def test_the_engine_needs_only_arrays():
    used = {
        name.split(".")[0] for user in IMPORTS if user.startswith("lofcli.engine") for name in IMPORTS[user]
    }
    assert "numpy" in used
    assert not used & {"pandas", "pyarrow", "typer", "rich", "os", "pathlib"}
