"""Find what a name refers to: a file, a folder, an address or standard input."""

import os
import sys
from pathlib import Path

from lofcli.data.address import is_address, without_secrets
from lofcli.data.files import File, Folder, LocalFile
from lofcli.data.memory import read_within, room
from lofcli.errors import LofError, did_you_mean


def locate(given: str) -> File | Folder | bytes:
    """The file or folder of this name, or all the bytes of something that cannot seek, such as a pipe."""
    if not given or "\0" in given:
        raise LofError(f"{given!r} is not a file name. Name a CSV or Parquet file, or - for standard input.")
    if given == "-":
        return _standard_input()
    if is_address(given):
        return _remote_content(given)
    path = Path(os.path.expanduser(given))
    if path.is_dir():
        from lofcli.data.formats.folder import local_folder

        return local_folder(path, given)
    if not path.exists():
        neighbours = os.listdir(path.parent) if path.parent.is_dir() else []
        raise LofError(f"There is no file {given}.{did_you_mean(path.name, neighbours)}")
    # The files of /proc have content but no size.
    if path.is_file() and path.stat().st_size:
        return LocalFile(path, given)
    with path.open("rb") as file:
        return read_within(file, room())


def _standard_input() -> bytes:
    if sys.stdin is None or sys.stdin.closed:
        raise LofError("Standard input is closed. Pipe the data in, or name a file.")
    if hasattr(sys.stdin, "buffer"):
        return read_within(sys.stdin.buffer, room())
    return sys.stdin.read().encode()


def _remote_content(address: str) -> File | Folder | bytes:
    """The file or folder at an address. The network code is imported only here."""
    scheme = address.partition(":")[0].lower()
    if scheme in ("http", "https"):
        from lofcli.data.remote.web import web_content

        return web_content(address)
    if scheme in ("s3", "s3a"):
        from lofcli.data.remote.s3 import s3_content

        return s3_content(address)
    raise LofError(
        f"{without_secrets(address)} is an address, but not http, https or s3. "
        "Download it, or pipe it in and name it -."
    )
