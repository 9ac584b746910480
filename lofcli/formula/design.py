"""Turns lm-style terms into the named columns of a design matrix, coded and ordered as in patsy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product

from lofcli.arrays import Floats
from lofcli.data.table import Column
from lofcli.errors import LofError
from lofcli.formula.bases import basis_columns
from lofcli.formula.evaluation import Scope
from lofcli.formula.functions import BASES
from lofcli.formula.operands import Operands, first_levels
from lofcli.formula.syntax import ATOM, Node, number, product_of
from lofcli.formula.terms import Term, Terms, too_many_coefficients
from lofcli.limits import MAX_PARAMETERS

# For each factor in a block of columns, whether all its levels get one (or all but the first).
Coding = dict[Node, bool]


@dataclass(frozen=True)
class _Variable:
    """The columns of one variable, each with the suffix that names it. A factor has one per level."""

    name: str
    parts: list[tuple[str, Node]]
    is_factor: bool = False

    def coded(self, in_full: bool) -> list[tuple[str, Node]]:
        """The named columns. A factor gets one for each level if `in_full`, or else treatment contrasts."""
        if not self.is_factor:
            return [(self.name + suffix, node) for suffix, node in self.parts]
        if in_full:
            return [(f"{self.name}[{level}]", node) for level, node in self.parts]
        return [(f"{self.name}[T.{level}]", node) for level, node in self.parts[1:]]


def design_columns(terms: Terms, operands: Operands) -> list[tuple[str, Node]]:
    """The name and the tree of each column of the design matrix."""
    nodes = dict.fromkeys([*(node for term in terms.terms for node in term), *terms.outer])
    variables = {node: _coded_variable(node, operands) for node in nodes}
    for node in terms.outer:
        if not variables[node].is_factor:
            raise LofError(
                f"In a formula of columns only, '/' nests within a factor, and '{node}' is numeric. "
                f"For a ratio write I({node}/...); to nest within its values, C({node})/..."
            )
    # Terms with the same numeric variables can overlap, so they are coded together, lower orders first.
    groups: dict[frozenset[Node], list[Term]] = {frozenset(): []}
    for term in terms.terms:
        numeric = frozenset(node for node in term if not variables[node].is_factor)
        groups.setdefault(numeric, []).append(term)
    columns: list[tuple[str, Node]] = []
    for numeric, group in groups.items():
        covered = {frozenset[Node]()} if terms.imply_intercept and not numeric else set()
        for term in sorted(group, key=len):
            for coding in _codings([node for node in term if variables[node].is_factor], covered):
                used = [node for node in term if node in coding or not variables[node].is_factor]
                parts = [variables[node].coded(coding.get(node, True)) for node in used]
                if len(columns) + math.prod(map(len, parts)) > MAX_PARAMETERS:
                    raise too_many_coefficients()
                for backwards in product(*reversed(parts)):  # the first variable changes fastest
                    name = ":".join(name for name, _ in reversed(backwards)) or "Intercept"
                    columns.append((name, product_of([node for _, node in reversed(backwards)])))
    return columns


def _codings(factors: list[Node], covered: set[frozenset[Node]]) -> list[Coding]:
    """Blocks of columns that add exactly what earlier terms have not `covered`, which is updated.

    A term spans one block of contrasts for each subset of its factors. Two blocks that differ by one factor
    merge into a single block with that factor coded in full.
    """
    if 2 ** len(factors) > MAX_PARAMETERS:
        raise too_many_coefficients()
    subsets = [subset for size in range(len(factors) + 1) for subset in combinations(factors, size)]
    blocks = [dict.fromkeys(subset, False) for subset in subsets if frozenset(subset) not in covered]
    covered.update(map(frozenset, subsets))
    place = 0
    while place < len(blocks):
        small = blocks[place]
        large = next(
            (b for b in blocks[place + 1 :] if len(b) == len(small) + 1 and small.items() <= b.items()), None
        )
        if large is None:
            place += 1
        else:
            large.update(dict.fromkeys(large.keys() - small.keys(), True))
            del blocks[place]
            place = 0
    return blocks


def _coded_variable(node: Node, operands: Operands) -> _Variable:
    """The columns of one variable of a term: a basis, a factor's indicators, or one numeric column."""
    name = node.label if node.kind == "name" else str(node)
    if node.kind == "power":
        name = f"{node.args[0].text(ATOM)}^{node.args[1].text(ATOM)}"
    if node.is_call(*BASES):
        columns = basis_columns(node, operands)
        return _Variable(name, [(f"[{place}]", column) for place, column in enumerate(columns, 1)])
    if node.is_call("i"):
        return _indicator_variable(node, operands)
    marked = node.is_call("C")
    inner = node.args[0] if marked else node
    while inner.is_call("I"):
        inner = inner.args[0]
    if marked or inner.kind in ("name", "compare"):
        column = _column_of(inner, name, operands, is_boolean=inner.kind == "compare")
        if marked or column.kind in ("factor", "boolean"):
            return _Variable(name, indicators(inner, column, name, operands), is_factor=True)
    return _Variable(name, [("", operands.numeric(node))])


