"""Read from a workbook's XML what calamine leaves out: hidden rows, and OpenDocument's merged cells."""

import io
import posixpath
import re
import zipfile
from typing import NamedTuple
from xml.etree import ElementTree

Span = tuple[tuple[int, int], tuple[int, int]]
"""The row and column of a range's first cell and of its last, counted from 0."""

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


class Markup(NamedTuple):
    """The hidden rows and merged cells of a sheet. Rows count from 0."""

    hidden: list[range]
    merged: list[Span]


def sheet_markup(content: bytes) -> dict[str, Markup]:
    """The markup of each sheet that has some. The binary formats, .xls and .xlsb, give none."""
    if not content.startswith(b"PK"):
        return {}
    archive = zipfile.ZipFile(io.BytesIO(content))
    if "content.xml" in archive.namelist():
        return _open_document(archive.read("content.xml"))
    return _office_open_xml(archive)


def _office_open_xml(archive: zipfile.ZipFile) -> dict[str, Markup]:
    """The hidden rows of each sheet of an .xlsx file."""
    members = {member.filename.replace("\\", "/").lower(): member for member in archive.infolist()}

    def targets(part: str, kind: str) -> dict[str, str]:
        """The parts of this kind that `part` refers to, by the reference's id."""
        folder, file = posixpath.split(part)
        if not (member := members.get(posixpath.join(folder, "_rels", f"{file}.rels"))):
            return {}
        paths = {
            link.get("Id", ""): posixpath.join("/", folder, link.get("Target", "").replace("\\", "/").lower())
            for link in ElementTree.fromstring(archive.read(member))
            if link.get("Type", "").endswith(kind)
        }
        return {key: posixpath.normpath(path).lstrip("/") for key, path in paths.items()}

    book = next(iter(targets("", "/officeDocument").values()), "xl/workbook.xml")
    if book not in members or book.endswith(".bin"):
        return {}
    paths, found = targets(book, "/worksheet"), {}
    for sheet in ElementTree.fromstring(archive.read(members[book])).iterfind(".//{*}sheet"):
        link = next((value for key, value in sheet.items() if key.endswith("}id")), "")
        if member := members.get(paths.get(link, "")):
            found[sheet.get("name", "")] = Markup(hidden=_hidden_rows(archive.read(member)), merged=[])
    return found


def _hidden_rows(xml: bytes) -> list[range]:
    """Find a sheet's hidden rows with a pattern, which is much faster than parsing every cell."""
    hidden, number = [], 0
    for tag in re.findall(rb"<(?:\w+:)?row\b[^>]*", xml) if b"hidden" in xml else ():
        stated = re.search(rb"""\sr=["']([0-9]+)""", tag)
        number = int(stated[1]) if stated else number + 1
        if re.search(rb"""\shidden=["'](1|true)""", tag):
            hidden.append(range(number - 1, number))
    return hidden


def _open_document(xml: bytes) -> dict[str, Markup]:
    """The hidden rows and merged cells of each sheet of an .ods file."""
    found: dict[str, Markup] = {}
    if b"rows-spanned" not in xml and b":visibility" not in xml:
        return found
    markup, row = Markup(hidden=[], merged=[]), 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag == f"{_TABLE}table":
            found[element.get(f"{_TABLE}name", "")] = markup
            markup, row = Markup(hidden=[], merged=[]), 0
        elif element.tag == f"{_TABLE}table-row":
            column, end = 0, row + _count(element, "rows-repeated")
            for cell in element:
                if (height := _count(cell, "rows-spanned")) > 1:
                    markup.merged.append(((row, column), (row + height - 1, column)))
                column += _count(cell, "columns-repeated")
            if element.get(f"{_TABLE}visibility", "visible") != "visible":
                markup.hidden.append(range(row, end))
            row = end
            element.clear()
    return found


def _count(element: ElementTree.Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))
