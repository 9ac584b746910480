"""Write the man pages from the command line's own definitions. Usage: python man/generate.py"""

import textwrap
from pathlib import Path

import typer.main

from lofcli import __version__
from lofcli.cli.app import app
from lofcli.cli.examples import EXAMPLES, EXIT_STATUSES

DATE = "2026-12-18"
ENVIRONMENT = {
    "NO_COLOR": "If set, the output has no colour or other styling.",
    "LOFCLI_DEBUG": "If set, an error is shown with its traceback.",
}


def escaped(text):
    return (
        text.replace("\\", r"\e")
        .replace("-", r"\-")
        .replace("^", r"\(ha")
        .replace("~", r"\(ti")
        .replace('"', r"\(dq")
    )


def prose(text):
    lines = textwrap.wrap(escaped(text), 76, break_long_words=False, break_on_hyphens=False)
    return [rf"\&{line}" if line.startswith((".", "'")) else line for line in lines]


def entries(items):
    return [line for term, text in items for line in [".TP", term, *prose(text)]]


def term_of(parameter):
    if parameter.param_type_name == "argument":
        return rf"\fI{parameter.metavar}\fR"
    names = ", ".join(rf"\fB{escaped(name)}\fR" for name in [*parameter.opts, *parameter.secondary_opts])
    return names if parameter.is_flag else rf"{names} \fI{escaped(parameter.metavar)}\fR"


def described(parameter):
    has_default = parameter.show_default and parameter.default and not parameter.required
    return parameter.help + (f" Default: {parameter.default}." if has_default else "")


def options(command):
    panels = {}
    for parameter in command.params:
        panel = parameter.rich_help_panel if isinstance(parameter.rich_help_panel, str) else ""
        panels.setdefault(panel, []).append((term_of(parameter), described(parameter)))
    lines = entries([*panels.pop("", []), (r"\fB\-h\fR, \fB\-\-help\fR", "Show a summary of the options.")])
    for panel, items in panels.items():
        lines += [f'.SS "{escaped(panel)}"', *entries(items)]
    return lines


def page(key, command, commands):
    name = "lofcli" if key == "lofcli" else f"lofcli-{key}"
    summary, *paragraphs = (" ".join(paragraph.split()) for paragraph in command.help.split("\n\n"))
    needed = [term_of(p) for p in command.params if p.required or p.param_type_name == "argument"]
    lines = [
        r".\" Written by man/generate.py.",
        f'.TH {name.upper()} 1 {DATE} "lofcli {__version__}" "User Commands"',
        ".SH NAME",
        rf"{escaped(name)} \- {escaped(summary[0].lower() + summary[1:].rstrip('.'))}",
        ".SH SYNOPSIS",
        f".B {name.replace('-', ' ')}",
        *(needed or [r"\fICOMMAND\fR"]),
        r"[\fIOPTIONS\fR]",
        ".SH DESCRIPTION",
        *prose(" ".join(paragraphs)),
    ]
    if key == "lofcli":
        listed = [(rf"\fB{word}\fR", other.help.split("\n")[0]) for word, other in commands.items()]
        lines += [".SH COMMANDS", *entries(listed)]
    lines += [".SH OPTIONS", *options(command)]
    lines += [".SH ENVIRONMENT", *entries((f".B {term}", text) for term, text in ENVIRONMENT.items())]
    lines += [
        '.SH "EXIT STATUS"',
        *entries((f".B {code}", text) for code, text in EXIT_STATUSES[key].items()),
    ]
    lines += [".SH EXAMPLES", "These use the files in the source tree's sample_data folder."]
    for purpose, example in EXAMPLES[key]:
        wrapped = (
            " \\e\n    \\-\\-".join(escaped(example).split(r" \-\-"))
            if len(example) > 66
            else escaped(example)
        )
        lines += [".PP", *prose(f"{purpose}:"), ".PP", ".RS 4", ".nf", wrapped, ".fi", ".RE"]
    others = [other for other in ["lofcli", *(f"lofcli-{word}" for word in commands)] if other != name]
    lines += ['.SH "SEE ALSO"', ",\n".join(f".BR {escaped(other)} (1)" for other in others)]
    return f"{name}.1", "\n".join(lines) + "\n"


def pages():
    root = typer.main.get_command(app)
    return dict(
        page(key, command, root.commands) for key, command in {"lofcli": root, **root.commands}.items()
    )


if __name__ == "__main__":
    for name, text in pages().items():
        Path(__file__).with_name(name).write_text(text, encoding="utf-8")
