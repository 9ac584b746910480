"""Read lofcli.toml, or [tool.lofcli] in pyproject.toml, into a list of checks."""

import os
import re
import tomllib
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lofcli.data.address import Address, is_address
from lofcli.errors import LofError, did_you_mean
from lofcli.options import KEYWORDS, parse_options
from lofcli.options.audited import AUDITED, INTERVAL, Audited
from lofcli.options.declaration import parsed
from lofcli.options.reading import ReadOptions
from lofcli.options.running import EXIT, FILES, WORKERS
from lofcli.options.settings import NOT_FOR_AUDITS, Settings

DEFAULT_FILES = ("lofcli.toml", "pyproject.toml")
# These say how the whole suite runs, wherever they are written.
RUN_KEYS = (*WORKERS, "format")
CHECK_KEYS = ("name", "data", "null", *AUDITED, *EXIT, *FILES, *KEYWORDS, "format")
_CHECK_HEADER = re.compile(r"\s*\[\[\s*(tool\.lofcli\.)?check\s*\]\]")


@dataclass(frozen=True, kw_only=True)
class Check:
    """One entry of a suite. `line` is where it starts in the file, and `error` says why it cannot be run."""

    name: str
    line: int | None
    data: Path | Address = Path()
    null: str = ""
    settings: Settings = field(default_factory=Settings)
    reader: ReadOptions = field(default_factory=ReadOptions)
    files: Mapping[str, Path] = field(default_factory=dict)
    exit_zero: bool = False
    audited: Audited | None = None  # in place of `null`
    error: str | None = None


@dataclass(frozen=True, kw_only=True)
class Suite:
    """The checks of one file. `inputs` are the data files of all entries, even broken or deselected ones."""

    path: Path
    inputs: tuple[Path, ...]
    checks: tuple[Check, ...]
    holm: bool
    run_options: Mapping[str, Any]

    def only(self, names: Sequence[str]) -> "Suite":
        """The suite with just these checks, or with all if no names are given."""
        known = [check.name for check in self.checks]
        for name in names:
            if name not in known:
                raise LofError(
                    f"{self.path} has no check named '{name}'.{did_you_mean(name, known)} "
                    f"Its checks are: {', '.join(known)}."
                )
        return replace(self, checks=tuple(check for check in self.checks if not names or check.name in names))


def load_suite(given: Path | None) -> Suite:
    """Read a suite. A fault in one entry becomes that check's `error`; any other raises a LofError."""
    path = _find(given)
    text, config = _read(path)
    _require_known(config, ("check", "defaults", "holm", *RUN_KEYS), str(path))
    entries, defaults, holm = config.get("check"), config.get("defaults", {}), config.get("holm", False)
    if not entries or not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        prefix = "tool.lofcli." if path.name == "pyproject.toml" else ""
        raise LofError(
            f"{path} has no checks. Start each with [[{prefix}check]], and give name, data and null."
        )
    if not isinstance(defaults, dict) or not isinstance(holm, bool):
        raise LofError(f"In {path}, defaults must be a [defaults] table, and holm must be true or false.")
    _require_known(defaults, CHECK_KEYS[1:], f"[defaults] of {path}")

    headers = [number for number, line in enumerate(text.split("\n"), 1) if _CHECK_HEADER.match(line)]
    checks = []
    for number, entry in enumerate(entries, 1):
        # Checks that are written as inline tables have no header line.
        line = headers[number - 1] if len(headers) == len(entries) else None
        check = Check(name=str(entry.get("name") or f"check {number}"), line=line)
        try:
            checks.append(_completed(check, entry, defaults, path.parent))
        except LofError as error:
            checks.append(replace(check, error=str(error)))
    for name, count in Counter(check.name for check in checks).items():
        if count > 1:
            raise LofError(f"{path} has {count} checks named '{name}'. Give each a name of its own.")
    named = [table.get("data") for table in [defaults, *entries]]
    inputs = tuple(_beside(path.parent, name) for name in named if isinstance(name, str) and name)
    run_options = _run_options([config, defaults, *entries], path)
    return Suite(path=path, inputs=inputs, checks=tuple(checks), holm=holm, run_options=run_options)


