"""What reports need from run.json. Other keys are ignored, so that later releases can add some."""

from functools import cached_property
from typing import Any

from pydantic import BaseModel, ConfigDict

from filterbench.metrics.accuracy import deciding_metric
from filterbench.metrics.catalogue import Catalogue
from filterbench.spec.schema.claims import Measurement, Untested
from filterbench.spec.schema.figures import Figure

FORMAT_VERSION = 1


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, protected_namespaces=())


class EntryRecord(_Record):
    filter: str
    parameters: dict[str, Any] = {}
    assumes: dict[str, float] = {}
    added: bool = False
    inheritance: dict[str, dict[str, Any]] | None = None


class RunLengthRecord(_Record):
    cycles: int
    burn_in: int = 0
    replicates: int | None = None
    """Those that every entry starts with."""
    budget: int | None = None


class SettingRecord(_Record):
    model: dict[str, Any]
    forecast_model: dict[str, Any] | None = None
    estimate: dict[str, Any] = {}
    observations: dict[str, Any]
    initial: dict[str, Any] = {}
    run: RunLengthRecord
    metrics: dict[str, Any] = {}
    entries: dict[str, EntryRecord] = {}
    diagnostics: dict[str, dict[str, Any]] = {}
    description: str = ""
    variables: dict[str, Any] = {}

    @property
    def state_names(self) -> list[str]:
        """The names of the filters' state variables; empty if the experiment gives none."""
        changes, names = self.forecast_model or {}, self.model.get("names") or []
        if names and changes.get("variables"):
            names = [names[place] for place in changes["variables"]]
        return list(changes.get("names") or names)

    @property
    def deciding_metric(self) -> str:
        """The error by which standings order the entries."""
        return deciding_metric(self.metrics.get("position", []))

    @cached_property
    def catalogue(self) -> Catalogue:
        return Catalogue.for_reading(self.metrics, self.state_names)


class FigureRecord(Figure):
    """The schema's figure, which here also admits the kinds and keys of later releases."""

    model_config = ConfigDict(extra="ignore")
    kind: str  # type: ignore[assignment]


class ExperimentRecord(_Record):
    title: str = ""
    paper: str = ""
    group: str = ""
    citation: str = ""
    description: str = ""
    assumed: list[str] = []
    untested: list[Untested] = []
    measurements: dict[str, Measurement] = {}
    settings: dict[str, SettingRecord]
    figures: dict[str, FigureRecord] = {}


class RunRecord(_Record):
    seed: int
    overrides: dict[str, Any] = {}
    dataset: str = ""
    """The digest of the exported set that was scored, if one was."""
    jobs: int = 1
    seconds: float = 0.0
    finished: str = ""
    versions: dict[str, str] = {}
    hardware: dict[str, Any] = {}
    experiments: dict[str, ExperimentRecord]
    rows: dict[str, int] = {}
    """The length of each table, by which a file that was cut short is known."""


def own_name(setting: str, entry: str) -> str:
    """Return an entry's name without the prefix of its setting."""
    return entry.removeprefix(f"{setting}/") if setting else entry
