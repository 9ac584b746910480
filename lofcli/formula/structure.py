"""How parameters enter a tree: which are linear, and which move a corner or a jump."""

from collections import defaultdict
from dataclasses import replace
from itertools import pairwise, permutations

from lofcli.formula.functions import EXTREMES
from lofcli.formula.syntax import Node, difference, number, product_of, sum_of


def linear_parameters(tree: Node) -> frozenset[str]:
    """A set of parameters in which the tree is jointly affine, chosen greedily to be large."""
    nonlinear: set[str] = set()
    multiplied_by: dict[str, set[str]] = defaultdict(set)
    pending = [tree]
    while pending:
        node = pending.pop()
        for arg, is_affine in zip(node.args, _affine_operands(node), strict=True):
            if is_affine:
                pending.append(arg)
            else:
                nonlinear |= arg.parameters
        if node.kind == "product":
            for own, others in permutations([arg.parameters for arg in node.args if arg.parameters], 2):
                for name in own:
                    multiplied_by[name] |= others
    # Of parameters that multiply each other only one can be linear. Those in fewest products go first.
    candidates = [
        name for name in tree.labels("parameter") if name not in nonlinear and name not in multiplied_by[name]
    ]
    chosen: set[str] = set()
    for name in sorted(candidates, key=lambda name: len(multiplied_by[name] - nonlinear)):
        if not multiplied_by[name] & chosen:
            chosen.add(name)
    return frozenset(chosen)


def _affine_operands(node: Node) -> list[bool]:
    """For each operand, whether the node is affine in it while the others are held fixed."""
    if node.kind == "product":
        return [operator == "*" for operator in node.operators]
    if node.is_call("ifelse"):
        return [False, True, True]
    return [node.kind in ("sum", "negate") or node.is_call("I")] * len(node.args)


def break_conditions(tree: Node) -> list[Node]:
    """The parts, with parameters, at whose zeros the tree has a corner or a jump."""
    found: list[Node] = []
    for node in tree.walk():
        if node.is_call("abs", "sign"):
            found.append(node.args[0])
        elif node.kind == "compare" or node.is_call(*EXTREMES):
            found.extend(difference(*pair) for pair in pairwise(node.args))
        elif node.is_call("floor", "ceil", "round") or node.kind == "special":
            inner = node.args[0]
            if node.label == "round":
                scales = (Node("power", "^", (number(10), digits)) for digits in node.args[1:])
                inner = sum_of([product_of([inner, *scales]), number(0.5)])
            if node.kind == "special":
                inner = Node("product", args=node.args, operators=("*", "/"))
            found.append(difference(inner, Node("call", "round", (inner,))))
    return [node for node in found if node.parameters and node.columns]


def affine_parts(node: Node) -> dict[str | None, Node]:
    """Split a tree that is affine in all parameters into the multiplier of each and, under None, the rest."""
    if not node.parameters:
        return {None: node}
    if node.kind == "parameter":
        return {node.label: number(1)}
    if node.kind == "sum":
        terms = defaultdict(list)
        for operator, arg in zip(node.operators, node.args, strict=True):
            for name, part in affine_parts(arg).items():
                terms[name].append(part if operator == "+" else Node("negate", args=(part,)))
        return {name: sum_of(parts) for name, parts in terms.items()}
    if node.is_call("ifelse"):
        yes, no = affine_parts(node.args[1]), affine_parts(node.args[2])
        zero = number(0)
        return {
            name: replace(node, args=(node.args[0], yes.get(name, zero), no.get(name, zero)))
            for name in yes | no
        }
    place = next(place for place, arg in enumerate(node.args) if arg.parameters)
    return {
        name: replace(node, args=(*node.args[:place], part, *node.args[place + 1 :]))
        for name, part in affine_parts(node.args[place]).items()
    }
