"""Filters that are added to an experiment from outside its file, or that replace its entries."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from filterbench.errors import InputError, suggest
from filterbench.models.parameters import BadKey
from filterbench.spec.reading.filter_parameters import checked_parameters, declared_parameters
from filterbench.spec.schema.experiment import Entry, Experiment, Inheritance, full_name
from filterbench.spec.user_code.loading import is_built_in, load_filter
from filterbench.spec.user_code.references import resolve_reference

_log = logging.getLogger("filterbench")


@dataclass(frozen=True)
class Guest:
    """A filter to score beside an experiment's entries, or in place of those that `replaces` names.

    `filter` is a class, a function, a built-in name, an entry point, `file.py:name`,
    `module:name` or `cmd:COMMAND LINE`.

    A filter that replaces an entry is judged by that entry's claims, and inherits the parameters
    that it accepts. `names` maps the entry's parameter names to its own, as in {"members": "N"}.
    """

    filter: Any
    parameters: Mapping[str, Any] = field(default_factory=dict)
    name: str | None = None
    replaces: str | None = None
    names: Mapping[str, str] = field(default_factory=dict)


def as_guests(filters: Any) -> list[Guest]:
    """From one filter or a list; each may be a `Guest` or what `Guest.filter` may be."""
    listed = filters if isinstance(filters, list | tuple) else [filters]
    return [each if isinstance(each, Guest) else Guest(each) for each in listed]


def with_guests(experiments: Sequence[Experiment], guests: Sequence[Guest]) -> list[Experiment]:
    """Return copies of the experiments, with each guest added or in place of the entries it names.

    Raises:
        InputError: A filter cannot be loaded, a parameter is invalid, a name is taken, or there is
            no entry to replace.
    """
    result = list(experiments)
    for guest in guests:
        named = isinstance(guest.filter, str)
        reference = resolve_reference(guest.filter, Path.cwd()) if named else guest.filter
        try:
            factory = load_filter(reference)
            if not guest.replaces:
                checked_parameters(factory, dict(guest.parameters), "its parameters")
        except (ValueError, BadKey) as error:
            raise InputError(f"filter {Entry(filter=guest.filter).label}: {error}") from None
        entry = Entry(filter=reference, parameters=dict(guest.parameters), added=True)
        if guest.replaces:
            result = _replace_entries(result, guest.replaces, entry, guest.names)
            if guest.name:
                _log.warning(
                    "warning: the name %r has no effect, as a stand-in keeps its entry's",
                    guest.name,
                )
        elif guest.names:
            raise InputError(f"filter {entry.label}: --map goes with --replace; for values use -p")
        else:
            result = [_add_entry(experiment, entry, guest.name) for experiment in result]
    return result


def _add_entry(experiment: Experiment, entry: Entry, name: str | None) -> Experiment:
    taken = {own for _, _, own in experiment.parts()}
    if name in taken:
        raise InputError(f"{experiment.path}: has an entry {name!r} already; choose another name")
    if name is None:
        name = _unused_name(entry, taken)
    # A setting without entries is there for its diagnostics alone.
    anywhere = not any(setting.entries for setting in experiment.settings.values())
    settings = {
        key: setting.replace(entries=setting.entries | {name: entry})
        if setting.entries or anywhere
        else setting
        for key, setting in experiment.settings.items()
    }
    return experiment.model_copy(update={"settings": settings})


def _unused_name(entry: Entry, taken: set[str]) -> str:
    """The filter's name; if that is taken, with its parameters, and then with a number."""
    plain = entry.label.rpartition(":")[2]
    detailed = plain + "".join(f"-{key}{value}" for key, value in entry.parameters.items())
    numbered = [f"{detailed}-{number}" for number in range(2, len(taken) + 2)]
    return next(name for name in [plain, detailed, *numbered] if name not in taken)


def _replace_entries(
    experiments: list[Experiment], pattern: str, guest: Entry, names: Mapping[str, str]
) -> list[Experiment]:
    result, known, offered, found = [], set(), set(), False
    for experiment in experiments:
        settings = {}
        for key, setting in experiment.settings.items():
            entries = dict(setting.entries)
            known |= set(entries)
            for name, entry in setting.entries.items():
                if matches(pattern, key, name):
                    entries[name], found = _inherit_parameters(guest, entry, names), True
                    offered |= set(entry.parameters)
            settings[key] = setting.model_copy(update={"entries": entries})
        result.append(experiment.model_copy(update={"settings": settings}))
    if not found:
        raise InputError(
            f"there is no entry {pattern!r} to stand in for; {suggest(pattern, sorted(known))}"
        )
    if unknown := sorted(names.keys() - offered):
        name = unknown[0]
        raise InputError(f"--map {name}: {pattern} has no such parameter; {suggest(name, offered)}")
    return result


def _inherit_parameters(guest: Entry, entry: Entry, names: Mapping[str, str]) -> Entry:
    accepted = {name.lower() for name in declared_parameters(load_filter(guest.filter))}
    given = {name.lower() for name in guest.parameters}
    usual = declared_parameters(load_filter(entry.filter)) if is_built_in(entry.filter) else {}
    taken, dropped = {}, {}
    for name, value in entry.parameters.items():
        own = names.get(name, name)
        if own.lower() in given:
            continue
        if name in names or name.lower() in accepted:
            taken[own] = value
        elif name not in usual or value != usual[name].default or name == "members":
            dropped[name] = value
    renamed = {name: own for name, own in names.items() if name in entry.parameters}
    inheritance = Inheritance(taken=taken, renamed=renamed, dropped=dropped)
    parameters = taken | guest.parameters
    return guest.replace(
        parameters=parameters, assumes=entry.assumes, stands_in=True, inheritance=inheritance
    )


def matches(pattern: str, setting: str, name: str) -> bool:
    """Whether a name or a pattern such as `enkf-*` means this entry, with its setting or not."""
    return any(pattern == n or fnmatchcase(n, pattern) for n in (name, full_name(setting, name)))


def select_entries(experiments: Sequence[Experiment], patterns: Sequence[str]) -> list[Experiment]:
    """Keep the entries and diagnostics that match any of the `patterns`, and all added filters.

    Claims that need other entries are dropped, as are settings and experiments with no match.

    Raises:
        InputError: A pattern matches nothing.
    """
    result = []
    for experiment in experiments:
        settings = {}
        for key, setting in experiment.settings.items():
            wanted = {
                n
                for n in [*setting.entries, *setting.diagnostics]
                if any(matches(p, key, n) for p in patterns)
            }
            if wanted:
                entries = {n: e for n, e in setting.entries.items() if n in wanted or e.added}
                diagnostics = {n: d for n, d in setting.diagnostics.items() if n in wanted}
                settings[key] = setting.model_copy(
                    update={"entries": entries, "diagnostics": diagnostics}
                )
        kept = experiment.model_copy(update={"settings": settings})
        names = {name for name, _, _ in kept.parts()}
        claims = {n: c for n, c in experiment.claims.items() if names.issuperset(c.entries)}
        shown = {n: m for n, m in experiment.measurements.items() if names.issuperset(m.entries)}
        if settings:
            result.append(kept.model_copy(update={"claims": claims, "measurements": shown}))
    parts = [part for experiment in experiments for part in experiment.parts()]
    for pattern in patterns:
        if not any(matches(pattern, setting, own) for _, setting, own in parts):
            raise InputError(
                f"no entry matches {pattern!r}; {suggest(pattern, [p[0] for p in parts])}"
            )
    return result
