"""The Parquet files of a folder."""

import os
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path, PurePath
from typing import NoReturn
from urllib.parse import unquote

import pyarrow as pa

from lofcli.data.files import Folder, LocalFile
from lofcli.data.formats.arrow import ArrowReader, ParquetPart
from lofcli.errors import LofError
from lofcli.options.reading import ReadOptions

# These keep old versions of their rows, and a log of which files count.
_AT_ONCE = 8
VERSIONED = {"_delta_log": "a Delta", ".hoodie": "a Hudi", "metadata/*.metadata.json": "an Iceberg"}


def folder_reader(folder: Folder, options: ReadOptions) -> ArrowReader:
    paths = sorted(filter(_is_data, folder.paths), key=_natural_order)
    # On a server, each file is several requests.
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        parts = list(filter(None, pool.map(partial(_part, folder), paths)))
    if not parts:
        raise LofError(f"{folder.name} is a folder with no Parquet files in it. Name a CSV or Parquet file.")
    return ArrowReader(parts, folder.name, options)


def _is_data(path: PurePath) -> bool:
    """Writers leave _SUCCESS and _temporary/ beside the data, but _year=2024/ is data."""
    return not any(step.startswith(".") or (step.startswith("_") and "=" not in step) for step in path.parts)


def _part(folder: Folder, path: PurePath) -> ParquetPart | None:
    file = folder.file(path)
    if path.suffix.lower() in (".parquet", ".parq", ".pq") or file.read(0, 4) == b"PAR1":
        pairs = (step.split("=", 1) for step in path.parts[:-1] if "=" in step)
        return ParquetPart(file, file.name, {unquote(key): unquote(value) for key, value in pairs})
    if re.fullmatch(r"(?i)(readme|licen[cs]e)([-_.]\w+)*(?<!\.csv)", path.name):
        return None
    raise LofError(
        f"{folder.name} is a folder, and {path} in it is not Parquet. "
        "Name one file, or a folder that holds only Parquet files."
    )


def local_folder(folder: Path, name: str) -> Folder:
    from pyarrow import dataset

    root = folder.resolve()
    try:
        # With a schema, no file is opened.
        found = dataset.dataset(root, pa.schema([]), format="parquet", ignore_prefixes=["."]).files
    except (pa.ArrowException, UnicodeError) as error:
        raise LofError(f"Cannot list the files of {folder}: {error}. Name one file.") from None
    paths = [Path(os.path.relpath(path, root)) for path in found]
    folders = {root, *((folder / path).parent.resolve() for path in paths if _is_data(path))}
    for above in sorted({above for below in folders for above in (below, *below.parents)}):
        for log in VERSIONED:
            if os.path.isdir(above / log.partition("/")[0]) and any(above.glob(log)):
                refuse_versioned(str(above), log)
    return Folder(name, paths, lambda path: LocalFile(folder / path, str(folder / path)))


def refuse_versioned(name: str, log: str) -> NoReturn:
    """A partition is no safer to read than the table that it lies in."""
    raise LofError(
        f"{name} is {VERSIONED[log]} table, whose files may hold deleted or outdated rows. "
        "Export it as Parquet."
    )


def _natural_order(path: PurePath) -> list[str | int]:
    """part.2 before part.10."""
    return [int(piece) if at % 2 else piece for at, piece in enumerate(re.split("([0-9]+)", str(path)))]
