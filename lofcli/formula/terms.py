"""Expands an lm-style right side into its terms, by the Wilkinson–Rogers rules that R and patsy follow."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from lofcli.errors import LofError
from lofcli.formula.syntax import Node
from lofcli.limits import MAX_PARAMETERS

# The variables that are multiplied in one term. The intercept has none.
Term = tuple[Node, ...]


@dataclass(frozen=True)
class Terms:
    """The terms and offsets of an lm-style formula.

    `outer` holds what stands left of a '/', which nests only if it turns out to be a factor. Absorbed effects
    `imply_intercept`: it gets no column, and factors are coded as if it had one.
    """

    terms: tuple[Term, ...]
    offsets: tuple[Node, ...]
    outer: tuple[Node, ...]
    imply_intercept: bool


def expand(right: Node, imply_intercept: bool) -> Terms:
    """The terms of a right side that has no parameters, with the intercept first."""
    expansion = _Expansion()
    terms = expansion.terms(right, top=True)
    intercept = [()] if expansion.intercept and not imply_intercept else []
    offsets = tuple(dict.fromkeys(expansion.offsets))
    return Terms((*intercept, *terms), offsets, tuple(expansion.outer), imply_intercept)


def too_many_coefficients(cause: str = "") -> LofError:
    return LofError(
        f"The formula has more than {MAX_PARAMETERS:,} coefficients, which is the limit.{cause} "
        "Use fewer terms or interactions, or test groups separately with --by."
    )


class _Expansion:
    """Expands a tree, and records the intercept, offsets and nesting variables that it meets."""

    def __init__(self) -> None:
        self.intercept = True
        self.offsets: list[Node] = []
        self.outer: list[Node] = []

    def terms(self, node: Node, top: bool = False) -> list[Term]:
        """A node's terms. Only at the `top`, outside any product, may 0, 1 and offset() appear."""
        if node.kind == "sum" or (top and (node.kind in ("number", "negate") or node.is_call("offset"))):
            return self.add(node, top)
        if not node.columns or node.kind == "negate" or node.is_call("offset"):
            raise _not_a_term(node)
        if node.kind in ("product", "interaction"):
            return self.multiply(node)
        if node.kind == "power" and _crosses_terms(node):
            return self.cross(node, top)
        if node.kind == "special" and node.label == "%in%":
            inner, outer = map(self.terms, node.args)
            return _interact(inner, [_all_variables(outer)])
        return [(node,)]

    def add(self, node: Node, top: bool) -> list[Term]:
        """The terms of a sum, in which '-' removes a term."""
        terms: list[Term] = []
        for operator, arg in zip(node.signs, node.summands, strict=True):
            adding = operator == "+"
            if arg.kind == "negate":
                adding, arg = not adding, arg.args[0]
            if top and arg.kind == "number" and float(arg.label) in (0, 1):
                self.intercept = adding == (float(arg.label) == 1)
            elif top and adding and arg.is_call("offset"):
                self.offsets.append(arg.args[0])
            elif not arg.columns:
                raise _not_a_term(arg if top else node)
            elif adding:
                terms = _distinct(terms + self.terms(arg, top))
            else:
                removed = set(map(frozenset, self.terms(arg)))
                kept = [term for term in terms if frozenset(term) not in removed]
                if len(kept) == len(terms) and not any(part.is_dot for part in node.args):
                    raise LofError(
                        f"In a formula of columns only, '-' removes a term, and '{arg}' is not among the "
                        f"terms before it. To give it a coefficient write '+ {arg}'; "
                        "to subtract it, use I(...)."
                    )
                terms = kept
        return terms

    def multiply(self, node: Node) -> list[Term]:
        """The terms of a*b, a:b or a/b."""
        if not all(arg.columns for arg in node.args):
            raise _not_a_term(node)
        terms = self.terms(node.args[0])
        for operator, arg in zip(node.operators[1:] or ":" * len(node.args), node.args[1:], strict=False):
            others = self.terms(arg)
            if operator == "/":
                everything = _all_variables(terms)
                self.outer.extend(everything)
                terms = _distinct(terms + _interact([everything], others))
            else:
                products = _interact(terms, others)
                terms = _distinct(terms + others + products) if operator == "*" else products
        return terms

    def cross(self, node: Node, top: bool) -> list[Term]:
        """The terms of (a + b + c)^k: all interactions up to order k."""
        base, exponent = node.args
        if not _is_order(exponent):
            raise _not_a_term(node)
        terms = single = self.terms(base, top)
        for _ in range(min(int(float(exponent.label)), len(single)) - 1):
            terms = _distinct(terms + _interact(single, terms))
        return terms


def _is_order(exponent: Node) -> bool:
    return exponent.kind == "number" and float(exponent.label).is_integer() and float(exponent.label) >= 1


def _crosses_terms(power: Node) -> bool:
    """Whether a power crosses terms, as (x + z)^2 and (x*z - 1)^2 do.

    In contrast x^2, (x - 3)^2, (x - z)^2 and (x/z)^2 are squares.
    """
    base, exponent = power.args
    if any(
        part.is_dot or part.kind == "interaction" or part.label == "%in%" or part.is_call("C")
        for part in _parts(base)
    ):
        return True
    if set(base.operators) == {"+"} and all(arg.columns and arg.kind != "negate" for arg in base.args):
        return True
    # Otherwise it takes several terms, and nothing that only arithmetic could mean.
    listed = [node for node in base.summands if str(node).lstrip("-") not in ("0", "1")]
    is_several = len(listed) > 1 or any(node.kind == "product" for node in listed)
    return (
        is_several and _is_order(exponent) and _are_terms(base, listed if base.kind == "sum" else base.args)
    )


def _are_terms(node: Node, operands: Sequence[Node]) -> bool:
    """Whether these operands of a node are only joined, crossed, or removed after they have appeared."""
    seen: set[Node] = set()
    for operator, arg in zip(node.operators, node.args, strict=True):
        if arg in operands:
            if (
                operator == "/"
                or not arg.columns
                or arg.kind == "negate"
                or (operator == "-" and arg not in seen)
            ):
                return False
            if arg.operators and not _are_terms(arg, arg.args):
                return False
            seen.update(_parts(arg))
    return True


def _parts(node: Node) -> Iterator[Node]:
    """The node, and those below it that sums and products join."""
    yield node
    for arg in node.args if node.operators else ():
        yield from _parts(arg)


def _all_variables(terms: list[Term]) -> Term:
    return tuple(dict.fromkeys(variable for term in terms for variable in term))


def _interact(left: list[Term], right: list[Term]) -> list[Term]:
    """The interaction of each term on the left with each on the right."""
    if len(left) * len(right) > 20 * MAX_PARAMETERS:
        raise too_many_coefficients()
    return _distinct([tuple(dict.fromkeys(first + second)) for first in left for second in right])


def _distinct(terms: list[Term]) -> list[Term]:
    """The terms without repeats, where a:b and b:a are the same."""
    first_spelling: dict[frozenset[Node], Term] = {}
    for term in terms:
        first_spelling.setdefault(frozenset(term), term)
    if len(first_spelling) > MAX_PARAMETERS:
        raise too_many_coefficients()
    return list(first_spelling.values())


def _not_a_term(node: Node) -> LofError:
    return LofError(
        f"The formula has no parameters, so it is read as a list of terms, and '{node}' is not a term. "
        "Put arithmetic inside I(...) to give it a coefficient, or write a curve that is known in full as "
        "'y ~ 0 + offset(...)'."
    )
