"""Conversion of labels to a factor, whose levels are in a predictable order and are never merged."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lofcli.data.raw import ColumnContext
from lofcli.data.table import Column
from lofcli.data.values.numbers import parse_numbers
from lofcli.data.values.spelling import MISSING_WORDS
from lofcli.data.values.strings import among, blank_out
from lofcli.errors import LofError, quote

_PLAIN_NUMBER = re.compile("[-+]?[0-9.,]+(?:[eE][-+]?[0-9]+)?")


def text_factor(cells: pa.Array, context: ColumnContext, order: Sequence[str] | None = None) -> Column:
    """A factor with its levels sorted as text, or in the given order."""
    found = pc.unique(cells.drop_null()).to_pylist()
    # An accent may be stored as part of its letter or after it; the two look the same.
    spelled = {label: unicodedata.normalize("NFC", label) for label in found}
    ordered = sorted(spelled.values()) if order is None else [spelled[x] for x in order if x in spelled]
    levels = tuple(dict.fromkeys(ordered))
    if kept := [level for level in levels if level in MISSING_WORDS]:
        context.note(
            "level_kept",
            f"Column '{context.name}': {quote(kept[0])} was kept as a category. "
            f"If it stands for a missing value, add --na {quote(kept[0])}.",
        )
    by_look: dict[str, str] = {}
    for level in levels:
        look = "".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(".。")
        if (twin := by_look.setdefault(look, level)) != level:
            _note_similar(twin, level, context)
            break
    return _encode(cells, spelled, levels, context)


def label_factor(cells: pa.Array, context: ColumnContext) -> Column:
    """The factor of a column declared categorical, in numeric order if all its labels are numbers."""
    # Beside numbers NA is a gap, but None may well be the untreated group.
    numeric = blank_out(cells, among(cells, (word for word in MISSING_WORDS if word.lower() != "none")))
    distinct = pc.unique(numeric.drop_null())
    labels: list[str] = distinct.to_pylist()
    numbers = _label_numbers(distinct, context)
    if numbers is None:
        return text_factor(cells, context)
    ranked = sorted(zip(numbers, labels, strict=True))
    twins = [(a, b) for (x, a), (y, b) in pairwise(ranked) if x == y]
    if twins:
        _note_similar(*twins[0], context)
    if twins or not all(_PLAIN_NUMBER.fullmatch(label) for label in labels):
        spelled = {label: label for _, label in ranked}
    elif all(number == number.to_integral_value() and number.adjusted() < 100 for number in numbers):
        spelled = {label: f"{number.to_integral_value():f}" for number, label in ranked}
    else:
        spelled = {label: repr(float(number)) for number, label in ranked}
    if len(set(spelled.values())) < len(spelled):
        spelled = {label: label for label in spelled}
    return _encode(numeric, spelled, tuple(spelled.values()), context)


def _label_numbers(distinct: pa.Array, context: ColumnContext) -> list[Decimal] | None:
    """The number that each label spells, or None unless all are numbers."""
    labels = distinct.to_pylist()
    if all(re.fullmatch("[-+]?[0-9]+", label) for label in labels):
        return [Decimal(label) for label in labels]  # Exact, however long an identifier is.
    try:
        # Labels only need an order, so what was assumed about their values is not worth a notice.
        values = parse_numbers(distinct, replace(context, notices=[], counts=None))
    except LofError:
        return None
    return None if values is None else [Decimal(repr(value)) for value in values.tolist()]


def _note_similar(first: str, second: str, context: ColumnContext) -> None:
    context.note(
        "similar_levels",
        f"Column '{context.name}': {quote(first)} and {quote(second)} were kept as different categories. "
        "If they are the same, spell them alike.",
    )


def _encode(
    cells: pa.Array, spelled: dict[str, str], levels: tuple[str, ...], context: ColumnContext
) -> Column:
    """Build the factor. `spelled` maps each distinct cell to its level."""
    codes = {level: code for code, level in enumerate(levels)}
    lookup = np.array([*(codes[level] for level in spelled.values()), np.nan])
    positions = pc.fill_null(pc.index_in(cells, pa.array(list(spelled), cells.type)), len(spelled))
    return Column(context.name, lookup[np.asarray(positions)], "factor", levels)
