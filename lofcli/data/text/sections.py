"""Find the tables of a text that holds several, as instruments export them."""

import re
from dataclasses import replace
from itertools import islice, pairwise

from lofcli.data.text.layout import COMMENT_MARKS, Layout, detect_layout
from lofcli.data.text.quick_checks import numeric_lines
from lofcli.data.text.records import filled_width, folded_names, split_records
from lofcli.data.values.spelling import MISSING_WORDS, is_value
from lofcli.errors import LofError
from lofcli.options.reading import ReadOptions

# With more blocks than this, the blank lines are taken for spacing within one table.
_MAX_BLOCKS = 200
# A first block with fewer rows and no title is more likely a preamble than a table.
_MIN_ROWS = 3
# For speed, the text past this offset is searched only if a line of it does not start as a number does.
_TOP_BYTES = 2**16
_BLANK = rb"[ \t,;]*+\n"
_TITLE = rb'"?\[[^\]\n]+\]"?' + _BLANK
_BREAK = re.compile(rb"\n(?![0-9])(?:(?:%b)++|(?=%b))" % (_BLANK, _TITLE))


def find_sections(utf8: bytes, options: ReadOptions) -> list[slice]:
    """The bytes of each table in a text. Lines that look like rows always stay with the table above them."""
    blocks = _blocks(utf8)
    sections, layouts = list[slice](), list[Layout]()
    for block in blocks if len(blocks) > 1 else ():
        text = utf8[block]
        if layout := _new_table(text, layouts[-1] if layouts else None, options):
            sections.append(block if sections or re.match(_TITLE, text) else slice(0, block.stop))
            layouts.append(layout)
        elif sections and _has_rows(text, layouts[-1]):
            sections[-1] = slice(sections[-1].start, block.stop)
    if not sections:
        return [slice(0, len(utf8))]
    # Only a title makes it certain that what follows the last table is not part of it.
    titled = (b.start for b in blocks if b.start >= sections[-1].stop and re.match(_TITLE, utf8[b.start :]))
    return [*sections[:-1], slice(sections[-1].start, next(titled, len(utf8)))]


def is_one_table(utf8: bytes, options: ReadOptions) -> bool:
    return find_sections(utf8, options) == [slice(0, len(utf8))]


def _blocks(utf8: bytes) -> list[slice]:
    """The text cut at blank lines and before titles such as [Results]."""
    starts = [0]
    rest = utf8.find(b"\n", _TOP_BYTES) + 1
    is_all_rows = rest and numeric_lines(memoryview(utf8)[rest : len(utf8) - utf8.endswith(b"\n")])
    for found in islice(_BREAK.finditer(utf8, 0, rest if is_all_rows else len(utf8)), 2 * _MAX_BLOCKS):
        if not re.fullmatch(rb"%b(?:%b)*" % (_TITLE, _BLANK), utf8[starts[-1] : found.end()]):
            starts.append(found.end())
    return [slice(*span) for span in pairwise([*starts, len(utf8)])] if len(starts) <= _MAX_BLOCKS else []


def _value_columns(layout: Layout) -> list[int]:
    columns = enumerate(layout.first_columns)
    return [at for at, cells in columns if at < len(layout.names) and any(map(is_value, cells))]


def _new_table(text: bytes, above: Layout | None, options: ReadOptions) -> Layout | None:
    """The block's layout, if it has a header of its own with values under it."""
    if text[:1].isdigit() and is_value(re.split(rb"[\s,;|]", text, maxsplit=1)[0].decode()):
        return None
    try:
        layout = detect_layout(text, "", replace(options, skip_rows=None))
    except LofError:
        return None
    names, width = layout.names, filled_width(layout.names)
    headings = {names[at] for at in _value_columns(layout) if at < width} - {""}
    if not headings or any(is_value(name) or name in MISSING_WORDS or name in options.na for name in names):
        return None
    labels = [row[0] for row in layout.sample]
    if width < 2 or (width == 2 and len(set(labels)) == len(labels) and names[0] not in {"", *headings}):
        return None  # Settings and their values.
    if above is None:
        return layout if len(layout.sample) >= _MIN_ROWS or re.match(_TITLE, text) else None
    titles = text.split(b"\n", layout.header.line - 1)[:-1]
    if _has_rows(b"\n".join(titles), above):
        return None
    if any(line.strip() and not line.decode().startswith(COMMENT_MARKS) for line in titles):
        return layout
    # With no title, a row with a stray word in it must not pass for a header.
    is_row = width == filled_width(above.names) and (len(headings) < 2 or names[0] in labels)
    return None if is_row or sorted(folded_names(names)) == sorted(folded_names(above.names)) else layout


def _has_rows(text: bytes, layout: Layout) -> bool:
    """Whether any line has numbers or dates in most of the columns in which this table has them."""
    columns = _value_columns(layout)
    return any(
        2 * sum(is_value(cells[at]) for at in columns if at < len(cells)) > len(columns)
        for *_, cells in split_records(text[: 2**16].decode(errors="ignore").split("\n"), layout.sep)
    )
