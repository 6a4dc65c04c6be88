"""What reports need from run.json. Other keys are ignored, so that later releases can add some."""

from functools import cached_property
from typing import Any

from pydantic import BaseModel, ConfigDict

from filterbench.metrics.catalogue import Catalogue
from filterbench.spec.schema.claims import Measurement, Untested

FORMAT_VERSION = 1


class _Record(BaseModel):
    model_config = ConfigDict(frozen=True, protected_namespaces=())


class EntryRecord(_Record):
    filter: str
    parameters: dict[str, Any] = {}
    added: bool = False
    inheritance: dict[str, dict[str, Any]] | None = None


class Length(_Record):
    cycles: int
    burn_in: int = 0
    budget: int | None = None


class SettingRecord(_Record):
    model: dict[str, Any]
    forecast_model: dict[str, Any] | None = None
    estimate: dict[str, Any] = {}
    observations: dict[str, Any]
    initial: dict[str, Any] = {}
    run: Length
    metrics: dict[str, Any] = {}
    entries: dict[str, EntryRecord] = {}
    diagnostics: dict[str, dict[str, Any]] = {}
    description: str = ""
    variables: dict[str, Any] = {}

    @property
    def state_names(self) -> list[str]:
        """Those of the filters' variables; none if the experiment names none."""
        changes, names = self.forecast_model or {}, self.model.get("names") or []
        if names and changes.get("variables"):
            names = [names[place] for place in changes["variables"]]
        return list(changes.get("names") or names)

    @cached_property
    def catalogue(self) -> Catalogue:
        return Catalogue.for_reading(self.metrics, self.state_names)


class FigureRecord(_Record):
    kind: str
    title: str = ""
    entries: list[str] = ["*"]
    series: list[str] = []
    metric: str = "rmse"
    x: str | None = None
    y: str | None = None
    log_x: bool = False
    log_y: bool = False
    x_label: str = ""
    y_label: str = ""


class ExperimentRecord(_Record):
    title: str = ""
    paper: str = ""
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
    jobs: int = 1
    seconds: float = 0.0
    finished: str = ""
    versions: dict[str, str] = {}
    hardware: dict[str, Any] = {}
    experiments: dict[str, ExperimentRecord]
    rows: dict[str, int] = {}
    """The length of each table, by which a file that was cut short is known."""


def own_name(setting: str, entry: str) -> str:
    return entry.removeprefix(f"{setting}/") if setting else entry
