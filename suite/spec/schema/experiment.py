"""An experiment once its grids are expanded: settings, their entries, claims and figures."""

import re
import sys
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field
from pydantic.json_schema import SkipJsonSchema

from filterbench.models.parameters import NonNegative, Positive
from filterbench.spec.schema.base import Section
from filterbench.spec.schema.claims import Claim, Measurement, Untested
from filterbench.spec.schema.data import Data
from filterbench.spec.schema.figures import Figure
from filterbench.spec.schema.sections import (
    AnyDiagnostic,
    AnyModel,
    Initial,
    Metrics,
    Observations,
    Prior,
    Run,
)
from filterbench.spec.user_code.programs.command import PREFIX, is_command, program_name

FILE_FORMAT = 1
SYSTEM_KEYS = ("model", "forecast_model", "estimate", "observations", "initial")


class Inheritance(Section):
    """What happened to an entry's parameters when another filter replaced it."""

    taken: dict[str, Any] = {}
    """The inherited parameters, under the new filter's names for them."""
    renamed: dict[str, str] = {}
    dropped: dict[str, Any] = {}
    """The parameters that the new filter does not accept, unless they had their default values."""


class Assumptions(Section):
    """How the Q and R that one entry is told differ from those of the other entries."""

    q_factor: NonNegative = 1.0
    """A factor on Q."""
    q_added: NonNegative = 0.0
    """A variance that is then added to Q for each variable, as in additive inflation."""
    r_factor: Positive = 1.0
    """A factor on R."""


class Entry(Section):
    """A filter with its parameters, as one row of an experiment's results."""

    filter: Any
    """A built-in name, an entry point, `module:Class`, `file.py:Class` or `cmd:COMMAND LINE`."""
    parameters: dict[str, Any] = {}
    assumes: Assumptions = Assumptions()
    tune: dict[str, list[Any]] = {}
    """The grid that `filterbench tune` searches by default."""
    added: bool = False
    """Whether it came from the command line or a call, and not from the file."""
    stands_in: bool = False
    """Whether it took the place of one of the file's entries."""
    inheritance: Inheritance | None = None

    @property
    def reference(self) -> str:
        """The filter as a command line or a file would name it."""
        if isinstance(self.filter, str):
            return self.filter
        module = getattr(self.filter, "__module__", "")
        return f"{getattr(sys.modules.get(module), '__file__', None) or module}:{self.label}"

    @property
    def label(self) -> str:
        """The filter's name, without folders."""
        if is_command(self.filter):
            return PREFIX + program_name(self.filter)
        if isinstance(self.filter, str):
            return self.filter.replace("\\", "/").rpartition("/")[2]
        return str(getattr(self.filter, "__name__", type(self.filter).__name__))


class Setting(Section):
    """One system, and the entries that are ranked on its truths."""

    model: AnyModel
    forecast_model: dict[str, Any] | None = None
    """The filters' model, if it differs from the truth's: the changed keys, or another `kind`."""
    estimate: dict[str, Prior] = {}
    """The model's parameters that the filters estimate with the state, by name."""
    observations: Observations
    initial: Initial = Initial()
    run: Run = Run()
    metrics: Metrics = Metrics()
    data: Data = Data()
    """How `assimilate` reads its observations."""
    cycle_lengths: Annotated[SkipJsonSchema[Any], Field(exclude=True, repr=False)] = None
    """From `assimilate`, for uneven times: how long each cycle lasts."""
    start_time: Annotated[SkipJsonSchema[float], Field(exclude=True, repr=False)] = 0.0
    """From `assimilate`: the model's time at the initial law."""
    recording: Annotated[SkipJsonSchema[Any], Field(exclude=True, repr=False)] = None
    """From `score`: the exported runs that stand in for simulated ones."""
    entries: dict[str, Entry] = {}
    diagnostics: dict[str, AnyDiagnostic] = {}
    description: str = ""
    variables: dict[str, Any] = {}
    """The values of the grid that this setting came from."""

    def system_code(self) -> list[Any]:
        """The users' code that its truths or its filters' models run."""
        return code_in([self.model, self.forecast_model, self.observations, self.cycle_lengths])

    def state_names(self, size: int) -> list[str | None]:
        """The names of the filters' `size` variables, with any estimated parameters at the end.

        A variable that the experiment does not name has None.
        """
        count, changes = size - len(self.estimate), self.forecast_model or {}
        names = changes.get("names")
        if names is None and self.model.names:
            names = [self.model.names[place] for place in changes.get("variables") or range(count)]
        return [*(names or [None] * count), *self.estimate]

    def with_only(self, name: str) -> "Setting":
        """A copy that has only the entry or the diagnostic of this name."""
        entries = {name: self.entries[name]} if name in self.entries else {}
        diagnostics = {} if entries else {name: self.diagnostics[name]}
        return self.model_copy(update={"entries": entries, "diagnostics": diagnostics})

    def content(self) -> str:
        """All that a replicate's scores depend on, as text."""
        each = {"__all__": {"tune", "added", "stands_in", "inheritance", "replicates", "only"}}
        ignored: Any = {"description": True, "variables": True, "data": True}
        ignored["run"] = {"replicates", "max_replicates"}
        dumped = self.model_dump(exclude=ignored | {"entries": each, "diagnostics": each})
        return repr((plain(dumped), self.recording))


