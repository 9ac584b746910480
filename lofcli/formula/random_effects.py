"""lme4's random terms, such as (x | g). They are not fitted, and only say which rows are correlated."""

from dataclasses import dataclass, replace

from lofcli.errors import LofError
from lofcli.formula import hints
from lofcli.formula.header import Header
from lofcli.formula.syntax import Node


@dataclass(frozen=True)
class RandomEffects:
    """The random terms of a formula, with the columns that have random `slopes`.

    Each of `ways` lists the columns whose combinations are the outermost groups of a term.
    """

    terms: tuple[Node, ...] = ()
    ways: tuple[tuple[str, ...], ...] = ()
    slopes: tuple[str, ...] = ()


def fixed_part(right: Node) -> Node:
    """The right side without the random terms that are added to it. It is 1 if nothing else is there."""
    pairs = list(zip(right.signs, right.summands, strict=True))
    kept = [(sign, node) for sign, node in pairs if node.kind != "random" or sign == "-"]
    if len(kept) == len(pairs):
        return right
    if not kept or kept[0][0] == "-":
        kept.insert(0, ("+", Node("number", "1")))
    signs, summands = zip(*kept, strict=True)
    return replace(right, args=summands, operators=signs) if len(kept) > 1 else summands[0]


def split_random(right: Node, header: Header, left: Node) -> tuple[Node, RandomEffects]:
    """The fixed part of the right side, and its random terms. `left` is the response."""
    fixed, terms = fixed_part(right), tuple(node for node in right.summands if node.kind == "random")
    inner = [fixed, *(arg for term in terms for arg in term.args)]
    for node in (node for part in inner for node in part.walk() if node.kind == "random"):
        raise LofError(f"'{node}' cannot be read there. Add a random term with '+': y ~ x + (1 | g).")
    slopes = [header.required(name) for term in terms for name in term.args[0].labels("name")]
    ways = [_groupings(term.args[1], header, term)[0] for term in terms]
    for term, way in zip(terms, ways, strict=True):
        if left.columns <= {*way, *term.args[0].columns}:
            raise LofError(f"The response '{left}' also appears in '{term}'. Remove it there.")
    return fixed, RandomEffects(terms, tuple(dict.fromkeys(ways)), tuple(dict.fromkeys(slopes)))


def _groupings(node: Node, header: Header, term: Node) -> list[tuple[str, ...]]:
    """The columns of each factor in a/b/c, the outermost first. Those of a:b are one factor."""
    if node.kind == "name":
        return [(header.required(node.label),)]
    is_nested = node.kind == "product" and "*" not in node.operators[1:]
    if not (is_nested or node.kind == "interaction" or node.is_call("C")):
        raise LofError(f"In '{term}', the groups must be a column, a:b or a/b. Otherwise {hints.STRAY_BAR}.")
    found = [way for arg in node.args for way in _groupings(arg, header, term)]
    return found if is_nested else [tuple(dict.fromkeys(name for way in found for name in way))]
