"""The parts of a report, before they take a format. Every string in them is plain text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Span:
    """A piece of text with its emphasis, its link, or its value for sorting."""

    text: str
    link: str = ""
    """A page of the report, from the result folder."""
    strong: bool = False
    order: float | None = None
    """In a table: the number to sort by."""
    detail: str = ""
    """A second, smaller line."""


Text = str | Span


@dataclass(frozen=True)
class Heading:
    level: int
    text: Text


@dataclass(frozen=True)
class Paragraph:
    parts: Sequence[Text]


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[Text]]

    @classmethod
    def of(cls, records: Sequence[dict[str, Text]]) -> "Table":
        """Make a table from rows keyed by column, leaving out columns that are all blank."""
        names = dict.fromkeys(name for record in records for name in record)
        columns = [name for name in names if any(span(r.get(name, "")).text for r in records)]
        return cls(columns, [[record.get(name, "") for name in columns] for record in records])

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds numbers and so is aligned to the right."""
        return [
            any(span(row[place]).order is not None for row in self.rows)
            for place in range(len(self.columns))
        ]


@dataclass(frozen=True)
class Image:
    path: str
    """From the result folder."""
    title: str
    caption: str


@dataclass(frozen=True)
class Folded:
    """Elements that stay hidden behind a summary line until the reader opens them."""

    summary: str
    elements: Sequence["Element"]


Element = Heading | Paragraph | Bullets | Table | Image | Folded


def span(text: Text) -> Span:
    return text if isinstance(text, Span) else Span(text)


def paragraph(*parts: Text) -> Paragraph:
    return Paragraph(parts)


def non_empty(elements: Sequence[Element]) -> Iterator[Element]:
    """Yield the elements that have something to show."""
    for element in elements:
        match element:
            case Table(rows=[]) | Bullets(items=[]):
                pass
            case Paragraph(parts) if not any(span(part).text for part in parts):
                pass
            case Folded(elements=inner) if not list(non_empty(inner)):
                pass
            case _:
                yield element
