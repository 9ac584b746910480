"""The moves of the search: the ways in which one draft can be changed into another."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from lofcli.data.table import Column, Table
from lofcli.engine.fit.generalized import Outcome
from lofcli.formula.functions import TERM_MARKERS
from lofcli.formula.syntax import Node, difference
from lofcli.suggest import shapes
from lofcli.suggest.drafts import ONE, Draft, Repair, Term
from lofcli.suggest.shapes import CONSTANT, LINE, PRODUCT, Shape

# A base draft, and a repair to add to it.
Move = tuple[Draft, Repair]


def other_scales(draft: Draft, table: Table, outcome: Outcome) -> list[Draft]:
    """The draft under other links, or with a positive response transformed.

    There are none for a nonlinear model, or one with an offset or without a constant.
    """
    if draft.is_nonlinear or not draft.has_constant or any(t.body.is_call("offset") for t in draft.kept):
        return []
    if not outcome.is_plain:
        links = shapes.LINKS[outcome.family.name]
        return [replace(draft, link=link) for link in links if link != outcome.family.link]
    is_logged = draft.left.is_call("log", "log2", "log10")
    response = draft.left.args[0] if is_logged or draft.left.is_call("sqrt") else draft.left
    if response.kind != "name" or table.columns[response.label].values.min() <= 0:
        return []
    lefts = [scale.of(response) for scale in shapes.SCALES]
    return [replace(draft, left=x) for x in lefts if x != draft.left and not (is_logged and x.is_call("log"))]


def log_log(draft: Draft, table: Table, codes: Collection[str]) -> Draft:
    """The draft with each untransformed amount logged, if the response is logged."""
    for term in draft.kept if draft.left.is_call("log", "log2", "log10") else ():
        name = term.body.label
        is_alone = sum(name in other.body.columns for other in draft.kept) == 1
        if term.body.kind == "name" and is_alone and name not in codes and is_amount(table.columns[name]):
            draft = draft.without(name).plus(Repair(shapes.LOGARITHM, (term.body,), term.by))
    return draft


def is_amount(column: Column) -> bool:
    """Whether a column is positive and varies by a quarter, which calendar years do not."""
    levels = np.unique(column.values)
    return bool(column.kind == "number" and len(levels) > 2 and 0 < 1.25 * levels[0] < levels[-1])


def terms_in(name: str, draft: Draft, table: Table, tuned: bool) -> Iterator[Move]:
    """Moves to powers and logarithms of a column. With `tuned`, also to breaks, waves and splines."""
    rest = draft.without(name)
    yield from _moves(draft, [s for s in shapes.TERMS if tuned or not s.tuned], name, table)
    yield from powers_in(name, draft, table)
    if _is_replaceable(name, draft):
        tried = [s for s in shapes.REPLACEMENTS if tuned or not s.tuned]
        yield from _moves(_with_constant(rest), tried, name, table, _factors_of(name, draft))
    if tuned:
        yield from splines_in(name, draft, table)


def powers_in(name: str, draft: Draft, table: Table) -> Iterator[Move]:
    """Moves to the next powers of a column. Without the lower ones, a power would depend on its origin."""
    bodies = [term.body for term in draft.untuned_terms if term.body.columns == {name}]
    has_square = any(
        node.is_call("poly")
        or (node.kind == "power" and node.args[1].label == "2" and node.args[0].kind != "call")
        for body in bodies
        for node in body.walk()
    )
    base = draft if bodies else draft.plus(Repair(LINE, (Node("name", name),)))
    return _moves(base, [shapes.CUBE] if has_square else [shapes.SQUARE, shapes.CUBIC], name, table)


def logarithm_of(name: str, draft: Draft, table: Table) -> Iterator[Move]:
    """The move that puts the logarithm of an amount in place of the draft's terms in it, if there is one."""
    if _is_replaceable(name, draft) and is_amount(table.columns[name]) and not draft.is_nonlinear:
        rest = _with_constant(draft.without(name))
        yield from _moves(rest, [shapes.LOGARITHM], name, table, _factors_of(name, draft))


def splines_in(name: str, draft: Draft, table: Table) -> Iterator[Move]:
    """Moves that replace the terms in a column by a spline."""
    # With a knot at nearly every value, a spline is a factor in disguise.
    most = len(np.unique(table.columns[name].values)) * 2 / 3
    splines = [shape for df, shape in zip(shapes.SPLINE_SIZES, shapes.SPLINES, strict=True) if df <= most]
    return _moves(_with_constant(draft.without(name)), splines, name, table)


def curves_in(name: str, draft: Draft, table: Table) -> Iterator[Move]:
    """Moves to named curves in a column, with a constant and, where no other term is left, without."""
    rest, by = draft.without(name), _factors_of(name, draft)
    if rest != draft:
        yield from _moves(draft, [shapes.PEAK, shapes.DECAY], name, table)
    rest = _with_constant(rest)
    yield from _moves(rest, shapes.CURVES, name, table, by)
    if len(rest.kept) == 1 and not rest.repairs:
        yield from _moves(replace(rest, kept=()), [*shapes.CURVES, shapes.RISE], name, table, by)


