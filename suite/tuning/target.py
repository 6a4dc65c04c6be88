"""The entry that is tuned, and how a point's values reach it and its experiment."""

import copy
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from filterbench.errors import InputError, suggest
from filterbench.spec.reading.files import find, read_experiment
from filterbench.spec.reading.filter_parameters import declared_parameters
from filterbench.spec.reading.grids import value_at
from filterbench.spec.reading.guests import Guest, as_guests, matches, with_guests
from filterbench.spec.schema.experiment import SYSTEM_KEYS, Entry, Experiment, Setting
from filterbench.spec.user_code.loading import load_filter
from filterbench.spec.user_code.sources import forget_loaded
from filterbench.tuning.copies import with_entries, with_parameters
from filterbench.tuning.trials import Point

_MOST_ELEMENTS_SHOWN = 4
_FILTERS_ONLY = (
    "forecast_model.",
    "estimate.",
    "observations.assumed_variance",
    "initial.variance",
)


def is_parameter(key: str) -> bool:
    """Whether a key is a parameter of the filter. The experiment's keys have a dot."""
    return "." not in key


def tied_keys(key: str) -> list[str]:
    """Split `a+b` into the keys that share one value. A plain key gives a list of one."""
    return [each.strip() for each in key.split("+")]


def untied(point: Point) -> Point:
    """The same point, with a value for each of the keys that are tied."""
    return {each: value for key, value in point.items() for each in tied_keys(key)}


