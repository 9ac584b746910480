"""The part of a formula after '|': fixed effects and varying slopes, in fixest's notation."""

from dataclasses import dataclass
from itertools import chain

from lofcli.errors import LofError
from lofcli.formula import hints
from lofcli.formula.header import Header
from lofcli.formula.syntax import Node, quote


@dataclass(frozen=True)
class Slope:
    """A coefficient of `variable` for each level of the column `factor`. It is fitted as an ordinary term."""

    factor: str
    variable: Node

    @property
    def term(self) -> Node:
        """The equivalent term, i(factor, variable)."""
        factor = Node("name", self.factor)
        written = Node("call", "i", (factor, self.variable))
        return Node("call", "i", (Node("call", "C", (factor,)), self.variable), written=written)


@dataclass(frozen=True)
class FixedEffects:
    """The fixed effects and varying slopes that follow '|'.

    Each `absorbed` effect has a level for each combination of values in its columns. `are_marked` says that
    some effect is more than a bare name, as C(g), g^h and g[x] are.
    """

    absorbed: tuple[tuple[str, ...], ...] = ()
    slopes: tuple[Slope, ...] = ()
    are_marked: bool = False

    @property
    def columns(self) -> set[str]:
        return {*chain(*self.absorbed), *chain(*(slope.term.columns for slope in self.slopes))}

    def added_to(self, right: Node) -> Node:
        """The right side, with a term for each varying slope."""
        if not self.slopes:
            return right
        if right.parameters:
            first = self.slopes[0]
            raise LofError(
                "Slopes after '|' need a formula of columns only. With parameters, add one for each level "
                f"before '|', as in slope[{quote(first.factor)}]*{first.variable}, and leave the brackets "
                "out after it."
            )
        return right.plus([slope.term for slope in self.slopes])


def read_effects(effects: Node, header: Header, left: Node) -> FixedEffects:
    """Interpret the tree after '|'. `left` is the response, which may not appear there."""

    def columns_of(node: Node) -> list[str]:
        if node.kind in ("power", "interaction") or node.is_call("C"):
            return [name for arg in node.args for name in columns_of(arg)]
        if node.kind == "indexed":
            raise LofError(
                f"Slopes after '|' can vary with one column only, so '{effects}' cannot be read. For slopes "
                "in each combination, write C(firm):C(region):year before '|', or add a column that names it."
            )
        if node.kind != "name" or (node.label == "." and not header.column(".")):
            raise LofError(
                f"Cannot absorb '{effects}'. After '|' come columns, joined by '+', or by '^' for their "
                f"combinations: 'y ~ x | firm + region^year'. For 'or', write max(x<0, x>1). "
                f"{hints.NO_INSTRUMENTS}, nor can a model with a part for zeros."
            )
        return [header.required(node.label)]

    absorbed: dict[frozenset[str], tuple[str, ...]] = {}
    slopes: list[Slope] = []
    for effect in (effects,) if "-" in effects.operators else effects.summands:
        names: tuple[str, ...]
        if effect.kind == "indexed":
            header.refuse_unquoted(effect)
            factor = header.required(effect.label)
            slopes += [Slope(factor=factor, variable=header.data_only(arg)) for arg in effect.args]
            if not all(slope.variable.columns for slope in slopes):
                raise LofError(f"In '{effect}', the brackets must hold columns, as in firm[year].")
            names = () if effect.operators == ("[[",) else (factor,)
        else:
            names = tuple(dict.fromkeys(columns_of(effect)))
        if names:
            absorbed.setdefault(frozenset(names), names)
    found = FixedEffects(
        absorbed=tuple(absorbed.values()),
        slopes=tuple(dict.fromkeys(slopes)),
        are_marked=any(effect.kind != "name" for effect in effects.summands),
    )
    if any(left.columns == {name} for name in found.columns):
        raise LofError(f"The response '{left}' also appears after '|'. Remove it there.")
    return found
