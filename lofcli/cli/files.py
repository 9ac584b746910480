"""Output files, which are checked before the slow work, written atomically, and never put over an input."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from operator import methodcaller
from pathlib import Path
from typing import BinaryIO

from lofcli.cli.streams import is_closed_pipe
from lofcli.errors import LofError


class Outputs:
    """The output paths of one run. `inputs` are the files and folders being read, with "-" for stdin."""

    def __init__(self, inputs: Iterable[str | Path]) -> None:
        self.inputs = [Path(os.path.expanduser(name)) for name in inputs]
        self.claimed: dict[Path, str] = {}

    def claim(self, option: str, path: Path) -> None:
        """Reserve a path for an option, or raise a LofError now if it could not be written later."""
        target = Path(os.path.realpath(path))
        if os.path.isdir(target):
            raise LofError(f"{option} {path} is a folder. Name a file.")
        if self._is_input(target):
            raise LofError(f"{option} {path} would overwrite input data. Choose another name.")
        if _is_special(path):
            return
        if target in self.claimed:
            raise LofError(
                f"{self.claimed[target]} and {option} both name {path}. Give each a file of its own."
            )
        if not os.path.isdir(target.parent):
            raise LofError(f"Cannot write {path}: there is no folder {path.parent}. Create it first.")
        if os.path.exists(target) and not os.access(target, os.W_OK):
            raise LofError(f"Cannot write {path}: it is read-only. Choose another name.")
        try:
            os.stat(target) if os.path.lexists(target) else _try_creating(target)
            _try_creating(_scratch(target))
        except OSError as error:
            raise LofError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
        self.claimed[target] = option

    def _is_input(self, target: Path) -> bool:
        for source in self.inputs:
            with suppress(OSError, ValueError):
                if source.is_dir() and target.is_relative_to(source.resolve()):
                    return True
                read = os.fstat(0) if str(source) == "-" else source.stat()
                if target.is_file() and os.path.samestat(read, target.stat()):
                    return True
        return False


def save(path: Path, content: bytes | Callable[[BinaryIO], object]) -> None:
    """Write a file through a temporary one, so that it is whole or absent. `content` may be a writer."""
    write = methodcaller("write", content) if isinstance(content, bytes) else content
    target = Path(os.path.realpath(path))
    scratch = _scratch(target)
    try:
        if _is_special(path):
            with path.open("ab") as stream:
                write(stream)
            return
        with scratch.open("wb") as stream:
            write(stream)
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        if not (is_closed_pipe(error) and _is_special(path)):
            raise LofError(f"Cannot write {path}: {error.strerror}.") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def _is_special(path: Path) -> bool:
    """Whether this is a device or a pipe, such as /dev/stdout, which is written to and not replaced."""
    is_descriptor = str(path).startswith(("/dev/std", "/dev/fd/"))
    return is_descriptor or (os.path.exists(path) and not os.path.isfile(path))


def _scratch(target: Path) -> Path:
    return target.parent / f".lofcli-{secrets.token_hex(6)}.tmp"


def _try_creating(path: Path) -> None:
    path.touch(exist_ok=False)
    path.unlink()
