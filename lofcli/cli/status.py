"""The exit statuses of the commands."""

from typing import NoReturn

NOT_REJECTED, REJECTED, NOT_TESTED, INTERRUPTED = 0, 1, 2, 130


class Finished(Exception):
    """Carries a command's exit status past Typer, so that Typer's own exits are never taken for a verdict."""

    def __init__(self, status: int) -> None:
        self.status = status


def finish(is_rejected: bool, is_incomplete: bool) -> NoReturn:
    """End the command. A test that could not be run outranks a rejection."""
    raise Finished(NOT_TESTED if is_incomplete else REJECTED if is_rejected else NOT_REJECTED)
