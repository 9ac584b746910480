"""Random starting values on the scales that the data and the formula imply.

The tree is walked from the top with a target size, an `Aim`, for each part: the whole should be of the
response's size, the argument of exp should change by a few units over the rows, a term should be comparable
to its neighbours, and a constant added to a column should put the zero among the data. Parameters are solved
from these aims, so the proposals follow any change of units or origin.

The probabilities and ranges here are heuristics. They decide how soon a good start is drawn, and the fit
judges every start by its sum of squares.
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

# Rows on which sizes are judged. An order of magnitude is enough, and each row costs time in every proposal.
PROBE_ROWS = 64


@dataclass(frozen=True)
class Aim:
    """The target size of a part of the tree, of shape (B, 1) for B proposals.

    `measure` says what `size` refers to: the value at a row, the change between two rows, or the change over
    all rows. `level` is the value that a free constant in the part should give it at some row.
    """

    size: Floats
    measure: Literal["value", "change", "range"] = "value"
    level: Value = 0.0


def extreme_rows(data: Mapping[str, Floats]) -> Ints:
    """The rows where each column is lowest and highest."""
    return np.array([pick(values) for values in data.values() for pick in (np.argmin, np.argmax)], np.intp)


class StartSampler:
    """Draws B sets of starting values at once into `theta`, judging sizes on a few rows.

    `given` holds B values for each parameter, which are NaN if it is to be drawn. The `solved` parameters are
    linear, and are left at 1. `signal` is what is left to explain, in which frequencies are sought. Each draw
    has shape (B, 1).
    """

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
        self.response_size = self.at_random_row(response[rows], nonzero=True)
        # Parameters of unknown size are often all pure numbers, or all in the response's units.
        self.unit = self.either(0.6, 1.0, self.response_size)

    def propose(self, tree: Node) -> dict[str, Floats]:
        """B values of each of the tree's parameters."""
        self.draw(tree, Aim(self.response_size * self.log_uniform(0.5, 2)))
        self.fill(tree)
        return {name: values[:, 0] for name, values in self.theta.items()}

    def log_uniform(self, low: float, high: float) -> Floats:
        return low * (high / low) ** self.rng.random((self.count, 1))

    def either(self, chance: float, first: Value, second: Value) -> Floats:
        """For each proposal, `first` with probability `chance`, and otherwise `second`."""
        is_first = self.rng.random((self.count, 1)) < chance
        return np.asarray(np.where(is_first, first, second), dtype=float)

    def signs(self, positive: float = 0.6) -> Floats:
        return self.either(positive, 1.0, -1.0)

    def at_random_row(self, values: Value, nonzero: bool = False) -> Floats:
        """For each proposal, the value at a random row where it is finite, or 1 if there is none."""
        values = np.broadcast_to(values, (self.count, self.width))
        usable = np.isfinite(values) & (values != 0) if nonzero else np.isfinite(values)
        rows = (self.rng.random(values.shape) * usable).argmax(axis=1)
        return np.where(usable.any(axis=1), values[np.arange(self.count), rows], 1.0)[:, None]

    def ends(self, values: Value) -> tuple[Floats, Floats]:
        """For each proposal, the least and the greatest finite value."""
        values = np.broadcast_to(np.where(np.isfinite(values), values, np.nan), (self.count, self.width))
        return np.fmin.reduce(values, axis=1)[:, None], np.fmax.reduce(values, axis=1)[:, None]

    def measured(self, values: Value, aim: Aim) -> Floats:
        """The size of `values`, in the measure that the aim uses."""
        if aim.measure == "value":
            return self.at_random_row(values, nonzero=True)
        low, high = self.ends(values)
        change = self.at_random_row(values - self.at_random_row(values), nonzero=True)
        size = high - low if aim.measure == "range" else np.abs(change)
        return np.where(high > low, size, self.at_random_row(values, nonzero=True))

    def has_undrawn(self, node: Node) -> bool:
        return not node.parameters <= self.theta.keys()

    def fill(self, node: Node) -> None:
        """Draw the remaining parameters without an aim: most near 1 or of the response's size."""
        for name in node.labels("parameter") if self.has_undrawn(node) else ():
            if name not in self.theta:
                scale = self.either(0.7, self.unit, self.either(0.7, 1.0, self.log_uniform(1e-4, 1e4)))
                self.theta[name] = scale * self.log_uniform(0.1, 10) * self.signs(0.8)

    def value(self, node: Node) -> Value:
        self.fill(node)
        return self.scope.value(node)

    def draw(self, node: Node, aim: Aim | None) -> None:
        """Draw the remaining parameters of a part, if possible so that it meets the aim."""
        if not self.has_undrawn(node):
            return
        if node.parameters & self.solved:
            # Least squares will set this part's size; only the shapes of its pieces matter.
            for arg in node.args:
                if arg.columns or node.kind == "sum":
                    self.draw(arg, None if node.kind == "product" or not arg.columns else aim)
        elif not node.columns:
            if aim is not None:
                self.solve(node, aim.size)
        elif node.kind == "sum":
            self.draw_sum(node.args, node.operators, aim)
        elif node.kind == "product":
            self.draw_product(node, aim)
        elif node.kind == "power":
            self.draw_power(node.args[0], node.args[1], aim)
        elif node.kind == "negate":
            self.draw(node.args[0], aim and Aim(-aim.size, aim.measure, -aim.level))
        elif node.kind == "special":  # x %% p repeats as a wave in x/p does
            self.draw_wave(Node("product", args=node.args, operators=("*", "/")), period=1)
        elif node.label in FUNCTIONS:
            self.draw_call(node, aim)
        elif node.is_call("I", "ifelse"):
            self.draw(node.args[0], aim if node.label == "I" else None)
            for branch in node.args[1:]:
                self.draw(branch, aim)
        else:  # a comparison, min or max: its operands should cross among the data
            operators = ("+", *"-" * (len(node.args) - 1))
            self.draw_sum(node.args, operators, None if node.kind == "compare" else aim, crossing=True)

    def draw_sum(
        self, terms: tuple[Node, ...], operators: tuple[str, ...], aim: Aim | None, crossing: bool = False
    ) -> None:
        """Draw terms of comparable size. With `crossing`, their sum should change sign among the rows."""
        total: Value = np.float64(0)
        varies = False
        signed = zip(terms, (1.0 if operator == "+" else -1.0 for operator in operators), strict=True)
        # Terms already drawn set the scale for those that vary with the data; constants come last.
        for term, sign in sorted(signed, key=lambda pair: (self.has_undrawn(pair[0]), not pair[0].columns)):
            if self.has_undrawn(term) and not term.columns and varies:
                self.solve(term, sign * self.offset(total, aim, crossing))
            elif self.has_undrawn(term):
                own = aim and replace(aim, size=sign * aim.size, level=sign * (aim.level - total))
                if np.any(total != 0) and (aim is None or aim.measure == "value"):
                    neighbours = self.at_random_row(total, nonzero=True)
                    own = Aim(sign * neighbours * self.log_uniform(0.1, 10) * self.signs(0.5 + 0.25 * sign))
                elif aim is None and term.kind == "product":
                    own = Aim(self.unit * self.log_uniform(0.1, 10))
                self.draw(term, own and replace(own, level=self.at_random_row(own.level)))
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
        margin = distance * self.log_uniform(0.02, 20)
        beyond = self.either(0.7, low - margin, high + margin)
        return -self.either(0.45, among, self.either(0.7, beyond, -first * self.log_uniform(0.1, 10)))

    def draw_product(self, node: Node, aim: Aim | None) -> None:
        """Draw the factors, and solve one of them so that the product meets the aim."""
        varying = [index for index, arg in enumerate(node.args) if arg.columns]
        constant = [index for index, arg in enumerate(node.args) if not arg.columns]
        scale = _factors(node, constant)
        shared = scale.parameters & _factors(node, varying).parameters
        alone = len(scale.parameters - self.theta.keys()) == 1
        if aim is not None and aim.measure == "value" and shared and alone and self.rng.random() < 0.7:
            self.solve(scale, aim.size)  # as K in K/(1 + (K/n0 - 1)*exp(-r*t))
        # Without a free constant, the last undrawn factor has to bring the product to size.
        carrier = None
        if aim is not None and scale.parameters <= self.theta.keys() | shared:
            scalable = [index for index in varying if self.has_undrawn(node.args[index])]
            carrier = max(scalable, key=lambda index: (node.args[index].kind == "sum", index), default=None)
        for index in varying:
            if index != carrier:
                self.draw(node.args[index], None)
        if aim is None:
            return
        if carrier is None or self.has_undrawn(scale):
            if carrier is not None:
                self.draw(node.args[carrier], None)
            self.solve(scale, aim.size / self.measured(self.value(_factors(node, varying)), aim))
            return
        others = self.value(_factors(node, [index for index in range(len(node.args)) if index != carrier]))
        typical = self.at_random_row(others, nonzero=True)
        if node.operators[carrier] == "/":
            self.draw(node.args[carrier], Aim(typical / aim.size))
        elif aim.measure == "range":  # a phase in the units of the data, as in 2*pi*(t - t0)/24
            self.draw(node.args[carrier], None)
        else:
            self.draw(node.args[carrier], Aim(aim.size / typical, aim.measure, aim.level / typical))

    def draw_power(self, base: Node, exponent: Node, aim: Aim | None) -> None:
        """Draw a base and an exponent so that the power bends over the range of the data."""
        if not base.columns:  # an exponential to another base
            if exponent.parameters <= self.theta.keys():
                rate = self.bend_aim().size / self.measured(self.value(exponent), self.bend_aim())
                self.solve(base, np.exp(rate))
            self.draw(exponent, self.bend_aim())
            return
        if exponent.columns:
            self.draw(base, Aim(self.log_uniform(0.3, 3)))
            self.draw(exponent, Aim(self.log_uniform(0.2, 5) * self.signs()))
            return
        if self.has_undrawn(exponent):
            self.draw(base, Aim(self.log_uniform(0.5, 2)))
            # Far from zero, a column needs a large exponent to bend at all.
            steep = self.bend_aim().size / self.measured(np.log(np.abs(self.value(base))), self.bend_aim())
            self.solve(exponent, self.either(0.7, self.log_uniform(0.2, 5) * self.signs(0.7), steep))
            return
        power = self.value(exponent)
        if aim is None:
            # A ratio such as s/x changes over near 1; a difference such as x - m finds its own place.
            is_ratio = exponent.parameters or base.kind == "product"
            self.draw(base, Aim(self.log_uniform(0.3, 3)) if is_ratio else None)
        else:
            measure: Literal["value", "change"] = "value" if aim.measure == "value" else "change"
            self.draw(base, Aim(np.abs(aim.size) ** (1 / power), measure))

    def bend_aim(self) -> Aim:
        """An aim for the argument of a function such as exp: to change by a few units over the rows."""
        # Far from its origin, as a timestamp is, a column overflows unless the bend is very gentle.
        unusual = self.either(0.8, self.log_uniform(10, 1000), self.log_uniform(1e-7, 0.1))
        size = self.either(0.75, self.log_uniform(0.1, 10), unusual)
        return Aim(size * self.signs(0.5), "change")

    def draw_call(self, node: Node, aim: Aim | None) -> None:
        """Draw a function's argument in the range where the function's shape shows."""
        function, inner = FUNCTIONS[node.label], node.args[0]
        if function.shape == "wave" and len(inner.columns) == 1:
            self.draw_wave(inner, period=2 * np.pi)
        elif function.shape == "scale":
            power = {"abs": 1, "sqrt": 2}.get(node.label)
            self.draw(inner, Aim(np.abs(aim.size) ** power) if aim and power else None)
        elif aim is not None and aim.measure == "value" and function.inverse is not None:
            self.draw(inner, replace(self.bend_aim(), level=function.inverse(aim.size)))
        else:
            self.draw(inner, self.bend_aim())

    def draw_wave(self, inner: Node, period: float) -> None:
        """Draw the argument of a periodic function, at frequencies that the periodogram favours."""
        cycles = candidate_frequencies(self.data[min(inner.columns)], self.signal, self.count, self.rng)
        self.draw(inner, Aim(period * cycles[:, None], "range"))

    def solve(self, node: Node, target: Floats) -> None:
        """Set the remaining parameters of a part without data so that it equals the target, if it can."""
        if not self.has_undrawn(node):
            return
        if node.kind == "parameter":
            self.theta[node.label] = np.where(np.isfinite(target), target, self.log_uniform(0.1, 10))
        elif node.kind == "negate":
            self.solve(node.args[0], -target)
        elif node.kind in ("sum", "product"):
            self.solve_chain(node, target)
        elif node.kind == "power" and self.has_undrawn(node.args[0]):
            self.solve(node.args[1], self.log_uniform(0.5, 3))
            self.solve(node.args[0], np.abs(target) ** (1 / self.value(node.args[1])))
        elif node.kind == "power":
            self.solve(node.args[1], np.log(np.abs(target)) / np.log(self.value(node.args[0])))
        elif node.label in FUNCTIONS and (inverse := FUNCTIONS[node.label].inverse):
            self.solve(node.args[0], inverse(target))
        elif node.is_call("I"):
            self.solve(node.args[0], target)

    def solve_chain(self, node: Node, target: Floats) -> None:
        """Solve a sum or product for its last undrawn operand, after drawing the others."""
        last = max(index for index, arg in enumerate(node.args) if self.has_undrawn(arg))
        others = [index for index in range(len(node.args)) if index != last]
        if node.kind == "product":
            rest = self.value(_factors(node, others))
            self.solve(node.args[last], target / rest if node.operators[last] == "*" else rest / target)
            return
        for index in others:
            self.solve(node.args[index], target * self.log_uniform(0.1, 2))
            target = target - self.value(node.args[index]) * (1 if node.operators[index] == "+" else -1)
        self.solve(node.args[last], target if node.operators[last] == "+" else -target)


def _factors(product: Node, indices: list[int]) -> Node:
    """Some of a product's factors, each on its own side of the fraction bar."""
    args = (product_of([]), *(product.args[index] for index in indices))
    return Node("product", args=args, operators=("*", *(product.operators[index] for index in indices)))
