"""Hold what a stream gives against what `load` gives."""

import pickle
import re
from contextlib import contextmanager

import numpy as np
import pytest

from lofcli.data.raw import NeedsWholeTable
from lofcli.errors import LofError
from lofcli.workers.executors import Executor


@contextmanager
def tiny_pieces(rows=2, size=16, head=2**21):
    """Every table that can be streamed is, in pieces of so many rows or bytes."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {
            "stream.STREAM_FROM_CELLS": 0,
            "stream.STREAM_FROM_BYTES": 0,
            "stream.PIECE_ROWS": rows,
            "stream.PIECE_BYTES": size,
            "streaming.parquet.CHUNK_ROWS": rows,
            "streaming.text._BLOCK_BYTES": size // 2,
            "streaming.text._HEAD_BYTES": head,
            "streaming.text._MARGIN_BYTES": head // 4,
        }.items():
            patch.setattr(f"lofcli.data.{name}", value)
        yield


def read_through(bin_residuals):
    """The values, rows and lines of all chunks, as a worker would read them."""
    bin_residuals = pickle.loads(pickle.dumps(bin_residuals))
    pieces = [list(bin_residuals.read(piece)) for piece in range(len(bin_residuals.lengths))]
    assert [sum(map(len, chunks)) for chunks in pieces] == list(bin_residuals.lengths)
    chunks = [chunk for chunks in pieces for chunk in chunks]
    assert all(len(chunk) and not chunk.notices for chunk in chunks)
    values = {
        name: np.concatenate([c.columns[name].values for c in chunks]) for name in bin_residuals.columns
    }
    lines = None if chunks[0].lines is None else np.concatenate([c.lines for c in chunks]).tolist()
    return values, np.concatenate([c.rows for c in chunks]).tolist(), lines


def _gist(notice):
    """The first row that a notice names, and how many there are."""

    def counted(found):
        rows = found[1].split(", ")
        return f"{rows[0]} of {len(rows) + int((found[2] or '0').replace(',', ''))}"

    rows = r"rows? ([\d, ]*\d)(?: \(lines? [\d, ]+\))?(?: and ([\d,]+) more)?"
    return notice.code, re.sub(rows, counted, notice.message)


def compare(source, names, labels=(), hashed=(), optional=()):
    """Say how streaming went: 'same', 'refused' as by `load`, or 'whole'."""
    try:
        if (stream := source.stream(names, labels, hashed, optional)) is None:
            return "whole"
        bin_residuals = stream.infer_schema(Executor())
    except NeedsWholeTable:
        return "whole"
    except LofError:
        with pytest.raises(LofError):
            source.load([*names, *hashed], [*labels, *hashed])
        return "refused"
    values, rows, lines = read_through(bin_residuals)
    table = source.load([*names, *hashed], [*labels, *hashed])
    table.columns.update({name: column for name in optional if (column := source.read_leniently(name))})
    assert (rows, lines) == (table.rows.tolist(), None if table.lines is None else table.lines.tolist())
    assert set(bin_residuals.left_out) == set(optional) - set(bin_residuals.columns)
    for name in set(table.columns) - set(bin_residuals.columns):
        assert compare(source, [name]) == "whole"
    for name in bin_residuals.columns:
        column = table.columns[name]
        if name in hashed:
            known = ~np.isnan(column.values)
            assert (known == ~np.isnan(values[name])).all()
            pairs = set(zip(column.values[known], values[name][known], strict=True))
            assert len(pairs) == len(column.levels) == len(set(values[name][known]))
        else:
            assert (bin_residuals.columns[name].kind, bin_residuals.columns[name].levels) == (
                column.kind,
                column.levels,
            )
            np.testing.assert_array_equal(values[name], column.values)
    if not hashed:
        assert list(map(_gist, bin_residuals.notices)) == list(map(_gist, table.notices)), (
            bin_residuals.notices,
            table.notices,
        )
    if not optional:
        assert bin_residuals.settings == source.settings
    return "same"
