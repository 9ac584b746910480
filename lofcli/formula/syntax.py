"""The syntax tree of a formula, and the one way to print it."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

# A "name" is data; names become "parameter" nodes once the header is known. An "option" is a named argument
# or a list of values, "indexed" is a[g], "random" is lme4's (x | g), and the "special" operators are those
# between percent signs.
Kind = Literal[
    "number",
    "constant",
    "text",
    "name",
    "parameter",
    "call",
    "option",
    "indexed",
    "random",
    "power",
    "negate",
    "interaction",
    "special",
    "product",
    "sum",
    "compare",
]

# Operator precedence, as in R. A higher number binds more tightly, and ATOM is that of names and calls.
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
    `written` is the tree that is printed in this one's place, where the parser has rewritten a call such as
    log(x, 2). `is_dot` marks the columns that '.' expanded to.
    """

    kind: Kind
    label: str = ""
    args: tuple["Node", ...] = ()
    operators: tuple[str, ...] = ()
    quoted: bool = field(default=False, compare=False)
    written: "Node | None" = field(default=None, compare=False, repr=False)
    is_dot: bool = field(default=False, compare=False)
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
        return self.text()

    def text(self, binding: int = 0, *, compact: bool = False) -> str:
        """Print the tree, in brackets if it binds less tightly than `binding`.

        The spacing is patsy's, which names coefficients. `compact` spaces it as people type it: a + b*x^2.
        """
        if self.written:
            return self.written.text(binding, compact=compact)
        if BINDING.get(self.kind, ATOM) < binding:
            return f"({self.text(compact=compact)})"
        match self.kind:
            case "number" | "constant":
                return self.label
            case "text":
                return f"'{self.label}'" if '"' in self.label else f'"{self.label}"'
            case "name" | "parameter":
                return quote(self.label)
            case "negate":
                return f"-{self.args[0].text(BINDING['negate'], compact=compact)}"
            case "random":
                return (
                    f"({self.args[0].text(compact=compact)} {self.label} {self.args[1].text(compact=True)})"
                )
        if self.kind in BINDING:
            return self._infix_text(compact)
        listed = ", ".join([arg.text(compact=compact) for arg in self.args])
        if self.kind == "call":
            return f"{self.label}({listed})"
        if self.kind == "indexed":
            return quote(self.label) + (f"[[{listed}]]" if self.operators else f"[{listed}]")
        values = listed if self.label and len(self.args) == 1 else f"c({listed})"
        return f"{self.label}={values}" if self.label else values

    def _infix_text(self, compact: bool) -> str:
        """The operands with their operator between them. A sum may start with '-'."""
        first, later = (ATOM, BINDING["negate"]) if self.kind == "power" else (BINDING[self.kind] + 1,) * 2
        is_tight = self.kind == "interaction" or (compact and self.kind in ("product", "power"))
        pieces = ["-"] if self.operators[:1] == ("-",) else []
        pieces.append(self.args[0].text(first, compact=compact))
        for place, arg in enumerate(self.args[1:], 1):
            symbol = self.operators[place] if self.operators else self.label
            text = arg.text(later, compact=compact)
            # x - -3 reads better as x + 3. A sign cannot be moved out of -3 %% x.
            is_double_minus = compact and symbol == "-" and text.startswith("-") and "%" not in text
            pieces += ["+", text[1:]] if is_double_minus else [symbol, text]
        return ("" if is_tight else " ").join(pieces)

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

    def substituted(self, trees: Mapping[str, "Node"]) -> "Node":
        """The tree with these names or parameters replaced. It no longer prints as it was written."""
        if self.kind in ("name", "parameter"):
            return trees.get(self.label, self)
        return replace(self, args=tuple(arg.substituted(trees) for arg in self.args), written=None)

    def plus(self, terms: Sequence["Node"]) -> "Node":
        """One flat sum of this node's summands and the terms."""
        return Node("sum", args=(*self.summands, *terms), operators=self.signs + ("+",) * len(terms))

    def is_call(self, *functions: str) -> bool:
        return self.kind == "call" and self.label in functions

    @property
    def summands(self) -> tuple["Node", ...]:
        """The operands of a sum, without their signs, or else the node alone."""
        return self.args if self.kind == "sum" else (self,)

    @property
    def signs(self) -> tuple[str, ...]:
        """The sign of each of the `summands`."""
        return self.operators if self.kind == "sum" else ("+",)


def quote(name: str) -> str:
    """A column's name as it must be written in a formula."""
    return name if PLAIN_NAME.fullmatch(name) else f"`{name}`"


def number(value: float) -> Node:
    return Node("number", repr(float(value)))


def difference(left: Node, right: Node) -> Node:
    return Node("sum", args=(left, right), operators=("+", "-"))


def sum_of(terms: Sequence[Node]) -> Node:
    if len(terms) < 2:
        return terms[0] if terms else number(0)
    return Node("sum", args=tuple(terms), operators=("+",) * len(terms))


def product_of(factors: Sequence[Node]) -> Node:
    if len(factors) < 2:
        return factors[0] if factors else number(1)
    return Node("product", args=tuple(factors), operators=("*",) * len(factors))
