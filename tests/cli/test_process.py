"""What only a real process shows: pipes, signals, terminals and imports."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from samples import table

pty = pytest.importorskip("pty")

LOFCLI = [sys.executable, "-m", "lofcli"]
NULL = ["--null", "signal ~ conc"]
pytestmark = pytest.mark.usefixtures("folder")


def run(*arguments, env=None, **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL} | streams
    return subprocess.run([*LOFCLI, *arguments], env=os.environ | (env or {}), timeout=120, **streams)


@pytest.mark.parametrize(
    ("name", "null"), [("detector.csv", "signal ~ conc"), ("wages.parquet", "wage ~ school")]
)
def test_standard_input_is_read_like_the_file(lofcli, name, null):
    options = ["--null", null, "--format", "json"]
    piped = run("test", "-", *options, stdin=None, input=Path(name).read_bytes())
    assert json.loads(piped.stdout) == lofcli(f"test {name}", *options).json


def test_the_file_on_standard_input_is_not_overwritten():
    with open("detector.csv") as data:
        assert b"overwrite input" in run("test", "-", *NULL, "--residuals", "detector.csv", stdin=data).stderr


@pytest.mark.parametrize(
    ("arguments", "statuses"),
    [(["test", "calibration.csv", *NULL], {0}), (["test", "detector.csv", *NULL], {1}), (["--help"], {0, 2})],
)
def test_a_closed_pipe_is_quiet_and_never_passes_for_a_rejection(arguments, statuses):
    reader, writer = os.pipe()
    os.close(reader)
    ran = run(*arguments, stdout=writer)
    os.close(writer)
    assert (ran.returncode in statuses, ran.stderr) == (True, b"")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_result_that_cannot_be_written_is_an_error():
    with open("/dev/full", "w") as full:
        ran = run("test", "calibration.csv", *NULL, stdout=full)
    assert (ran.returncode, ran.stderr.count(b"\n")) == (2, 1)


def test_an_ascii_stream_gets_an_ascii_report():
    ran = run("test", "detector.csv", *NULL, env={"PYTHONIOENCODING": "ascii"})
    assert "p <= 0.001" in ran.stdout.decode("ascii")
    assert b"\\u" not in ran.stdout


@pytest.mark.parametrize(
    ("arguments", "absent"),
    [
        (["--help"], "pandas"),
        (["test", "--help"], "numpy"),
        (["--version"], "numpy"),
        (["test", "detector.csv", *NULL], "matplotlib"),
    ],
)
def test_only_what_is_needed_is_imported(arguments, absent):
    imported = {
        line.split()[-1]
        for line in run(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"}).stderr.decode().splitlines()
    }
    assert "typer" in imported
    assert not imported & {absent, "scipy"}


def test_the_shell_completes_options_and_their_values():
    def completions(line):
        words = {"COMP_WORDS": line, "COMP_CWORD": str(len(line.split()) - 1)}
        return run(env={"_LOFCLI_COMPLETE": "complete_bash", **words}).stdout.decode().split()

    assert completions("lofcli test --smoo") == ["--smoother"]
    assert completions("lofcli test --smoother a") == ["auto", "additive"]


def on_terminal(arguments, env=()):
    """The process, and a function that reads its screen until some bytes appear or it ends."""
    ours, theirs = pty.openpty()
    environment = {key: value for key, value in os.environ.items() if key != "NO_COLOR"} | {
        "TERM": "xterm",
        **dict(env),
    }
    process = subprocess.Popen(
        [*LOFCLI, *arguments], stdout=theirs, stderr=theirs, env=environment, start_new_session=True
    )
    os.close(theirs)

    def read(until=b"\0"):
        screen = b""
        try:
            while until not in screen and (more := os.read(ours, 4096)):
                screen += more
        except OSError:
            os.close(ours)
        return screen

    return process, read


@pytest.mark.parametrize(("env", "is_styled"), [({}, True), ({"NO_COLOR": "1"}, False)])
def test_a_terminal_gets_colour_unless_it_is_declined(env, is_styled):
    process, read = on_terminal(["test", "detector.csv", *NULL], env)
    assert (b"m" + b"Rejected" in read()) == is_styled
    assert process.wait() == 1


@pytest.mark.parametrize(
    "arguments",
    [
        ["test", "large.parquet", "--null", "y ~ x1", "--boot", "200000", "--residuals", "out.csv"],
        ["simulate", "--table", "1", "--reps", "100000", "--jobs", "2"],
    ],
)
def test_a_long_run_shows_progress_and_stops_at_ctrl_c(folder, arguments):
    table(100_000).to_parquet("large.parquet")
    before = set(folder.iterdir())
    process, read = on_terminal(arguments)
    assert b"left" in read(until=b"left")
    time.sleep(1)
    os.killpg(process.pid, signal.SIGINT)
    screen = read()
    assert process.wait(timeout=30) == 130
    assert b"Traceback" not in screen
    assert b"Warning" not in screen
    assert set(folder.iterdir()) == before


def test_stored_numbers_are_tested_without_loading_pandas(folder):
    table().to_parquet(folder / "plain.parquet")
    ran = run("test", "plain.parquet", "--null", "y ~ x1", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert (ran.returncode, b" numpy\n" in ran.stderr, b" pandas\n" in ran.stderr) == (0, True, False)
