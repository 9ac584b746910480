"""Candidate models: the terms kept from the user's formula, and the repairs added to them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from lofcli.data.table import Table
from lofcli.formula import Specification
from lofcli.formula.structure import linear_parameters
from lofcli.formula.syntax import Node, product_of
from lofcli.suggest.shapes import (
    CONSTANT,
    LINK_COST,
    LOGARITHM,
    PEAK,
    PLAIN,
    SPLINES,
    VARIABLES,
    Shape,
    scale_of,
)

ONE = CONSTANT.bodies[0]
# Penalties on the BIC scale for each change, besides its parameters, and for each of the user's terms that is
# dropped. They favour the candidate nearest the user's model among those that fit about as well.
CHANGE_COST, DROP_COST = 2.0, 0.5


@dataclass(frozen=True)
class Term:
    """One summand: `body` times a coefficient for each level of the factors in `by`.

    `coefficient` is its name, if it has one. A `whole` term holds its own parameters, and gets no
    coefficient.
    """

    body: Node
    by: tuple[Node, ...] = ()
    coefficient: str = ""
    whole: bool = False


@dataclass(frozen=True)
class Repair:
    """A shape applied to these variables, separately for each level of the factors in `by`.

    `values` are those of the shape's tuned constants, and `nth` tells two knots in one variable apart.
    """

    shape: Shape
    variables: tuple[Node, ...] = ()
    by: tuple[Node, ...] = ()
    values: tuple[float, ...] = field(default=(), compare=False)
    nth: int = 0

    @property
    def columns(self) -> frozenset[str]:
        return frozenset[str]().union(*(variable.columns for variable in self.variables))

    def terms(self, tuned: Mapping[str, Node]) -> list[Term]:
        """The terms to add, with these trees in place of the tuned constants."""
        names = {**dict(zip(VARIABLES, self.variables, strict=False)), **tuned}
        return [Term(body.substituted(names), self.by) for body in self.shape.bodies]


@dataclass(frozen=True)
class Draft:
    """A candidate model: a response, the terms kept from the user's formula, and repairs.

    `varied` pairs parameters of whole terms with the factor by whose levels they differ.
    """

    left: Node
    kept: tuple[Term, ...]
    repairs: tuple[Repair, ...] = ()
    varied: tuple[tuple[str, Node], ...] = ()
    link: str = ""  # where it is not the user's

    @classmethod
    def of(cls, spec: Specification, table: Table) -> "Draft":
        """The user's own model as a draft."""
        if spec.terms is None:
            signed = zip(spec.right.signs, spec.right.summands, strict=True)
            indices = {name: factor_named(column, spec) for name, column in spec.indices.items()}
            summands = tuple(_summand(sign, node, spec.right, indices) for sign, node in signed)
            plain = {term.coefficient for term in summands}
            return cls(spec.left, summands, varied=tuple(p for p in indices.items() if p[0] not in plain))
        kept = []
        for term in spec.terms.terms:
            numeric = [node for node in term if not is_factor(node, table)]
            by = tuple(node for node in term if node not in numeric)
            kept.append(Term(product_of(numeric) if numeric else ONE, by))
        offsets = (Term(Node("call", "offset", (node,)), whole=True) for node in spec.terms.offsets)
        return cls(spec.left, (*kept, *offsets))

    @property
    def scale(self) -> tuple[Node, str]:
        """The response's transformation and the link."""
        return self.left, self.link

    @property
    def is_nonlinear(self) -> bool:
        """Whether the kept terms are nonlinear in their parameters."""
        return any(linear_parameters(term.body) != term.body.parameters for term in self.kept)

    @property
    def untuned_terms(self) -> list[Term]:
        return [*self.kept, *(term for r in self.repairs if not r.shape.tuned for term in r.terms({}))]

    @property
    def oddities(self) -> int:
        """The number of repairs that need a reason: breaks, waves, peaks, and roots or reciprocals added."""
        kept = {term.body.columns for term in self.kept}
        rare = (r for r in self.repairs if r.shape not in PLAIN and (r.shape.listable or r.shape == PEAK))
        return sum(bool(r.values) or r.columns in kept for r in rare)

    def is_plain(self, original: "Draft") -> bool:
        """Whether the changes are everyday ones: plain shapes, and the user's response or its logarithm."""
        is_usual = self.left == original.left or self.left.kind == "name" or self.left.is_call("log")
        return is_usual and all(repair.shape in PLAIN for repair in self.repairs)

    @property
    def has_constant(self) -> bool:
        return not all(term.body.columns for term in self.kept) or any(not r.columns for r in self.repairs)

    @property
    def parameters(self) -> set[str]:
        """The user's names that are still in use."""
        return {name for term in self.kept for name in (term.coefficient, *term.body.parameters) if name}

    @property
    def changes(self) -> frozenset[object]:
        """A key that is equal for drafts that took the same steps in another order."""
        return frozenset([self.scale, self.kept, *self.repairs, *self.varied])

    def has_spline(self, column: str | None = None) -> bool:
        return any(r.shape in SPLINES and (column is None or column in r.columns) for r in self.repairs)

    def cost(self, original: "Draft") -> float:
        """The penalty for the changes from `original`. Logarithms of several covariates count as one."""
        logs = sum(repair.shape == LOGARITHM for repair in self.repairs)
        count = len(self.repairs) - max(logs - 1, 0) + len(set(self.varied) - set(original.varied))
        rescaling = LINK_COST * bool(self.link) if self.left == original.left else scale_of(self.left).cost
        dropping = DROP_COST * len(set(original.kept) - set(self.kept))
        return rescaling + dropping + CHANGE_COST * count + sum(repair.shape.cost for repair in self.repairs)

    def plus(self, *repairs: Repair) -> "Draft":
        return replace(self, repairs=(*self.repairs, *repairs))

    def minus(self, repair: Repair) -> "Draft":
        return replace(self, repairs=tuple(other for other in self.repairs if other != repair))

    def without(self, column: str) -> "Draft":
        """The draft without its terms in this column alone. An offset stays."""
        kept = tuple(t for t in self.kept if t.body.columns != {column} or t.body.is_call("offset"))
        rest = replace(self, kept=kept, repairs=tuple(r for r in self.repairs if r.columns != {column}))
        return replace(rest, varied=tuple(pair for pair in self.varied if pair[0] in rest.parameters))


