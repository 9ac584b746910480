"""Windows reports a pipe whose reader has gone as an invalid argument."""

import errno
import io
import os
from pathlib import Path

import pytest

from lofcli.cli.files import save
from lofcli.cli.streams import write
from lofcli.errors import LofError


def invalid(*_):
    raise OSError(errno.EINVAL, "Invalid argument")


class ClosedPipe(io.StringIO):
    write = invalid


@pytest.mark.parametrize("send", [lambda: write("text"), lambda: save(Path(os.devnull), b"text")])
def test_an_invalid_argument_is_a_closed_pipe_on_windows_only(monkeypatch, send):
    monkeypatch.setattr("sys.stdout", ClosedPipe())
    monkeypatch.setattr("pathlib.Path.open", lambda *_: ClosedPipe())
    monkeypatch.setattr("sys.platform", "win32")
    send()
    monkeypatch.setattr("sys.platform", "linux")
    with pytest.raises(LofError, match="Invalid argument"):
        send()


def test_a_file_that_windows_cannot_write_is_still_an_error(monkeypatch, tmp_path):
    monkeypatch.setattr("sys.platform", "win32")
    with pytest.raises(LofError, match="Cannot write"):
        save(tmp_path / "out.xml", invalid)
