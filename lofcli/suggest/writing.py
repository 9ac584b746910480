"""Builds a draft's formula in the user's style and names, and describes its changes in words."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, count

from lofcli.formula import Specification
from lofcli.formula.functions import TERM_MARKERS
from lofcli.formula.structure import linear_parameters
from lofcli.formula.syntax import BINDING, Node, product_of, quote, sum_of
from lofcli.suggest.drafts import ONE, Draft, Repair, Term
from lofcli.suggest.shapes import CONSTANT, VARIABLES

ZERO = Node("number", "0")


class Writer:
    """Writes the drafts of one search.

    `header` holds the column names, which no new parameter may take. `labelled` are the factors that have
    numeric codes.
    """

    def __init__(
        self, spec: Specification, original: Draft, header: Collection[str], labelled: Collection[str]
    ) -> None:
        self.spec, self.original, self.header, self.labelled = spec, original, header, labelled

    def formula(self, draft: Draft, frozen: bool = False, free: bool = False) -> str | None:
        """The draft's formula, or None if its terms cannot stand in one.

        Tuned constants are numbers if `frozen`, parameters if `free`, and otherwise as the user's style has
        them.
        """
        is_listable = all(repair.shape.listable for repair in draft.repairs)
        listed = self._as_terms(draft) if is_listable else None
        needs_names = self.spec.terms is None or (free and any(repair.values for repair in draft.repairs))
        right = listed if listed and not needs_names else self._with_parameters(draft, frozen) or listed
        if right is None:
            return None
        text = " ~ ".join(side.text(BINDING["sum"], compact=True) for side in (draft.left, right))
        text += "".join(f" + {term}" for term in self.spec.random.terms)
        effects = " + ".join("^".join(map(quote, names)) for names in self.spec.absorbed)
        return f"{text} | {effects}" if effects else text

    def change(self, draft: Draft) -> str:
        """How the draft differs from the user's model, in words."""
        words = (
            [f"{draft.left.text(compact=True)} as the response"] if draft.left != self.original.left else []
        )
        words += [f"the {draft.link} link"] if draft.link else []
        dropped = {term.body.columns for term in self.original.kept if term not in draft.kept}
        for repair in draft.repairs:
            columns = repair.columns or frozenset(name for node in repair.by for name in node.columns)
            if columns and columns in dropped:
                is_code = repair.shape == CONSTANT and len(repair.by) == 1
                words.append(f"{min(columns)} as a factor" if is_code else f"{_description(repair)} instead")
            else:
                words.append(_description(repair))
            dropped.discard(columns)
        varied = [pair for pair in draft.varied if pair not in self.original.varied]
        for factor in dict.fromkeys(factor for _, factor in varied):
            names = " and ".join(name for name, own in varied if own == factor)
            words.append(f"{names.replace(' and', ',', names.count(' and') - 1)} for each {_column(factor)}")
        return "; ".join(words)

    def _as_terms(self, draft: Draft) -> Node | None:
        """The right side as lm-style terms, or None if it needs named parameters."""
        added = [term for repair in draft.repairs for term in repair.terms(_numbers(repair))]
        terms = [*draft.kept, *added]
        if any(term.whole and not term.body.is_call("offset") for term in terms):
            return None
        if self.spec.terms is not None and draft.kept == self.original.kept and Term(ONE) not in added:
            return self.spec.right.plus([_lm_term(term, self.labelled) for term in added])
        others = [_lm_term(term, self.labelled) for term in terms if term.body != ONE or term.by]
        return sum_of([ZERO, *others] if len(others) == len(terms) else others or [ONE])

    def _with_parameters(self, draft: Draft, frozen: bool) -> Node | None:
        """The right side with named parameters, or None if it needs lm-style terms."""
        taken = {name.casefold() for name in (*self.header, *draft.parameters)}

        def fresh(candidates: Iterator[str]) -> str:
            name = next(name for name in candidates if name.casefold() not in taken)
            taken.update(filter(None, [name.casefold()]))
            return name

        terms = [term for term in draft.kept if term != Term(ONE) or not self.spec.absorbed]
        for repair in draft.repairs:
            names = {name: Node("parameter", fresh(_numbered(name))) for name in repair.shape.tuned}
            first, *others = repair.terms(_numbers(repair) if frozen else names)
            terms += [replace(first, coefficient=fresh(chain(self._reusable_names(repair), [""]))), *others]
        merged = _merged([replace(term, body=_unwrapped(term.body)) for term in terms])
        if merged is None or any(node.is_call(*TERM_MARKERS) for t in merged for node in t.body.walk()):
            return None
        signs, summands = [], []
        for term in merged:
            is_negated = term.whole and term.body.kind == "negate"
            signs.append("-" if is_negated else "+")
            if term.whole:
                summands.append(_indexed(term.body.args[0] if is_negated else term.body, dict(draft.varied)))
            else:
                name = term.coefficient or fresh(_coefficient_names(draft.parameters))
                coefficient = _indexed(Node("parameter", name), {name: term.by[0]} if term.by else {})
                summands.append(_times(coefficient, term.body))
        return Node("sum", args=tuple(summands), operators=tuple(signs)) if summands else ZERO

    def _reusable_names(self, repair: Repair) -> Iterator[str]:
        """The user's names for what the repair's coefficient now is: a slope, or the height of a curve."""
        for term in self.original.kept:
            if term.body.columns == repair.columns and term.whole != repair.shape.listable:
                yield from sorted(linear_parameters(term.body)) if term.whole else [term.coefficient]


