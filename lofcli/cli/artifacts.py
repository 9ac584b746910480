"""The files that a test can write: --plot, --report and --residuals."""

from collections.abc import Mapping
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from lofcli.cli.files import Outputs, save
from lofcli.cli.progress import watched
from lofcli.cli.streams import print_problem
from lofcli.errors import LofError
from lofcli.report.content import of_test
from lofcli.report.formats import page, records
from lofcli.result import GroupedResult, Result

PICTURE_KINDS = ("png", "svg", "pdf")
NEEDS_MATPLOTLIB = "Install lofcli with its `plot` extra, or: pip install matplotlib"


def claim(outputs: Outputs, files: Mapping[str, Path]) -> None:
    """Check, before the test runs, that these files can be written. `files` has a path for each option."""
    for name, path in files.items():
        if str(path) == "-":
            raise LofError(f"--{name} needs a file name; standard output carries the result.")
        outputs.claim(f"--{name}", path)
    if "plot" in files:
        if _kind(files["plot"]) not in PICTURE_KINDS:
            raise LofError(f"--plot {files['plot']} must end in .png, .svg or .pdf.")
        if not _can_draw():
            raise LofError(f"--plot needs matplotlib. {NEEDS_MATPLOTLIB}")
    if "report" in files and not _can_draw():
        print_problem(
            "warning", f"The report will have no pictures, which need matplotlib. {NEEDS_MATPLOTLIB}"
        )


def write(
    result: Result | GroupedResult,
    files: Mapping[str, Path],
    title: str,
    command: str,
    p_adjusted: float | None = None,
    file: str = "FILE",
) -> None:
    """Write the files that were asked for. `command` is the command line that the page shows."""
    if path := files.get("residuals"):
        rows = sum(test.result.n for test in result.tests if test.result is not None)
        with watched({}) as (executor, _):
            progress = partial(executor.monitor.progress, "Writing residuals", total=rows)
            save(path, partial(records.write_residuals, result, _kind(path) in ("parquet", "pq"), progress))
    if path := files.get("plot"):
        from lofcli.report.pictures.layout import sheet

        save(path, sheet(result, _kind(path), p_adjusted))
    if path := files.get("report"):
        save(path, page.render([section(title, result, p_adjusted, file)], command).encode())


def section(
    title: str, result: Result | GroupedResult, p_adjusted: float | None, file: str = "FILE"
) -> page.PageSection:
    """One test's part of an HTML page. `file` names the data in suggested commands."""
    text = page.PageSection(title, of_test.with_warnings(result, p_adjusted, file))
    if not _can_draw():
        return text
    from lofcli.report.pictures.layout import illustrated

    return illustrated(text, result)


def _kind(path: Path) -> str:
    return path.suffix.lower().lstrip(".")


def _can_draw() -> bool:
    return find_spec("matplotlib") is not None
