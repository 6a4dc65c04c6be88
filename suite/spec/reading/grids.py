"""Grids: one table in the file becomes many.

`grid` is a table of lists, of which every combination is taken, or a list of such tables. A
`{variable}` in the table's name or in its strings is replaced by the value. A variable that no
string uses, and that is named like one of the table's keys, gives that key its value.
"""

import itertools
import math
import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from filterbench.models.parameters import BadKey

MAX_EXPANSION = 2000
_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_PROSE_KEYS = {
    "description",
    "says",
    "source",
    "reason",
    "statement",
    "title",
    "x_label",
    "y_label",
}

Keys = dict[str, Any]
"""A table of an experiment file, as it is written."""


def points(grid: Any, key: str) -> list[Keys]:
    """List every combination of a grid's values, each as {variable: value}.

    Args:
        grid: A table of lists, or a list of such tables.
        key: The dotted key that errors name.

    Raises:
        BadKey: The grid is malformed, empty, or has more than `MAX_EXPANSION` points.
    """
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


class Variant(NamedTuple):
    """One of the tables that a table of the file expands to."""

    name: str
    body: Keys
    variables: Keys
    """The grid's values."""
    key: str
    """The dotted key of the table in the file."""
    labels: list[str]
    """The variables that change nothing in the body, apart from its prose."""
    placeholders: set[str]
    """The variables that the table's name or its strings ask for."""

    @property
    def content(self) -> str:
        """All in the body that can change a result, as text."""
        return repr({key: value for key, value in self.body.items() if key not in _PROSE_KEYS})


def expand(tables: Any, section: str, keys: Collection[str] | None) -> Iterator[Variant]:
    """The variants of each table of a section, whose tables take these `keys`; None for any."""
    if not isinstance(tables, dict):
        raise BadKey(section, f"must hold named tables, as in [{section}.name]")
    names: set[str] = set()
    for template, table in tables.items():
        key = f"{section}.{template}"
        if not isinstance(table, dict):
            raise BadKey(key, f"must be a table, as in [{key}]")
        body = {name: value for name, value in table.items() if name != "grid"}
        grid = _with_dotted_keys(table.get("grid", {}), set(keys or ()) - _variables_in(body))
        for values in points(grid, f"{key}.grid"):
            name = str(_substitute(template, values))
            if not _variables_in(template):
                name += "".join(
                    f"-{variable}{_format_value(value)}" for variable, value in values.items()
                )
            if name in names:
                raise BadKey(key, f"gives the name {name!r} twice; put each {{variable}} in it")
            names.add(name)
            if len(names) > MAX_EXPANSION:
                raise BadKey(
                    section, f"expands past the limit of {MAX_EXPANSION:,}; thin its grids"
                )
            yield _variant(name, body, values, key, keys)


def _with_dotted_keys(grid: Any, keys: Collection[str]) -> Any:
    """TOML reads `run.cycles = [1, 2]` as nested tables; here it becomes one variable again."""
    if isinstance(grid, list):
        return [_with_dotted_keys(part, keys) for part in grid]
    if not isinstance(grid, dict):
        return grid
    found: Keys = {}
    for variable, values in grid.items():
        if isinstance(values, dict) and variable.partition(".")[0] in keys:
            inner = {f"{variable}.{name}": each for name, each in values.items()}
            found |= _with_dotted_keys(inner, keys)
        else:
            found[variable] = values
    return found


def _variant(
    name: str, template: Keys, values: Keys, key: str, keys: Collection[str] | None
) -> Variant:
    body, labels = _substitute(template, values), []
    placeholders = _variables_in([key, template])
    prose = _PROSE_KEYS if keys is not None else ()
    used = _variables_in([value for own, value in template.items() if own not in prose])
    for variable, value in values.items():
        if variable in used:
            continue
        is_key = keys is None or (variable.partition(".")[0] in keys and variable not in prose)
        stated = value_at(body, variable)
        # A setting's keys are all tables, so there a bare word such as `model` is only a label.
        is_table = key.startswith("settings.") and "." not in variable
        if not is_key or (is_table and not isinstance(value, dict)):
            labels.append(variable)
        elif stated is None:
            body = merge_tables(table_at_key(variable, value), body)
        elif repr(stated) != repr(value):
            raise BadKey(f"{key}.grid.{variable}", "is a key of the table too; keep one of the two")
    return Variant(name, body, values, key, labels, placeholders)


def how_to_use(variable: str) -> str:
    return f'write "{{{variable}}}" where its value belongs, or name it after that key in full'


def table_at_key(key: str, value: Any) -> Keys:
    """The table that has this value at a dotted key."""
    first, dot, rest = key.partition(".")
    return {first: table_at_key(rest, value) if dot else value}


def value_at(table: Any, key: str) -> Any:
    """The value at a dotted key, or None."""
    for step in key.split("."):
        table = table.get(step) if isinstance(table, dict) else None
    return table


def _variables_in(value: Any) -> set[str]:
    return set(_PLACEHOLDER.findall(repr(value)))


def merge_tables(base: Keys, changes: Keys) -> Keys:
    """`base` with `changes` laid over it, table by table."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        result[key] = merge_tables(base[key], value) if both_tables else value
    return result


def _substitute(value: Any, values: Keys) -> Any:
    if isinstance(value, dict):
        return {key: _substitute(item, values) for key, item in value.items()}
    if isinstance(value, list):
        return [_substitute(item, values) for item in value]
    if not isinstance(value, str):
        return value
    if (whole := _PLACEHOLDER.fullmatch(value)) and whole[1] in values:
        return values[whole[1]]
    return _PLACEHOLDER.sub(lambda found: _format_value(values.get(found[1], found[0])), value)


def _format_value(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)
