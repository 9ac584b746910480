"""JSON with one object for each row: a line each, or all in one array."""

import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from lofcli.data.raw import RawColumns, Reader, clean_name, numbered_rows
from lofcli.data.text.decoding import Text
from lofcli.errors import LofError
from lofcli.options.reading import ReadOptions

_LAYOUT = 'Write one object for each row, such as {"x": 1, "y": 2.5}: a line each, or all in one array.'


def is_json(text: Text) -> bool:
    return bool(re.match(rb'\s*(\[\s*[{\[]|\{\s*")', text.utf8))


class JsonReader(Reader):
    """The `Reader` of JSON records. A key that a record lacks is a missing value."""

    def __init__(self, text: Text, name: str, options: ReadOptions) -> None:
        document, lines = text.utf8.decode(), None
        if document.lstrip().startswith("["):
            self._records = _parse(document, name, 1)
        else:
            numbered = {n: line for n, line in enumerate(document.split("\n"), 1) if line.strip()}
            self._records = [_parse(line, name, n) for n, line in numbered.items()]
            lines = np.array(list(numbered))
        if not all(isinstance(record, dict) for record in self._records) or (
            len(self._records) == 1 and any(isinstance(v, dict | list) for v in self._records[0].values())
        ):
            raise LofError(f"{name} is JSON, but not a table. {_LAYOUT}")
        self._rows = numbered_rows(len(self._records), lines, text.notices)
        self._keys = list({key: None for record in self._records for key in record})
        self.names = tuple(map(clean_name, self._keys))
        self.options = options

    def read(self, positions: Sequence[int]) -> RawColumns:
        import pandas as pd

        from lofcli.data.formats.frames import to_arrow

        arrays = {}
        for at in positions:
            values = [record.get(self._keys[at]) for record in self._records]
            arrays[at] = to_arrow(self.names[at], pd.Series(values, dtype=object))
        return RawColumns(arrays, self._rows)

    def first_cells(self, position: int) -> pa.ChunkedArray:
        return self.read([position]).arrays[position]


def _parse(text: str, name: str, line: int) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        line += getattr(error, "lineno", 1) - 1
        raise LofError(
            f"Line {line} of {name} is not complete JSON ({getattr(error, 'msg', 'too long or deep')}), so "
            f"the file may be truncated. {_LAYOUT}"
        ) from None
