"""What a formula means beside a given header: its style, its columns and its parameters."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

from lofcli.errors import LofError, did_you_mean
from lofcli.formula.doubts import check_for_shadowed_parameters, check_for_typos, declare, no_such_column
from lofcli.formula.functions import CONSTANTS, TERM_MARKERS
from lofcli.formula.parser import parse_expression, parse_formula
from lofcli.formula.structure import linear_parameters
from lofcli.formula.syntax import Node, sum_of
from lofcli.formula.terms import Terms, expand
from lofcli.limits import MAX_NONLINEAR_PARAMETERS, MAX_PARAMETERS


@dataclass(frozen=True)
class Specification:
    """A checked formula. `terms` is its expansion, if it is written with columns only.

    Each of the `absorbed` effects has one level for each combination of values in its columns. `indices`
    gives, for each parameter that was written as a[g], the column with whose levels it varies.
    """

    text: str
    left: Node
    right: Node
    terms: Terms | None
    absorbed: tuple[tuple[str, ...], ...] = ()
    indices: Mapping[str, str] = field(default_factory=dict, hash=False)

    @property
    def counts(self) -> tuple[Node, Node] | None:
        """The successes and failures of a response written with cbind()."""
        return (self.left.args[0], self.left.args[1]) if self.left.is_call("cbind") else None

    @property
    def response(self) -> str:
        return self.left.label if self.left.kind == "name" else str(self.left)

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.right.labels("parameter")

    @property
    def covariates(self) -> tuple[str, ...]:
        """The right side's columns, without those that '-' has removed."""
        used = frozenset[str]().union(*(node.columns for node in self._variables()))
        listed = (name for name in self.right.labels("name") if name in used)
        return tuple(dict.fromkeys([*listed, *self.indices.values()]))

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(chain(self.left.labels("name"), self.covariates, *self.absorbed)))

    @property
    def factors(self) -> tuple[str, ...]:
        """Columns inside C() or [], or after '|', unless the formula also needs their numbers."""
        marked, numeric = set(chain(self.indices.values(), *self.absorbed)), set(self.left.columns)
        for node in self._variables():
            if node.is_call("C") and node.args[0].kind == "name":
                marked |= node.columns
            else:
                numeric |= node.columns
        return tuple(name for name in self.columns if name in marked - numeric)

    def _variables(self) -> list[Node]:
        if self.terms is None:
            return [self.right]
        return [*(node for term in self.terms.terms for node in term), *self.terms.offsets, *self.terms.outer]


def specify(
    text: str,
    columns: Sequence[str],
    params: Sequence[str] = (),
    named: Collection[str] = (),
    aside: Collection[str] = (),
) -> Specification:
    """Read a formula. `params` are declared to be parameters; `named` have a starting value or bounds.

    The columns in `aside` have another job, and are left out of '.'.
    """
    left, right, effects = parse_formula(text)
    header = _Header(columns)
    left = left.map_args(header.data_only) if left.is_call("cbind") else header.data_only(left)
    if not left.columns:
        raise LofError(f"The left side of the formula, '{left}', must use a column: the response.")
    absorbed = () if effects is None else _absorbed(effects, header, left)
    if "." in right.columns and "." not in columns:
        taken = {*left.columns, *aside, *chain(*absorbed)}
        right = _expand_dot(right, [name for name in columns if name and name not in taken])
    indexed = right.labels("indexed")
    params, named = ([_without_level(name, indexed) for name in names] for names in (params, named))
    declared = {*params, *named}
    indices = _indices(right, header, declared)
    right = header.resolve(right, declared)
    _check_declared(right, params, named)
    if left.columns <= {*right.columns, *indices.values()}:
        raise LofError(
            f"The response '{left}' also appears on the right of '~', where it would explain itself. "
            "Remove it there or, if a parameter has the same name, list that in --params."
        )
    check_for_typos(right, columns, left.columns, {*declared, *indices})
    if not params:
        check_for_shadowed_parameters(right, set(named) & set(columns))
    if right.parameters:
        _check_arithmetic(right, "in a formula with parameters")
        _check_counts(right)
        return Specification(text, left, right, None, absorbed, indices)
    terms = expand(right, imply_intercept=bool(absorbed))
    for node in dict.fromkeys(node for term in terms.terms for node in term if node.args):
        for part in node.args if node.is_call(*TERM_MARKERS) else (node,):
            _check_arithmetic(part, "inside another term")
    for node in terms.offsets:
        _check_arithmetic(node, "inside another term")
    return Specification(text, left, right, terms, absorbed)


def expression_columns(text: str, columns: Sequence[str]) -> tuple[str, ...]:
    """The columns that an expression without parameters uses."""
    return data_expression(text, columns).labels("name")


def data_expression(text: str, columns: Sequence[str]) -> Node:
    return _Header(columns).data_only(parse_expression(text))


