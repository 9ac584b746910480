"""Schema inference: one pass that finds each column's type and levels, so that a piece can be read alone."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from lofcli.data.chunks import CHUNK_ROWS
from lofcli.data.raw import (
    ColumnContext,
    NeedsWholeTable,
    ReaderSettings,
    Wanted,
    decimals_notices,
    numbered_rows,
    refusing_failures,
    repeating_settings,
)
from lofcli.data.streaming.conversions import Conversion, infer_conversion
from lofcli.data.streaming.pieces import Batch, Pieces
from lofcli.data.streaming.representatives import RepresentativeCells, Role
from lofcli.data.table import Column, Table
from lofcli.errors import LofError, Notice
from lofcli.workers.executors import Executor

# Every worker is sent all the levels of a factor, so this bounds memory and traffic.
MOST_LEVELS = 100_000
# Room for the representatives that are not levels: the first cells, and the spellings of a missing value.
_SPARE_CELLS = 200
# Cells are reduced once they have doubled and grown by this many, which keeps the total work linear.
_REDUCE_FROM = 5_000


@dataclass(frozen=True, kw_only=True)
class Schema:
    """The inferred schema of a stream, which serves as its `Chunks`.

    `left_out` says why an optional column is not among `columns`.
    """

    columns: Mapping[str, Column]
    notices: tuple[Notice, ...]
    lengths: Sequence[int]
    settings: ReaderSettings
    left_out: dict[str, str]
    _pieces: Pieces
    _conversions: Mapping[str, tuple[int, Conversion]]

    def only(self, names: Collection[str]) -> "Schema":
        """The same schema for fewer columns."""
        conversions = {name: found for name, found in self._conversions.items() if name in names}
        return replace(
            self, columns={name: self.columns[name] for name in conversions}, _conversions=conversions
        )

    def read(self, piece: int) -> Iterator[Table]:
        """One piece, as chunks of typed columns."""
        row, conversions = sum(self.lengths[:piece]) + 1, self._conversions
        positions = sorted({at for at, _ in conversions.values()})
        as_cells = {at for at, conversion in conversions.values() if not conversion.decimal}
        decimals = {at: c.decimal for at, c in conversions.values() if c.decimal and at not in as_cells}
        with refusing_failures(self._pieces.name):
            for arrays, lines in self._pieces.read(piece, positions, decimals):
                if not (length := len(arrays[positions[0]])):
                    continue
                rows, columns = Table({}, np.arange(row, row := row + length), lines), {}
                for name, (at, conversion) in conversions.items():
                    values = conversion.convert(arrays[at], ColumnContext(name, rows, self._pieces.options))
                    columns[name] = replace(conversion.column, values=values)
                table = replace(rows, columns=columns)
                for first in range(0, length, CHUNK_ROWS):
                    yield table.take(slice(first, first + CHUNK_ROWS))


class _TooManyLevels(NeedsWholeTable):
    """A column has more distinct labels than a schema may list."""


@dataclass
class _ColumnScan:
    """The representative cells of one column so far, or the error that ended its scan."""

    position: int
    context: ColumnContext
    role: Role
    parts: list[RepresentativeCells] = field(default_factory=list)
    fault: LofError | None = None

    def add(self, representatives: RepresentativeCells) -> None:
        self.parts.append(representatives)
        if sum(map(len, self.parts)) > 2 * len(self.parts[0]) + _REDUCE_FROM:
            self.reduce()

    def reduce(self) -> None:
        """Merge the parts into one, with a single representative for each class of cells."""
        if self.parts and not self.fault:
            self.parts = [RepresentativeCells.joined(self.parts).reduced(self.context, self.role)]
            if len(self.parts[0]) > MOST_LEVELS + _SPARE_CELLS:
                reason = f"over {MOST_LEVELS:,} labels or very large integers in '{self.context.name}'"
                self.parts, self.fault = [], _TooManyLevels(reason)

    def conversion(self) -> Conversion:
        self.reduce()
        if self.fault:
            raise self.fault
        return infer_conversion(self.parts[0], self.context, self.role)


def infer_schema(uncut: Pieces, wanted: Wanted, notices: Sequence[Notice], executor: Executor) -> Schema:
    """Scan every piece, and infer each wanted column's conversion from its representative cells."""
    positions = {name: at for name, at in wanted.positions.items() if at is not None}
    needed = {at for name, at in positions.items() if name not in wanted.optional}
    roles: dict[str, Role] = {
        name: "hash" if name in wanted.hashed else "label" if name in wanted.labels else "value"
        for name in positions
    }
    conversions, left_out = dict[str, Conversion](), dict[str, str]()
    # An optional column that turns out not to be values takes a second pass, as labels.
    while roles:
        with refusing_failures(uncut.name):
            pieces = uncut.prepared(needed)
            context = ColumnContext("", numbered_rows(0), pieces.options, pieces.likely_decimal)
            columns = {
                name: _ColumnScan(positions[name], replace(context, name=name), role)
                for name, role in roles.items()
                if pieces.has(positions[name])
            }
            lengths = _gather(pieces, columns, wanted, executor)
            about_rows = pieces.finish()
        if not sum(lengths):
            raise LofError(f"There are no rows in {pieces.name}.")
        roles = {}
        for name, column in columns.items():
            try:
                if pieces.has(column.position):
                    conversions[name] = column.conversion()
            except LofError as fault:
                if name not in wanted.optional:
                    raise
                if isinstance(fault, _TooManyLevels):
                    left_out[name] = "an identifier"
                elif column.role == "value" and not isinstance(fault, NeedsWholeTable):
                    roles[name] = "label"
    conversions = {name: conversions[name] for name in positions if name in conversions}
    used = [conversion for name, conversion in conversions.items() if name not in wanted.optional]
    decimals = {c.decimal_used: c.column.name for c in used if c.decimal_used}
    return Schema(
        columns={name: conversion.column for name, conversion in conversions.items()},
        notices=(*notices, *about_rows, *(n for c in used for n in c.notices), *decimals_notices(decimals)),
        lengths=lengths,
        settings=repeating_settings(pieces.options, pieces.likely_decimal, decimals),
        left_out={n: left_out.get(n, "unreadable") for n in wanted.positions if n not in conversions},
        _pieces=pieces,
        _conversions={name: (positions[name], conversion) for name, conversion in conversions.items()},
    )


