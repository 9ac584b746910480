"""Outlines and pictures as one HTML page that needs no other file."""

import base64
import html
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from lofcli import __version__
from lofcli.report.content.outline import COMMAND, Fact, Listing, Outline, printable

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1f2328; background: #fff; max-width: 64rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.4rem } h2 { font-size: 1.15rem; margin-top: 2.5rem }
h3 { font-size: 1.05rem; margin: 2rem 0 -1rem }
.verdict { padding: .8rem 1rem; border-left: .4rem solid #57606a; background: #f6f8fa }
.passed { border-color: #1a7f37; background: #eefbf1 }
.rejected { border-color: #cf222e; background: #fff1f0 }
.error { border-color: #9a6700; background: #fff8e1 }
dl { display: grid; grid-template-columns: 8rem 1fr; margin: .3rem 0 } dt { font-weight: 600 }
dd { margin: 0; white-space: pre-line } dd span { display: inline-block; margin-right: 1.2rem }
.scroll { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
caption { text-align: left; font-weight: 600 }
th, td { padding: .2rem .8rem; text-align: right; border-bottom: 1px solid #d0d7de }
.text { text-align: left } td:not(.text), code { white-space: nowrap }
.marked { font-weight: 700; background: #ddf4ff } .marked td:first-child::before { content: "> " }
.pictures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr));
            gap: 2rem 2.5rem; margin: 1.5rem 0 }
figure { margin: 0 } img { display: block; width: 100%; margin: .3rem 0 }
figcaption, .note { color: #57606a; font-size: .875rem }
details { border-top: 1px solid #d0d7de; margin-top: 1.5rem; padding-top: .7rem }
summary { font-weight: 600; cursor: pointer; margin-bottom: .7rem }
pre { background: #f6f8fa; padding: .7rem 1rem; white-space: pre-wrap } dd pre { margin: .3rem 0 }
footer { color: #57606a; margin-top: 2rem }
@media (max-width: 30rem) { dl { display: block; margin: .7rem 0 } th, td { padding: .2rem .4rem } }
"""
# Jupyter typesets text between dollar signs, except in elements of the last two classes.
SCOPE, NO_MATH = "lofcli", "tex2jax_ignore mathjax_ignore"
EMBEDDED_STYLE = """
.lofcli.lofcli { font-size: 14px; margin: 0; padding: .5rem 1rem }
.lofcli.lofcli h2 { margin-top: .5rem }
.lofcli.lofcli table { margin: 0; color: inherit; font-size: inherit; table-layout: auto }
.lofcli.lofcli tr:not(.marked), .lofcli.lofcli code { background: none; color: inherit }
.lofcli.lofcli dt, .lofcli.lofcli dd { float: none; width: auto; padding: 0 }
"""


@dataclass(frozen=True)
class Picture:
    """One panel as an image, with a caption on how to read it."""

    title: str
    caption: str
    png: bytes


@dataclass(frozen=True)
class Gallery:
    """The pictures of one test. `internals` fold away with the outline's details."""

    heading: str
    pictures: Sequence[Picture]
    internals: Sequence[Picture]


@dataclass(frozen=True)
class PageSection:
    """The part of a page for one test, or for the summary of a suite."""

    title: str
    outline: Outline
    galleries: Sequence[Gallery] = ()
    note: str = ""  # on the pictures as a whole


def render(sections: Sequence[PageSection], command: str) -> str:
    """The whole page. `command` is the command line that repeats the run."""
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


def fragment(section: PageSection) -> str:
    """One test's part of the page, for a notebook. Its style applies to itself alone."""
    scoped = re.sub(r"(?:^|(?<=[{}]))(\s*)([^{}@;]+)\{", _scoped, STYLE)
    lines = [
        f'<div class="{SCOPE} {NO_MATH}"><style>{scoped}{EMBEDDED_STYLE}</style>',
        *_section(section, "h2"),
        "</div>",
    ]
    return "\n".join(lines)


def _scoped(rule: re.Match[str]) -> str:
    """A rule's selectors, confined to the fragment. The class is repeated to outweigh Jupyter's own rules."""
    selectors = (f".{SCOPE}.{SCOPE} {name.strip()}".removesuffix(" body") for name in rule[2].split(","))
    return f"{rule[1]}{', '.join(selectors)} {{"


def _text(text: str) -> str:
    return html.escape("\n".join(map(printable, text.split("\n"))))


def _section(section: PageSection, heading: str) -> Iterator[str]:
    outline = section.outline
    yield f"<{heading}>{_text(section.title)}</{heading}>"
    yield f'<p class="verdict {outline.tone}">'
    yield f"<strong>{outline.verdict}.</strong> {_text(outline.headline)}</p>"
    yield from map(_part, outline.parts)
    for gallery in section.galleries:
        yield _pictures(gallery.heading, gallery.pictures)
    if section.note:
        yield f'<p class="note">{_text(section.note)}</p>'
    if outline.details or section.galleries:
        yield "<details><summary>How the test decided</summary>"
        yield from map(_part, outline.details)
        yield from (_pictures(gallery.heading, gallery.internals) for gallery in section.galleries)
        yield "</details>"


def _pictures(heading: str, pictures: Sequence[Picture]) -> str:
    figures = "\n".join(
        f'<figure><strong>{_text(picture.title)}</strong><img alt="Chart: {_text(picture.title)}" '
        f'src="data:image/png;base64,{base64.b64encode(picture.png).decode()}">'
        f"<figcaption>{_text(picture.caption)}</figcaption></figure>"
        for picture in pictures
    )
    return f"<h3>{_text(heading)}</h3>" * bool(heading) + f'<div class="pictures">{figures}</div>'


def _part(part: Fact | Listing) -> str:
    return _fact(part) if isinstance(part, Fact) else _listing(part)


def _fact(fact: Fact) -> str:
    def item(text: str) -> str:
        if text.startswith(COMMAND):
            return f"<pre>{_text(text.removeprefix(COMMAND))}</pre>"
        tag = "span" if fact.packed else "div"
        # A line must not break inside a flag.
        marked = re.sub(r"(?<= )--[a-z][a-z0-9-]*", r"<code>\g<0></code>", _text(text))
        return f"<{tag}>{marked}</{tag}>"

    return f"<dl><dt>{fact.label}</dt><dd>{' '.join(map(item, fact.items))}</dd></dl>"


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