def _merged(terms: Sequence[Term]) -> list[Term] | None:
    """Merge terms with one body, so that b*x and its slopes by g become b[g]*x.

    Returns None unless each coefficient varies with at most one column.
    """
    merged: dict[object, Term] = {}
    for place, term in enumerate(terms):
        key = place if term.whole else term.body
        first = merged.get(key, term)
        by = tuple(dict.fromkeys(first.by + term.by))
        if len(by) > 1 or any(node.kind != "name" and not node.is_call("C") for node in by):
            return None
        merged[key] = replace(first, by=by)
    return list(merged.values())


def _unwrapped(node: Node) -> Node:
    """The tree without the calls to I() and offset() that the user wrote."""
    is_wrapper = (node.written or node).is_call("I", "offset")
    return _unwrapped(node.args[0]) if is_wrapper else node.map_args(_unwrapped)


def _times(coefficient: Node, body: Node) -> Node:
    """One flat product, in which the coefficient takes the place of a leading 1: b/x rather than b*1/x."""
    factors, operators = (body.args, body.operators) if body.kind == "product" else ((body,), ("*",))
    if factors[0] == ONE:
        return Node("product", args=(coefficient, *factors[1:]), operators=operators)
    return Node("product", args=(coefficient, *factors), operators=("*", *operators))


def _indexed(node: Node, factors: Mapping[str, Node]) -> Node:
    """The tree as it was written, with each parameter in `factors` indexed: SSmicmen(x, Vm[g], K)."""
    if node.written:
        return _indexed(node.written, factors)
    if node.kind in ("name", "parameter") and node.label in factors:
        return Node("indexed", node.label, (Node("name", _column(factors[node.label])),))
    return node.map_args(lambda arg: _indexed(arg, factors))


def _lm_term(term: Term, labelled: Collection[str]) -> Node:
    """A term in lm style: its factors joined by ':', with arithmetic inside I()."""
    body = term.body
    is_interaction = (
        body.kind == "product" and "/" not in body.operators and all(a.columns for a in body.args)
    )
    parts = body.args if is_interaction else () if body == ONE else (body,)
    # Alone, the name of a labelled column would stand for its levels, and not for its codes.
    numbers = (product_of([ONE, p]) if p.kind == "name" and p.label in labelled else p for p in parts)
    wrapped = (part if part.kind in ("name", "call") else Node("call", "I", (part,)) for part in numbers)
    variables = (*wrapped, *term.by)
    return Node("interaction", ":", variables) if variables[1:] else variables[0]


def _numbers(repair: Repair) -> dict[str, Node]:
    """The repair's tuned constants as number nodes."""
    texts = (repr(value).removesuffix(".0") for value in repair.values)
    return {name: Node("number", text) for name, text in zip(repair.shape.tuned, texts, strict=True)}


def _numbered(stem: str) -> Iterator[str]:
    yield stem
    yield from (f"{stem}{number}" for number in count(2))


def _coefficient_names(user_names: Collection[str]) -> Iterator[str]:
    """Names for new coefficients: b2 after the user's b0 and b1, and otherwise letters."""
    for name in sorted(user_names)[:1]:
        if (stem := name.rstrip("0123456789")) != name:
            yield from (f"{stem}{number}" for number in count(int(name.removeprefix(stem)) + 1))
    yield from "abcdfg"
    yield from _numbered("b")


def _column(node: Node) -> str:
    return ", ".join(node.labels("name"))


def _description(repair: Repair) -> str:
    """A repair in words, such as 'a slope in x for each g'."""
    levels = " × ".join(map(_column, repair.by))
    if repair.shape == CONSTANT and levels:
        return f"a mean for each {levels}" if len(repair.by) > 1 else f"a shift for each {levels}"
    words = repair.shape.words.format(**dict(zip(VARIABLES, map(_column, repair.variables), strict=False)))
    return f"{words} for each {levels}" if levels else words
