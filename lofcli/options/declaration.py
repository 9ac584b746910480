"""An option is a field of a dataclass, annotated with an `Option`. All else about it follows from that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

from lofcli.errors import LofError
from lofcli.options.kinds import Expected, Kind


class HelpPanel(StrEnum):
    """The headings of --help, in order. -h shows the first alone."""

    EVERYDAY = "Everyday options"
    MODEL = "Model and test"
    OUTPUT = "Output"
    RUNNING = "Running"
    READING = "Reading the file (normally detected)"
    SMOOTHING = "Method, for experts: smoothing"
    DRAWS = "Method, for experts: variances and the bootstrap"


@dataclass(frozen=True)
class Option:
    """`{}` in the help stands for the choices, and `paper` is the value under --preset paper.

    `needs` says when the option has no effect, and tells whether under some settings it has one.
    """

    panel: HelpPanel
    kind: Kind
    metavar: str
    help: str
    paper: object = None
    needs: tuple[str, Callable[[Any], bool]] | None = None
    default: object = None  # that of the field


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def declared(*classes: type) -> dict[str, Option]:
    return {
        name: replace(annotation.__metadata__[0], default=getattr(owner, name, None))
        for owner in classes
        for name, annotation in owner.__annotations__.items()
        if hasattr(annotation, "__metadata__")
    }


def parsed(options: Mapping[str, Option], given: Mapping[str, object]) -> dict[str, Any]:
    """The checked values of those of these options that are given. None counts as not given."""
    values = {}
    for name, option in options.items():
        if (value := given.get(name)) is not None:
            try:
                values[name] = option.kind.parse(value)
            except Expected as expected:
                raise LofError(f"{flag(name)} must be {expected}, not {value!r}.") from None
    return values
