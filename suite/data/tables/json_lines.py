"""JSON lines, with an object for each row; or one JSON array of such objects."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from filterbench.data.tables.cells import Sheet, cell_text, require_size, skip_test
from filterbench.errors import InputError
from filterbench.spec.schema.data import Data

_SUFFIXES = {".json", ".jsonl", ".ndjson"}


def is_json(text: str, path: Path) -> bool:
    """A text file may have one line of JSON above its table, so the last line must agree."""
    if _SUFFIXES & {suffix.lower() for suffix in path.suffixes[-2:]}:
        return True
    return bool(re.match(r'\s*(\[\s*)?\{\s*"', text)) and text.rstrip().endswith(("}", "]"))


def read_json(text: str, path: Path, data: Data) -> Sheet:
    """A key that a row lacks is a missing value."""
    if re.match(r"\s*\[\s*[{\[]", text):
        unit, records = "row", list(enumerate(_parse(text, path, 1), 1))
    else:
        is_skipped = skip_test(data)
        lines = [(at, line) for at, line in enumerate(text.split("\n"), 1) if line.strip()]
        unit = "line"
        records = [(at, None if is_skipped(at) else _parse(line, path, at)) for at, line in lines]
    rows = [(at, _named_values(record)) for at, record in records]
    names = list(dict.fromkeys(name for _, values in rows for name in values))
    if len(rows) == 1 and any(isinstance(part, list | dict) for part in _parts(records[0][1])):
        raise InputError(
            f"{path}: is one object that holds lists or tables; write an object for each row, as "
            "DataFrame.to_json(orient='records', lines=True) does"
        )
    require_size(path, len(rows), len(rows) * len(names))
    cells = [(at, [cell_text(values.get(name)) for name in names]) for at, values in rows]
    header = ["" if re.fullmatch(r"_\d+", name) else name for name in names]
    return Sheet(str(path), cells, unit, header, has_times=False, is_ordered=False)


def _parts(record: Any) -> list[Any]:
    return list(record.values()) if isinstance(record, dict) else []


def _named_values(record: Any) -> dict[str, Any]:
    return {name: value for name, value in _flatten("", record) if name or value is not None}


def _flatten(name: str, value: Any) -> Iterable[tuple[str, Any]]:
    """A record's plain values, under names such as `gps.speed` and `position_2`."""
    if isinstance(value, Mapping):
        for key, part in value.items():
            yield from _flatten(f"{name}.{key}" if name else str(key), part)
    elif isinstance(value, list):
        for number, part in enumerate(value, 1):
            yield from _flatten(f"{name}_{number}", part)
    else:
        yield name, value


def _parse(text: str, path: Path, first_line: int) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {first_line + error.lineno - 1}: is not JSON ({error.msg}); write one "
            "whole object on each line, or list the line in data.skip_rows"
        ) from None
