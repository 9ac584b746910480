"""Turn declared options into Typer's parameters."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Annotated, Any

import typer

from lofcli.options.declaration import Option, everyday, flag, parsed
from lofcli.options.kinds import TEXT, choice, either

Command = Callable[..., None]
DataFile = Annotated[str, typer.Argument(metavar="FILE", help="The table, or - for standard input.")]
NULL = everyday(TEXT, "FORMULA", 'The model, as "y ~ a + b*x" or as "y ~ x + g".')


def formats(*names: str) -> dict[str, Option]:
    """The --format option with these choices, of which the first is the default."""
    return {"format": everyday(choice(*names), "NAME", "Output as {}.", default=names[0])}


def with_options(
    required: Mapping[str, Option], *optional: Mapping[str, Option], without: Sequence[str] = ()
) -> Callable[[Command], Command]:
    """A decorator that gives a command these options, less those in `without`.

    The command receives the options that the user gave as keywords, already parsed and checked.
    """
    options = {name: o for group in (required, *optional) for name, o in group.items() if name not in without}

    def decorate(command: Command) -> Command:
        @wraps(command)
        def call(**values: Any) -> None:
            given = {name: value for name, value in values.items() if value not in (None, [])}
            lists = {name for name in given if name in options and options[name].kind.has_commas}
            command(**given | parsed(options, given | {name: ",".join(given[name]) for name in lists}))

        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
        parameters = [*own, *(_parameter(name, option, name in required) for name, option in options.items())]
        call.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return call

    return decorate


def _parameter(name: str, option: Option, is_required: bool) -> inspect.Parameter:
    """The annotated parameter from which Typer builds this option's flag."""

    def complete(incomplete: str) -> list[str]:
        return [word for word in option.kind.choices if word.startswith(incomplete)]

    has_negation = option.kind.typed is bool and option.default is not False
    info = typer.Option(
        f"{flag(name)}/{flag(f'no_{name}')}" if has_negation else flag(name),
        metavar=option.metavar,
        help=_help(option),
        rich_help_panel=option.panel,
        autocompletion=complete if option.kind.choices else None,
    )
    annotation: Any = Annotated[option.kind.typed | None, info]
    default = inspect.Parameter.empty if is_required else None
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _help(option: Option) -> str:
    """The option's help, with its choices and its default filled in."""
    described = option.help.format(either(option.kind.choices))
    if not option.default or "Default" in described:
        return described
    default, paper = (("off", "on")[v] if isinstance(v, bool) else v for v in (option.default, option.paper))
    return f"{described} Default: {default}{'' if paper is None else f' (paper: {paper})'}."
