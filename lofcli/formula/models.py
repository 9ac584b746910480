"""The two kinds of `Model`: one for formulas that are linear in all parameters, one for the rest."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lofcli.arrays import Bools, Floats, Ints
from lofcli.engine.fit.model import OrthonormalDesign
from lofcli.formula.conditioning import orthonormal_design
from lofcli.formula.conventions import ordered_rates, slower_aliases
from lofcli.formula.evaluation import Scope, nan_to_zero
from lofcli.formula.proposals import StartSampler, extreme_rows
from lofcli.formula.structure import break_conditions, linear_parameters
from lofcli.formula.syntax import Node


@dataclass(frozen=True, eq=False)
class LinearModel:
    """The model μ = offset + Σ θ_j column_j. The columns stay trees, to be recomputed with extra digits."""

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
        """The transposed design matrix, k × n."""
        design, scope = np.empty((len(self.columns), self.n)), Scope(self.data)
        for row, column in zip(design, self.columns, strict=True):
            row[:] = scope.value(column)
        return design

    @cached_property
    @np.errstate(all="ignore")
    def orthonormal_design(self) -> OrthonormalDesign:
        frame = orthonormal_design(self.design(), self.columns, self.data)
        frame.basis.flags.writeable = False  # every unweighted fit hands it out as its Jacobian basis
        return replace(frame, offset=Scope(self.data).value(self.offset))

    def values(self, theta: Floats) -> Floats:
        return self.linearize(theta, ~self.linear)[0]

    @np.errstate(all="ignore")
    def linearize(self, theta: Floats, wanted: Bools) -> tuple[Floats, Floats]:
        design = self.design()
        slopes = design if wanted.all() else design[wanted]
        if theta.ndim > 1:
            slopes = np.tile(slopes, (*theta.shape[:-1], 1, 1))
        return theta @ design + Scope(self.data).value(self.offset), slopes

    def take(self, rows: Ints) -> "LinearModel":
        return replace(self, data={name: values[rows] for name, values in self.data.items()}, n=len(rows))


class FactorLevels(NamedTuple):
    """A factor's labels, and for each row the index of its label."""

    labels: tuple[str, ...]
    codes: Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class NonlinearModel:
    """A model in which at least one parameter enters nonlinearly.

    Each of the tree's `symbols` is one parameter or, if it has `levels` as a[g] does, one for each level. The
    engine's model protocols document the public methods.
    """

    symbols: tuple[str, ...]
    levels: Mapping[str, FactorLevels]
    tree: Node
    data: Mapping[str, Floats]
    n: int

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(name for symbol in self.symbols for name in self._names_of(symbol))

    @cached_property
    def families(self) -> Ints:
        """For each of the k parameters, the index of its symbol."""
        return np.repeat(np.arange(len(self.symbols)), [len(self._names_of(s)) for s in self.symbols])

    @cached_property
    def owners(self) -> dict[str, Ints]:
        """For each symbol, its index in θ: of shape (n,) if it has levels, and otherwise (1,)."""
        firsts = np.searchsorted(self.families, np.arange(len(self.symbols)))
        return {
            symbol: first + (self.levels[symbol].codes if symbol in self.levels else np.zeros(1, np.intp))
            for symbol, first in zip(self.symbols, firsts, strict=True)
        }

    @cached_property
    def linear(self) -> Bools:
        return self._marks(linear_parameters(self.tree))

    @cached_property
    def breaks(self) -> Bools:
        return self._marks({name for node in break_conditions(self.tree) for name in node.parameters})

    @np.errstate(all="ignore")
    def crossings(self, theta: Floats, index: int) -> Floats:
        symbol = self.symbols[self.families[index]]
        scope = self._scope(theta, [symbol])
        found = [np.empty(0)]
        for node in break_conditions(self.tree):
            value, slopes = scope.differentiate(node)
            if symbol in slopes:  # one Newton step, which is exact for the usual x - knot
                found.append(theta[index] - value / (slopes[symbol] * (self.owners[symbol] == index)))
        places = np.unique(np.concatenate(found))
        return places[np.isfinite(places)]

    def values(self, theta: Floats) -> Floats:
        return self.linearize(theta, np.zeros(len(self.names), dtype=bool))[0]

    @np.errstate(all="ignore")
    def linearize(self, theta: Floats, wanted: Bools) -> tuple[Floats, Floats]:
        symbols = [self.symbols[family] for family in dict.fromkeys(self.families[wanted].tolist())]
        values, by_symbol = self._scope(theta, symbols).differentiate(self.tree)
        batch, places = theta.shape[:-1], np.cumsum(wanted) - 1
        slopes = np.zeros((*batch, np.count_nonzero(wanted), self.n))
        for symbol in symbols:
            slope, owners = nan_to_zero(by_symbol.get(symbol, 0.0)), self.owners[symbol]
            if symbol in self.levels:
                rows = np.flatnonzero(wanted[owners])
                slopes[..., places[owners[rows]], rows] = np.broadcast_to(slope, (*batch, self.n))[..., rows]
            else:
                slopes[..., places[owners[0]], :] = slope
        if values.shape[-1] != self.n:
            values = np.repeat(values, self.n, axis=-1)
        return values, slopes

    def take(self, rows: Ints) -> "NonlinearModel":
        levels = {name: FactorLevels(labels, codes[rows]) for name, (labels, codes) in self.levels.items()}
        data = {name: values[rows] for name, values in self.data.items()}
        return replace(self, levels=levels, data=data, n=len(rows))

    def narrowed(self, rows: Ints) -> "NonlinearModel":
        """The model on these rows, without the parameters of levels that do not occur in them."""
        levels = {}
        for symbol, (labels, codes) in self.levels.items():
            present, renumbered = np.unique(codes[rows], return_inverse=True)
            levels[symbol] = FactorLevels(tuple(labels[code] for code in present), renumbered)
        return replace(self.take(rows), levels=levels)

    def extreme_rows(self) -> Ints:
        return extreme_rows(self.data)

    @np.errstate(all="ignore")
    def propose(self, theta: Floats, response: Floats, signal: Floats, rng: np.random.Generator) -> Floats:
        """Fill the NaN columns of θ (B × k) with starting values, the same for all levels of a symbol."""
        given = {
            symbol: np.fmax.reduce(theta[:, self.families == family], axis=1)
            for family, symbol in enumerate(self.symbols)
        }
        sampler = StartSampler(self.data, given, linear_parameters(self.tree), response, signal, rng)
        drawn = sampler.propose(self.tree)
        proposals = np.column_stack([drawn[symbol] for symbol in self.symbols])[:, self.families]
        return np.where(np.isnan(theta) | self.linear, proposals, theta)

    @np.errstate(all="ignore")
    def conventional(self, theta: Floats) -> Floats:
        """θ with rates in their usual order and frequencies unaliased. NaN marks what must be refitted."""
        single = {s: float(theta[self.owners[s][0]]) for s in self.symbols if len(self._names_of(s)) == 1}
        scope = self._scope(theta, single)
        changes = ordered_rates(self.tree, single) | slower_aliases(self.tree, scope, single)
        changed = theta.copy()
        for symbol, value in changes.items():
            changed[self.owners[symbol][0]] = value
        return changed

    def _names_of(self, symbol: str) -> list[str]:
        if symbol not in self.levels:
            return [symbol]
        return [f"{symbol}[{label}]" for label in self.levels[symbol].labels]

    def _marks(self, symbols: Collection[str]) -> Bools:
        """A mask of the parameters that belong to these symbols."""
        return np.array([symbol in symbols for symbol in self.symbols])[self.families]

    def _scope(self, theta: Floats, wanted: Iterable[str]) -> Scope:
        by_symbol = {symbol: theta.take(owners, axis=-1) for symbol, owners in self.owners.items()}
        return Scope(self.data, by_symbol, frozenset(wanted))
