"""A header's names: which column each stands over, and which column a key means."""

import re
from collections import defaultdict
from collections.abc import Sequence

from filterbench.data.tables.cells import Sheet
from filterbench.data.tables.remarks import Remarks, quote
from filterbench.errors import InputError, suggest
from filterbench.files import numbers
from filterbench.files.rows import Row
from filterbench.files.text import folded, readable, spellings
from filterbench.spec.schema.data import Data

_POSITION = re.compile(r"(?:column )?([0-9]{1,9})")
_UNIT = re.compile(r"\(.*\)|\[.*\]")
_REMARKS = re.compile(r"(?i)(comment|note|remark|flag)s?")


def position_in(name: str, width: int) -> int | None:
    """The index, from 0, of the column that "2" or "column 2" means in a table of that width."""
    found = _POSITION.fullmatch(folded(name))
    return int(found[1]) - 1 if found and 1 <= int(found[1]) <= width else None


def has_names(cells: Sequence[str], names: Sequence[str]) -> bool:
    """Whether the row holds them all. One such as "Time (s)" may have been split at its space."""
    known = {spelling for cell in [*cells, *_with_units(cells)] for spelling in spellings(cell)}
    return all(folded(name) in known for name in names)


def _with_units(cells: Sequence[str]) -> list[str]:
    """With each unit in brackets joined to the name before it."""
    names: list[str] = []
    for cell in cells:
        if names and _UNIT.fullmatch(cell):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names


def aligned_names(
    sheet: Sheet, header: Row, table: list[Row], data: Data, remarks: Remarks
) -> list[str]:
    """A name for each column. With more names than columns, none is sure to be over its own."""
    names = [name.strip() for name in header[1]]
    width = max(len(cells) for _, cells in table)
    if sheet.delimiter == " ":
        if len(_with_units(names)) == width:
            return _with_units(names)
        if len(names) == len(table[0][1]) - 1 and table[0][1][0] == "1":
            return ["", *names]  # R writes no name for its row numbers
    surplus = [name for name in names[width:] if name]
    if not surplus:
        return names
    problem = f"has {width + len(surplus)} names, and no row has more than {width} cells"
    if sheet.delimiter != " " and all(map(_REMARKS.fullmatch, surplus)):
        remarks.note(f"No row has a cell for {', '.join(map(quote, surplus))}.")
        return names[:width]
    if any(position_in(name, width) is None for each in data.named.values() for name in each):
        raise InputError(
            f"{sheet.place(header[0])}: {problem}, so the names may stand over the wrong columns; "
            "quote a name that holds the separator, or give the columns by position, as in "
            "data.values = 2"
        )
    remarks.warn(f"The header {problem}, so its names are not used.")
    return [""] * width


def dotted(key: str) -> str:
    """A key of `Data.named` as the experiment has it. Those of logs are dotted already."""
    return key if "." in key else f"data.{key}"


class ColumnFinder:
    """Looks a key's columns up by name, and failing that by position."""

    def __init__(self, sheet: Sheet, header: list[str], header_at: int) -> None:
        self._header = header
        self._place = sheet.source if sheet.header else sheet.place(header_at)
        self._is_searched = sheet.header is None
        self._exact: dict[str, list[int]] = defaultdict(list)
        self._spelled: dict[str, list[int]] = defaultdict(list)
        for at, name in enumerate(header):
            self._exact[name].append(at)
            for spelling in spellings(name):
                self._spelled[spelling].append(at)
        self._has_numbers = any(map(numbers.looks_numeric, header))

    def index(self, key: str, name: str) -> int:
        """Return the column's index from 0. Raise InputError unless the name means just one."""
        found = self._exact.get(name) or self._spelled.get(folded(name), [])
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(
                f"{self._place}: names {name!r} twice; rename one, or give its position in "
                f'{dotted(key)}, as "column {found[0] + 1}"'
            )
        position = position_in(name, len(self._header))
        if position is not None and not (name.isdigit() and self._has_numbers):
            return position
        raise InputError(
            f"{self._place}: has no column {name!r}, which {dotted(key)} names; {self._hint(name)}"
        )

    def _hint(self, name: str) -> str:
        known = [readable(cell) for cell in self._header if cell]
        positions = f'"column 1" to "column {len(self._header)}"'
        if not known:
            hint = f"there are no names, so give a position from {positions}"
        elif _POSITION.fullmatch(name):
            hint = f"{suggest(name, known)}, or give a position from {positions}"
        elif f"{name}_1" in known:
            hint = f"list its columns {name}_1 and so on, or name the whole array in data.sheet"
        else:
            hint = suggest(name, known)
        if self._is_searched:
            return f"{hint} (data.header_row says which row has the names)"
        return hint
