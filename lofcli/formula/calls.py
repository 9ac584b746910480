"""Matches the arguments of a function call, and rewrites it in the few functions that are evaluated."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import takewhile

from lofcli.errors import did_you_mean
from lofcli.formula import hints
from lofcli.formula.functions import (
    BASES,
    DEFINITIONS,
    EXTREMES,
    FUNCTIONS,
    KEYWORD_ALIASES,
    ROW_WISE,
    SIGNATURES,
    SUMMARIES,
)
from lofcli.formula.syntax import Node, number, sum_of

_FLAGS = {"TRUE": "TRUE", "True": "TRUE", "T": "TRUE", "FALSE": "FALSE", "False": "FALSE", "F": "FALSE"}

# A keyword, which is empty for an argument given by position, and its value.
Argument = tuple[str, Node]


class BadCall(Exception):
    """A call has wrong arguments. The message continues a sentence that starts with the function's name."""


def plain_call(name: str, arguments: Sequence[Argument], parse: Callable[[str], Node]) -> Node:
    """The tree for a call, with definitions such as SSlogis() expanded. `parse` reads their text."""
    if name in SUMMARIES or name in ROW_WISE:  # rows with missing values are gone in any case
        arguments = [argument for argument in arguments if argument[0] != "na.rm"]
    if name in EXTREMES or name in ROW_WISE:
        if not arguments or any(keyword for keyword, _ in arguments):
            raise BadCall("takes one or more values, without names")
        alone = name in ROW_WISE and len(arguments) == 1
        return Node("call", "I" if alone else ROW_WISE.get(name, name), tuple(arg for _, arg in arguments))
    if name == "C" and len(arguments) > 1:
        raise BadCall(f"takes 1 argument. {hints.CODING}")
    if name == "poly" and len(arguments) > 1 and _is_data(arguments[0]) and _is_data(arguments[1]):
        variables = [value for _, value in takewhile(_is_data, arguments)]
        last = plain_call(name, arguments[len(variables) - 1 :], parse)
        return replace(last, args=(*variables, *last.args[1:]))
    if name == "i":
        return _indicator_call(arguments)
    given = _matched(name, arguments)
    first, *others = given.values()
    if name == "Q":
        if first.kind != "text":
            raise BadCall('takes a name in quotes, as in Q("dry mass"). For a product write Q*(...)')
        return Node("name", first.label, quoted=True)
    if name in BASES or name == "scale":
        options = {keyword: _option(keyword, given[keyword]) for keyword in list(given)[1:]}
        return _scaled(first, options) if name == "scale" else Node("call", name, (first, *options.values()))
    if name in DEFINITIONS and (others or name not in FUNCTIONS):
        defaults = {keyword: parse(default) for keyword, default in _signature(name).items() if default}
        return Node("call", "I", (parse(DEFINITIONS[name]).substituted(defaults | given),))
    return Node("call", name, (first, *others))


def membership(element: Node, values: Sequence[Node]) -> Node:
    """The tree for `element %in% values`, which is true where any of the equalities holds."""
    matches = sum_of([Node("compare", "==", (element, value)) for value in values])
    return Node("call", "I", (Node("compare", ">", (matches, number(0))),))


