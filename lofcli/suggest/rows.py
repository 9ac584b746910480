"""The rows that changes to a model are tried on: those that were tested, or a streamed table's sample."""

from dataclasses import replace
from functools import partial

import numpy as np

from lofcli.analysis.request import Request
from lofcli.arrays import Floats, Ints
from lofcli.data.chunks import Derived
from lofcli.data.table import Column, Table
from lofcli.large.passes import Chunk, Passes


def positions(held: Ints, rows: Ints) -> Ints:
    """The positions of these rows of the source among the rows that are `held`."""
    if np.array_equal(held, rows):
        return np.arange(len(rows))
    ascending = np.argsort(held)
    return ascending[np.searchsorted(held[ascending], rows)]


def without_extremes(sample: Table) -> Table:
    """A pilot sample less the extremes of the whole table, which it is given and which count for too much."""
    numbers = (column.values for column in sample.columns.values() if column.kind == "number")
    extremes = [at for values in numbers for at in (values.argmin(), values.argmax())]
    return sample.take(np.setdiff1d(np.arange(len(sample)), extremes))


def as_loaded(request: Request, source: Table | Passes) -> Table | Passes:
    """The table as the request would load it: a column that the formula only groups by is a factor."""
    columns = source.columns if isinstance(source, Table) else source.reader.chunks.columns
    names = [name for name in request.spec.factors if columns[name].kind != "factor"]
    if isinstance(source, Table):
        return _with_factors(_levels(names, Chunk(source, source.rows)), source)
    if not names:
        return source
    levels = source.total("Summarizing", partial(_levels, names), _united)
    return source.reading(chunks=Derived.same_rows(source.reader.chunks, partial(_with_factors, levels)))


def _levels(names: list[str], chunk: Chunk) -> dict[str, Floats]:
    columns = (chunk.table.columns[name] for name in names)
    return {column.name: np.unique(column.values[~np.isnan(column.values)]) for column in columns}


def _united(first: dict[str, Floats], second: dict[str, Floats]) -> dict[str, Floats]:
    return {name: np.union1d(first[name], second[name]) for name in first}


def _with_factors(levels: dict[str, Floats], table: Table) -> Table:
    columns = dict(table.columns)
    for name, known in levels.items():
        values = columns[name].values
        codes = np.where(np.isnan(values), np.nan, np.searchsorted(known, values))
        columns[name] = Column(name, codes, "factor", tuple(map(columns[name].label, known)))
    return replace(table, columns=columns)
