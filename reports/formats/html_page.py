"""Documents as one HTML file that needs no network."""

import base64
from collections.abc import Mapping, Sequence
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from filterbench.reports.formats.document import Element, filled, span
from filterbench.wording import one_line


def as_html(
    title: str,
    front: Sequence[Element],
    pages: Mapping[str, Sequence[Element]],
    back: Sequence[Element],
    images: Mapping[str, bytes],
) -> str:
    """`pages` and `images` are keyed by the paths that the elements refer to."""

    def embedded(path: str) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(images[path]).decode()}"

    helpers = {"embedded": embedded, "anchor": _anchor, "filled": filled, "span": span}
    return _template().render(title=title, front=front, pages=pages, back=back, **helpers)


def as_fragment(elements: Sequence[Element]) -> str:
    """Without a page around it, for a notebook. It may hold no links or images."""
    helpers = {"filled": filled, "span": span, "title": "", "front": [], "pages": {}, "back": []}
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
