"""Exit statuses."""

from typing import NoReturn

NOT_REJECTED, REJECTED, NOT_TESTED, INTERRUPTED = 0, 1, 2, 130


class Finished(Exception):
    """Carries a verdict out past Typer, whose own exits can then never be taken for one."""

    def __init__(self, status: int) -> None:
        self.status = status


def finish(is_rejected: bool, is_incomplete: bool) -> NoReturn:
    raise Finished(NOT_TESTED if is_incomplete else REJECTED if is_rejected else NOT_REJECTED)