class _Header:
    def __init__(self, columns: Sequence[str]) -> None:
        self.columns = columns
        self.spellings = {_normalized(name): name for name in columns} | {name: name for name in columns}

    def column(self, name: str) -> str | None:
        return self.spellings.get(name) or self.spellings.get(_normalized(name))

    def required(self, name: str) -> str:
        if (column := self.column(name)) is None:
            raise no_such_column(name, self.columns)
        return column

    def resolve(self, node: Node, declared: Collection[str]) -> Node:
        """Sort the names into columns, constants and parameters."""
        if node.kind == "indexed":
            if column := self.column(f"{node.label}[{node.args[0]}]"):
                raise LofError(f"Put the name of the column '{column}' in backticks: `{column}`.")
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
        node = self.resolve(node, ())
        for name in node.labels("parameter"):
            raise no_such_column(name, self.columns)
        _check_arithmetic(node, "here")
        return node


def _normalized(name: str) -> str:
    """An accent may be typed as one character or two, and µ as either of two. But x² is not x2."""
    return unicodedata.normalize("NFC", name).replace("\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}")


def _absorbed(effects: Node, header: _Header, left: Node) -> tuple[tuple[str, ...], ...]:
    def columns_of(node: Node) -> list[str]:
        if node.kind in ("power", "interaction") or node.is_call("C"):
            return [name for arg in node.args for name in columns_of(arg)]
        if node.kind != "name":
            raise LofError(
                f"Cannot absorb '{effects}'. After '|' come columns, joined by '+', or by '^' for their "
                "combinations: 'y ~ x | firm + region^year'. For 'or', write max(x<0, x>1)."
            )
        column = header.required(node.label)
        if left.columns == {column}:
            raise LofError(f"The response '{left}' also appears after '|'. Remove it there.")
        return [column]

    distinct: dict[frozenset[str], tuple[str, ...]] = {}
    for effect in (effects,) if "-" in effects.operators else effects.summands:
        names = tuple(dict.fromkeys(columns_of(effect)))
        distinct.setdefault(frozenset(names), names)
    return tuple(distinct.values())


def _expand_dot(node: Node, others: list[str]) -> Node:
    if node.kind != "name" or node.label != ".":
        return node.map_args(lambda arg: _expand_dot(arg, others))
    if not others:
        raise LofError("'.' stands for the columns other than the response, and there are none.")
    return replace(sum_of([Node("name", name, quoted=True) for name in others]), written=".")


def _without_level(name: str, indexed: Collection[str]) -> str:
    stem = name.partition("[")[0]
    return stem if stem in indexed else name


def _indices(right: Node, header: _Header, declared: Collection[str]) -> dict[str, str]:
    indices: dict[str, str] = {}
    bare = {node.label for node in right.walk() if node.kind == "name" and not node.quoted}
    for node in right.walk():
        if node.kind != "indexed" or header.column(str(node)):
            continue
        name, index = node.label, node.args[0]
        index = index.args[0] if index.is_call("C") else index
        if index.kind != "name":
            raise LofError(
                f"In '{node}', the brackets must hold one column, as in a[batch]: one parameter for each "
                "of its levels. Number single parameters as b1 and b2, and write a column's name alone."
            )
        column = header.required(index.label)
        if header.column(name) and name not in declared:
            raise LofError(
                f"'{node}' is one parameter for each level, but the file has data called '{name}'. "
                f"For a slope in each level write b[{index}]*{name}.{declare(name)}"
            )
        if indices.setdefault(name, column) != column or name in bare:
            raise LofError(f"Write '{name}' as '{node}' everywhere, or give the other one another name.")
    return indices


def _check_declared(right: Node, params: Sequence[str], named: Collection[str]) -> None:
    known = right.labels("parameter")
    for option, names in (("--params", params), ("--start or --bounds", sorted(named))):
        for name in names:
            if name not in known:
                listing = (
                    f"Its parameters are {', '.join(known)}."
                    if known
                    else "It has none: to start or bound a coefficient, name it, as in 'y ~ a + b*x'."
                )
                raise LofError(
                    f"'{name}' in {option} is not a parameter of the formula.{did_you_mean(name, known)} "
                    f"{listing}"
                )


def _check_arithmetic(tree: Node, where: str) -> None:
    for node in tree.walk():
        if node.is_call("cbind"):
            raise LofError(
                f"'{node}' can only be the whole response, as in 'cbind(successes, failures) ~ x'. "
                "Join terms with '+'."
            )
        is_term = node.kind == "interaction" or node.is_call(*TERM_MARKERS) or node.label == "%in%"
        if is_term or node.written == ".":
            taken = (
                f" (taken as parameters: {', '.join(tree.labels('parameter'))})" if tree.parameters else ""
            )
            if not is_term:
                raise LofError(
                    f"'.' is a list of terms, and cannot be used {where}{taken}. Name the columns."
                )
            raise LofError(
                f"'{node}' is a term for formulas of columns only, and cannot be used {where}{taken}. "
                'Write products with *, powers with ^ and groups as (g == "level").'
            )


def _check_counts(right: Node) -> None:
    count = len(right.parameters)
    if count > MAX_PARAMETERS:
        raise LofError(f"The formula has {count:,} parameters; the limit is {MAX_PARAMETERS:,}. Use fewer.")
    curved = count - len(linear_parameters(right))
    if curved > MAX_NONLINEAR_PARAMETERS:
        raise LofError(
            f"The formula has {curved:,} parameters that enter nonlinearly; the limit is "
            f"{MAX_NONLINEAR_PARAMETERS}. Use fewer, or test groups separately with --by."
        )
