import math
from itertools import count

import pytest

from lofcli.data.source import open_source
from lofcli.options import parse_options


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """Save text or bytes to a file with no extension, and open it."""
    folder, numbers = tmp_path_factory.mktemp("saved"), count()

    def save_and_open(content, **options):
        path = folder / f"file{next(numbers)}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_source(path, parse_options(options)[1])

    return save_and_open


@pytest.fixture(scope="session")
def read_cells(saved):
    """Load cells as the column v of a text file."""

    def read(cells, sep=",", labels=(), **options):
        rows = (f'{n}{sep}"{cell}"\n' for n, cell in enumerate(cells))
        return saved(f"n{sep}v\n" + "".join(rows), **options).load(["v"], labels)

    return read


@pytest.fixture(scope="session")
def contents():
    """A table as lists: numbers as they are, anything else as its label, None for a gap."""

    def cell(column, value):
        return None if math.isnan(value) else value if column.kind == "number" else column.label(value)

    return lambda table: {name: [cell(c, v) for v in c.values.tolist()] for name, c in table.columns.items()}