def is_factor(node: Node, table: Table) -> bool:
    """Whether a variable of a term is coded as a factor."""
    if node.is_call("I"):
        return is_factor(node.args[0], table)
    if node.kind == "name":
        return table.columns[node.label].kind in ("factor", "boolean")
    return node.kind == "compare" or node.is_call("C") or (node.is_call("i") and len(node.columns) == 1)


def factor_named(name: str, spec: Specification) -> Node:
    """The tree for a column as a factor, inside C() where the formula makes a factor of numbers."""
    column = Node("name", name)
    marked = Node("call", "C", (column,))
    may_be_numbers = name in spec.indices.values()
    return next((node for node in spec.right.walk() if node == marked), marked if may_be_numbers else column)


def _summand(sign: str, node: Node, right: Node, indices: Mapping[str, Node]) -> Term:
    """One summand as a term. `b*log(x)` splits into coefficient and body if b stands nowhere else."""
    first, *rest = node.args if node.kind == "product" and "/" not in node.operators else (node,)
    is_plain = first.kind == "parameter" and not any(arg.parameters for arg in rest)
    if sign == "+" and is_plain and sum(other == first for other in right.walk()) == 1:
        by = (indices[first.label],) if first.label in indices else ()
        return Term(product_of(rest) if rest else ONE, by, first.label)
    return Term(node if sign == "+" else Node("negate", args=(node,)), whole=True)
