"""The options that commands share, in the groups that --help shows. `settings` validates their values."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from lofcli.errors import LofError
from lofcli.settings import CHOICES, PRESETS, Settings, flag

Command = TypeVar("Command", bound=Callable[..., None])

MODEL, OUTPUT, RUNNING, READING = (
    "Model and test",
    "Output",
    "Running",
    "Reading the file (normally detected)",
)
SMOOTHING, ERRORS = "Method, for experts: smoothing", "Method, for experts: errors and the bootstrap"


@dataclass(frozen=True)
class Option:
    """Its value is None unless it is given, so that presets can tell."""

    name: str
    kind: Any
    metavar: str | None
    help: str
    panel: str

    def parameter(self) -> inspect.Parameter:
        choices = CHOICES.get(self.name, ())
        option = typer.Option(
            f"{flag(self.name)}/--no-{self.name}" if self.name == "standardize" else flag(self.name),
            metavar=self.metavar or "",
            help=" ".join(filter(None, [self.help.format(_either(choices)), self._defaults()])),
            rich_help_panel=self.panel,
            show_default=False,
            autocompletion=_completer(choices) if choices else None,
        )
        annotation = Annotated[self.kind | None, option]  # type: ignore[name-defined]
        return inspect.Parameter(
            self.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
        )

    def _defaults(self) -> str:
        default = getattr(Settings, self.name, None)
        if not default or "Default" in self.help:
            return ""
        paper = PRESETS["paper"].get(self.name)
        shown = [{True: "on", False: "off"}[v] if isinstance(v, bool) else v for v in (default, paper)]
        return f"Default: {shown[0]}{'' if paper is None else f' (paper: {shown[1]})'}."


def _either(choices: Sequence[str]) -> str:
    return f"{', '.join(choices[:-1])} or {choices[-1]}" if choices else ""


def _completer(choices: Sequence[str]) -> Callable[[str], list[str]]:
    def complete(incomplete: str) -> list[str]:
        return [choice for choice in choices if choice.startswith(incomplete)]

    return complete


def _group(panel: str, *rows: tuple[str, Any, str | None, str]) -> dict[str, Option]:
    return {row[0]: Option(*row, panel) for row in rows}


NAMES = list[str]
MODEL_OPTIONS = _group(
    MODEL,
    ("on", NAMES, "COLS", "Columns to look for misfit along. Default: the formula's."),
    ("by", NAMES, "COLS", "One test for each group, Holm-adjusted."),
    ("weights", str, "COL", "Precision weights, as in weighted least squares."),
    ("alpha", float, "LEVEL", "The accepted rate of false rejections."),
    ("min_misfit", float, "SHARE", "Reject only a misfit of at least this share of the squared residuals."),
    ("boot", int, "B", "Bootstrap draws. With 0, the normal p-value decides."),
    ("seed", int, "N", "The same seed gives the same result."),
    ("start", NAMES, "a=1,b=2", "Starting values, which are seldom needed."),
    ("bounds", NAMES, "a=0:inf", "Bounds on parameters."),
    ("params", NAMES, "NAMES", "The names in the formula that are parameters."),
    ("compare", bool, None, "Also run ten other lack-of-fit tests."),
)
FILE_OPTIONS = _group(
    OUTPUT,
    ("plot", Path, "FILE", "Draw the result, as .png, .svg or .pdf."),
    ("report", Path, "FILE", "Write a self-contained HTML page."),
    ("residuals", Path, "FILE", "Write each row's fitted value, residual and departure."),
)
EXIT_OPTIONS = _group(OUTPUT, ("exit_zero", bool, None, "Exit with 0 on a rejection; errors still give 2."))
RUNNING_OPTIONS = _group(
    RUNNING,
    ("jobs", int, "N", "Local workers. Default: all usable cores."),
    ("scheduler", str, "ADDRESS", "Run on the Dask cluster at this address."),
)
READING_OPTIONS = _group(
    READING,
    ("sep", str, "CHAR", "The separator: a character, tab or space."),
    ("decimal", str, "CHAR", "The decimal mark."),
    ("encoding", str, "NAME", "The text encoding, such as cp1252."),
    ("skip_rows", int, "N", "Lines above the header."),
    ("na", list[str], "WORD", "A further word for a missing value. May be repeated."),
    ("date_format", str, "PATTERN", "How dates are written, such as %d/%m/%Y."),
)
METHOD_OPTIONS = _group(
    SMOOTHING,
    ("preset", str, "NAME", "Defaults for the options below: {}."),
    ("smoother", str, "NAME", "One of {}."),
    ("degree", int, "N", "Polynomial degree inside a bin. Default: 0."),
    ("kernel", str, "NAME", "One of {}."),
    ("h0", float, "H", "The coarsest h, on the unit scale."),
    ("ratio", float, "R", "Each h over the next."),
    ("levels", int, "N", "The number of values of h."),
    ("scale", str, "NAME", "Map covariates to the unit scale by {}."),
    ("support", str, "LO:HI", "The range that --scale range maps."),
    ("penalty", float, "C", "C in gamma = C sqrt(2 ln J)."),
    ("gamma", float, "G", "The penalty weight itself."),
) | _group(
    ERRORS,
    ("variance", str, "NAME", "The variance estimator: {}."),
    ("variance_of", str, "NAME", "The series for local and rice: {}."),
    ("variance_bandwidth", float, "B", "The reach of local, on the unit scale."),
    ("standardize", bool, None, "First divide by a fitted error scale."),
    ("multiplier", str, "NAME", "One of {}."),
    ("refit", str, "NAME", "Refit the draws by {}."),
)

DataFile = Annotated[
    str,
    typer.Argument(metavar="FILE", help="CSV, TSV or Parquet, or - for standard input.", show_default=False),
]
Null = Annotated[
    str,
    typer.Option(
        "--null",
        metavar="FORMULA",
        help='The model: "y ~ a + b*x" with parameters, or "y ~ x + g" with columns only.',
        rich_help_panel=MODEL,
        show_default=False,
    ),
]


def format_option(forms: Sequence[str]) -> Any:
    help_text = f"Standard output as {_either(forms)}. Default: text."
    return typer.Option(
        "--format",
        metavar="NAME",
        help=help_text,
        rich_help_panel=OUTPUT,
        show_default=False,
        autocompletion=_completer(forms),
    )


def checked_format(form: object, forms: Sequence[str]) -> str:
    if form is not None and form not in forms:
        raise LofError(f"--format must be {_either(forms)}, not {form!r}.")
    return str(form or "text")


def with_options(*groups: Mapping[str, Option], without: Iterable[str] = ()) -> Callable[[Command], Command]:
    """Show these options to Typer in place of a command's **options, through which they then arrive."""

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        added = [
            option.parameter() for group in groups for name, option in group.items() if name not in without
        ]
        command.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in [*own, *added]}
        return command

    return decorate


def joined_lists(options: Mapping[str, Any]) -> dict[str, Any]:
    """`--on a --on b` means `--on a,b`."""
    repeatable = {name for name, option in MODEL_OPTIONS.items() if option.kind is NAMES}
    return {**options, **{name: ",".join(options[name]) for name in repeatable if options.get(name)}}