def _beside(folder: Path, name: str) -> Path:
    return folder / os.path.expanduser(name)


def _find(given: Path | None) -> Path:
    """The suite's file: the one given, or a default file in the folder given or the working directory."""
    if given is not None and not given.is_dir():
        return given
    for name in DEFAULT_FILES:
        if (path := (given or Path()) / name).is_file():
            return path
    raise LofError(
        f"There is no {' or '.join(DEFAULT_FILES)} in {given or 'this folder'}. "
        "Name the file that holds the checks."
    )


def _read(path: Path) -> tuple[str, dict[str, Any]]:
    """The file's text, and the table in it that holds lofcli's settings."""
    try:
        text = path.read_text(encoding="utf-8-sig")
        document = tomllib.loads(text)
    except OSError as error:
        raise LofError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise LofError(f"{path} is not UTF-8 text. Save it as UTF-8, which TOML requires.") from None
    except tomllib.TOMLDecodeError as error:
        raise LofError(f"{path} is not valid TOML: {error}.") from None
    tools = document.get("tool")
    if isinstance(tools, dict) and isinstance(tools.get("lofcli"), dict):
        return text, tools["lofcli"]
    return text, {} if path.name == "pyproject.toml" else document


def _require_known(table: Mapping[str, object], known: Collection[str], where: str) -> None:
    for key in table:
        if key not in known:
            misplaced = " It belongs under [defaults]." if key in CHECK_KEYS[1:] else ""
            raise LofError(f"Unknown key '{key}' in {where}.{did_you_mean(key, known) or misplaced}")


def _completed(check: Check, entry: Mapping[str, Any], defaults: Mapping[str, Any], folder: Path) -> Check:
    """The check with the values of its entry, validated, and with the defaults filled in."""
    _require_known(entry, CHECK_KEYS, "this check")
    if "null" in entry and entry.keys() & AUDITED:
        named = " and ".join(key for key in AUDITED if key in entry)
        raise LofError(f"This check has null, and {named}. Give a formula or predictions, not both.")
    is_audit = "null" not in entry and any(key in entry or key in defaults for key in AUDITED)
    not_inherited = set(NOT_FOR_AUDITS if is_audit else ())
    if "penalty" in entry or "gamma" in entry:  # Either one overrides both in the defaults.
        not_inherited |= {"penalty", "gamma"}
    if "quantile" in entry or entry.keys() & INTERVAL:  # So does one kind of claim the other.
        not_inherited |= {*INTERVAL} if "quantile" in entry else {"quantile"}
    given = {key: value for key, value in defaults.items() if key not in not_inherited} | dict(entry)
    files = [key for key in FILES if key in given]
    needed = ["observed"] if is_audit else ["null"]
    if is_audit and not given.keys() & {"predicted", *INTERVAL}:
        needed.append("predicted")
    for key in ("name", "data", *needed, *files):
        if not isinstance(given.get(key), str) or not given[key].strip():
            raise LofError(f'This check needs {key} = "...", as text in quotes.')
    settings, reader = parse_options({key: given[key] for key in KEYWORDS if key in given})
    return replace(
        check,
        data=Address(given["data"]) if is_address(given["data"]) else _beside(folder, given["data"]),
        null=given.get("null", ""),
        settings=settings,
        reader=reader,
        files={key: _beside(folder, given[key]) for key in files},
        exit_zero=parsed(EXIT, given).get("exit_zero", False),
        audited=Audited.parse(given) if is_audit else None,
    )


def _run_options(tables: Sequence[Mapping[str, Any]], path: Path) -> dict[str, Any]:
    """The options of the whole suite, which may be in any table but must not conflict."""
    options: dict[str, Any] = {}
    for table in tables:
        for key in RUN_KEYS:
            if key in table and options.setdefault(key, table[key]) != table[key]:
                raise LofError(f"{path} gives {key} two values. It applies to the whole suite: set it once.")
    return options
