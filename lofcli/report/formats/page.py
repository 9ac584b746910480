"""Outlines and pictures as one HTML page that needs no other file."""

import base64
import html
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from lofcli import __version__
from lofcli.report.content.outline import Fact, Listing, Outline, printable

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1f2328; background: #fff; max-width: 64rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.4rem } h2 { font-size: 1.15rem; margin-top: 2.5rem }
.verdict { padding: .8rem 1rem; border-left: .4rem solid #57606a; background: #f6f8fa }
.passed { border-color: #1a7f37; background: #eefbf1 }
.rejected { border-color: #cf222e; background: #fff1f0 }
.error { border-color: #9a6700; background: #fff8e1 }
dl { display: grid; grid-template-columns: 7rem 1fr; margin: .3rem 0 } dt { font-weight: 600 }
dd { margin: 0; white-space: pre-line } dd span { display: inline-block; margin-right: 1.2rem }
.scroll { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
caption { text-align: left; font-weight: 600 }
th, td { padding: .2rem .8rem; text-align: right; border-bottom: 1px solid #d0d7de }
.text { text-align: left }
.marked { font-weight: 700; background: #ddf4ff } img { max-width: 100% }
pre { background: #f6f8fa; padding: .7rem 1rem; white-space: pre-wrap }
footer { color: #57606a; margin-top: 2rem }
"""
PICTURE_TEXT = (
    "The data and fit, the estimated departure, the criterion at each h, and the bootstrap distribution"
)


@dataclass(frozen=True)
class Section:
    title: str
    outline: Outline
    warnings: Sequence[str] = ()
    png: bytes | None = None


def render(sections: Sequence[Section], command: str) -> str:
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{_text(sections[0].outline.verdict)}: {_text(sections[0].title)}</title>",
        f"<style>{STYLE}</style></head><body>",
    ]
    for index, section in enumerate(sections):
        lines += _section(section, "h2" if index else "h1")
    lines += [
        f"<h2>To repeat this run</h2><pre>{_text(command)}</pre>",
        f"<footer>lofcli {__version__}: the lack-of-fit test of Guerre and Lavergne (2005).</footer>",
        "</body></html>\n",
    ]
    return "\n".join(lines)


def _text(text: str) -> str:
    return html.escape("\n".join(map(printable, text.split("\n"))))


def _section(section: Section, heading: str) -> Iterator[str]:
    outline = section.outline
    yield f"<{heading}>{_text(section.title)}</{heading}>"
    yield f'<p class="verdict {outline.tone}">'
    yield f"<strong>{outline.verdict}.</strong> {_text(outline.headline)}</p>"
    for part in [*([Fact("Warnings", section.warnings)] if section.warnings else []), *outline.parts]:
        yield _fact(part) if isinstance(part, Fact) else _listing(part)
    if section.png is not None:
        encoded = base64.b64encode(section.png).decode()
        yield f'<img alt="{PICTURE_TEXT}" src="data:image/png;base64,{encoded}">'


def _fact(fact: Fact) -> str:
    tag = "span" if fact.packed else "div"
    items = " ".join(f"<{tag}>{_text(item)}</{tag}>" for item in fact.items)
    return f"<dl><dt>{fact.label}</dt><dd>{items}</dd></dl>"


def _listing(listing: Listing) -> str:
    def row(cells: Sequence[str], tag: str, attributes: str = "") -> str:
        classes = [' class="text"' if column in listing.text_columns else "" for column in range(len(cells))]
        inner = "".join(
            f"<{tag}{kind}>{_text(cell)}</{tag}>" for kind, cell in zip(classes, cells, strict=True)
        )
        return f"<tr{attributes}>{inner}</tr>\n"

    body = [
        row(cells, "td", ' class="marked"' if i == listing.marked else "")
        for i, cells in enumerate(listing.rows)
    ]
    table = f"<caption>{_text(listing.title)}</caption>{row(listing.header, 'th')}{''.join(body)}"
    return f'<div class="scroll"><table>{table}</table></div>'
