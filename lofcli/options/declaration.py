"""How an option is declared: as a dataclass field that is annotated with an `Option`.

Its flag, its validation, its help and its lofcli.toml key all follow from that declaration.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import partial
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
    """The declaration of one option: how its value is parsed, and how it appears in the help.

    `{}` in `help` stands for the choices, and `paper` is the value under --preset paper. An option that works
    only beside others has `needs`: words for when it has no effect, and a check of the settings that is true
    when it has one.
    """

    panel: HelpPanel | None  # None for a flag that is accepted but not listed
    kind: Kind
    metavar: str
    help: str
    paper: object = None
    needs: tuple[str, Callable[[Any], bool]] | None = None
    default: object = None  # `declared` copies it from the field


# Each of these declares an option under its heading.
everyday, model = partial(Option, HelpPanel.EVERYDAY), partial(Option, HelpPanel.MODEL)
output, reading = partial(Option, HelpPanel.OUTPUT), partial(Option, HelpPanel.READING)
smoothing, draws = partial(Option, HelpPanel.SMOOTHING), partial(Option, HelpPanel.DRAWS)


def flag(name: str) -> str:
    """The command-line spelling of an option's name: min_misfit gives --min-misfit."""
    return "--" + name.replace("_", "-")


def declared(owner: type) -> dict[str, Option]:
    """The options that a dataclass declares, by name, each with its field's default."""
    return {
        name: replace(annotation.__metadata__[0], default=getattr(owner, name, None))
        for name, annotation in owner.__annotations__.items()
        if hasattr(annotation, "__metadata__")
    }


def parsed(options: Mapping[str, Option], given: Mapping[str, object]) -> dict[str, Any]:
    """Parse and check each of `options` that has a value in `given`. None counts as not given."""
    values = {}
    for name, option in options.items():
        if (value := given.get(name)) is not None:
            try:
                values[name] = option.kind.parse(value)
            except Expected as expected:
                raise LofError(f"{flag(name)} must be {expected}, not {value!r}.") from None
    return values
