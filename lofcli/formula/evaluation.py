"""Evaluates a tree, with forward-mode automatic differentiation. Callers silence NumPy's warnings."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from lofcli.arrays import Floats
from lofcli.formula.functions import COMPARISONS, CONSTANTS, EXTREMES, FUNCTIONS, round_to_digits
from lofcli.formula.syntax import Node

# A NumPy scalar, or an array that broadcasts to (B, n): B parameter vectors by n rows.
Value = Any
# Partial derivatives by parameter. One that is absent is zero.
Derivatives = dict[str, Value]

_ONE = np.float64(1)


@dataclass(frozen=True)
class Scope:
    """The values of a tree's columns (`data`) and parameters (`theta`), and which derivatives are wanted."""

    data: Mapping[str, Floats]
    theta: Mapping[str, Value] = field(default_factory=dict)
    wanted: frozenset[str] = frozenset()

    def value(self, node: Node) -> Value:
        return self.differentiate(node)[0]

    def differentiate(self, node: Node) -> tuple[Value, Derivatives]:
        """The node's value, and its derivatives by the wanted parameters."""
        match node.kind:
            case "number":
                return np.float64(node.label), {}
            case "constant":
                return np.float64(CONSTANTS[node.label]), {}
            case "name":
                return self.data[node.label], {}
            case "parameter":
                return self.theta[node.label], {node.label: _ONE} if node.label in self.wanted else {}
            case "sum":
                return self._sum(node)
            case "product":
                return self._product(node)
        args = [self.differentiate(arg) for arg in node.args]
        value, slopes = args[0]
        if node.kind == "negate":
            return -value, _times(slopes, -_ONE)
        if node.kind == "power":
            return _power(*args[0], *args[1])
        if node.kind == "compare":
            # An undefined operand must not pass for "false".
            undefined = np.where(np.isnan(value) | np.isnan(args[1][0]), np.nan, 0)
            return COMPARISONS[node.label](value, args[1][0]) + undefined, {}
        if node.kind == "special":
            quotient, remainder = np.divmod(value, args[1][0])
            if node.label == "%/%":
                return quotient, {}
            return remainder, _accumulate(slopes, _times(args[1][1], -quotient))
        if node.label == "I":
            return value, slopes
        if node.label == "ifelse":
            chosen = np.where(np.isnan(value), np.nan, np.where(value != 0, args[1][0], args[2][0]))
            return chosen, _choose(value != 0, args[1][1], args[2][1])
        if node.label == "round" and len(args) == 2:
            return round_to_digits(value, args[1][0]), {}
        if node.label in EXTREMES:
            return reduce(lambda left, right: _extreme(node.label, *left, *right), args)
        function = FUNCTIONS[node.label]
        result = function.value(value)
        return result, _times(slopes, function.slope(value, result)) if slopes else {}

    def _sum(self, node: Node) -> tuple[Value, Derivatives]:
        total, slopes = self.differentiate(node.args[0])
        for operator, arg in zip(node.operators[1:], node.args[1:], strict=True):
            value, more = self.differentiate(arg)
            total = total + value if operator == "+" else total - value
            _accumulate(slopes, more if operator == "+" else _times(more, -_ONE))
        return total, slopes

    def _product(self, node: Node) -> tuple[Value, Derivatives]:
        total, slopes = self.differentiate(node.args[0])
        for operator, arg in zip(node.operators[1:], node.args[1:], strict=True):
            value, more = self.differentiate(arg)
            if operator == "*":
                slopes = _accumulate(_times(slopes, value), _times(more, total))
                total = total * value
            else:
                total = total / value
                slopes = {name: slope / value for name, slope in slopes.items()}
                if more:
                    _accumulate(slopes, _times(more, -total / value))
        return total, slopes


def nan_to_zero(slope: Value) -> Value:
    """Replace NaN in a derivative by 0.

    Where a value is finite, a NaN in its derivative is 0·∞ from a part that has saturated: x^h at x = 0, or
    1/(1 + exp(800)). Such a part does not move with the parameter.
    """
    undefined = np.isnan(slope)
    return np.where(undefined, 0.0, slope) if undefined.any() else slope


def _times(slopes: Derivatives, factor: Value) -> Derivatives:
    return {name: factor if slope is _ONE else slope * factor for name, slope in slopes.items()}


def _accumulate(slopes: Derivatives, more: Derivatives) -> Derivatives:
    """Add `more` to `slopes` in place."""
    for name, slope in more.items():
        slopes[name] = nan_to_zero(slopes[name]) + nan_to_zero(slope) if name in slopes else slope
    return slopes


def _choose(condition: Value, if_true: Derivatives, if_false: Derivatives) -> Derivatives:
    return {
        name: np.where(condition, if_true.get(name, 0.0), if_false.get(name, 0.0))
        for name in if_true | if_false
    }


def _extreme(
    name: str, left: Value, by_left: Derivatives, right: Value, by_right: Derivatives
) -> tuple[Value, Derivatives]:
    value = EXTREMES[name](left, right)
    return value, _choose(value == left, by_left, by_right)


def _power(
    base: Value, by_base: Derivatives, exponent: Value, by_exponent: Derivatives
) -> tuple[Value, Derivatives]:
    if np.ndim(exponent) == 0 and exponent == 2 and not by_exponent:
        return base * base, _times(by_base, 2 * base) if by_base else {}
    value = base**exponent
    slopes: Derivatives = {}
    if by_base:
        # The slope of a root at 0 is infinite on one side only; take the flat side.
        slopes = _times(by_base, np.where(base == 0, exponent == 1, exponent * value / base))
    if by_exponent:
        _accumulate(slopes, _times(by_exponent, value * np.log(base)))
    return value, slopes