class Header(Section):
    format_version: Literal[1] = 1
    title: str = ""
    paper: str = ""
    """A short name, such as "Pham 1998", under which the leaderboard counts the claims."""
    citation: str = ""
    description: str = ""
    """A one-sentence summary of the experiment."""
    assumed: list[str] = []
    """The choices that had to be made because the source does not state them."""
    untested: list[Untested] = []
    """The source's statements that this experiment cannot test."""
    group: str = ""
    """The kind of problem. Standings combine the settings that share a group and a budget."""
    tags: list[str] = []
    """Labels for the experiment. One that is tagged "slow" runs only when it is named."""


class Experiment(Header):
    """What `filterbench.experiment` returns, and `run`, `tune` and `assimilate` take."""

    name: str
    path: str
    """Its file, or for one from Python the words that stand for it in messages."""
    document: Annotated[SkipJsonSchema[dict[str, Any]], Field(exclude=True, repr=False)] = {}
    """For one from Python: its tables as they were given, so that overrides can reach them."""
    settings: dict[str, Setting]
    """A file without `[settings]` has one, with the empty name."""
    claims: dict[str, Claim] = {}
    measurements: dict[str, Measurement] = {}
    figures: dict[str, Figure] = {}
    warnings: Annotated[SkipJsonSchema[list[str]], Field(exclude=True, repr=False)] = []
    """Warnings of keys that have no effect. The checks before a run add more."""

    def parts(self) -> Iterator[tuple[str, str, str]]:
        """The full name, the setting and the own name of each entry and diagnostic."""
        for setting_name, setting in self.settings.items():
            for name in [*setting.entries, *setting.diagnostics]:
                yield full_name(setting_name, name), setting_name, name

    def tested(self) -> Iterator[tuple[str, Measurement]]:
        """The claims and the measurements, each with its key in the file."""
        yield from ((f"claims.{name}", claim) for name, claim in self.claims.items())
        yield from ((f"measurements.{name}", each) for name, each in self.measurements.items())

    def locate(self, entry: str) -> tuple[str, str]:
        """The setting and the own name behind a full name."""
        return next((setting, own) for name, setting, own in self.parts() if name == entry)

    def series_of(self, entry: str) -> tuple[str, ...]:
        """The names of the time series that the figures need from the entry with this full name."""
        figures = [figure for figure in self.figures.values() if figure.shows(entry)]
        return tuple(sorted({name for figure in figures for name in figure.recorded}))

    def as_json(self) -> dict[str, Any]:
        """For run.json. Classes and other objects that were passed from Python become names."""
        dumped = self.model_dump(exclude={"path"})
        for name, setting in self.settings.items():
            for key, entry in setting.entries.items():
                dumped["settings"][name]["entries"][key]["filter"] = entry.label
        return plain(dumped)


def full_name(setting: str, name: str) -> str:
    """An entry's name within its experiment: `setting/name`, or `name` in an unnamed setting."""
    return f"{setting}/{name}" if setting else name


def code_in(value: Any) -> list[Any]:
    """The references to users' code, and the objects from Python, within a table."""
    if isinstance(value, Section):
        value = dict(value)
    if isinstance(value, dict | list | tuple):
        items = value
        if isinstance(value, dict):  # a variable's name may contain a colon
            items = [item for key, item in value.items() if key != "names"]
        return [found for item in items if type(item) is not float for found in code_in(item)]
    if isinstance(value, str):
        return [value] if ":" in value else []
    return [] if isinstance(value, int | float | None) else [value]


def plain(value: Any) -> Any:
    """Convert to what JSON can hold: arrays become lists, and other objects their names."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, str | int | float | None):
        return value
    # An address would make two runs of one experiment look different.
    return getattr(value, "__qualname__", None) or re.sub(r" at 0x\w+", "", repr(value))
