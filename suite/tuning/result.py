"""What `tune` found, and how it is printed."""

import html
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from tabulate import tabulate

from filterbench.reports.results import Results
from filterbench.spec.schema.base import plain_numbers
from filterbench.tuning.target import Target, is_parameter, untied
from filterbench.tuning.trials import Point
from filterbench.wording import printable

_SHOWN_OF_A_RANGE_SEARCH = 5


@dataclass(frozen=True)
class Tuning:
    """What `tune` found."""

    table: pd.DataFrame
    """A row per point: its values, `mean`, `median`, `low`, `high`, `lost`, `diverged`, `best`.

    On real observations, `log_likelihood` stands in place of the six scores.
    """
    best: dict[str, Any]
    """The values with the best mean score; empty if every point diverged or failed."""
    warnings: list[str]
    entry: str
    """The tuned entry and the tuned keys of the experiment, as TOML."""
    results: Results | None
    """The runs of a twin experiment. It is None on real observations."""
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    """On real observations, the 95% confidence interval of each key that the data determine."""
    converged: bool = True
    """Whether the optimiser met its tolerance. It is true for a grid."""
    notes: list[str] = field(default_factory=list)
    """How the keys and the observations were read."""
    _shown_rows: Sequence[int] | None = None

    def __str__(self) -> str:
        shown = self._shown_table()
        shown = shown.assign(**{"": np.where(shown["best"], "best", "")}).drop(columns="best")
        for share in shown.columns.intersection(["lost", "diverged"]):
            shown[share] = shown[share].map("{:.0%}".format).replace("nan%", "")
        formats = [".4f" if name == "log_likelihood" else self._format for name in shown.columns]
        table = tabulate(shown.to_dict("records"), "keys", floatfmt=formats)
        return printable("\n\n".join([table, *self._paragraphs()]))

    def _repr_html_(self) -> str:
        text = html.escape("\n".join(self._paragraphs()))
        return f"{self._shown_table().to_html(index=False)}<pre>{text}</pre>"

    @property
    def _format(self) -> str:
        return ".4g" if self._shown_rows is None else ".6g"

    def _shown_table(self) -> pd.DataFrame:
        if self._shown_rows is None:
            return self.table
        return self.table.iloc[list(self._shown_rows[:_SHOWN_OF_A_RANGE_SEARCH])]

    def _paragraphs(self) -> list[str]:
        notes = list(self.notes)
        if self._shown_rows is not None:
            notes.insert(0, f"These are the best of {len(self.table)} trials.")
        estimates = [
            f"{key} = {self.best[key]:.6g}, with the 95% interval {low:.5g} to {high:.5g}"
            for key, (low, high) in self.intervals.items()
        ]
        warnings = [f"warning: {text}" for text in self.warnings]
        paragraphs = ["\n".join(notes), "\n".join(estimates), *warnings, self.entry]
        return [text for text in paragraphs if text]


def as_toml(target: Target, best: Point, grid: Mapping[str, list[Any]]) -> str:
    """Write the best point as the tables of an experiment file."""
    # A setting that a grid has made has no table of its own.
    has_table = target.setting_name and not target.setting.variables
    prefix = ["settings", target.setting_name] if has_table else []
    tables: dict[tuple[str, ...], dict[str, Any]] = {}
    for key, value in target.changes_at(best).items():
        *path, name = key.split(".")
        tables.setdefault((*prefix, *path), {})[name] = value
    comment = ["# Put each key in its table, in place of any that is there."] if tables else []
    if target.setting_name:
        comment.insert(0, f"# Tuned in the setting {toml_value(target.setting_name)}.")
    if any(map(is_parameter, untied(best))):
        entry = {"filter": target.entry.reference} | target.entry_at(best).parameters
        if assumes := target.entry.assumes.model_dump(exclude_defaults=True):
            entry["assumes"] = assumes
        if parameter_grid := {key: values for key, values in grid.items() if key.isidentifier()}:
            entry["tune"] = parameter_grid
        tables["entries", target.name] = entry
    blocks = [
        "\n".join([f"[{'.'.join(map(_toml_key, path))}]", *_assignments(table)])
        for path, table in tables.items()
    ]
    return "\n".join([*comment, "\n\n".join(blocks)])


def toml_value(value: Any) -> str:
    """Write a value as TOML, on one line."""
    value = plain_numbers(value)
    if isinstance(value, dict):
        return f"{{ {', '.join(_assignments(value))} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return json.dumps(value, ensure_ascii=False, default=str)


def _assignments(table: Mapping[str, Any]) -> list[str]:
    """TOML has no None, so such a key is left to its default."""
    given = {key: value for key, value in table.items() if value is not None}
    return [f"{_toml_key(key)} = {toml_value(value)}" for key, value in given.items()]


def _toml_key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else toml_value(name)
