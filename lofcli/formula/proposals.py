"""Random starting values on the scales that the data and the formula imply.

The tree is walked from the top with an aim for each part: the whole should be of the response's size, the
argument of exp should change by a few units over the rows, a term should be comparable to its neighbours, a
constant added to a column should put the zero among the data. Parameters are solved from these aims, so the
proposals follow the data through any change of units or origin.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.engine.fit.starts.periodogram import candidate_frequencies
from lofcli.formula.evaluation import Scope, Value
from lofcli.formula.functions import FUNCTIONS
from lofcli.formula.syntax import Node, product_of

PROBE_ROWS = 64


@dataclass(frozen=True)
class Aim:
    """How large a part should be, with one value per proposal.

    `measure` says what `size` refers to: the value at a row, the change between two rows, or the change over
    all rows. `level` is the value that a free constant in the part should give it at some row.
    """

    size: Floats
    measure: Literal["value", "change", "range"] = "value"
    level: Value = 0.0


def propose(
    tree: Node,
    data: Mapping[str, Floats],
    given: Mapping[str, Floats],
    solved: frozenset[str],
    response: Floats,
    signal: Floats,
    rng: np.random.Generator,
) -> dict[str, Floats]:
    """Complete the `given` values, drawing those that are NaN. The `solved` parameters are left at 1."""
    sampler = _Sampler(data, given, solved, response, signal, rng)
    sampler.shape(tree, Aim(sampler.responses * sampler.spread(0.5, 2)))
    sampler.fill(tree)
    return {name: values[:, 0] for name, values in sampler.theta.items()}


def extreme_rows(data: Mapping[str, Floats]) -> Ints:
    """Where each column is lowest and highest."""
    return np.array([pick(values) for values in data.values() for pick in (np.argmin, np.argmax)], np.intp)


class _Sampler:
    """Draws all proposals at once, on a few rows. Arrays have one row per proposal."""

    def __init__(
        self,
        data: Mapping[str, Floats],
        given: Mapping[str, Floats],
        solved: frozenset[str],
        response: Floats,
        signal: Floats,
        rng: np.random.Generator,
    ) -> None:
        self.data, self.solved, self.signal, self.rng = data, solved, signal, rng
        self.count = len(next(iter(given.values())))
        self.theta = {name: values[:, None] for name, values in given.items() if not np.isnan(values).any()}
        self.theta |= {name: np.ones((self.count, 1)) for name in solved}
        n = len(response)
        rows = np.arange(n)
        if n > PROBE_ROWS:
            rows = np.append(extreme_rows(data), rng.integers(n, size=PROBE_ROWS))
        self.width = len(rows)
        self.scope = Scope({name: values[rows] for name, values in data.items()}, self.theta)
        self.responses = self.at_random_row(response[rows], nonzero=True)
        # Parameters of unknown size are often all pure numbers, or all in the response's units.
        self.unit = self.either(0.6, 1.0, self.responses)

    def spread(self, low: float, high: float) -> Floats:
        return low * (high / low) ** self.rng.random((self.count, 1))

    def either(self, chance: float, first: Value, second: Value) -> Floats:
        is_first = self.rng.random((self.count, 1)) < chance
        return np.asarray(np.where(is_first, first, second), dtype=float)

    def signs(self, positive: float = 0.6) -> Floats:
        return self.either(positive, 1.0, -1.0)

    def at_random_row(self, values: Value, nonzero: bool = False) -> Floats:
        values = np.broadcast_to(values, (self.count, self.width))
        usable = np.isfinite(values) & (values != 0) if nonzero else np.isfinite(values)
        rows = (self.rng.random(values.shape) * usable).argmax(axis=1)
        return np.where(usable.any(axis=1), values[np.arange(self.count), rows], 1.0)[:, None]

    def ends(self, values: Value) -> tuple[Floats, Floats]:
        values = np.broadcast_to(np.where(np.isfinite(values), values, np.nan), (self.count, self.width))
        return np.fmin.reduce(values, axis=1)[:, None], np.fmax.reduce(values, axis=1)[:, None]

    def measured(self, values: Value, aim: Aim) -> Floats:
        if aim.measure == "value":
            return self.at_random_row(values, nonzero=True)
        low, high = self.ends(values)
        change = self.at_random_row(values - self.at_random_row(values), nonzero=True)
        size = high - low if aim.measure == "range" else np.abs(change)
        return np.where(high > low, size, self.at_random_row(values, nonzero=True))

    def is_open(self, node: Node) -> bool:
        return not node.parameters <= self.theta.keys()

    def fill(self, node: Node) -> None:
        """Give values to parameters of which nothing is known: most near 1 or of the response's size."""
        for name in node.labels("parameter") if self.is_open(node) else ():
            if name not in self.theta:
                scale = self.either(0.7, self.unit, self.either(0.7, 1.0, self.spread(1e-4, 1e4)))
                self.theta[name] = scale * self.spread(0.1, 10) * self.signs(0.8)

    def value(self, node: Node) -> Value:
        self.fill(node)
        return self.scope.value(node)

    def shape(self, node: Node, aim: Aim | None) -> None:
        """Draw the open parameters of a part, if possible so that it meets the aim."""
        if not self.is_open(node):
            return
        if node.parameters & self.solved:
            # Least squares will set this part's size; only the shapes of its pieces matter.
            for arg in node.args:
                if arg.columns or node.kind == "sum":
                    self.shape(arg, None if node.kind == "product" or not arg.columns else aim)
        elif not node.columns:
            if aim is not None:
                self.solve(node, aim.size)
        elif node.kind == "sum":
            self.shape_sum(node.args, node.operators, aim)
        elif node.kind == "product":
            self.shape_product(node, aim)
        elif node.kind == "power":
            self.shape_power(node.args[0], node.args[1], aim)
        elif node.kind == "negate":
            self.shape(node.args[0], aim and Aim(-aim.size, aim.measure, -aim.level))
        elif node.kind == "special":  # x %% p repeats as a wave in x/p does
            self.shape_wave(Node("product", args=node.args, operators=("*", "/")), period=1)
        elif node.label in FUNCTIONS:
            self.shape_call(node, aim)
        elif node.is_call("I", "ifelse"):
            self.shape(node.args[0], aim if node.label == "I" else None)
            for branch in node.args[1:]:
                self.shape(branch, aim)
        else:  # a comparison, min or max: its operands should cross among the data
            operators = ("+", *"-" * (len(node.args) - 1))
            self.shape_sum(node.args, operators, None if node.kind == "compare" else aim, crossing=True)

    def shape_sum(
        self, terms: tuple[Node, ...], operators: tuple[str, ...], aim: Aim | None, crossing: bool = False
    ) -> None:
        total: Value = np.float64(0)
        varies = False
        signed = zip(terms, (1.0 if operator == "+" else -1.0 for operator in operators), strict=True)
        # Settled terms set the scale for those that vary with the data; constants come last.
        for term, sign in sorted(signed, key=lambda pair: (self.is_open(pair[0]), not pair[0].columns)):
            if self.is_open(term) and not term.columns and varies:
                self.solve(term, sign * self.offset(total, aim, crossing))
            elif self.is_open(term):
                own = aim and replace(aim, size=sign * aim.size, level=sign * (aim.level - total))
                if np.any(total != 0) and (aim is None or aim.measure == "value"):
                    neighbours = self.at_random_row(total, nonzero=True)
                    own = Aim(sign * neighbours * self.spread(0.1, 10) * self.signs(0.5 + 0.25 * sign))
                elif aim is None and term.kind == "product":
                    own = Aim(self.unit * self.spread(0.1, 10))
                self.shape(term, own and replace(own, level=self.at_random_row(own.level)))
            total = total + sign * self.value(term)
            varies = varies or bool(term.columns)

    def offset(self, others: Value, aim: Aim | None, crossing: bool) -> Floats:
        """A constant to add to values that vary: their zero goes among the rows, or beyond either end."""
        if aim is not None and aim.measure == "range":
            return self.rng.uniform(-np.pi, np.pi, (self.count, 1))
        low, high = self.ends(others)
        share = self.rng.random((self.count, 1))
        first, second = self.at_random_row(others), self.at_random_row(others)
        among = self.either(0.7, first + (second - first) * share**4, low + (high - low) * share)
        if crossing:
            return -among
        if aim is not None and aim.measure == "change":
            centred: Floats = aim.level - among + self.either(0.7, 0.0, self.rng.normal(0, 2, share.shape))
            return centred
        distance = self.either(0.5, high - low, np.abs(first - low) + (high - low) / 1000)
        margin = distance * self.spread(0.02, 20)
        beyond = self.either(0.7, low - margin, high + margin)
        return -self.either(0.45, among, self.either(0.7, beyond, -first * self.spread(0.1, 10)))

    def shape_product(self, node: Node, aim: Aim | None) -> None:
        varying = [index for index, arg in enumerate(node.args) if arg.columns]
        constant = [index for index, arg in enumerate(node.args) if not arg.columns]
        scale = _factors(node, constant)
        shared = scale.parameters & _factors(node, varying).parameters
        alone = len(scale.parameters - self.theta.keys()) == 1
        if aim is not None and aim.measure == "value" and shared and alone and self.rng.random() < 0.7:
            self.solve(scale, aim.size)  # as K in K/(1 + (K/n0 - 1)*exp(-r*t))
        # Without a free constant, the last open factor has to bring the product to size.
        carrier = None
        if aim is not None and scale.parameters <= self.theta.keys() | shared:
            scalable = [index for index in varying if self.is_open(node.args[index])]
            carrier = max(scalable, key=lambda index: (node.args[index].kind == "sum", index), default=None)
        for index in varying:
            if index != carrier:
                self.shape(node.args[index], None)
        if aim is None:
            return
        if carrier is None or self.is_open(scale):
            if carrier is not None:
                self.shape(node.args[carrier], None)
            self.solve(scale, aim.size / self.measured(self.value(_factors(node, varying)), aim))
            return
        others = self.value(_factors(node, [index for index in range(len(node.args)) if index != carrier]))
        typical = self.at_random_row(others, nonzero=True)
        if node.operators[carrier] == "/":
            self.shape(node.args[carrier], Aim(typical / aim.size))
        elif aim.measure == "range":  # a phase in the units of the data, as in 2*pi*(t - t0)/24
            self.shape(node.args[carrier], None)
        else:
            self.shape(node.args[carrier], Aim(aim.size / typical, aim.measure, aim.level / typical))

    def shape_power(self, base: Node, exponent: Node, aim: Aim | None) -> None:
        if not base.columns:  # an exponential to another base
            if exponent.parameters <= self.theta.keys():
                rate = self.bend().size / self.measured(self.value(exponent), self.bend())
                self.solve(base, np.exp(rate))
            self.shape(exponent, self.bend())
            return
        if exponent.columns:
            self.shape(base, Aim(self.spread(0.3, 3)))
            self.shape(exponent, Aim(self.spread(0.2, 5) * self.signs()))
            return
        if self.is_open(exponent):
            self.shape(base, Aim(self.spread(0.5, 2)))
            # Far from zero, a column needs a large exponent to bend at all.
            steep = self.bend().size / self.measured(np.log(np.abs(self.value(base))), self.bend())
            self.solve(exponent, self.either(0.7, self.spread(0.2, 5) * self.signs(0.7), steep))
            return
        power = self.value(exponent)
        if aim is None:
            # A ratio such as s/x changes over near 1; a difference such as x - m finds its own place.
            is_ratio = exponent.parameters or base.kind == "product"
            self.shape(base, Aim(self.spread(0.3, 3)) if is_ratio else None)
        else:
            measure: Literal["value", "change"] = "value" if aim.measure == "value" else "change"
            self.shape(base, Aim(np.abs(aim.size) ** (1 / power), measure))

    def bend(self) -> Aim:
        # Far from its origin, as a timestamp is, a column overflows unless the bend is very gentle.
        unusual = self.either(0.8, self.spread(10, 1000), self.spread(1e-7, 0.1))
        size = self.either(0.75, self.spread(0.1, 10), unusual)
        return Aim(size * self.signs(0.5), "change")

    def shape_call(self, node: Node, aim: Aim | None) -> None:
        function, inner = FUNCTIONS[node.label], node.args[0]
        if function.shape == "wave" and len(inner.columns) == 1:
            self.shape_wave(inner, period=2 * np.pi)
        elif function.shape == "scale":
            power = {"abs": 1, "sqrt": 2}.get(node.label)
            self.shape(inner, Aim(np.abs(aim.size) ** power) if aim and power else None)
        elif aim is not None and aim.measure == "value" and function.inverse is not None:
            self.shape(inner, replace(self.bend(), level=function.inverse(aim.size)))
        else:
            self.shape(inner, self.bend())

    def shape_wave(self, inner: Node, period: float) -> None:
        cycles = candidate_frequencies(self.data[min(inner.columns)], self.signal, self.count, self.rng)
        self.shape(inner, Aim(period * cycles[:, None], "range"))

    def solve(self, node: Node, target: Floats) -> None:
        """Draw the open parameters of a part without data so that it equals the target, where it can."""
        if not self.is_open(node):
            return
        if node.kind == "parameter":
            self.theta[node.label] = np.where(np.isfinite(target), target, self.spread(0.1, 10))
        elif node.kind == "negate":
            self.solve(node.args[0], -target)
        elif node.kind in ("sum", "product"):
            self.solve_chain(node, target)
        elif node.kind == "power" and self.is_open(node.args[0]):
            self.solve(node.args[1], self.spread(0.5, 3))
            self.solve(node.args[0], np.abs(target) ** (1 / self.value(node.args[1])))
        elif node.kind == "power":
            self.solve(node.args[1], np.log(np.abs(target)) / np.log(self.value(node.args[0])))
        elif node.label in FUNCTIONS and (inverse := FUNCTIONS[node.label].inverse):
            self.solve(node.args[0], inverse(target))
        elif node.is_call("I"):
            self.solve(node.args[0], target)

    def solve_chain(self, node: Node, target: Floats) -> None:
        """Solve for the last open operand, after drawing the others."""
        last = max(index for index, arg in enumerate(node.args) if self.is_open(arg))
        others = [index for index in range(len(node.args)) if index != last]
        if node.kind == "product":
            rest = self.value(_factors(node, others))
            self.solve(node.args[last], target / rest if node.operators[last] == "*" else rest / target)
            return
        for index in others:
            self.solve(node.args[index], target * self.spread(0.1, 2))
            target = target - self.value(node.args[index]) * (1 if node.operators[index] == "+" else -1)
        self.solve(node.args[last], target if node.operators[last] == "+" else -target)


def _factors(product: Node, indices: list[int]) -> Node:
    """Some of a product's factors, each on its own side of the fraction bar."""
    args = (product_of([]), *(product.args[index] for index in indices))
    return Node("product", args=args, operators=("*", *(product.operators[index] for index in indices)))
