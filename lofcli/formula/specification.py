"""Interprets a formula against a header: its style, its columns and its parameters."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

from lofcli.engine.fit.model import Model
from lofcli.errors import LofError, did_you_mean
from lofcli.formula.effects import FixedEffects, read_effects
from lofcli.formula.functions import TERM_MARKERS
from lofcli.formula.header import Header, check_arithmetic
from lofcli.formula.letter_case import respellings
from lofcli.formula.name_checks import check_for_shadowed_parameters, check_for_typos, params_hint
from lofcli.formula.parser import parse_expression, parse_formula
from lofcli.formula.random_effects import RandomEffects, split_random
from lofcli.formula.structure import linear_parameters
from lofcli.formula.syntax import Node, sum_of
from lofcli.formula.terms import Terms, expand
from lofcli.limits import MAX_NONLINEAR_PARAMETERS, MAX_PARAMETERS


@dataclass(frozen=True)
class Specification:
    """A checked formula. `terms` is its expansion, if it is written with columns only.

    The slopes of the `effects` are among the terms, and the `random` terms are not. `indices` gives, for
    each parameter that was written as a[g], the column with whose levels it varies. `respelled` gives the
    column for each name that was written in another case.

    A `supplied` model, which is bound to every row of the source, replaces the right side. That then only
    lists the covariates.
    """

    text: str
    left: Node
    right: Node
    terms: Terms | None
    effects: FixedEffects
    random: RandomEffects = field(default_factory=RandomEffects)
    indices: Mapping[str, str] = field(default_factory=dict, hash=False)
    respelled: Mapping[str, str] = field(default_factory=dict, hash=False)
    supplied: Model | None = field(default=None, hash=False)

    @property
    def absorbed(self) -> tuple[tuple[str, ...], ...]:
        return self.effects.absorbed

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
        """All the columns that the formula uses."""
        return tuple(dict.fromkeys(chain(self.left.labels("name"), self.covariates, *self.absorbed)))

    @property
    def factors(self) -> tuple[str, ...]:
        """Columns that C(), i(), [] or '|' make factors, unless the formula also needs their numbers."""
        marked, numeric = set(chain(self.indices.values(), *self.absorbed)), set(self.left.columns)
        for node in chain(*(node.args if node.is_call("i") else (node,) for node in self._variables())):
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

    The columns in `aside` have another job, and are left out of '.'. Names are matched to columns in
    another case only if the formula cannot be read as it stands.
    """
    header = Header(columns)
    for respelled in chain([{}], respellings(text, header, {*params, *named})):
        try:
            return _specified(text, header, params, named, aside, respelled)
        except LofError as error:
            refusal = error
    raise refusal


def _specified(
    text: str,
    header: Header,
    params: Sequence[str],
    named: Collection[str],
    aside: Collection[str],
    respelled: Mapping[str, str],
) -> Specification:
    """Parse, resolve and check the formula under one mapping of names to columns."""
    left, right, after_bar = parse_formula(text, respelled)
    columns = header.columns
    left = left.map_args(header.data_only) if left.is_call("cbind") else header.data_only(left)
    if not left.columns:
        raise LofError(f"The left side of the formula, '{left}', must use a column: the response.")
    effects = FixedEffects() if after_bar is None else read_effects(after_bar, header, left)
    right, random = split_random(right, header, left)
    if "." in right.columns and "." not in columns:
        taken = {*left.columns, *aside, *effects.columns, *chain(*random.ways)}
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
    right, terms = effects.added_to(right), None
    if right.parameters:
        check_arithmetic(right, "in a formula with parameters")
        _check_parameter_counts(right)
    else:
        terms = expand(right, imply_intercept=bool(effects.absorbed))
        _check_terms(terms)
    return Specification(
        text=text,
        left=left,
        right=right,
        terms=terms,
        effects=effects,
        random=random,
        indices=indices,
        respelled=respelled,
    )


def expression_columns(text: str, columns: Sequence[str]) -> tuple[str, ...]:
    """The columns that an expression without parameters uses."""
    return data_expression(text, columns).labels("name")


def data_expression(text: str, columns: Sequence[str]) -> Node:
    """The resolved tree of an expression without parameters."""
    return Header(columns).data_only(parse_expression(text))


def _expand_dot(node: Node, others: list[str]) -> Node:
    """The tree with '.' replaced by the sum of the `others` columns."""
    if node.kind != "name" or node.label != ".":
        return node.map_args(lambda arg: _expand_dot(arg, others))
    if not others:
        raise LofError("'.' stands for the columns other than the response, and there are none.")
    return replace(sum_of([Node("name", name, quoted=True) for name in others]), is_dot=True)


def _without_level(name: str, indexed: Collection[str]) -> str:
    """The name a for a[north], if a is among the `indexed` parameters."""
    stem = name.partition("[")[0]
    return stem if stem in indexed else name


def _indices(right: Node, header: Header, declared: Collection[str]) -> dict[str, str]:
    """For each parameter written as a[g], the column g."""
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
                f"For a slope in each level write b[{index}]*{name}.{params_hint(name)}"
            )
        if indices.setdefault(name, column) != column or name in bare:
            raise LofError(f"Write '{name}' as '{node}' everywhere, or give the other one another name.")
    return indices


def _check_declared(right: Node, params: Sequence[str], named: Collection[str]) -> None:
    """Refuse a name in --params, --start or --bounds that is no parameter of the formula."""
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


def _check_terms(terms: Terms) -> None:
    """Refuse a term that is nested inside arithmetic, as in log(C(g))."""
    for node in dict.fromkeys(node for term in terms.terms for node in term if node.args):
        for part in node.args if node.is_call(*TERM_MARKERS) else (node,):
            is_factor = node.is_call("i") and part.is_call("C")
            check_arithmetic(part.args[0] if is_factor else part, "inside another term")
    for node in terms.offsets:
        check_arithmetic(node, "inside another term")


def _check_parameter_counts(right: Node) -> None:
    count = len(right.parameters)
    if count > MAX_PARAMETERS:
        raise LofError(f"The formula has {count:,} parameters; the limit is {MAX_PARAMETERS:,}. Use fewer.")
    nonlinear = count - len(linear_parameters(right))
    if nonlinear > MAX_NONLINEAR_PARAMETERS:
        raise LofError(
            f"The formula has {nonlinear:,} parameters that enter nonlinearly; the limit is "
            f"{MAX_NONLINEAR_PARAMETERS}. Use fewer, or test groups separately with --by."
        )
