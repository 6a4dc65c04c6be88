"""What `assimilate` says beside its numbers."""

from dataclasses import dataclass, field

from filterbench.files.text import readable
from filterbench.wording import one_line


@dataclass
class Remarks:
    """`notes` say what was read and done, and `warnings` what is likely to be wrong."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)


def quote(cell: str) -> str:
    """Show a cell in a message: in quotation marks, on one line, and cut short if long."""
    return repr(one_line(readable(cell.strip()), 40))
