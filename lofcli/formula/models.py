"""The two kinds of `Model`: one for formulas that are linear in all parameters, one for the rest."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lofcli.arrays import Bools, Floats, Ints
from lofcli.engine.fit.model import Frame
from lofcli.formula.conditioning import orthonormal_frame
from lofcli.formula.evaluation import Scope, settle
from lofcli.formula.proposals import extreme_rows, propose
from lofcli.formula.structure import linear_parameters, switches
from lofcli.formula.syntax import Node


@dataclass(frozen=True, eq=False)
class LinearModel:
    """μ = offset + Σ θ_j column_j. The columns stay trees, so that they can be computed with extra digits."""

    names: tuple[str, ...]
    columns: tuple[Node, ...]
    offset: Node
    data: Mapping[str, Floats]
    n: int

    @property
    def linear(self) -> Bools:
        return np.ones(len(self.names), dtype=bool)

    @np.errstate(all="ignore")
    def design(self) -> Floats:
        """The columns' values, k × n."""
        design, scope = np.empty((len(self.columns), self.n)), Scope(self.data)
        for row, column in zip(design, self.columns, strict=True):
            row[:] = scope.value(column)
        return design

    @cached_property
    @np.errstate(all="ignore")
    def frame(self) -> Frame:
        frame = orthonormal_frame(self.design(), self.columns, self.data)
        frame.basis.flags.writeable = False  # every unweighted fit hands it out as its tangent
        return replace(frame, offset=Scope(self.data).value(self.offset))

    def values(self, theta: Floats) -> Floats:
        return self.linearize(theta, ~self.linear)[0]

    @np.errstate(all="ignore")
    def linearize(self, theta: Floats, wanted: Bools) -> tuple[Floats, Floats]:
        design = self.design()
        slopes = np.tile(design[wanted], (*theta.shape[:-1], 1, 1))
        return theta @ design + Scope(self.data).value(self.offset), slopes

    def take(self, rows: Ints) -> "LinearModel":
        return replace(self, data={name: values[rows] for name, values in self.data.items()}, n=len(rows))


@dataclass(frozen=True, eq=False)
class CurvedModel:
    """A tree with at least one parameter that enters nonlinearly."""

    names: tuple[str, ...]
    tree: Node
    data: Mapping[str, Floats]
    n: int

    @cached_property
    def linear(self) -> Bools:
        return np.isin(self.names, list(linear_parameters(self.tree)))

    @cached_property
    def breaks(self) -> Bools:
        return np.isin(self.names, [name for node in switches(self.tree) for name in node.parameters])

    @np.errstate(all="ignore")
    def crossings(self, theta: Floats, index: int) -> Floats:
        name = self.names[index]
        scope = Scope(self.data, dict(zip(self.names, theta, strict=True)), frozenset([name]))
        found = [np.empty(0)]
        for node in switches(self.tree):
            value, slopes = scope.differentiate(node)
            if name in slopes:  # one Newton step, which is exact for the usual x - knot
                found.append(theta[index] - value / slopes[name])
        places = np.unique(np.concatenate(found))
        return places[np.isfinite(places)]

    def values(self, theta: Floats) -> Floats:
        return self.linearize(theta, np.zeros(len(self.names), dtype=bool))[0]

    @np.errstate(all="ignore")
    def linearize(self, theta: Floats, wanted: Bools) -> tuple[Floats, Floats]:
        names = [name for name, is_wanted in zip(self.names, wanted, strict=True) if is_wanted]
        by_name = {name: theta[..., index, None] for index, name in enumerate(self.names)}
        values, by_parameter = Scope(self.data, by_name, frozenset(names)).differentiate(self.tree)
        batch = theta.shape[:-1]
        slopes = np.empty((*batch, len(names), self.n))
        for index, name in enumerate(names):
            slopes[..., index, :] = settle(by_parameter.get(name, 0.0))
        if values.shape[-1] != self.n:
            values = np.repeat(values, self.n, axis=-1)
        return values, slopes

    def take(self, rows: Ints) -> "CurvedModel":
        return replace(self, data={name: values[rows] for name, values in self.data.items()}, n=len(rows))

    def extreme_rows(self) -> Ints:
        return extreme_rows(self.data)

    @np.errstate(all="ignore")
    def propose(self, theta: Floats, response: Floats, signal: Floats, rng: np.random.Generator) -> Floats:
        solved = frozenset(name for name, linear in zip(self.names, self.linear, strict=True) if linear)
        given = dict(zip(self.names, theta.T, strict=True))
        drawn = propose(self.tree, self.data, given, solved, response, signal, rng)
        return np.column_stack([drawn[name] for name in self.names])
