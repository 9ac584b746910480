"""The Parquet files of a folder."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa
from pyarrow import dataset

from lofcli.data.files import LocalFile
from lofcli.data.formats.arrow import ArrowReader, ParquetPart
from lofcli.errors import LofError
from lofcli.options.reading import ReadOptions

# These keep old versions of their rows, and a log of which files count.
_VERSIONED = {"_delta_log": "a Delta", ".hoodie": "a Hudi", "metadata/*.metadata.json": "an Iceberg"}


def folder_reader(folder: Path, name: str, options: ReadOptions) -> ArrowReader:
    paths = sorted(_data_files(folder), key=_natural_order)
    _refuse_versioned({folder, *((folder / path).parent for path in paths)})
    parts = []
    for path in paths:
        with (folder / path).open("rb") as file:
            is_parquet = file.read(4) == b"PAR1" or path.suffix.lower() in (".parquet", ".parq", ".pq")
        if is_parquet:
            pairs = (step.split("=", 1) for step in path.parts[:-1] if "=" in step)
            keys = {unquote(key): unquote(value) for key, value in pairs}
            parts.append(ParquetPart(LocalFile(folder / path, str(folder / path)), str(folder / path), keys))
        elif not re.fullmatch(r"(?i)(readme|licen[cs]e)([-_.]\w+)*(?<!\.csv)", path.name):
            raise LofError(
                f"{folder} is a folder, and {path} in it is not Parquet. "
                "Name one file, or a folder that holds only Parquet files."
            )
    if not parts:
        raise LofError(f"{folder} is a folder with no Parquet files in it. Name a CSV or Parquet file.")
    return ArrowReader(parts, name, options)


def _data_files(folder: Path) -> list[Path]:
    """Paths within the folder."""
    root = folder.resolve()
    try:
        # With a schema, no file is opened.
        found = dataset.dataset(root, pa.schema([]), format="parquet", ignore_prefixes=["."]).files
    except (pa.ArrowException, UnicodeError) as error:
        raise LofError(f"Cannot list the files of {folder}: {error}. Name one file.") from None
    paths = (Path(os.path.relpath(path, root)) for path in found)
    # Writers leave _SUCCESS and _temporary/ beside the data, but _year=2024/ is data.
    return [path for path in paths if not any(n.startswith("_") and "=" not in n for n in path.parts)]


def _refuse_versioned(folders: set[Path]) -> None:
    """A partition is no safer to read than the table that it lies in."""
    resolved = [folder.resolve() for folder in folders]
    for folder in sorted({above for below in resolved for above in (below, *below.parents)}):
        for log, kind in _VERSIONED.items():
            if os.path.isdir(folder / log.partition("/")[0]) and any(folder.glob(log)):
                raise LofError(
                    f"{folder} is {kind} table, whose files may hold deleted or outdated rows. "
                    "Export it as Parquet."
                )


def _natural_order(path: Path) -> list[str | int]:
    """part.2 before part.10."""
    return [int(piece) if at % 2 else piece for at, piece in enumerate(re.split("([0-9]+)", str(path)))]