def _indicator_call(arguments: Sequence[Argument]) -> Node:
    """The tree for fixest's i(), with C() round each argument that is always a factor."""
    if any(keyword.startswith("bin") for keyword, _ in arguments):
        raise BadCall("cannot bin levels. Bin them in its first argument, as in i(pmin(year, 2015), treat)")
    given = _matched("i", arguments)
    factor, second = given.pop("factor_var"), given.pop("var", None)
    if second and (not second.columns or second.label in ("TRUE", "FALSE")) and "ref" not in given:
        given["ref"], second = second, None  # as in i(year, 2013)
    if not factor.columns or (len(arguments) == 1 and factor.kind in ("power", "product", "sum")):
        raise BadCall("makes a factor of a column, as in fixest. For arithmetic write I(...), with a capital")
    if second and not second.columns:
        raise BadCall("takes a column as its second argument, as in i(year, treat, ref=2013)")
    if second is None and given.keys() & {"ref2", "keep2"}:
        raise BadCall("takes ref2 and keep2 only with a second factor, as in i(f, i.g, ref2=1)")
    args = [factor if factor.is_call("C") else Node("call", "C", (factor,))]
    if second and second.kind == "name" and not second.quoted and second.label.startswith("i."):
        args.append(Node("call", "C", (Node("name", second.label.removeprefix("i.")),)))
    elif second:
        args.append(second)
    for keyword, value in given.items():
        if value.kind == "name" and value.label in _FLAGS:
            value = Node("constant", _FLAGS[value.label])
        if value.columns:
            raise BadCall(f'takes levels for {keyword}: numbers, or text in quotes, as in {keyword}="a"')
        args.append(_option(keyword, value))
    return Node("call", "i", tuple(args))


def _is_data(argument: Argument) -> bool:
    keyword, value = argument
    return not keyword and bool(value.columns)


def _signature(name: str) -> dict[str, str | None]:
    """Each argument with its default: None if it is required, and empty if it can just be left out."""
    parts = (argument.partition("=") for argument in SIGNATURES[name].split())
    return {keyword: default if sign else None for keyword, sign, default in parts}


def _matched(name: str, arguments: Sequence[Argument]) -> dict[str, Node]:
    """The arguments by keyword. As in R, names are matched first, and the rest fill the remaining places."""
    signature = _signature(name)
    required = [keyword for keyword, default in signature.items() if default is None]
    if not len(required) <= len(arguments) <= len(signature):
        count = len(required) if len(required) == len(signature) else f"{len(required)} to {len(signature)}"
        listed = f" ({', '.join(signature)})" if len(signature) > 1 else ""
        if all(keyword in ("", *signature) for keyword, _ in arguments):
            raise BadCall(f"takes {count} argument{'s' * (len(signature) > 1)}{listed}, not {len(arguments)}")
    given: dict[str, Node] = {}
    for written, value in (argument for argument in arguments if argument[0]):
        keyword = KEYWORD_ALIASES.get(written, written)
        if keyword not in signature:
            hint = did_you_mean(written, signature) or f" It takes {', '.join(signature)}"
            raise BadCall(f"has no argument '{written}'.{hint}")
        if keyword in given:
            raise BadCall(f"has '{keyword}' twice")
        given[keyword] = value
    free = [keyword for keyword in signature if keyword not in given]
    given.update(zip(free, (value for keyword, value in arguments if not keyword), strict=False))
    for keyword in required:
        if keyword not in given:
            raise BadCall(f"needs the argument '{keyword}'")
    for keyword, value in given.items():
        if value.kind == "option" and not keyword.endswith("knots") and name != "i":
            raise BadCall(f"takes one value for '{keyword}', not a list")
    return {keyword: given[keyword] for keyword in signature if keyword in given}


def _option(keyword: str, value: Node) -> Node:
    """The node for a named option, with T and F read as TRUE and FALSE where a flag is expected."""
    if keyword in ("raw", "intercept", "center", "scale"):
        if value.kind != "name" or value.label not in _FLAGS:
            raise BadCall(f"takes TRUE or FALSE for '{keyword}', not {value}")
        value = Node("constant", _FLAGS[value.label])
    return Node("option", keyword, value.args if value.kind == "option" else (value,))


def _scaled(x: Node, options: Mapping[str, Node]) -> Node:
    """R's scale(x, center=, scale=) as a call to I(), center() or scale()."""
    off = {keyword for keyword, option in options.items() if option.args[0].label == "FALSE"}
    if off == {"center"}:
        raise BadCall("cannot scale without centring. Write I(x/sd(x))")
    return Node("call", "I" if "center" in off else "center" if off else "scale", (x,))
