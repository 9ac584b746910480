"""The means, knots and levels that a formula takes from all rows, found by passes and given to each chunk."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, cast

import numpy as np

from lofcli.arrays import Floats, Ints
from lofcli.data.table import Column
from lofcli.engine.ordering import Hashes
from lofcli.formula.operands import Operands
from lofcli.formula.syntax import Node
from lofcli.formula.transforms import Found, TransformState
from lofcli.large import support
from lofcli.large.passes import Chunk, Passes
from lofcli.limits import MAX_PARAMETERS

# An order statistic is found digit by digit: each pass counts these bits, of the values that agree so far.
_DIGITS = ((51, 64), (38, 51), (25, 38), (12, 25), (0, 12))
_SIGN = np.uint64(2**63)


class StreamedTransformState(TransformState):
    """A `TransformState` for chunks. With `passes` it computes and caches, and without it only looks up."""

    def __init__(self, passes: Passes | None = None, known: dict[Hashable, Any] | None = None) -> None:
        self.passes, self.known = passes, known or {}

    def for_chunks(self) -> "StreamedTransformState":
        return StreamedTransformState(None, dict(self.known))

    def cached(self, key: Hashable, find: Callable[[], Found]) -> Found:
        if key not in self.known:
            if self.passes is None:  # the weights decide which rows there are, so they are asked first
                raise support.SUMMARY_IN_WEIGHTS.error()
            self.known[key] = find()
        return cast(Found, self.known[key])

    def summary(self, name: str, node: Node, values: Floats) -> float:
        def find() -> float:
            if name in ("min", "max"):
                extreme = np.minimum if name == "min" else np.maximum
                return float(self._total(node, extreme.reduce, extreme))
            if name == "median":
                return float(self.quantiles(node, values, 1, (-np.inf, np.inf))[0])
            centre = values.mean()
            count, first, second = self._total(node, partial(_moments, centre))
            spread = np.sqrt(max(second - first**2 / count, 0.0) / (count - 1))
            return float(centre + first / count if name == "mean" else spread)

        return self.cached((name, node), find)

    def levels(self, node: Node, column: Column) -> Floats:
        if node.kind == "name" and column.kind in ("factor", "boolean"):
            return self.cached(("levels", node), lambda: np.unique(column.values))
        find: Callable[[], Floats] = partial(self._total, node, _few_distinct, _few_distinct)
        return self.cached(("levels", node), find)

    def quantiles(self, node: Node, values: Floats, count: int, ends: tuple[float, float]) -> Floats:
        return self.cached(("quantiles", node, count, ends), lambda: self._quantiles(node, count, ends))

    def polynomials(self, node: Node, values: Floats, degree: int) -> Floats:
        recurrence = self.cached(("poly", node, degree), lambda: self._recurrence(node, values, degree))
        return np.array(list(islice(recurrence.polynomials(values), 1, None)))

    def _total(self, node: Node, measure: Callable[[Floats], Any], merge: Callable[..., Any] = np.add) -> Any:
        assert self.passes is not None
        return self.passes.total("Summarizing", partial(_measured, self.for_chunks(), node, measure), merge)

    def _quantiles(self, node: Node, count: int, ends: tuple[float, float]) -> Floats:
        """Exact quantiles by radix selection: each pass fixes some more bits of each order statistic."""
        if not count:
            return np.empty(0)
        keys, ranks, places = np.zeros(2 * count, np.uint64), np.zeros(2 * count, np.intp), np.zeros(count)
        for low, high in _DIGITS:
            prefixes, owners = np.unique(keys, return_inverse=True)
            running = self._total(node, partial(_digit_counts, ends, prefixes, low, high)).cumsum(axis=1)
            if high == 64:
                places = np.linspace(0, 1, count + 2)[1:-1] * (running[0, -1] - 1)
                ranks = np.concatenate([np.floor(places), np.ceil(places)]).astype(np.intp)
            digits = (running[owners] <= ranks[:, None]).sum(axis=1)
            ranks = ranks - np.where(digits, running[owners, digits - 1], 0)
            keys = keys | digits.astype(np.uint64) << np.uint64(low)
        below, above = np.where(keys & _SIGN, keys ^ _SIGN, ~keys).view(float).reshape(2, count)
        return np.asarray(below + (above - below) * (places % 1))

    def _recurrence(self, node: Node, values: Floats, degree: int) -> "_Recurrence":
        """The recurrence of the whole table's orthonormal polynomials, with one pass for each degree."""
        rows = self._total(node, len)
        found = _Recurrence(float(values.mean()), float(np.ptp(values)), (), (np.sqrt(rows),))
        for done in range(degree):
            shift, square = self._total(node, found.next_moments)
            length = np.sqrt(square - shift**2 - (found.lengths[-1] ** 2 if done else 0.0))
            found = found._replace(shifts=(*found.shifts, shift), lengths=(*found.lengths, length))
        return found


class _Recurrence(NamedTuple):
    """Orthonormal polynomials by the Stieltjes three-term recurrence, which is stable at low degrees."""

    centre: float
    scale: float
    shifts: tuple[float, ...]
    lengths: tuple[float, ...]

    def polynomials(self, values: Floats) -> Iterator[Floats]:
        x = (values - self.centre) / self.scale
        before, last = np.zeros(len(x)), np.full(len(x), 1 / self.lengths[0])
        yield last
        for shift, earlier, length in zip(self.shifts, self.lengths, self.lengths[1:], strict=False):
            before, last = last, ((x - shift) * last - earlier * before) / length
            yield last

    def next_moments(self, values: Floats) -> Floats:
        *_, last = self.polynomials(values)
        raised = (values - self.centre) / self.scale * last
        return np.array([raised @ last, raised @ raised])


def _measured(transforms: TransformState, node: Node, measure: Callable[[Floats], Any], chunk: Chunk) -> Any:
    return measure(Operands(chunk.table, transforms).finite_values(node))


def _moments(centre: float, values: Floats) -> Floats:
    centred = values - centre
    return np.array([len(values), centred.sum(), centred @ centred])


def _few_distinct(*values: Floats) -> Floats:
    """The distinct values, up to one more than a formula accepts as levels."""
    return np.unique(np.concatenate(values))[: MAX_PARAMETERS + 1]


def _digit_counts(ends: tuple[float, float], prefixes: Hashes, low: int, high: int, values: Floats) -> Ints:
    """For each prefix of leading bits, the counts of the values' next bits (prefixes × digits)."""
    bits = (values[(ends[0] <= values) & (values <= ends[1])] + 0.0).view(np.uint64)
    keys = np.where(bits & _SIGN, ~bits, bits | _SIGN)  # in the order of the values
    leading = keys & np.uint64(2**64 - 2**high)
    owners = np.searchsorted(prefixes, leading).clip(max=len(prefixes) - 1)
    slots = (owners << high - low) + ((keys ^ leading) >> np.uint64(low)).astype(np.intp)
    counts = np.bincount(slots[prefixes[owners] == leading], minlength=len(prefixes) << high - low)
    return counts.reshape(len(prefixes), -1)
