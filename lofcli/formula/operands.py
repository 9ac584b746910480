"""Turns a table's columns into numeric operands, and refuses terms that are not numeric or not finite."""

from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from lofcli.arrays import Bools, Floats
from lofcli.data.table import Column, Table
from lofcli.errors import LofError, did_you_mean
from lofcli.formula.evaluation import Scope
from lofcli.formula.functions import RESCALERS, SUMMARIES
from lofcli.formula.syntax import Node, difference, number, quote
from lofcli.formula.transforms import IN_MEMORY, TransformState

# Enough to show how the levels are spelt, and still fit on a line or two.
LEVELS_SHOWN = 8


class Operands:
    """Rewrites trees as pure arithmetic, and collects in `data` the arrays that they refer to.

    Callers silence NumPy's warnings.
    """

    def __init__(self, table: Table, transforms: TransformState = IN_MEMORY) -> None:
        self.table, self.transforms = table, transforms
        self.data: dict[str, Floats] = {}

    def store(self, description: str, values: Floats) -> Node:
        """Keep computed values, and return a leaf for them. Its backtick sets it apart from any column."""
        self.data[f"`{description}"] = values
        return Node("name", f"`{description}")

    def numeric(self, node: Node) -> Node:
        """The same tree in numbers only: text is compared by its codes, and mean(x) is computed."""
        if node.kind == "compare" and (coded := self._compare_labels(node)):
            return coded
        if node.is_call(*SUMMARIES, *RESCALERS) and len(node.args) == 1:
            return self._summarized(node)
        if node.kind == "text":
            raise LofError(
                f"Quoted text such as {node} can only be compared with a text or date column, as in "
                f"(g == {node}). To name a column, use backticks: `{node.label}`."
            )
        if node.kind == "name":
            column = self.table.columns[node.label]
            if column.kind == "factor" and not column.codes:
                raise LofError(
                    f"Column '{node.label}' holds text, so it cannot be used in arithmetic. Compare it with "
                    f'a level, as in b*({node} == "{column.levels[0]}"), list it as a term of a formula '
                    f"without parameters (y ~ x + {node}), or test its groups separately with --by."
                )
            self.data[node.label] = column.numbers
        return node.map_args(self.numeric)

    def precomputed(self, node: Node) -> Node:
        """The same tree with every parameter-free part evaluated once."""
        if node.parameters or not node.args:
            return node.map_args(self.precomputed)
        values = Scope(self.data).value(node)
        return self.store(str(node), values) if node.columns else number(values)

    def finite_values(self, node: Node) -> Floats:
        """The n values of a tree without parameters, refused unless all are finite."""
        return self._finite(self.numeric(node))

    def _finite(self, tree: Node) -> Floats:
        values: Floats = Scope(self.data).value(tree)
        if not tree.columns:
            values = np.full(len(self.table), values)
        self.require_finite(tree, ~np.isfinite(values))
        return values

    def require_finite(self, tree: Node, faulty: Bools) -> None:
        """Refuse if any row is `faulty`, naming the innermost part of the tree that is not finite there."""
        if not faulty.any():
            return
        scope = Scope(self.data)
        parts = (node for node in tree.walk() if not node.parameters)
        for part in sorted(parts, key=lambda node: node.depth):
            rows = np.flatnonzero(faulty & ~np.isfinite(scope.value(part)))
            if not len(rows):
                continue
            if not part.columns:
                raise LofError(f"'{part}' in the formula is not a finite number. Correct it.")
            first = rows[self.table.rows[rows].argmin()]
            columns = [self.table.columns[name] for name in part.labels("name") if name in self.table.columns]
            cells = ", ".join(f"{quote(c.name)} = {c.label(c.values[first])}" for c in columns)
            raise LofError(
                f"'{part}' is not finite in {self.table.describe_rows(rows)}; the first has {cells}. "
                "Correct or remove those rows, or change the term so that it is defined there."
            )
        raise LofError(
            f"'{tree}' is not finite in {self.table.describe_rows(np.flatnonzero(faulty))}, whatever its "
            "parameters. Correct or remove those rows, or change the formula so that it is defined there."
        )

    def _summarized(self, node: Node) -> Node:
        """The tree for mean(x), scale(x) and the like, with each summary replaced by its value."""
        if node.parameters or not node.columns:
            pair = f" For the {node.label}imum of two values in each row, write {node.label}(x - k, 0)."
            raise LofError(
                f"'{node}' summarizes a column over all rows, so its argument must use columns and no "
                "parameters." + (pair if node.is_call("min", "max") else "")
            )
        inner = self.numeric(node.args[0])
        values = self._finite(inner)

        def summary(name: str) -> Node:
            return number(self.transforms.summary(name, node.args[0], values))

        if node.label in SUMMARIES:
            return Node("call", "I", (summary(node.label),), written=node)
        tree = difference(inner, summary("mean"))
        if node.label == "scale":
            tree = Node("product", args=(tree, summary("sd")), operators=("*", "/"))
        return Node("call", "I", (tree,), written=node)

    def _compare_labels(self, node: Node) -> Node | None:
        """A comparison with a level, a date or a truth value, in numbers. None for any other."""
        for side in (0, 1):
            name, literal = node.args[side], node.args[1 - side]
            if name.kind != "name" or literal.kind not in ("text", "number"):
                continue
            column = self.table.columns[name.label]
            names_level = node.label in ("==", "!=") and literal.label in column.levels
            if column.codes and literal.kind == "number" and not names_level:
                continue
            if column.kind == "factor":
                code = _level_code(column, literal, node)
            elif literal.kind == "text":
                code = _value_of_text(column, literal)
            else:
                continue
            self.data[name.label] = column.numbers
            return Node("compare", node.label, (number(code), name) if side else (name, number(code)))
        return None


def first_levels(labels: Sequence[str]) -> str:
    """The start of a list of levels, for a message."""
    return ", ".join(labels[:LEVELS_SHOWN]) + (", ..." if len(labels) > LEVELS_SHOWN else "")


def _level_code(column: Column, literal: Node, comparison: Node) -> float:
    """The number by which a factor stores the level that `literal` names."""
    if comparison.label not in ("==", "!="):
        raise LofError(
            f"The levels of '{column.name}' have no order, so '{comparison}' is undefined. Use == or !=."
        )
    if literal.label not in column.levels:
        raise LofError(
            f"Column '{column.name}' has no level '{literal.label}'."
            f"{did_you_mean(literal.label, column.levels)} Its levels are {first_levels(column.levels)}."
        )
    level = column.levels.index(literal.label)
    return column.codes[level] if column.codes else level


def _value_of_text(column: Column, literal: Node) -> float:
    """The number for quoted text beside a boolean or date column: 0 or 1, or days since 1970."""
    if column.kind == "boolean" and literal.label.lower() in ("true", "false"):
        return literal.label.lower() == "true"
    if column.kind != "time":
        raise LofError(f"Column '{column.name}' is numeric, so compare it with a number, not with {literal}.")
    try:
        moment = datetime.fromisoformat(literal.label)
    except ValueError:
        raise LofError(f'{literal} is not a date. Write it as "2024-03-31" or "2024-03-31 14:30".') from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 86_400
