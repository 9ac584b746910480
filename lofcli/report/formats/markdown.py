"""An outline as GitHub-flavoured Markdown."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from lofcli.report.content.outline import COMMAND, Fact, Listing, Outline, printable

# Punctuation that could start emphasis, code, a link, a cell, maths, a mention or an emoji.
_ACTIVE = re.compile(r"[\\`*\[\]|~$#@]|(?<![^\W_])_|_(?![^\W_])|:(?=[/\w+])|(?<=www)\.")


def escape(text: str) -> str:
    """Escape text so that Markdown shows it as it is."""
    escaped = _ACTIVE.sub(r"\\\g<0>", printable(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def render(outline: Outline) -> str:
    blocks = [f"### {outline.verdict}", escape(outline.headline)]
    for is_fact, parts in groupby([*outline.parts, *outline.details], lambda part: isinstance(part, Fact)):
        rendered = ["\n".join(_fact(part) if isinstance(part, Fact) else _listing(part)) for part in parts]
        blocks.append(("\n" if is_fact else "\n\n").join(rendered))
    return "\n\n".join(blocks) + "\n"


def _fact(fact: Fact) -> Iterator[str]:
    items = [_item(" ".join(item.split("\n"))) for item in fact.items]
    if fact.packed or len(items) == 1:
        yield f"- **{fact.label}:** {'; '.join(items).replace('; (', ' (')}"
    else:
        yield f"- **{fact.label}:**"
        # A leading "-", "+" or "1." would start a list of its own.
        yield from ("  - " + re.sub(r"^(\d*)([-+.)])", r"\1\\\2", item.lstrip()) for item in items)


def _item(text: str) -> str:
    """An item as escaped text, or a command as inline code."""
    if not text.startswith(COMMAND):
        return escape(text)
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {printable(text.removeprefix(COMMAND))} {fence}"


def _listing(listing: Listing) -> Iterator[str]:
    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(cells)} |"

    yield line([escape(name) for name in listing.header])
    yield line(["---" if column in listing.text_columns else "--:" for column in range(len(listing.header))])
    for index, row in enumerate(listing.rows):
        yield line([f"**{escape(cell)}**" if index == listing.marked else escape(cell) for cell in row])
