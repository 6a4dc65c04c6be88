"""Documents as one HTML file that needs no network."""

import base64
from collections.abc import Mapping, Sequence
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from filterbench.reports.document import Block, filled, span
from filterbench.reports.wording import one_line


def as_html(
    title: str,
    front: Sequence[Block],
    pages: Mapping[str, Sequence[Block]],
    back: Sequence[Block],
    images: Mapping[str, bytes],
) -> str:
    """`pages` and `images` are keyed by the paths that the blocks refer to."""

    def embedded(path: str) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(images[path]).decode()}"

    helpers = {"embedded": embedded, "anchor": _anchor, "filled": filled, "span": span}
    return _template().render(title=title, front=front, pages=pages, back=back, **helpers)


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
    environment.filters["kind"] = lambda block: type(block).__name__
    return environment.get_template("report.html")
