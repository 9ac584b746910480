from pathlib import Path
from xml.etree import ElementTree

import pytest

from lofcli.data import source
from lofcli.engine.statistic.pvalues import holm

FITS = '[[check]]\nname = "fits"\ndata = "calibration.csv"\nnull = "signal ~ conc"\n'
BENDS = '[[check]]\nname = "bends"\ndata = "detector.csv"\nnull = "signal ~ conc"\n'
LOST = '[[check]]\nname = "lost"\ndata = "nowhere.csv"\nnull = "signal ~ conc"\n'


@pytest.fixture
def check(lofcli):
    def invoke(text, flags=""):
        Path("lofcli.toml").write_text(text)
        return lofcli(f"check {flags}")

    return invoke


def statuses(ran):
    return {entry["name"]: entry["status"] for entry in ran.json["checks"]}


def test_the_sample_suite_passes_from_any_folder(lofcli, monkeypatch, folder):
    monkeypatch.chdir(folder.parent)
    ran = lofcli("check work/lofcli.toml --format json")
    assert (ran.status, ran.err, set(statuses(ran).values())) == (0, "", {"passed"})


@pytest.mark.parametrize(
    ("text", "flags", "status"),
    [
        (FITS, "", 0),
        (FITS + BENDS, "", 1),
        (FITS + BENDS, "--exit-zero", 0),
        (FITS + BENDS + "exit_zero = true\n", "", 0),
        (FITS + BENDS + LOST, "--only fits", 0),
        (FITS + BENDS + LOST, "--only fits --only bends", 1),
        (BENDS + LOST, "--exit-zero", 2),
    ],
)
def test_an_error_outranks_a_rejection(check, text, flags, status):
    assert check(text, flags).status == status


@pytest.mark.parametrize(
    ("broken", "words"),
    [
        (LOST, "no file nowhere.csv"),
        (LOST + "alfa = 0.1\n", "Did you mean 'alpha'"),
        (LOST + "alpha = 7\n", "between 0 and 1"),
        (LOST + 'residuals = "detector.csv"\n', "overwrite input"),
        (LOST.replace("nowhere", "detector").replace("~ conc", "~ conc + "), "formula"),
        ('[[check]]\nname = "lost"\n', "needs data"),
    ],
)
def test_one_broken_check_hides_no_other(check, broken, words):
    ran = check(FITS + broken + BENDS, "--format json")
    assert (ran.status, statuses(ran)) == (2, {"fits": "passed", "lost": "error", "bends": "rejected"})
    assert words in ran.json["checks"][1]["error"]
    assert words in ran.err


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("[defaults]\nbot = 9\n" + FITS, "", "Did you mean 'boot'"),
        (FITS.replace("check", "checks"), "", "Did you mean 'check'"),
        ("alpha = 0.1\n" + FITS, "", "belongs under [defaults]"),
        ("", "", "has no checks"),
        ("[[check]\n", "", "not valid TOML"),
        (FITS + FITS, "", "2 checks named 'fits'"),
        (FITS, "--only fit", "Did you mean 'fits'"),
        (FITS + BENDS, "--only fits --junit detector.csv", "overwrite input"),
        (FITS, "--junit lofcli.toml", "overwrite input"),
    ],
)
def test_a_broken_suite_runs_nothing(check, text, flags, words):
    ran = check(text, flags)
    assert (ran.status, ran.out) == (2, "")
    assert words in ran.err


def test_a_check_is_the_test_with_defaults_under_its_own_options(check, lofcli):
    suite = (
        '[defaults]\nboot = 99\nseed = 4\npenalty = 1\nformat = "json"\n'
        + BENDS
        + 'seed = 5\ngamma = 2\nresiduals = "r.csv"\n'
    )
    (entry,) = check(suite).json["checks"]
    alone = lofcli('test detector.csv --null "signal ~ conc" --boot 99 --seed 5 --gamma 2 --format json').json
    assert entry == {"name": "bends", "status": "rejected", "data": "detector.csv", **alone}
    assert len(Path("r.csv").read_text().splitlines()) == 61


def test_checks_can_live_in_pyproject(lofcli):
    Path("lofcli.toml").unlink()
    Path("pyproject.toml").write_text('[project]\nname = "x"\n' + BENDS.replace("[[", "[[tool.lofcli."))
    assert statuses(lofcli("check --format json")) == {"bends": "rejected"}


def test_a_file_is_read_once_for_all_its_checks(check, monkeypatch):
    reads, read = [], source.DelimitedReader.read
    monkeypatch.setattr(source.DelimitedReader, "read", lambda self, at: reads.append(at) or read(self, at))
    other = FITS.replace("fits", "other").replace('"calibration', '"./calibration')
    assert check(FITS + other).status == 0
    assert len(reads) == 1


def test_holm_runs_over_checks_and_their_groups(check):
    groups = '[[check]]\nname = "pay"\ndata = "wages.parquet"\nnull = "log(wage) ~ school"\nby = "sector"\n'
    suite = "[defaults]\nboot = 39\n" + FITS + BENDS + groups
    assert check(suite).status == check("holm = true\n" + suite, "--no-holm").status == 1
    ran = check(suite, "--holm --format json")
    tests = [*ran.json["checks"][:2], *ran.json["checks"][2]["groups"]]
    assert [test["p_adjusted"] for test in tests] == holm([test["p_bootstrap"] for test in tests])
    assert ran.status == 0
    assert "among 5 tests. Use --boot 99" in ran.err


def test_junit_has_failures_for_rejections_and_errors_for_the_untested(check):
    check(FITS + BENDS + LOST, "--junit out.xml")
    (suite,) = ElementTree.parse("out.xml").getroot()
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["3", "1", "1"]
    assert [(case.get("name"), case[0].tag) for case in suite] == [
        ("fits", "system-out"),
        ("bends", "failure"),
        ("lost", "error"),
    ]
    assert "too low for conc" in suite[1][0].get("message")


def test_annotations_point_at_the_check(check):
    first, second, summary = check(
        FITS + BENDS + "exit_zero = true\n" + LOST, "--format github"
    ).out.splitlines()
    assert first.startswith("::warning file=lofcli.toml,line=5,title=lofcli%3A bends::The model does not fit")
    assert second.startswith("::error file=lofcli.toml,line=10,")
    assert summary == "3 checks: 1 passed, 1 rejected, 1 could not be tested."