@dataclass(frozen=True)
class Target:
    """One entry in one setting of an experiment."""

    source: Path | Experiment
    overrides: Mapping[str, Any]
    experiment: Experiment
    setting_name: str
    name: str
    has_truth: bool
    """True in a twin experiment, and false on real observations."""

    @classmethod
    def find(
        cls,
        reference: str | Path | Experiment,
        entry: Any,
        setting: str | None,
        overrides: Mapping[str, Any],
        has_truth: bool,
    ) -> Self:
        """Read the experiment and find the entry in it. `tune` explains the arguments."""
        forget_loaded()
        source, *others = find([reference])
        if others:
            names = ", ".join(read_experiment(each).name for each in [source, *others])
            raise InputError(f"tuning takes one experiment; choose from {names}")
        experiment = read_experiment(source, overrides)
        if setting is not None and setting not in experiment.settings:
            hint = suggest(setting, experiment.settings)
            raise InputError(f"{experiment.path}: has no setting {setting!r}; {hint}")
        if not isinstance(entry, str):
            guest = as_guests(entry)[0]
            guests = [Guest(guest.filter, guest.parameters, guest.name)]
            [experiment] = with_guests([experiment], guests)
        found = [
            (key, name)
            for key, candidate in experiment.settings.items()
            for name, each in candidate.entries.items()
            if setting in (None, key)
            and (matches(entry, key, name) if isinstance(entry, str) else each.added)
        ]
        if not found:
            hint = suggest(str(entry), [name for name, _, _ in experiment.parts()])
            raise InputError(f"{experiment.path}: has no entry {entry!r}; {hint}")
        if len(found) > 1:
            choices = ", ".join("/".join(filter(None, pair)) for pair in found[:20])
            raise InputError(
                f"{experiment.path}: that could mean {choices}; name one, or give --setting"
            )
        return cls(source, overrides, experiment, *found[0], has_truth)

    @property
    def setting(self) -> Setting:
        return self.experiment.settings[self.setting_name]

    @property
    def entry(self) -> Entry:
        return self.setting.entries[self.name]

    def entry_at(self, point: Point) -> Entry:
        values = {key: value for key, value in untied(point).items() if is_parameter(key)}
        # A parameter that the file spells in another letter case must not stand twice.
        respelled = {key.lower() for key in values if key not in self.entry.parameters}
        fixed = {k: v for k, v in self.entry.parameters.items() if k.lower() not in respelled}
        entry = Entry(filter=self.entry.filter, parameters=fixed, assumes=self.entry.assumes)
        return with_parameters(entry, values)

    def setting_at(self, point: Point) -> Setting:
        """The setting at a point, validated as if it came from the file, with only this entry."""
        setting = self.setting
        if changes := self.changes_at(point):
            prefix = f"settings.{self.setting_name}." if self.setting_name else ""
            overrides = {**self.overrides, **{prefix + key: v for key, v in changes.items()}}
            setting = read_experiment(self.source, overrides).settings[self.setting_name]
        return with_entries(setting, {self.name: self.entry_at(point)})

    def changes_at(self, point: Point) -> dict[str, Any]:
        """The experiment's dotted keys that a point sets, with their whole values."""
        changes: dict[str, Any] = {}
        for key, value in untied(point).items():
            if is_parameter(key):
                continue
            told, indices = _split_indices(self.filters_key(key))
            if indices:
                whole = changes.get(told) or copy.deepcopy(self._value_of(told))
                value = _with_element(key, whole, indices, value)
            changes[told] = value
        initial = self.setting.initial
        if self.has_truth and "initial.variance" in changes and initial.truth_variance is None:
            changes["initial.truth_variance"] = initial.variance
        return changes

    def filters_key(self, key: str) -> str:
        """The key that holds what the filters are told, where that can differ from the truth."""
        key = key if is_parameter(key) else key.partition(".")[0].lower() + key[key.index(".") :]
        table, _, rest = key.partition(".")
        name = rest.partition(".")[0]
        if table == "model" and (self.has_truth or name in (self.setting.forecast_model or {})):
            return f"forecast_model.{rest}"
        is_assumed = self.has_truth or self.setting.observations.assumed_variance is not None
        if (table, name) == ("observations", "variance") and is_assumed:
            return f"observations.assumed_{rest}"
        return key

    def check_keys(self, keys: Iterable[str]) -> list[str]:
        """Refuse keys that cannot be tuned, and return warnings about the others."""
        warnings, seen = [], set()
        for key in keys:
            told = self.filters_key(key)
            if told.lower() in seen:
                raise InputError(f"{key} is tuned twice; give it one grid or one range")
            seen.add(told.lower())
            if is_parameter(key):
                continue
            if told.partition(".")[0] not in SYSTEM_KEYS:
                raise InputError(
                    f"{key} cannot be tuned; name a parameter of the filter, without a dot, or a "
                    f"key under {', '.join(SYSTEM_KEYS)}"
                )
            if self.has_truth and not told.startswith(_FILTERS_ONLY):
                warnings.append(
                    f"{key} changes the truth or its observations, so the best point may only be "
                    "the easiest problem"
                )
            if isinstance(self._value_of(told), list):
                warnings.append(
                    f"{key} is a list, and the tuned value replaces all of it; to tune one "
                    f"element, add its index, as in {key}.0"
                )
        return warnings

    def check_noise_key(self, key: str, option: str) -> None:
        """Refuse `noise` where the model has a `noise_rate`, and the reverse."""
        table, _, name = _split_indices(self.filters_key(key))[0].partition(".")
        other = {"noise": "noise_rate", "noise_rate": "noise"}.get(name)
        if other is None or table not in ("model", "forecast_model"):
            return
        # Only the same table counts: a noise in `forecast_model` replaces either one of `model`.
        if value_at(self.setting.model_dump(include={table}), f"{table}.{other}") in (None, 0):
            return
        remedy = f"{key.partition('.')[0]}.{other}"
        raise InputError(
            f"{option} {key}: the experiment gives its model noise as `{other}`, which excludes "
            f"`{name}`; use {option} {self.elements_of(remedy) or remedy}=..."
        )

    def elements_of(self, key: str) -> str | None:
        """The first non-zero elements of a list, as tied keys. None if the key holds no list."""
        if is_parameter(key):
            return None
        told, indices = _split_indices(self.filters_key(key))
        value = self._value_of(told)
        if indices or not isinstance(value, list):
            return None
        places = np.argwhere(np.array(value, dtype=object) != 0)[:_MOST_ELEMENTS_SHOWN]
        return "+".join(".".join([key, *map(str, place)]) for place in places) or f"{key}.0"

    def takes_whole_numbers(self, key: str) -> bool:
        if not is_parameter(key):
            return isinstance(self._value_of(key), int) and not key.startswith("forecast_model.")
        for name, declared in declared_parameters(load_filter(self.entry.filter)).items():
            if name.lower() == key.lower():
                if declared.annotation is declared.empty:
                    return isinstance(declared.default, int)
                hint = str(declared.annotation)
                return bool(re.search(r"\b(int|bool)\b", hint)) and "float" not in hint
        return False

    def _value_of(self, key: str) -> Any:
        """A dotted key's present value, which may be inherited from the truth's key."""
        tables = self.setting.model_dump(include=set(SYSTEM_KEYS))
        value = value_at(tables, key)
        if value is None:
            inherited = key.replace("forecast_model.", "model.").replace(".assumed_", ".")
            value = value_at(tables, inherited)
        return value


def _split_indices(key: str) -> tuple[str, list[int]]:
    """Split `model.noise.1` into `model.noise` and [1]."""
    parts, indices = key.split("."), list[int]()
    while len(parts) > 2 and parts[-1].isdecimal():
        indices.insert(0, int(parts.pop()))
    return ".".join(parts), indices


def _with_element(key: str, whole: Any, indices: list[int], value: Any) -> Any:
    try:
        row = whole
        for index in indices[:-1]:
            row = row[index]
        row[indices[-1]] = value
    except (IndexError, TypeError):
        raise InputError(
            f"{key}: there is no such element; write the key as a list in the experiment, and "
            "count from 0"
        ) from None
    return whole
