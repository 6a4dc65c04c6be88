"""Overrides: values for dotted keys, from `--set` or from Python, laid over a file's own."""

from collections.abc import Collection, Mapping
from typing import Any

from filterbench.errors import suggest
from filterbench.models.parameters import BadKey
from filterbench.spec.reading.grids import Keys, merge_tables, table_at_key, value_at
from filterbench.spec.schema.sections import USUAL_REPLICATES

Overrides = Mapping[str, Any]
ALL_REPLICATES = "max"
"""As an override of `run.replicates`, it stands for each setting's `max_replicates`."""
_RUN_SIZES = ("run.cycles", "run.replicates", "run.max_replicates")


def overrides_by_name(
    section: str, overrides: Overrides, names: Collection[str]
) -> dict[str, Keys]:
    """The overrides `section.NAME.KEY`, as {NAME: {KEY: value}}. A name may hold dots."""
    found: dict[str, Keys] = {}
    for key, value in overrides.items():
        first, _, rest = key.partition(".")
        if first != section:
            continue
        owners = [name for name in names if rest.startswith(f"{name}.")]
        if not owners:
            given = rest.partition(".")[0] if section == "settings" else rest.rpartition(".")[0]
            hint = suggest(given or rest, sorted(filter(None, names)))
            raise BadKey(key, f"names none of the {section}, as in {section}.NAME.KEY; {hint}")
        name = max(owners, key=len)
        found.setdefault(name, {})[rest.removeprefix(f"{name}.")] = value
    return found


def apply_overrides(table: Keys, overrides: Overrides) -> Keys:
    """`table` with the overrides. A burn-in that would outlast the new run shrinks with it."""
    cycles, own_cycles = overrides.get("run.cycles"), value_at(table, "run.cycles")
    burn_in = value_at(table, "run.burn_in")
    if (
        isinstance(cycles, int)
        and isinstance(own_cycles, int)
        and isinstance(burn_in, int)
        and cycles <= burn_in < own_cycles
    ):
        table = merge_tables(
            table, table_at_key("run.burn_in", burn_in * max(cycles, 0) // own_cycles)
        )
    given: Keys = {}
    original = table
    for key, value in overrides.items():
        table = merge_tables(table, table_at_key(key, value))
        given = merge_tables(given, table_at_key(key, value))
    return _with_counts_settled(table, original, given)


def _with_counts_settled(table: Keys, original: Keys, given: Keys) -> Keys:
    """Let a `given` number of replicates win over the other one, which the `original` file has."""
    first, most = value_at(given, "run.replicates"), value_at(given, "run.max_replicates")
    if first is None and most is None:
        return table
    run, own_first = dict(table["run"]), value_at(original, "run.replicates")
    if first == ALL_REPLICATES:
        run["replicates"] = run.pop("max_replicates", None) or own_first or USUAL_REPLICATES
    elif most is None:
        run.pop("max_replicates", None)
    elif first is None and isinstance(most, int) and isinstance(own_first, int):
        run["replicates"] = min(own_first, max(most, 1))
    return table | {"run": run}


def flattening_warnings(overrides: Overrides, settings: Mapping[str, Keys]) -> list[str]:
    """Warn of overrides that give one value to a key in which the `settings` differ."""
    found = []
    for key in overrides:
        owners = [name for name, own in settings.items() if value_at(own, key) is not None]
        if owners and len(settings) > 1 and key not in _RUN_SIZES:
            found.append(
                f"{key} is overridden in every setting, so {owners[0]!r} loses its own value but "
                f"keeps its name. To change one setting, override settings.NAME.{key}."
            )
    return found
