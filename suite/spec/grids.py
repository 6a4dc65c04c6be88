"""Grids: one table in the file becomes many.

`grid` is a table of lists, of which every combination is taken, or a list of such tables. A
`{variable}` in the table's name or in its strings is replaced by the value.
"""

import itertools
import math
import re
from collections.abc import Iterator
from typing import Any

from filterbench.models.parameters import BadKey

MAX_EXPANSION = 2000
_PLACEHOLDER = re.compile(r"\{(\w+)\}")

Keys = dict[str, Any]
"""A table of an experiment file, as it is written."""


def points(grid: Any, key: str) -> list[Keys]:
    """Each combination of the grid's values."""
    found: list[Keys] = []
    for part in grid if isinstance(grid, list) else [grid]:
        if not isinstance(part, dict):
            raise BadKey(key, "must be a table of lists, as in { members = [10, 20] }")
        axes = [values if isinstance(values, list) else [values] for values in part.values()]
        count = len(found) + math.prod(map(len, axes))
        if count > MAX_EXPANSION:
            raise BadKey(key, f"has {count:,} points, over the limit of {MAX_EXPANSION:,}; thin it")
        found += [dict(zip(part, values, strict=True)) for values in itertools.product(*axes)]
    if not found:
        raise BadKey(key, "is empty; give each variable at least one value")
    return found


def expand(tables: Any, section: str) -> Iterator[tuple[str, Keys, Keys, Keys]]:
    """For each table of a section: its name, its body, the grid's values, and those left unused."""
    if not isinstance(tables, dict):
        raise BadKey(section, f"must hold named tables, as in [{section}.name]")
    names: set[str] = set()
    for template, table in tables.items():
        key = f"{section}.{template}"
        if not isinstance(table, dict):
            raise BadKey(key, f"must be a table, as in [{key}]")
        body = {name: value for name, value in table.items() if name != "grid"}
        used = _variables_in(body)
        for values in points(table.get("grid", {}), f"{key}.grid"):
            name = str(_filled(template, values))
            if not _variables_in(template):
                name += "".join(f"-{variable}{_shown(value)}" for variable, value in values.items())
            if name in names:
                raise BadKey(key, f"gives the name {name!r} twice; put each {{variable}} in it")
            names.add(name)
            if len(names) > MAX_EXPANSION:
                raise BadKey(
                    section, f"expands past the limit of {MAX_EXPANSION:,}; thin its grids"
                )
            unused = {variable: values[variable] for variable in values if variable not in used}
            yield name, _filled(body, values), values, unused


def _variables_in(value: Any) -> set[str]:
    return set(_PLACEHOLDER.findall(repr(value)))


def merged(base: Keys, changes: Keys) -> Keys:
    """`base` with `changes` laid over it, table by table."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merged(base[key], value) if both_tables else value
    return result


def _filled(value: Any, values: Keys) -> Any:
    if isinstance(value, dict):
        return {key: _filled(item, values) for key, item in value.items()}
    if isinstance(value, list):
        return [_filled(item, values) for item in value]
    if not isinstance(value, str):
        return value
    if (whole := _PLACEHOLDER.fullmatch(value)) and whole[1] in values:
        return values[whole[1]]
    return _PLACEHOLDER.sub(lambda found: _shown(values.get(found[1], found[0])), value)


def _shown(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)
