"""Documents as GitHub's Markdown."""

import html
import re
from collections.abc import Sequence

from tabulate import tabulate

from filterbench.reports.formats.document import (
    Bullets,
    Element,
    Folded,
    Heading,
    Image,
    Paragraph,
    Table,
    Text,
    non_empty,
    span,
)
from filterbench.wording import one_line

# An underscore inside a word means nothing to Markdown, and escaping it would only hurt the eye.
_MARKUP = re.compile(r"[\\`*\[\]|$~#]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_LIST_MARK = re.compile(r"^(?=[-+])|^\d+(?=[.)](\s|$))")


def as_markdown(elements: Sequence[Element], root: str = "") -> str:
    """Write a document as Markdown. `root` is the path from the page to the result folder."""
    return "\n\n".join(_element(element, root) for element in non_empty(elements)) + "\n"


def escape(text: str) -> str:
    return _MARKUP.sub(r"\\\g<0>", html.escape(one_line(text), quote=False))


def _inline(text: Text, root: str) -> str:
    part = span(text)
    shown = escape(part.text)
    if part.link:
        shown = f"[{shown}]({root}{part.link})"
    if part.strong and shown.strip():
        shown = f"**{shown.strip()}**"
    return f"{shown}<br><sub>{escape(part.detail)}</sub>" if part.detail else shown


def _line(text: str) -> str:
    return _LIST_MARK.sub(r"\g<0>\\", text.strip())


def _element(element: Element, root: str) -> str:
    match element:
        case Heading(level, text):
            return f"{'#' * level} {_inline(text, root)}"
        case Paragraph(parts):
            return _line("".join(_inline(part, root) for part in parts))
        case Bullets(items):
            return "\n".join(f"- {_line(escape(item))}" for item in items)
        case Image(path, title, caption):
            return f"![{escape(title)}]({root}{path})\n\n{_line(escape(caption))}"
        case Folded(summary, elements):
            head = f"<details><summary>{html.escape(one_line(summary))}</summary>"
            return f"{head}\n\n{as_markdown(elements, root)}\n</details>"
        case Table():
            return _table(element, root)


def _table(table: Table, root: str) -> str:
    cells = [[_inline(cell, root) for cell in row] for row in table.rows]
    sides = ["right" if numeric else "left" for numeric in table.numeric]
    heads = [escape(name) for name in table.columns]
    text = tabulate(cells, heads, "pipe", disable_numparse=True, colalign=sides)
    if text.index("\n") <= 160:
        return text
    # Padding helps only a table that fits a screen; in a wider one it is most of the file.
    head, rule, *rows = (re.sub(r"  +", " ", line) for line in text.split("\n"))
    return "\n".join([head, re.sub(r"-{4,}", "---", rule), *rows])
