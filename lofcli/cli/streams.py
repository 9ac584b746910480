"""Standard output, which carries results, and standard error, which carries all else."""

import codecs
import errno
import io
import json
import os
import sys
import textwrap
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TextIO

from lofcli.errors import LofError
from lofcli.report.content.outline import Outline, printable

if TYPE_CHECKING:
    from lofcli.result.details import Details

_IN_ASCII = {"≤": "<=", "±": "+-", "×": "x", "√": "sqrt", "γ": "gamma", "\u0303": "~", "…": "~"}
_IN_ASCII |= {"─": "-", "│": "|", "·": ".", "●": "*", "○": "o"}


def tolerate_any_encoding() -> None:
    """Spell out the characters that a stream's encoding lacks."""

    def spell(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        character = error.object[error.start]
        return _IN_ASCII.get(character, ascii(character)[1:-1]), error.start + 1

    codecs.register_error("lofcli", spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="lofcli")


def write(text: str, as_utf8: bool = False) -> None:
    """Write to standard output. A reader that has gone, such as `head`, does not change the verdict."""
    if sys.stdout is None:
        return
    try:
        if as_utf8 and isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors=sys.stdout.errors)
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        _silence(sys.stdout)
        if not is_closed_pipe(error):
            raise LofError(f"Cannot write to standard output: {error.strerror}.") from None


def is_closed_pipe(error: OSError) -> bool:
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)


def write_json(document: dict[str, Any]) -> None:
    write(json.dumps(document, indent=2, allow_nan=False) + "\n")


def write_outline(outline: Outline, form: str, details: "Details | None" = None) -> None:
    if form == "markdown":
        from lofcli.report.formats import markdown

        write(markdown.render(outline), as_utf8=True)
    else:
        from rich.console import Console

        from lofcli.report.formats import terminal

        # With NO_COLOR, Rich would still write bold.
        console = Console(file=io.StringIO(), force_terminal=is_terminal(sys.stdout), color_system=_colours())
        write(terminal.render(outline, console, details))


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


def _colours(stream: TextIO | None = None) -> Any:
    is_wanted = is_terminal(stream or sys.stdout) and not os.environ.get("NO_COLOR")
    return "standard" if is_wanted and os.environ.get("TERM") != "dumb" else None


def complain(level: str, message: str) -> None:
    """An error or a warning. In a log it stays on one line, where a search can find it."""
    if sys.stderr is None:
        return
    first, *rest = map(printable, f"{level}: {message}".split("\n"))
    if is_terminal(sys.stderr):
        with suppress(OSError):
            width = max(os.get_terminal_size(sys.stderr.fileno()).columns, 40)
            first = textwrap.fill(first, width, subsequent_indent="  ", break_on_hyphens=False)
    if _colours(sys.stderr):
        first = f"\x1b[1;{31 if level == 'error' else 33}m{level}\x1b[0m{first.removeprefix(level)}"
    try:
        print(first, *rest, sep="\n", file=sys.stderr, flush=True)
    except OSError:
        _silence(sys.stderr)


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        complain("warning", message)


def _silence(stream: TextIO) -> None:
    """What is left in the buffer would fail again as the interpreter exits."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
