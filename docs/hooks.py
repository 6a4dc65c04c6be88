"""For MkDocs: pages that are written to be read in the repository work on the site too."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parent.parent
_OUTSIDE = re.compile(r"\]\(\.\./((?:benchmarks|examples|tests)/[^)]+)\)")


def on_files(files: Files, config: Any) -> Files:
    """Source files that a page links to go along, as text."""
    pages = (page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    for path in {path for text in pages for path in _OUTSIDE.findall(text)}:
        files.append(File.generated(config, f"{path}.txt", content=(ROOT / path).read_bytes()))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _OUTSIDE.sub(r"](\1.txt)", markdown).replace("<details>", "<details markdown>")
