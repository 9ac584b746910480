"""The user's request for another formula, and the options that ask for the same."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from lofcli.analysis.request import Request
from lofcli.engine.fit.families import FAMILIES
from lofcli.errors import LofError
from lofcli.formula import Specification, specify
from lofcli.formula.functions import CONSTANTS
from lofcli.formula.parser import parse_formula
from lofcli.options.settings import PRESETS, SETTINGS, Settings
from lofcli.suggest.drafts import Draft


def request_for(formula: str, draft: Draft, request: Request) -> Request:
    """The request for a draft's formula, with the starts and bounds of parameters that keep their meaning."""
    surviving = draft.parameters if draft.scale == (request.spec.left, "") else set()
    # These change what is reported, and not the test.
    changes: dict[str, Any] = {"compare": False, "suggest": False}
    if draft.link:
        changes["link"] = None if draft.link == FAMILIES[request.settings.family].link else draft.link
    for option in SETTINGS:
        if isinstance(given := getattr(request.settings, option), Mapping):
            changes[option] = {name: given[name] for name in given if name.partition("[")[0] in surviving}
    request = request.changed(**changes)
    named = {*request.settings.start, *request.settings.bounds}
    spec, params = _specified(formula, request.header, draft, named)
    if not set(spec.columns) <= set(request.columns):
        raise LofError("A name in this formula would be read as another column.")
    return replace(request.changed(params=params), spec=spec)


def options_of(request: Request) -> dict[str, Any]:
    """The request's options that differ from its preset's."""
    settings = request.settings
    usual = Settings(**PRESETS[settings.preset]).to_dict() | {"preset": Settings.preset}
    if set(settings.on) == set(request.spec.covariates):
        usual["on"] = list(settings.on)
    if request.ways == request.spec.random.ways:  # the formula's random terms say it
        usual["cluster"] = list(settings.cluster)
    if not settings.may_add_draws:
        usual["boot"] = None  # even the usual number, once given, stops draws from being added
    return {name: value for name, value in settings.to_dict().items() if value not in (usual[name], None)}


def _specified(
    formula: str, header: Sequence[str], draft: Draft, named: set[str]
) -> tuple[Specification, tuple[str, ...]]:
    """The formula's specification, and the parameters that must be declared for it to be read as meant."""
    if draft.parameters.isdisjoint(header):
        try:
            return specify(formula, header, (), named), ()
        except LofError:
            pass  # A name may only look like a mistake, and declaring it settles the doubt.
    written = (node.label for node in parse_formula(formula)[1].walk() if node.kind in ("name", "indexed"))
    names = (name for name in dict.fromkeys(written) if name not in CONSTANTS)
    params = tuple(name for name in names if name in draft.parameters or name not in header)
    return specify(formula, header, params, named), params
