"""The documented examples run, and show what they say."""

import doctest
import re
import runpy
import shlex
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from samples import ROOT, SAMPLE_DATA

from lofcli import lack_of_fit
from lofcli.cli.app import app

GENERATOR = runpy.run_path(ROOT / "scripts/generate.py")
EXAMPLES = {command for pairs in GENERATOR["EXAMPLES"].values() for _, command in pairs}
EXAMPLES |= {command.callback.__doc__.split("\n\n")[1].strip() for command in app.registered_commands}
PAGES = [ROOT / "README.md", SAMPLE_DATA / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def everywhere(language):
    return [pytest.param(block, id=page.stem) for page in PAGES for block in blocks(page, language)]


@pytest.mark.parametrize("block", everywhere("console"))
def test_commands_print_what_is_shown(lofcli, block):
    command, _, shown = block.replace("sample_data/", "").partition("\n")
    ran = lofcli(command.removeprefix("$ lofcli "))
    assert ran.status in (0, 1), ran.err
    assert doctest.OutputChecker().check_output(shown, ran.out, doctest.ELLIPSIS), ran.out


@pytest.mark.parametrize("block", everywhere("toml"))
def test_suites_pass(lofcli, block):
    Path("lofcli.toml").write_text(block)
    ran = lofcli("check")
    assert (ran.status, ran.err) == (0, "")


def test_python_examples_run(folder):
    names = {}
    exec("\n".join(blocks(ROOT / "docs/python.md", "python")), names)
    assert len(names["regions"].groups) == 4


@pytest.mark.parametrize("command", sorted(EXAMPLES))
def test_examples_in_the_help_run(lofcli, command):
    ran = lofcli(command.removeprefix("lofcli "))
    assert ran.status in (0, 1), ran.err
    assert ran.out


def test_the_readme_runs_a_sample_that_fits_and_ci_runs_its_test_command(lofcli):
    first, second = blocks(ROOT / "README.md", "sh")[:2]
    _, *arguments = shlex.split(first.rpartition("&&")[2].replace("sample_data/", ""))
    assert lofcli("", *arguments).status == 0
    assert second.strip() in (ROOT / ".ci/run").read_text()


def test_each_sample_has_the_verdict_of_its_story():
    stories = re.findall(
        r"^\| `(.+?)` \|.+\| `(.+)` \| (\w+) \|$", PAGES[1].read_text(encoding="utf-8"), re.M
    )
    assert len(stories) == len({*SAMPLE_DATA.glob("*.csv"), *SAMPLE_DATA.glob("*.parquet")})
    for name, null, verdict in stories:
        assert lack_of_fit(SAMPLE_DATA / name, null).reject == (verdict == "rejected"), name


def test_the_simulated_samples_are_those_of_the_script():
    for name, frame in runpy.run_path(SAMPLE_DATA / "make.py")["simulated"]().items():
        stored = (pd.read_csv if name.endswith(".csv") else pd.read_parquet)(SAMPLE_DATA / name)
        pd.testing.assert_frame_equal(stored, frame)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        text = (page.parent / name if name else page).read_text(encoding="utf-8", errors="replace")
        anchors = [
            re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
            for title in re.findall("(?m)^#+ (.*)", text)
        ]
        assert not anchor or anchor in anchors, (name, anchor)


def test_generated_files_are_current_and_the_man_pages_are_packaged():
    generated = GENERATOR["generated"]()
    stored = {name: (ROOT / name).read_text(encoding="utf-8") for name in generated}
    assert stored == generated, "run: python scripts/generate.py"
    packaged = (ROOT / "pyproject.toml").read_text()
    assert all(f"share/man/man1/{Path(name).name}" in packaged for name in generated if name.endswith(".1"))


@pytest.mark.skipif(shutil.which("mandoc") is None, reason="mandoc is not installed")
def test_the_man_pages_are_clean():
    linted = subprocess.run(
        ["mandoc", "-T", "lint", "-W", "warning", *ROOT.glob("man/*.1")], capture_output=True
    )
    assert (linted.returncode, linted.stdout) == (0, b"")
