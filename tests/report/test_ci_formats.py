"""What CI systems need of JUnit XML and of annotations."""

from xml.etree import ElementTree

import pytest
from samples import table

BENDS = '[[check]]\nname = "{}"\ndata = "detector.csv"\nnull = "signal ~ conc"\nboot = 99\n'


def test_an_advisory_rejection_is_no_junit_failure(lofcli, folder):
    (folder / "lofcli.toml").write_text(BENDS.format("advice") + "exit_zero = true\n" + BENDS.format("rule"))
    lofcli("check --junit out.xml")
    (suite,) = ElementTree.parse("out.xml").getroot()
    assert [suite.get(key) for key in ("tests", "failures", "skipped")] == ["2", "1", "1"]
    assert [case[0].tag for case in suite] == ["skipped", "failure"]
    assert suite[0][0].get("message").startswith("Advisory: The model does not fit")
    assert {name for case in suite for name in case.attrib} == {"name", "classname", "time"}


@pytest.mark.parametrize("has_git", [True, False])
@pytest.mark.parametrize("given", ["", "../work/lofcli.toml", "{}/lofcli.toml"])
def test_annotations_name_the_file_from_the_root_of_the_repository(
    lofcli, folder, monkeypatch, has_git, given
):
    (folder / "lofcli.toml").write_text(BENDS.format("rule"))
    if has_git:
        (folder.parent / ".git").mkdir()
    monkeypatch.setenv("GITHUB_WORKSPACE", str(folder.parents[has_git]))
    ran = lofcli("check --format github", *[given.format(folder)] * bool(given))
    assert ran.out.startswith("::error file=work/lofcli.toml,line=1,")


def test_notes_on_approximations_share_one_line_and_stay_in_the_json(lofcli):
    table(12_000, 5).to_csv("wide.csv", index=False)
    text, notes = (lofcli(f"test wide.csv --null y~. --boot 19 --format {form}") for form in ("text", "json"))
    assert len(notes.json["notes"]) > 1
    assert text.out.count("At this size") == 1
