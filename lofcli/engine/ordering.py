"""A canonical row order, which does not depend on how a table is sorted, scaled, signed or labelled.

Bootstrap multipliers are assigned to rows by position, so this order makes the p-value a function of the data
alone. It is built from hashes of ranks, which rounding cannot disturb.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lofcli.arrays import Floats, Ints
from lofcli.engine.axes import Axis

Hashes = NDArray[np.uint64]
# Rounds of hashing that separate rows with equal responses. Each costs a pass over all columns.
REFINEMENTS = 2


def canonical_order(response: Floats, axes: Sequence[Axis], lead: Axis | None = None) -> Ints:
    """The permutation that sorts rows by their content.

    `axes` are all columns in use. A numeric `lead` is the first sort key.
    """
    centred = _centred(response)
    spread = centred * centred
    leading = [] if lead is None else [_oriented_codes(lead, spread)]
    if lead is not None and lead.size == len(response):
        order = np.empty(lead.size, dtype=np.intp)
        order[leading[0]] = np.arange(lead.size)
        return order

    ranks = np.unique(-response if _is_negative(spread * centred) else response, return_inverse=True)[1]
    codes = [axis.codes if axis.is_factor else _oriented_codes(axis, spread) for axis in axes]
    key = splitmix64(ranks.astype(np.uint64))
    if ranks.max() + 1 == len(response):
        return np.lexsort([key, *leading])
    for _ in range(REFINEMENTS):
        hashes = [
            _entry_hashes(column, axis.is_factor, key) for axis, column in zip(axes, codes, strict=True)
        ]
        key = splitmix64(sum(hashes, start=key))
    order = np.lexsort([key, *leading])
    if np.diff(key[order]).all():
        return order
    # Rows still tied are interchangeable, or differ only in columns or levels that mirror each other.
    by_name = [column for _, column in sorted(zip(axes, codes, strict=True), key=lambda pair: pair[0].name)]
    return np.lexsort([*by_name, key, *leading])


def oriented(axes: Sequence[Axis], response: Floats) -> list[Axis]:
    """The axes, with z reversed where needed so that x and −x get the same z.

    Otherwise a value on the boundary of a bin would change sides with the sign of x.
    """
    spread = _centred(response) ** 2
    return [replace(axis, z=1 - axis.z) if _runs_backwards(axis, spread) else axis for axis in axes]


def _centred(response: Floats) -> Floats:
    centred = response - response.mean()
    centred /= np.abs(centred).max() or 1.0
    return np.asarray(centred)


def _runs_backwards(axis: Axis, spread: Floats) -> bool:
    """Picks one of the two directions of an axis, the same one for x and for −x."""
    return not axis.is_factor and _is_negative((axis.z[axis.codes] - 0.5) * spread)


def _oriented_codes(axis: Axis, spread: Floats) -> Ints:
    return axis.size - 1 - axis.codes if _runs_backwards(axis, spread) else axis.codes


def _is_negative(terms: Floats) -> bool:
    """Whether the sum is below zero by more than rounding error."""
    return bool(terms.sum() < -1e-9 * np.abs(terms).sum())


def _entry_hashes(codes: Ints, is_factor: bool, key: Hashes) -> Hashes:
    """A hash of each row's entry in one column, independent of the column's name and level labels."""
    if is_factor:
        levels = np.zeros(codes.max() + 1, dtype=np.uint64)
        np.add.at(levels, codes, key)
        entries = splitmix64(levels)[codes]
    else:
        entries = splitmix64(codes.astype(np.uint64))
    column = splitmix64(entries ^ splitmix64(key)).sum()
    return splitmix64(np.add(entries, column, dtype=np.uint64))


def splitmix64(values: Hashes) -> Hashes:
    """Hashes each value with the output function of SplitMix64."""
    mixed = values + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    mixed ^= mixed >> np.uint64(31)
    return np.asarray(mixed)