def _gather(pieces: Pieces, columns: dict[str, _ColumnScan], wanted: Wanted, executor: Executor) -> list[int]:
    """Scan the pieces, merge their cells into `columns` in order, and return the number of rows in each."""
    lengths: list[int] = []
    shared = pieces, {name: replace(column, parts=[]) for name, column in columns.items()}
    scans = executor.each(_scan, shared, range(pieces.count), "Reading")
    for piece, (length, findings, found) in enumerate(scans):
        lines_above = pieces.place(piece, findings)
        for name, column in columns.items():
            column.fault = column.fault or found[name].fault
            if column.fault and name not in wanted.optional:
                raise column.fault
            for part in () if column.fault else found[name].parts:
                column.add(part.moved(sum(lengths), lines_above))
        lengths.append(length)
    return lengths


def _scan(
    shared: tuple[Pieces, dict[str, _ColumnScan]], piece: int
) -> tuple[int, Any, dict[str, _ColumnScan]]:
    """Scan one piece in a worker. The result is its number of rows, its findings and its columns' cells."""
    pieces, unscanned = shared
    columns = {name: replace(column, parts=[]) for name, column in unscanned.items()}
    positions = sorted({column.position for column in columns.values()})
    length = 0

    def take(batch: Batch) -> None:
        nonlocal length
        rows = len(batch.arrays[positions[0]])
        for column in columns.values():
            if rows and not column.fault:
                try:
                    cells = RepresentativeCells.of(batch.arrays[column.position], length + 1, batch.lines)
                    column.add(cells.reduced(column.context, column.role))
                except LofError as fault:
                    column.fault = fault
        length += rows

    with refusing_failures(pieces.name):
        findings = pieces.scan(piece, positions, take)
    for column in columns.values():
        column.reduce()
    return length, findings, columns
