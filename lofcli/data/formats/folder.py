"""Find the files of a folder that are the parts of its table, in Parquet or delimited text."""

import json
import os
import re
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path, PurePath
from typing import NoReturn
from urllib.parse import unquote

import pyarrow as pa

from lofcli.data.files import Folder, LocalFile
from lofcli.data.formats.arrow import ArrowReader, ParquetPart
from lofcli.data.formats.recognise import PARQUET_STARTS
from lofcli.data.text.parts import TextFile, TextPartsReader
from lofcli.errors import LofError
from lofcli.options.reading import ReadOptions

# On a server each file costs several requests, so a few are opened side by side.
_AT_ONCE = 8
# How Hive and Spark spell a missing partition key.
_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"
# These table formats keep old or unfinished files, and a log of which ones count.
VERSIONED = {
    "_delta_log": "a Delta",
    ".hoodie": "a Hudi",
    "metadata/*.metadata.json": "an Iceberg",
    "_spark_metadata": "a Spark streaming",
}
_TEXT_PART = re.compile(r"(?i)(.*\.(csv|tsv|tab|psv|txt)|part-[-0-9]+)(\.(gz|bz2|xz|zstd?|zip))?")


def folder_reader(folder: Folder, options: ReadOptions) -> ArrowReader | TextPartsReader:
    """The reader of a folder whose data files are all Parquet or all delimited text."""
    paths = sorted(filter(_is_data, folder.paths), key=_natural_order)
    _check_committed(folder, paths)
    with ThreadPoolExecutor(_AT_ONCE) as pool:
        parts = list(filter(None, pool.map(partial(_part, folder), paths)))
    parquet = [part for part in parts if isinstance(part, ParquetPart)]
    text = [part for part in parts if isinstance(part, TextFile)]
    if parquet and text:
        raise LofError(
            f"{folder.name} is a folder of Parquet files, and {text[0].file.name} in it is not Parquet. "
            "Name one file, or a folder whose files have one format."
        )
    if not parts:
        raise LofError(f"{folder.name} is a folder with no Parquet files or CSV files in it. Name a file.")
    if parquet:
        return ArrowReader(parquet, folder.name, options)
    return TextPartsReader(text, folder.name, options)


def _check_committed(folder: Folder, paths: list[PurePath]) -> None:
    """Refuse the files that Databricks would ignore.

    A job leaves _started_<id> beside its files, which have tid-<id> in their names. If it succeeds, it lists
    those that it added and removed in _committed_<id>.
    """
    listed, stale = set(folder.paths), set[PurePath]()
    written = defaultdict[tuple[PurePath, str], set[PurePath]](set)
    for path in paths:
        if job := re.search("tid-([0-9]+)", path.name):
            written[path.parent, job[1]].add(path)
    for path in folder.paths:
        if not (mark := re.fullmatch("_(started|committed)_(.+)", path.name)):
            continue
        if mark[1] == "committed":
            file = folder.file(path)
            try:
                log = json.loads(file.read(0, file.size))
                added, removed = ({path.parent / name for name in log[key]} for key in ("added", "removed"))
            except (ValueError, LookupError, TypeError):
                continue  # The job finished, which is all that can be told.
            stale |= removed | (written[path.parent, mark[2]] - added)
        elif path.with_name(f"_committed_{mark[2]}") not in listed:
            stale |= written[path.parent, mark[2]]
    if found := [path for path in paths if path in stale]:
        raise LofError(
            f"{folder.name} has files that a Databricks job replaced or never committed, such as {found[0]}. "
            "Remove them with VACUUM, or export the table to a new folder."
        )


def _is_data(path: PurePath) -> bool:
    """Whether a path may hold data. _SUCCESS and _temporary/ do not, but _year=2024/ does."""
    return not any(step.startswith(".") or (step.startswith("_") and "=" not in step) for step in path.parts)


def _part(folder: Folder, path: PurePath) -> ParquetPart | TextFile | None:
    """Open one file of the folder as a part of its table. A README or a licence gives None."""
    file = folder.file(path)
    pairs = (step.split("=", 1) for step in path.parts[:-1] if "=" in step)
    keys = {unquote(key): None if value == _NULL_KEY else unquote(value) for key, value in pairs}
    if path.suffix.lower() in (".parquet", ".parq", ".pq") or file.read(0, 8).startswith(PARQUET_STARTS):
        return ParquetPart(file, file.name, keys)
    if re.fullmatch(r"(?i)(readme|licen[cs]e)([-_.]\w+)*(?<!\.csv)", path.name):
        return None
    if _TEXT_PART.fullmatch(path.name):
        return TextFile(file, keys)
    raise LofError(
        f"{folder.name} is a folder, and {path} in it is not Parquet or CSV. "
        "Name one file, or a folder that holds only the parts of a table."
    )


def local_folder(folder: Path, name: str) -> Folder:
    """List a folder on disk, and refuse one that is, or lies in, a versioned table such as Delta."""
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
    """Refuse a table, or a partition of one, whose `log` says which of its files count."""
    raise LofError(
        f"{name} is {VERSIONED[log]} table, whose files may hold deleted or outdated rows. "
        "Export it as Parquet."
    )


def _natural_order(path: PurePath) -> list[str | int]:
    """A sort key that puts part.2 before part.10."""
    return [int(piece) if at % 2 else piece for at, piece in enumerate(re.split("([0-9]+)", str(path)))]
