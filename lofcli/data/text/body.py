"""Read the rows under the header: with Arrow where each line is a row, or else record by record.

A `body` holds the lines from `layout.body_line` on, with no line feed after the last.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv

from lofcli.arrays import Ints
from lofcli.data.raw import NeedsWholeTable
from lofcli.data.text.layout import Layout
from lofcli.data.text.quick_checks import NUMBER_STARTS, Bytes, has_any, numeric_lines
from lofcli.data.text.records import Record, filled_width, folded_names, split_records
from lofcli.data.text.remarks import Remarks
from lofcli.data.values.numbers import LARGEST_EXACT
from lofcli.data.values.spelling import MISSING_WORDS, is_value
from lofcli.data.values.stored import as_floats
from lofcli.errors import LofError, quote

# The lines that show which columns hold values: a trade between a sparse column's being seen, and time.
_SAMPLE_LINES = 1_000
# Arrow uses threads from here. It is above the size of a streamed block, which already runs in a worker.
_THREADS_FROM_BYTES = 2**22


class Rows(NamedTuple):
    """Cells by their position in the header, and the line of each row."""

    arrays: dict[int, pa.ChunkedArray]
    lines: Ints
    remarks: Remarks


def read_uneven(
    body: bytes, layout: Layout, positions: Sequence[int], name: str, needed: int = 0, is_part: bool = False
) -> Rows:
    """Read a body that `read_regular` declined. `needed` is found from the body unless it is given."""
    if rows := read_interrupted(body, layout, positions):
        return rows
    needed = needed or cells_needed(body, layout, positions)
    return read_irregular(body, layout, positions, name, needed, is_part)


def read_regular(
    body: Bytes, layout: Layout, positions: Sequence[int], floats: Collection[int] = ()
) -> Rows | None:
    """Read a body with Arrow, or return None unless every line is one plain row.

    Cells come as text, since `values.convert` decides their types. The columns in `floats` come as floats if
    they hold only missing values and plain numbers of ordinary size, to which none of its rules applies.
    """
    width = len(layout.sample[0]) if layout.sample else 0
    if width < filled_width(layout.names) or not (count := _regular_lines(body, layout)):
        return None
    surplus = range(len(layout.names), width)
    as_text = dict.fromkeys(sorted({*positions, *surplus}) or [0], pa.string())
    arrays = parse_cells(body, layout, as_text | dict.fromkeys(floats, pa.float64()))
    if floats and not (arrays and all(_is_ordinary(arrays[at]) for at in floats)):
        arrays = parse_cells(body, layout, as_text)
    if arrays is None or len(arrays[min(as_text)]) != count:
        return None
    if any(arrays[at].unique().to_pylist() != [""] for at in surplus):
        return None
    lines, remarks = np.arange(layout.body_line, layout.body_line + count), Remarks()
    remarks.add(width, lines)
    return Rows({at: arrays[at] for at in positions}, lines, remarks)


def _is_ordinary(floats: pa.ChunkedArray) -> bool:
    """Whether every number is finite, and small enough for float64 to hold an integer exactly."""
    exact = np.count_nonzero(np.abs(as_floats(floats)) < LARGEST_EXACT)
    return bool(exact == len(floats) - floats.null_count)


def parse_cells(
    body: Bytes, layout: Layout, types: dict[int, pa.DataType], decimal: str = ".", na: Sequence[str] = ()
) -> dict[int, pa.ChunkedArray] | None:
    """Parse the columns at these positions with Arrow. None if any row has another width or type."""
    fields = {str(at): kind for at, kind in types.items()}
    names = [str(at) for at in range(len(layout.sample[0]))]
    try:
        table = csv.read_csv(
            pa.BufferReader(body if has_any(body, b"\n") else bytes(body) + b"\n"),
            csv.ReadOptions(column_names=names, use_threads=len(body) > _THREADS_FROM_BYTES),
            csv.ParseOptions(delimiter=layout.sep),
            csv.ConvertOptions(
                include_columns=list(fields),
                column_types=fields,
                null_values=["", *MISSING_WORDS, *na],
                decimal_point=decimal,
            ),
        )
    except pa.ArrowException:
        return None
    return dict(zip(types, table.columns, strict=True))


def read_interrupted(body: bytes, layout: Layout, positions: Sequence[int]) -> Rows | None:
    """Read a body with Arrow after removing blank lines and plain comments. None if that is not enough."""
    lines = body.split(b"\n")
    marks = () if _has_hash_labels(layout) else (b"# ",)
    kept = [at for at, line in enumerate(lines) if line and not line.startswith(marks)]
    if len(kept) == len(lines):
        return None
    if not (rows := read_regular(b"\n".join([lines[at] for at in kept]), layout, positions)):
        return None
    numbers, remarks = np.array(kept) + layout.body_line, Remarks()
    remarks.add(rows.remarks.widths[0], numbers)
    remarks.add(
        "comments_skipped", [n for n, line in enumerate(lines, layout.body_line) if line.startswith(marks)]
    )
    return Rows(rows.arrays, numbers, remarks)


def _has_hash_labels(layout: Layout) -> bool:
    """Whether most rows start with '#', which is then a part of the data and marks no comment."""
    return 2 * sum(row[0].startswith("#") for row in layout.sample) > len(layout.sample)


def _regular_lines(body: Bytes, layout: Layout) -> int:
    """The number of lines, or 0 if Arrow might read one otherwise than `read_irregular`."""
    if not layout.sep.isascii():
        return 0
    is_simple = not {layout.sep, next(filter(None, layout.header.cells))[0]} & {" ", *NUMBER_STARTS}
    if is_simple and (count := numeric_lines(body)) and not has_any(body, b'"'):
        return count
    body = bytes(body)
    return body.count(b"\n") + 1 if _is_regular(body, layout) else 0


def _is_regular(body: bytes, layout: Layout) -> bool:
    """Whether the body has no comments, blank lines, further headers, or quotes that Arrow misreads."""
    sep = re.escape(layout.sep.encode())
    padding = rb'[ \t"' + sep + rb"]*+"
    first_name = next(cell for cell in layout.header.cells if cell).replace('"', '""')
    # A second header may start with any name, in any case. `re` folds only the ASCII letters of bytes.
    names = {first_name, *(name.replace('"', '""') for name in layout.names if name[:1] not in NUMBER_STARTS)}
    names |= {
        case(name) for name in names if not name.isascii() for case in (str.lower, str.upper, str.title)
    }
    any_name = b"|".join(re.escape(name.encode()) for name in sorted(names))
    odd_line = padding + rb"(?:#|//|\n|\Z|\xc2\xa0|(?i:" + any_name + rb")(?!\w))"
    # This spares the many rows that start with a digit from the rest of the pattern.
    guard = b"" if first_name[0].isdigit() else rb"(?![0-9])"
    if re.match(odd_line, body) or re.search(rb"\n" + guard + odd_line, body):
        return False
    if layout.sep == " " and (b"\t" in body or re.search(rb"\A | [ \n]|\n | \Z", body)):
        return False
    if b'"' not in body:
        return True
    padded_quote = layout.sep != " " and b' "' in body and re.search(rb"(?m)(?:^|" + sep + rb') +"', body)
    # Arrow accepts a quote that is still open at the end of the file.
    _, *closed = split_records([body[body.rfind(b"\n") + 1 :].decode(), ""], layout.sep)
    return bool(closed) and not padded_quote and _quotes_pair_up(body)


def _quotes_pair_up(body: bytes) -> bool:
    """Whether every line has an even number of quotes, so that no cell runs over two lines."""
    characters = np.frombuffer(body, np.uint8)
    is_open = np.logical_xor.accumulate(characters == ord('"'))
    return not is_open[characters == ord("\n")].any()


def read_irregular(
    body: bytes, layout: Layout, positions: Sequence[int], name: str, needed: int, is_part: bool = False
) -> Rows:
    """Read a body record by record, skipping comments and repeated headers, and refusing ragged rows.

    A row must have at least `needed` cells. With `is_part`, the body is one piece of a longer file.
    """
    lines = body.decode().split("\n")
    columns: dict[int, list[str]] = {at: [] for at in positions}
    remarks = Remarks()
    row_lines, widths = list[int](), list[int]()
    least, most = filled_width(layout.names), len(layout.names)
    header = layout.header.cells
    hash_labels = _has_hash_labels(layout)
    folded, order = {name.casefold() for name in layout.names if name}, list[int]()
    for record in _checked_records(lines, layout, name, remarks, is_part):
        line, _, cells = record
        if not any(cells):
            if len(cells) > 1:
                remarks.add("empty_rows_skipped", [line])
            continue
        if cells == header:
            remarks.add("header_repeated", [line])
            order = []
            continue
        is_named = not folded.isdisjoint(map(str.casefold, cells[:2]))
        if is_named and (found := _second_header(record, layout, name)) is not None:
            if found and is_part:
                raise NeedsWholeTable("a second header in another order")
            remarks.add("header_reordered" if found else "header_repeated", [line])
            order = found
            continue
        fits = least <= len(cells) <= most or (len(cells) > most and filled_width(cells) <= least)
        if cells[0].startswith(("#", "//")) and not (fits and (hash_labels or cells[0] in MISSING_WORDS)):
            is_quoted = lines[line - layout.body_line].startswith('"')
            if not fits or not any(cells[1:]) or (re.match(r"#+(\s|$)|//", cells[0]) and not is_quoted):
                remarks.add("comments_skipped", [line])
                continue
            remarks.add("hash_rows_kept", [line])
        if not fits:
            # A last row that is the first to fall short was more likely cut off.
            is_cut = line - layout.body_line == len(lines) - 1 and min(widths, default=least) >= least
            if (is_cut and not is_part) or order or not needed <= len(cells) < least:
                raise _ragged(record, lines[line - layout.body_line], layout, name)
        for at, column in columns.items():
            place = order[at] if order and at < len(order) else at
            column.append(cells[place] if place < len(cells) else "")
        row_lines.append(line)
        widths.append(len(cells))
    numbers = np.array(row_lines, np.intp)
    for width in set(widths):
        remarks.add(width, numbers[np.array(widths) == width])
    arrays = {at: pa.chunked_array([column], pa.large_string()) for at, column in columns.items()}
    return Rows(arrays, numbers, remarks)


def _second_header(record: Record, layout: Layout, name: str) -> list[int] | None:
    """The position of each column under a header that comes among the rows.

    The list is empty if the order is the same. None means that the record is a row.
    """
    # R writes no cell above the names of the rows.
    cells = [""] * (len(layout.names) > len(layout.header.cells)) + record.cells
    old, new = folded_names(layout.names), folded_names(cells)
    if new == old:
        return []
    if sorted(new) == sorted(old) and len(set(old)) == len(old):
        return [new.index(cell) for cell in old]
    shared = (set(old) & set(new)) - {""}
    is_moved = any(old.index(cell) != new.index(cell) for cell in shared)
    if len(shared) > 1 and (is_moved or len(new) != len(old)) and not any(map(is_value, set(new) - shared)):
        raise LofError(
            f"Line {record.line} of {name} is a second header, with other columns than the one on line "
            f"{layout.header.line}. Give both parts the same columns, or save each as a file of its own."
        )
    return None


def cells_needed(body: bytes, layout: Layout, positions: Sequence[int]) -> int:
    """The fewest cells that a row may have.

    Rows may leave out unused columns of text at their end, as spreadsheets do with empty remarks.
    """
    full = filled_width(layout.names)
    lines = [line.decode() for line in body.split(b"\n", _SAMPLE_LINES)[:_SAMPLE_LINES]]
    rows = [record.cells for record in split_records(lines, layout.sep)]
    if layout.sep == " " or all(len(cells) < full for cells in rows):
        return full
    needed = max(positions, default=0) + 1
    for at in range(full - 1, needed - 1, -1):
        if any(is_value(cells[at]) for cells in rows if at < len(cells)):
            return at + 1
    return needed


def _checked_records(
    lines: list[str], layout: Layout, name: str, remarks: Remarks, is_part: bool
) -> Iterator[Record]:
    """Split lines into records, and refuse a quote left open that takes in the rows after it."""
    sep = re.escape(layout.sep)
    cell = f'(?: *"(?:[^"]|"")*+" *|(?! *")[^{sep}\\n]*+)'
    well_quoted = re.compile(f"{cell}(?:{sep}{cell})*")
    # The blank line at the end makes a quote left open in the last row span two lines as well.
    for record in split_records([*lines, ""], layout.sep, layout.body_line):
        if record.last_line > record.line:
            if is_part:
                raise NeedsWholeTable(f"a quoted cell that spans lines (line {record.line})")
            spanned = lines[record.line - layout.body_line : record.last_line - layout.body_line + 1]
            text = "\n".join(spanned)
            if not well_quoted.fullmatch(text.replace("\t", " ") if layout.sep == " " else text):
                raise LofError(
                    f"Line {record.line} of {name} ({quote(spanned[0])}) opens a quote that is not closed. "
                    'Close it, and write a quote inside a quoted cell as "".'
                )
            if all(line.count(layout.sep) == len(record.cells) - 1 for line in spanned):
                remarks.add("rows_in_quotes", [record.line])
        yield record


def _ragged(record: Record, text: str, layout: Layout, name: str) -> LofError:
    """The refusal of a row with too few or too many cells."""
    count, expected = len(record.cells), filled_width(layout.names)
    if count < expected:
        remedy = "Complete or remove the line"
    elif layout.sep == ",":
        remedy = "Put quotes around cells with a comma in them, such as numbers with a decimal comma"
    else:
        remedy = "Put quotes around cells with the separator in them"
    return LofError(
        f"Line {record.line} of {name} ({quote(text)}) has {count} cell{'s' if count > 1 else ''}, but the "
        f"header on line {layout.header.line} has {expected}. {remedy}. If the separator "
        f"({quote(layout.sep)}) or the header line is the wrong one, set --sep or --skip-rows."
    )
