"""The syntax tree of a formula, and its way back to text."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

# A "name" is data; names become "parameter" nodes once the header is known. An "option" is a named argument
# or a list of values, "indexed" is a[g], and the "special" operators are those between percent signs.
Kind = Literal[
    "number",
    "constant",
    "text",
    "name",
    "parameter",
    "call",
    "option",
    "indexed",
    "power",
    "negate",
    "interaction",
    "special",
    "product",
    "sum",
    "compare",
]

BINDING: dict[Kind, int] = {
    "compare": 1,
    "sum": 2,
    "product": 3,
    "special": 4,
    "interaction": 5,
    "negate": 6,
    "power": 7,
}
ATOM = 8

# Beyond letters and digits: dots, combining accents and Indic vowel signs, and the degree sign.
_MARKS = r"\u0300-\u036f\u0900-\u0dff\u0e31-\u0e4e°"
PLAIN_NAME = re.compile(rf"(?:[^\W\d]|°|\.(?!\d))[\w.{_MARKS}]*")


@dataclass(frozen=True)
class Node:
    """One operation. Sums and products hold all their operands, so that long formulas stay shallow.

    `operators` has one entry per operand of a sum ('+', '-') or product ('*', '/'), and is ('[[',) for
    firm[[year]]. `label` is the text of a leaf, the name of a function, or the symbol of another operation.
    `written` is the text of what stands for something else, as np.log(x), log(x, 2) and '.' do.
    """

    kind: Kind
    label: str = ""
    args: tuple["Node", ...] = ()
    operators: tuple[str, ...] = ()
    quoted: bool = field(default=False, compare=False)
    written: str = field(default="", compare=False)
    columns: frozenset[str] = field(init=False, compare=False, repr=False)
    parameters: frozenset[str] = field(init=False, compare=False, repr=False)
    depth: int = field(init=False, compare=False, repr=False)
    size: int = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        columns = frozenset([self.label] if self.kind == "name" else [])
        parameters = frozenset([self.label] if self.kind == "parameter" else [])
        object.__setattr__(self, "columns", columns.union(*(arg.columns for arg in self.args)))
        object.__setattr__(self, "parameters", parameters.union(*(arg.parameters for arg in self.args)))
        object.__setattr__(self, "depth", 1 + max((arg.depth for arg in self.args), default=0))
        object.__setattr__(self, "size", 1 + sum(arg.size for arg in self.args))

    def __str__(self) -> str:
        """The text, spaced as patsy spaces it."""
        match self.kind:
            case "number" | "constant":
                return self.label
            case "text":
                return f"'{self.label}'" if '"' in self.label else f'"{self.label}"'
            case "name" | "parameter":
                return quote(self.label)
            case "call":
                return self.written or f"{self.label}({', '.join(map(str, self.args))})"
            case "option":
                listed = self.written or f"c({', '.join(map(str, self.args))})"
                return f"{self.label}={listed if self.args[1:] else self.args[0]}" if self.label else listed
            case "indexed":
                listed = ", ".join(map(str, self.args))
                return quote(self.label) + (f"[[{listed}]]" if self.operators else f"[{listed}]")
            case "negate":
                return f"-{self.args[0].within(BINDING['negate'])}"
            case "power":
                return f"{self.args[0].within(ATOM)} {self.label} {self.args[1].within(BINDING['negate'])}"
        first, *others = (arg.within(BINDING[self.kind] + 1) for arg in self.args)
        if self.kind == "interaction":
            return ":".join([first, *others])
        symbols = self.operators[1:] or (self.label,)
        return first + "".join(f" {symbol} {text}" for symbol, text in zip(symbols, others, strict=True))

    def within(self, binding: int) -> str:
        """The text, in brackets if it binds less tightly than its surroundings."""
        return str(self) if BINDING.get(self.kind, ATOM) >= binding else f"({self})"

    def walk(self) -> Iterator["Node"]:
        """This node and all below it, in reading order."""
        pending = [self]
        while pending:
            node = pending.pop()
            yield node
            pending.extend(reversed(node.args))

    def labels(self, kind: Kind) -> tuple[str, ...]:
        """The distinct labels of one kind of node, in order of appearance."""
        return tuple(dict.fromkeys(node.label for node in self.walk() if node.kind == kind))

    def map_args(self, change: Callable[["Node"], "Node"]) -> "Node":
        return replace(self, args=tuple(map(change, self.args))) if self.args else self

    def is_call(self, *functions: str) -> bool:
        return self.kind == "call" and self.label in functions

    @property
    def summands(self) -> tuple["Node", ...]:
        return self.args if self.kind == "sum" else (self,)


def quote(name: str) -> str:
    """A column's name as it must be written in a formula."""
    return name if PLAIN_NAME.fullmatch(name) else f"`{name}`"


def number(value: float) -> Node:
    return Node("number", repr(float(value)))


def sum_of(terms: Sequence[Node]) -> Node:
    if len(terms) < 2:
        return terms[0] if terms else number(0)
    return Node("sum", args=tuple(terms), operators=("+",) * len(terms))


def product_of(factors: Sequence[Node]) -> Node:
    if len(factors) < 2:
        return factors[0] if factors else number(1)
    return Node("product", args=tuple(factors), operators=("*",) * len(factors))
