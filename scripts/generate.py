"""Write the man pages and the typed keywords from the options. Usage: python scripts/generate.py"""

import textwrap
from pathlib import Path

import typer.main

from lofcli import __version__
from lofcli.cli.app import app
from lofcli.cli.help import panels
from lofcli.options import KEYWORDS

DATE = "2026-12-20"
ENVIRONMENT = {
    "NO_COLOR": "If set, the output has no colour or other styling.",
    "LOFCLI_DEBUG": "If set, an error is shown with its traceback.",
}
# These run in sample_data/.
EXAMPLES = {
    "lofcli": [
        ("Test a straight line", 'lofcli test calibration.csv --null "signal ~ a + b*conc"'),
        ("Run the checks in lofcli.toml", "lofcli check"),
    ],
    "test": [
        ("Test a straight line", 'lofcli test calibration.csv --null "signal ~ a + b*conc"'),
        (
            "Test a curve, with no starting values",
            'lofcli test dose_response.csv --null "growth ~ top/(1 + (dose/ec50)^h)"',
        ),
        (
            "Test a model with factors, once for each region",
            'lofcli test wages.parquet --null "log(wage) ~ school + sector" --by region',
        ),
        (
            "Keep the result, and draw it",
            'lofcli test engel.csv --null "food ~ income" --format json --plot fit.png',
        ),
    ],
    "audit": [
        ("Audit a deployed model", "lofcli audit scores.parquet --observed churned --predicted risk"),
    ],
    "check": [
        ("Run the checks in lofcli.toml", "lofcli check"),
        ("Run one of them", "lofcli check lofcli.toml --only calibration"),
        ("Report to a CI system", "lofcli check --format github --junit lofcli.xml"),
    ],
    "power": [
        (
            "See how surely this design would reveal a bend",
            'lofcli power calibration.csv --null signal~conc --departure "-0.002*conc^2"',
        ),
    ],
    "simulate": [("Reproduce Table 1 roughly", "lofcli simulate --table 1 --reps 100")],
}

_INTERRUPTED = {130: "Interrupted."}
VERDICTS = {
    0: "Not rejected.",
    1: "Rejected.",
    2: "Could not test: a fault in the usage, the data or the fit. This outranks a rejection.",
    **_INTERRUPTED,
}
_RUNS = {0: "Finished.", 2: "Could not run.", **_INTERRUPTED}
EXIT_STATUSES = {
    "lofcli": VERDICTS,
    "test": VERDICTS,
    "audit": VERDICTS,
    "check": VERDICTS,
    "power": _RUNS,
    "simulate": _RUNS,
}


def escaped(text):
    """Escape text for roff."""
    return (
        text.replace("\\", r"\e")
        .replace("-", r"\-")
        .replace("^", r"\(ha")
        .replace("~", r"\(ti")
        .replace('"', r"\(dq")
    )


def prose(text):
    """A paragraph as lines of roff, none of which can be taken for a request."""
    lines = textwrap.wrap(escaped(text), 76, break_long_words=False, break_on_hyphens=False)
    return [rf"\&{line}" if line.startswith((".", "'")) else line for line in lines]


def entries(items):
    """Pairs of a term and its description, as tagged paragraphs."""
    return [line for term, text in items for line in [".TP", term, *prose(text)]]


def term_of(parameter):
    """How an argument or option is written in a man page."""
    if parameter.param_type_name == "argument":
        return rf"\fI{parameter.metavar}\fR"
    names = ", ".join(rf"\fB{escaped(name)}\fR" for name in [*parameter.opts, *parameter.secondary_opts])
    return names if parameter.is_flag else rf"{names} \fI{escaped(parameter.metavar)}\fR"


def options(command):
    """The lines of a command's OPTIONS section."""
    loose = [(term_of(p), p.help) for p in command.params if not isinstance(p.rich_help_panel, str)]
    lines = entries([*loose, (r"\fB\-h\fR, \fB\-\-help\fR", "Show the everyday options, or all of them.")])
    for panel, parameters in panels(command).items():
        lines += [f'.SS "{escaped(panel)}"', *entries((term_of(p), p.help) for p in parameters)]
    return lines


def page(key, command, commands):
    """The file name and the text of one command's man page."""
    name = "lofcli" if key == "lofcli" else f"lofcli-{key}"
    summary, *paragraphs = (" ".join(paragraph.split()) for paragraph in command.help.split("\n\n"))
    needed = [term_of(p) for p in command.params if p.required or p.param_type_name == "argument"]
    lines = [
        r".\" Written by scripts/generate.py.",
        f'.TH {name.upper()} 1 {DATE} "lofcli {__version__}" "User Commands"',
        ".SH NAME",
        rf"{escaped(name)} \- {escaped(summary[0].lower() + summary[1:].rstrip('.'))}",
        ".SH SYNOPSIS",
        f".B {name.replace('-', ' ')}",
        *(needed or [r"\fICOMMAND\fR"]),
        r"[\fIOPTIONS\fR]",
        ".SH DESCRIPTION",
        *prose(paragraphs[-1]),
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


def keywords():
    """The text of lofcli/options/keywords.py."""
    lines = [
        '"""The keywords of the Python API, for editors and mypy. Written by scripts/generate.py."""',
        "",
        "from collections.abc import Iterable, Mapping, Sequence",
        "from typing import TypedDict",
        "\n",
        "class Keywords(TypedDict, total=False):",
        # `by` decides the type of the result, so it has overloads of its own.
        *(f"    {name}: {option.kind.hint} | None" for name, option in KEYWORDS.items() if name != "by"),
    ]
    return "\n".join(lines) + "\n"


def generated():
    """The text of every generated file, by path."""
    return {f"man/{name}": text for name, text in pages().items()} | {
        "lofcli/options/keywords.py": keywords()
    }


if __name__ == "__main__":
    for name, text in generated().items():
        (Path(__file__).parents[1] / name).write_text(text, encoding="utf-8")
