"""The algebra of lm-style formulas: from a right side to its list of terms."""

from dataclasses import dataclass

from lofcli.errors import LofError
from lofcli.formula.syntax import Node
from lofcli.limits import MAX_PARAMETERS

# The variables that are multiplied in one term. The intercept has none.
Term = tuple[Node, ...]


@dataclass(frozen=True)
class Terms:
    """`outer` holds what stands left of a '/', which nests only if it turns out to be a factor.

    Absorbed effects `imply_intercept`: it gets no column, and factors are coded as if it had one.
    """

    terms: tuple[Term, ...]
    offsets: tuple[Node, ...]
    outer: tuple[Node, ...]
    imply_intercept: bool


def expand(right: Node, imply_intercept: bool) -> Terms:
    expansion = _Expansion()
    terms = expansion.terms(right, top=True)
    intercept = [()] if expansion.intercept and not imply_intercept else []
    return Terms((*intercept, *terms), tuple(expansion.offsets), tuple(expansion.outer), imply_intercept)


def too_many_coefficients(cause: str = "") -> LofError:
    return LofError(
        f"The formula has more than {MAX_PARAMETERS:,} coefficients, which is the limit.{cause} "
        "Use fewer terms or interactions, or test groups separately with --by."
    )


class _Expansion:
    def __init__(self) -> None:
        self.intercept = True
        self.offsets: list[Node] = []
        self.outer: list[Node] = []

    def terms(self, node: Node, top: bool = False) -> list[Term]:
        """Only at the `top`, outside any product, may 0, 1 and offset() appear."""
        if node.kind == "sum" or (top and (node.kind in ("number", "negate") or node.is_call("offset"))):
            return self.add(node, top)
        if not node.columns or node.kind == "negate" or node.is_call("offset"):
            raise _not_a_term(node)
        if node.kind in ("product", "interaction"):
            return self.multiply(node)
        if node.kind == "power" and _is_list_of_terms(node.args[0]):
            return self.cross(node)
        return [(node,)]

    def add(self, node: Node, top: bool) -> list[Term]:
        terms: list[Term] = []
        for operator, arg in zip(node.operators or "+", node.summands, strict=True):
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
                if len(kept) == len(terms):
                    raise LofError(
                        f"In a formula of columns only, '-' removes a term, and '{arg}' is not among the "
                        f"terms before it. To give it a coefficient write '+ {arg}'; "
                        "to subtract it, use I(...)."
                    )
                terms = kept
        return terms

    def multiply(self, node: Node) -> list[Term]:
        if not all(arg.columns for arg in node.args):
            raise _not_a_term(node)
        terms = self.terms(node.args[0])
        for operator, arg in zip(node.operators[1:] or ":" * len(node.args), node.args[1:], strict=False):
            others = self.terms(arg)
            if operator == "/":
                everything = tuple(dict.fromkeys(variable for term in terms for variable in term))
                self.outer.extend(everything)
                terms = _distinct(terms + _interact([everything], others))
            else:
                products = _interact(terms, others)
                terms = _distinct(terms + others + products) if operator == "*" else products
        return terms

    def cross(self, node: Node) -> list[Term]:
        base, exponent = node.args
        if exponent.kind != "number" or not float(exponent.label).is_integer() or float(exponent.label) < 1:
            raise _not_a_term(node)
        terms = single = self.terms(base)
        for _ in range(min(int(float(exponent.label)), len(single)) - 1):
            terms = _distinct(terms + _interact(single, terms))
        return terms


def _is_list_of_terms(base: Node) -> bool:
    """(a + b)^2 crosses terms, while x^2, (x - 3)^2 and (x/10)^2 are squares."""
    return (
        base.kind == "sum"
        and "-" not in base.operators
        and all(arg.columns and arg.kind != "negate" for arg in base.args)
    ) or any(node.kind == "interaction" or node.is_call("C") for node in base.summands)


def _interact(left: list[Term], right: list[Term]) -> list[Term]:
    if len(left) * len(right) > 20 * MAX_PARAMETERS:
        raise too_many_coefficients()
    return _distinct([tuple(dict.fromkeys(first + second)) for first in left for second in right])


def _distinct(terms: list[Term]) -> list[Term]:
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