def _column_of(node: Node, name: str, operands: Operands, is_boolean: bool = False) -> Column:
    """The table's column for a bare name, and otherwise a new one with the expression's values."""
    if node.kind == "name":
        return operands.table.columns[node.label]
    return Column(name, operands.finite_values(node), "boolean" if is_boolean else "number")


def _indicator_variable(call: Node, operands: Operands) -> _Variable:
    """The columns of fixest's i(): an indicator for each chosen level, times those of a second variable."""
    factor, *others = (arg for arg in call.args if arg.kind != "option")
    options = {arg.label: arg.args for arg in call.args if arg.kind == "option"}
    name, levels = _chosen_levels(factor, options.get("ref"), options.get("keep"), call, operands)
    if others and not _is_second_factor(others[0], operands):
        if options.keys() & {"ref2", "keep2"}:
            raise LofError(f"In '{call}', ref2 and keep2 need a second factor. Write it as i.{others[0]}.")
        values = operands.numeric(others[0])
        return _Variable(name, [(f"[{at}]:{others[0]}", product_of([is_at, values])) for at, is_at in levels])
    if others:
        other, inner = _chosen_levels(others[0], options.get("ref2"), options.get("keep2"), call, operands)
        if len(levels) * len(inner) > MAX_PARAMETERS:
            raise too_many_coefficients(f" '{call}' alone has {len(levels) * len(inner):,}.")
        name = f"{name}:{other}"
        levels = [(f"{a}:{b}", product_of([is_a, is_b])) for (a, is_a), (b, is_b) in product(levels, inner)]
    if not options:  # all levels add up to the intercept, so they are coded as any factor's
        return _Variable(name, levels, is_factor=True)
    return _Variable(name, [(f"[{level}]", indicator) for level, indicator in levels])


def _is_second_factor(node: Node, operands: Operands) -> bool:
    """Whether the second argument of i() is a factor. As in fixest, a boolean counts as a number."""
    return node.is_call("C") or (node.kind == "name" and operands.table.columns[node.label].kind == "factor")


def _chosen_levels(
    factor: Node, ref: Sequence[Node] | None, keep: Sequence[Node] | None, call: Node, operands: Operands
) -> tuple[str, list[tuple[str, Node]]]:
    """A factor's name, and the indicators of the levels that are in `keep` and not in `ref`."""
    inner = factor.args[0] if factor.is_call("C") else factor
    name = inner.label if inner.kind == "name" else str(inner)
    column = _column_of(inner, name, operands)
    if (count := len(operands.transforms.levels(inner, column))) > MAX_PARAMETERS:
        raise LofError(
            f"'{call}' needs a coefficient for each of the {count:,} levels of {name}, and the limit is "
            f"{MAX_PARAMETERS:,}. Only constants are absorbed after '|', never slopes. Let the slope vary "
            "with a coarser factor, or test a part of the levels."
        )
    levels = indicators(inner, column, name, operands)
    # A level that only other groups or dropped rows have is no mistake.
    labels = list(dict.fromkeys([*(label for label, _ in levels), *column.levels]))

    def named(values: Sequence[Node]) -> set[str]:
        return {label for value in values for label in _labels_for(value, labels, name, call, operands)}

    chosen = (named(keep) if keep else set(labels)) - named(ref or ())
    if not chosen:
        raise LofError(f"'{call}' leaves no level of {name}. Name fewer in ref, or more in keep.")
    return name, [(label, indicator) for label, indicator in levels if label in chosen]


def _labels_for(value: Node, labels: list[str], name: str, call: Node, operands: Operands) -> list[str]:
    """The levels that a value of ref or keep stands for. As in fixest, TRUE is the first and FALSE none."""
    if value.kind == "constant" and value.label in ("TRUE", "FALSE"):
        return labels[:1] if value.label == "TRUE" else []
    if value.kind == "text":
        found = [label for label in labels if label == value.label]
    else:
        wanted = Scope({}).value(operands.numeric(value))
        found = [label for label in labels if label_as_number(label) == wanted]
    if not found:
        raise LofError(f"In '{call}', {name} has no level {value}. Its levels are {first_levels(labels)}.")
    return found


def label_as_number(label: str) -> float:
    """The number that a level's label spells, or NaN."""
    try:
        return float(label)
    except ValueError:
        return math.nan


def levels_of(node: Node, column: Column, name: str, operands: Operands) -> Floats:
    """A factor's distinct values in order, refused if there are more than a model may have coefficients."""
    levels = operands.transforms.levels(node, column)
    if len(levels) > MAX_PARAMETERS:
        raise too_many_coefficients(f" The factor '{name}' alone has {len(levels):,} levels.")
    return levels


def indicators(node: Node, column: Column, name: str, operands: Operands) -> list[tuple[str, Node]]:
    """Each level's label, and a tree that is 1 in its rows."""
    codes = operands.store(f"levels of {name}", column.values)
    return [
        (column.label(level), Node("compare", "==", (codes, number(level))))
        for level in levels_of(node, column, name, operands)
    ]
