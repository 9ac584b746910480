"""Writing to the standard streams: results to standard output, and all else to standard error."""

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
    """Make both streams spell out in ASCII any character that their encoding lacks."""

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
    """Write a report as Markdown or as terminal text, to which `details` adds a sketch of the residuals."""
    if form == "markdown":
        from lofcli.report.formats import markdown

        write(markdown.render(outline), as_utf8=True)
    else:
        from rich.console import Console

        from lofcli.report.formats import terminal

        # With NO_COLOR, Rich would still write bold.
        colours = _colours(sys.stdout)
        console = Console(file=io.StringIO(), force_terminal=is_terminal(sys.stdout), color_system=colours)
        write(terminal.render(outline, console, details))


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


def _colours(stream: TextIO | None) -> Any:
    """Rich's colour system for this stream, or None for plain text."""
    is_wanted = is_terminal(stream) and not os.environ.get("NO_COLOR")
    return "standard" if is_wanted and os.environ.get("TERM") != "dumb" else None


def print_problem(level: str, message: str) -> None:
    """Print an error or a warning. It is wrapped only on a terminal, so that a log can be searched."""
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
        print_problem("warning", message)


def _silence(stream: TextIO) -> None:
    """Redirect a broken stream to the null device, or its buffer would fail again at exit."""
    with suppress(OSError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