def combinations_of(numeric: Sequence[str], factors: Sequence[Node], draft: Draft) -> Iterator[Move]:
    """Moves that add an omitted column, a product of two, or a difference between groups."""
    bodies = [_main_body(name, draft) for name in numeric]
    yield draft, Repair(CONSTANT)
    yield from ((draft, Repair(LINE, (Node("name", name),))) for name in numeric)
    yield from ((draft, Repair(PRODUCT, pair)) for pair in combinations(bodies, 2))
    yield from ((_with_factors(draft, *two), Repair(CONSTANT, by=two)) for two in combinations(factors, 2))
    for factor in factors:
        yield _without_code(draft, factor), Repair(CONSTANT, by=(factor,))
        base = _with_factors(draft, factor)
        yield from ((base, Repair(LINE, (b,), (factor,))) for b in bodies if b.columns != factor.columns)
        for repair in base.repairs:
            if repair.variables and not repair.by and repair.shape not in shapes.SPLINES:
                yield base.minus(repair), replace(repair, by=(factor,))


def widened_curves(bent: Sequence[str], factors: Sequence[Node], draft: Draft) -> list[Draft]:
    """The user's curve with a baseline, or with a parameter for each group.

    These cannot be scored by projection. `bent` are the columns in which the residuals show misfit.
    """
    names = sorted({name for term in draft.kept for name in term.body.parameters} - set(dict(draft.varied)))
    drafts = [replace(draft, varied=(*draft.varied, (name, factor))) for name in names for factor in factors]
    if draft.is_nonlinear and bent:
        drafts += [] if draft.has_constant else [draft.plus(Repair(CONSTANT))]
        drafts.append(draft.plus(Repair(LINE, (Node("name", bent[0]),))))
    return drafts


def _moves(
    base: Draft, tried: Sequence[Shape], name: str, table: Table, by: tuple[Node, ...] = ()
) -> Iterator[Move]:
    """A move for each shape that the column has enough distinct values to test."""
    column, x = table.columns[name], Node("name", name)
    elapsed = difference(x, Node("call", "min", (x,)))
    is_far, distinct = column.values.min() > np.ptp(column.values), len(np.unique(column.values))
    # Unlike shapes in one column are a patchwork that a spline does better.
    earlier = {r.shape for r in base.repairs if r.columns == {name}} - {LINE}
    for shape in (s for s in tried if earlier <= {s} or s in (LINE, shapes.CUBE)):
        # With a constant for each value of x, a shape would fit whatever it was.
        if distinct > len(shape.bodies) + len(shape.tuned) + bool(shape.tuned and base.kept):
            is_shifted = column.kind == "time" or (shape.needs_origin and is_far)
            nth = sum(r.shape == shape and r.columns == {name} for r in base.repairs if r.values)
            yield base, Repair(shape, (elapsed if is_shifted else x,), by, nth=nth)


def _without_code(draft: Draft, factor: Node) -> Draft:
    """The draft without the terms that take a factor's codes as numbers."""
    (name,) = factor.columns
    rest = draft.without(name)
    return draft if rest == draft or draft.is_nonlinear else _with_constant(rest)


def _with_factors(draft: Draft, *factors: Node) -> Draft:
    """The draft with a shift for each level of these factors, where it had a slope in their codes."""
    for factor in factors:
        if (rest := _without_code(draft, factor)) is not draft:
            draft = rest.plus(Repair(CONSTANT, by=(factor,)))
    return draft


def _is_replaceable(name: str, draft: Draft) -> bool:
    """Whether the draft has terms in this column alone, and no product with it that needs them."""
    rest = draft.without(name)
    return rest != draft and not any(name in term.body.columns for term in rest.kept if not term.whole)


def _with_constant(draft: Draft) -> Draft:
    return draft if draft.has_constant else replace(draft, kept=(Term(ONE), *draft.kept))


def _factors_of(name: str, draft: Draft) -> tuple[Node, ...]:
    """The factors by which the draft's terms in this column differ."""
    terms = [term for term in draft.kept if term.body.columns == {name}]
    groups = [term.by for term in terms]
    groups += [(factor,) for p, factor in draft.varied if any(p in term.body.parameters for term in terms)]
    return max([(), *groups, *(r.by for r in draft.repairs if r.columns == {name})], key=len)


def _main_body(name: str, draft: Draft) -> Node:
    """The form in which a column first enters the model, such as log(x)."""
    terms = draft.untuned_terms
    bodies = (term.body for term in terms if not term.whole and not term.body.is_call(*TERM_MARKERS))
    return next((body for body in bodies if body.columns == {name}), Node("name", name))
