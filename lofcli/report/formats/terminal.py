"""An outline on the terminal. All content goes in as `Text`, which Rich never reads as markup."""

from collections.abc import Iterator, Sequence
from itertools import groupby, zip_longest

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from lofcli.report.content.outline import COMMAND, Fact, Listing, Outline, printable
from lofcli.result.details import Details

STYLES = {"passed": "bold green", "rejected": "bold red", "error": "bold yellow", "neutral": "bold"}
# Sizes are in characters. Wider prose is hard to read, and narrower leaves no room for the tables.
WIDEST, NARROWEST = 100, 40
LABEL_WIDTH = 12  # the longest label, and a gap
GAP = "  "
# The least that shows a curve's shape. With less room beside its table, the sketch goes below.
SKETCH_WIDTH, SKETCH_HEIGHT = 28, 9


def render(outline: Outline, console: Console, details: Details | None = None) -> str:
    """The report, with the console's colours. With `details`, a sketch stands beside the first table."""
    width = min(max(console.width, NARROWEST), WIDEST) if console.is_terminal else 80
    headline = Text.assemble((f"{outline.verdict}.", STYLES[outline.tone]), " ", printable(outline.headline))
    lines = list(headline.wrap(console, width))
    for section in (outline.parts, outline.details):
        for is_fact, parts in groupby(section, lambda part: isinstance(part, Fact)):
            lines += [Text()] if is_fact else []
            for part in parts:
                if isinstance(part, Fact):
                    lines += _fact(part, console, width)
                    continue
                table = _listing(part, console, width)
                if details is not None:
                    table, details = _with_sketch(table, details, width, outline.tone == "rejected"), None
                lines += [Text(), *table]
    for line in lines:
        line.rstrip()
    with console.capture() as captured:
        console.print(Text("\n").join(lines), soft_wrap=True)
    return captured.get()


def _fact(fact: Fact, console: Console, width: int) -> Iterator[Text]:
    room = width - LABEL_WIDTH
    items = [printable(line) for item in fact.items for line in item.split("\n")]
    wrapped = (
        line
        for item in (_packed(items, room) if fact.packed else items)
        for line in ([Text(item, "cyan")] if item.startswith(COMMAND) else Text(item).wrap(console, room))
    )
    for index, line in enumerate(wrapped):
        yield Text.assemble((f"{'' if index else fact.label:{LABEL_WIDTH}}", "" if index else "bold"), line)


def _packed(items: Sequence[str], room: int) -> list[str]:
    """Join items into lines of at most `room` characters."""
    lines: list[str] = []
    for item in items:
        if lines and cell_len(joined := f"{lines[-1]}   {item}") <= room:
            lines[-1] = joined
        else:
            lines.append(item)
    return lines


def _listing(listing: Listing, console: Console, width: int) -> list[Text]:
    """A table's lines, with its columns aligned."""
    rows = [[printable(cell) for cell in row] for row in [listing.header, *listing.rows]]
    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    # Only the first column holds users' text, so only it is folded.
    widths[0] = min(widths[0], max(width - sum(widths[1:]) - len(GAP) * len(widths), 12))
    lines = []
    for index, (first, *rest) in enumerate(rows, -1):
        style = "bold" if index == -1 else "bold cyan" if index == listing.marked else ""
        pointer = "" if listing.marked is None else "> " if index == listing.marked else "  "
        pieces = [piece.plain.rstrip() for piece in Text(first).wrap(console, widths[0])]
        for cells in [[pieces[0], *rest], *([piece] for piece in pieces[1:])]:
            padded = [
                cell + padding if column in listing.text_columns else padding + cell
                for column, cell in enumerate(cells)
                for padding in [" " * (widths[column] - cell_len(cell))]
            ]
            lines.append(Text.assemble((pointer + GAP.join(padded), style)))
    return lines


def _with_sketch(table: list[Text], details: Details, width: int, zoom: bool) -> list[Text]:
    """A table's lines with a sketch of the residuals beside them, or below if there is no room."""
    from lofcli.report.formats.sketch import CURVES, RESIDUAL, ZERO, sketch

    used = table[0].cell_len + len(GAP)
    is_beside = width - used >= SKETCH_WIDTH
    room = width - used if is_beside else width
    drawn = [
        Text(printable(line))
        for line in sketch(details, room, max(min(len(table) - 1, 13), SKETCH_HEIGHT), zoom)
    ]
    for line in drawn:
        line.truncate(room, overflow="ellipsis")
        line.highlight_regex(f"[{ZERO}{RESIDUAL}│]", "dim")
        line.highlight_regex(f"[{CURVES[:2]}]", "cyan")
    if not is_beside:
        return [*table, Text(), *drawn]
    pairs = zip_longest(table, drawn, fillvalue=Text())
    return [Text.assemble(left, " " * (used - left.cell_len), right) for left, right in pairs]
