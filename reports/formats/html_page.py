"""Documents as one HTML file that needs no network."""

import base64
from collections.abc import Mapping, Sequence
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from filterbench.reports.formats.document import Element, non_empty, span
from filterbench.wording import one_line


def as_html(
    title: str,
    front: Sequence[Element],
    pages: Mapping[str, Sequence[Element]],
    back: Sequence[Element],
    images: Mapping[str, bytes],
) -> str:
    """Write a report as one page.

    Args:
        title: The title of the page.
        front: What comes first.
        pages: The documents that follow it, by the paths that links use.
        back: What comes last.
        images: The SVG files to embed, by the paths that `Image` elements use.
    """

    def data_url(path: str) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(images[path]).decode()}"

    helpers = {"data_url": data_url, "anchor": _anchor, "non_empty": non_empty, "span": span}
    return _template().render(title=title, front=front, pages=pages, back=back, **helpers)


def as_fragment(elements: Sequence[Element]) -> str:
    """Write elements as HTML for a notebook. They must hold no links or images."""
    helpers = {
        "non_empty": non_empty,
        "span": span,
        "title": "",
        "front": [],
        "pages": {},
        "back": [],
    }
    return str(_template().make_module(helpers).elements(elements))  # type: ignore[attr-defined]


def _anchor(path: str) -> str:
    return path.removesuffix(".md").replace("/", "-")


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("filterbench.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["line"] = one_line
    environment.filters["kind"] = lambda element: type(element).__name__
    return environment.get_template("report.html")
