"""Resolves the names in a formula against a table's header, as columns, constants or parameters."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import replace

from lofcli.errors import LofError
from lofcli.formula.functions import CONSTANTS, TERM_MARKERS
from lofcli.formula.name_checks import no_such_column
from lofcli.formula.syntax import Node


class Header:
    """A table's column names, looked up regardless of Unicode normalization."""

    def __init__(self, columns: Sequence[str]) -> None:
        self.columns = columns
        self.spellings = {_normalized(name): name for name in columns} | {name: name for name in columns}

    def column(self, name: str) -> str | None:
        """The header's spelling of a name, or None if it is no column."""
        return self.spellings.get(name) or self.spellings.get(_normalized(name))

    def required(self, name: str) -> str:
        if (column := self.column(name)) is None:
            raise no_such_column(name, self.columns)
        return column

    def refuse_unquoted(self, indexed: Node) -> None:
        """Refuse a column such as `mass[kg]` that was written without its backticks."""
        if column := self.column(str(indexed)):
            raise LofError(f"Put the name of the column '{column}' in backticks: `{column}`.")

    def in_other_case(self, name: str) -> str | None:
        """The one column that differs in case alone from a name that is no column."""
        folded = _normalized(name).casefold()
        alike = {column for column in self.columns if _normalized(column).casefold() == folded}
        return alike.pop() if len(alike) == 1 and not self.column(name) else None

    def resolve(self, node: Node, declared: Collection[str]) -> Node:
        """The tree with each name made a column, a constant or a parameter. `declared` are parameters."""
        if node.kind == "indexed":
            self.refuse_unquoted(node)
            return Node("parameter", node.label)
        if node.kind != "name":
            return node.map_args(lambda arg: self.resolve(arg, declared))
        column = self.column(node.label)
        if node.label in declared and not (node.quoted and column):
            return Node("parameter", node.label)
        if column:
            return replace(node, label=column)
        if node.quoted:
            raise no_such_column(node.label, self.columns)
        if node.label in CONSTANTS:
            return Node("constant", node.label)
        if raised := re.fullmatch("([^²³]+)([²³])", node.label):
            base = self.resolve(Node("name", raised[1]), declared)
            return Node("power", "^", (base, Node("number", str(unicodedata.digit(raised[2])))))
        return Node("parameter", node.label)

    def data_only(self, node: Node) -> Node:
        """Resolve an expression that may hold neither parameters nor lm-style terms."""
        node = self.resolve(node, ())
        for name in node.labels("parameter"):
            raise no_such_column(name, self.columns)
        check_arithmetic(node, "here")
        return node


def _normalized(name: str) -> str:
    """The name with one encoding for each accent and for µ. NFKC would also turn x² into x2."""
    return unicodedata.normalize("NFC", name).replace("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}")


def check_arithmetic(tree: Node, where: str) -> None:
    """Refuse lm-style terms and cbind() in a tree that must be arithmetic. `where` words the place."""
    if tree.parameters:
        where += f" (taken as parameters: {', '.join(tree.labels('parameter'))})"
    for node in tree.walk():
        if node.is_call("cbind"):
            raise LofError(
                f"'{node}' can only be the whole response, as in 'cbind(successes, failures) ~ x'. "
                "Join terms with '+'."
            )
        if node.kind == "random":
            raise LofError(f"'{node}' is a random term, which can only be added to the right side with '+'.")
        if node.is_dot:
            raise LofError(f"'.' is a list of terms, and cannot be used {where}. Name the columns.")
        if node.kind == "interaction" or node.is_call(*TERM_MARKERS) or node.label == "%in%":
            raise LofError(
                f"'{node}' is a term for formulas of columns only, and cannot be used {where}. "
                'Write products with *, powers with ^ and groups as (g == "level").'
            )
