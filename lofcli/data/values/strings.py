"""Vectorised operations on Arrow text. Tests return NumPy masks, in which a null cell is False."""

from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lofcli.arrays import Bools

# A trade: more cells rule out more readings early, and cost more in every column.
HEAD_CELLS = 100


def to_mask(answers: pa.Array) -> Bools:
    return np.asarray(pc.fill_null(answers, False), dtype=bool)


def present(cells: pa.Array) -> Bools:
    return to_mask(pc.is_valid(cells))


def matches(cells: pa.Array, pattern: str) -> Bools:
    """Mark the cells that match the pattern in full."""
    return to_mask(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def contains(cells: pa.Array, text: str) -> bool:
    """Whether any cell has `text` in it."""
    return bool(pc.any(pc.match_substring(cells, text)).as_py())


def among(cells: pa.Array, words: Iterable[str]) -> Bools:
    return to_mask(pc.is_in(cells, pa.array(list(words), cells.type)))


def blank_out(cells: pa.Array, mask: Bools) -> pa.Array:
    """The cells, with null where `mask` is set."""
    return pc.if_else(mask, None, cells) if mask.any() else cells


def replace(cells: pa.Array, pattern: str, replacement: str = "") -> pa.Array:
    return pc.replace_substring_regex(cells, pattern, replacement)


def any_cell(cells: pa.Array, test: Callable[[pa.Array], Bools]) -> bool:
    """Whether any cell passes the test. It tries the first cells, and then only the distinct ones."""
    return bool(test(head(cells)).any() or test(pc.unique(cells)).any())


def head(cells: pa.Array) -> pa.Array:
    """The first cells that are not null: enough to rule out a reading before trying the whole column."""
    return cells.drop_null()[:HEAD_CELLS]
