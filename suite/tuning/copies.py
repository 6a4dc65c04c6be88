"""Copies of an experiment that hold only what a search runs."""

from collections.abc import Mapping
from typing import Any

from filterbench.spec.schema.experiment import Entry, Experiment, Setting

ASSUMES = "assumes."


def with_entries(setting: Setting, entries: Mapping[str, Entry], **run: int) -> Setting:
    """Copy a setting with these entries, no diagnostics, and new values for some keys of `run`."""
    changes = {"entries": dict(entries), "diagnostics": {}, "run": setting.run.replace(**run)}
    return setting.model_copy(update=changes)


def with_settings(
    experiment: Experiment, settings: Mapping[str, Setting], **changes: Any
) -> Experiment:
    """Copy an experiment with these settings, and without the claims and figures of the old ones.

    `changes` are new values for its other fields, such as `name`.
    """
    emptied: dict[str, Any] = {"claims": {}, "measurements": {}, "untested": [], "figures": {}}
    return experiment.model_copy(update=emptied | {"settings": dict(settings)} | changes)


def with_parameters(entry: Entry, values: Mapping[str, Any]) -> Entry:
    """Copy an entry with more parameters, which the preflight validates, or keys of `assumes`."""
    assumed = {k.removeprefix(ASSUMES): v for k, v in values.items() if k.startswith(ASSUMES)}
    own = {key: value for key, value in values.items() if not key.startswith(ASSUMES)}
    changes = {"parameters": entry.parameters | own, "assumes": entry.assumes.replace(**assumed)}
    return entry.model_copy(update=changes)
