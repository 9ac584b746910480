"""The `lofcli` program: its commands, and the one place where it exits."""

import gc
import os
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from lofcli import __version__
from lofcli.cli import audit, check, power, simulate, test
from lofcli.cli.help import PlainHelpCommand
from lofcli.cli.status import INTERRUPTED, NOT_TESTED, Finished
from lofcli.cli.streams import print_problem, tolerate_any_encoding, write
from lofcli.errors import describe_failure

app = typer.Typer(
    name="lofcli",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (test.test, audit.audit, check.check, power.power, simulate.simulate):
    summary = str(command.__doc__).partition("\n")[0]
    app.command(cls=PlainHelpCommand, short_help=summary)(command)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        write(f"lofcli {__version__}\n")
        raise typer.Exit


@app.callback(epilog="Start with: lofcli test -h")
def lofcli(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Does this regression model fit this data?

    Runs the data-driven lack-of-fit test of Guerre and Lavergne (2005), and says where the model fails.
    """


def run(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit status."""
    try:
        app(list(arguments), prog_name="lofcli", obj=["lofcli", *arguments])
    except Finished as finished:
        return finished.status
    except SystemExit as stop:
        # Typer and Rich exit with 1 on an abort or a closed pipe, and 1 means a rejection.
        return stop.code if stop.code in (0, INTERRUPTED) and isinstance(stop.code, int) else NOT_TESTED
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("LOFCLI_DEBUG"):
            sys.excepthook(type(error), error, error.__traceback__)
        print_problem("error", describe_failure(error))
        return NOT_TESTED
    return 0


def main() -> NoReturn:
    """Run the command line of this process, and exit with its status."""
    # Set before NumPy loads, this also saves starting threads that are never used.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Collect garbage seldom: importing pandas makes many objects, and none of them is garbage.
    gc.set_threshold(1_000_000)
    tolerate_any_encoding()
    status = run(sys.argv[1:])
    if status == INTERRUPTED:
        # A normal exit would wait for the threads that are still running.
        os._exit(status)
    # This spares the interpreter a last garbage collection as it exits.
    gc.freeze()
    sys.exit(status)
