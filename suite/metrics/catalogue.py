"""The metrics of a setting, by name."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from filterbench.errors import suggest
from filterbench.metrics import accuracy, cost, parameters, stiffness, tracking, uncertainty
from filterbench.metrics.functions import description, own_metric
from filterbench.metrics.metric import Histogram, Metric
from filterbench.models.parameters import BadKey, at_key
from filterbench.spec.schema.sections import Metrics
from filterbench.spec.user_code.loading import load

BUILT_IN = [
    *accuracy.METRICS,
    tracking.DIVERGED,
    tracking.LOST,
    *uncertainty.METRICS,
    stiffness.STIFF_SHARE,
    *cost.METRICS,
]
HISTOGRAMS: dict[str, Histogram] = {
    each.name: each for each in (uncertainty.RANK_HISTOGRAM, stiffness.STIFFNESS)
}
SPECTRA = {"eigenvalues": "eigenvalue", "exponents": "Lyapunov exponent"}
"""Series over an index, with their labels."""
COLUMNS = ("experiment", "setting", "entry", "replicate", "filter", "status", "note", "reused")
"""Those of scores.csv that are no metrics."""
_SERIES = SPECTRA | {each.name: each.label for each in HISTOGRAMS.values()}
_OPTIONAL = [metric.name for metric in BUILT_IN if metric.optional]


class Catalogue:
    """The metrics of one setting. Make one with `for_running` or `for_reading`.

    Attributes:
        computed: The metrics that a run measures.
        records: By name, those and their averages over each window of cycles.
    """

    def __init__(
        self, section: Metrics, size: int, own: Iterable[Metric] = (), names: Sequence[str] = ()
    ) -> None:
        self.windows, self._own = section.windows, list(own)
        added = list(section.add)
        if size <= uncertainty.MAX_NEES_SIZE:
            added.append(uncertainty.NEES.name)
        usual = {each.name: each for each in BUILT_IN if not each.optional or each.name in added}
        if section.position:
            usual[tracking.LOST.name] = tracking.TARGET_LOST
        self.computed = [
            *usual.values(),
            *accuracy.of_position(section.position),
            *accuracy.of_groups(section.groups),
            *accuracy.of_variables(size, names),
            uncertainty.covariance_rank(section.rank_threshold),
            *(uncertainty.eigenvalue(i + 1) for i in range(section.eigenvalues)),
            *self._own,
        ]
        self._all = self.computed + [
            replace(metric, name=f"{metric.name}_{window}", label=f"{metric.label}, {window}")
            for window in self.windows
            for metric in self.computed
            if metric.when in ("errors", "cycle")
        ]
        self.records = {metric.name: metric for metric in self._all}

    def __getitem__(self, name: str) -> Metric:
        """Return a metric. An unknown name, such as a filter's own diagnostic, gets defaults."""
        return self.records.get(name) or Metric(name, _SERIES.get(name, name.replace("_", " ")))

    @classmethod
    def for_running(cls, section: Metrics, size: int, estimated: Sequence[str] = ()) -> "Catalogue":
        """Make the catalogue for a run, loading the user's functions.

        Args:
            section: The setting's `[metrics]` table.
            size: The length of the filters' state, with any estimated parameters.
            estimated: The names of those parameters, which come last in the state.

        Raises:
            BadKey: A metric is unknown, or two would share a name.
        """
        own, size = list(parameters.of_parameters(estimated)), size - len(estimated)
        for item in section.add:
            if isinstance(item, str) and ":" not in item:
                if item not in _OPTIONAL:
                    hint = f"{suggest(item, _OPTIONAL)}, or write file.py:function"
                    raise BadKey("metrics.add", f"{item!r} is no metric to add; {hint}")
                continue
            function = at_key("metrics.add", load, item)
            name, described = at_key("metrics.add", description, function)
            own.append(own_metric(name, **described, function=function))
        found, taken = cls(section, size, own), {*COLUMNS, *HISTOGRAMS, *SPECTRA}
        for metric in found._all:
            if metric.name in taken:
                remedy = "give each group, window, parameter and function a name of its own"
                raise BadKey("metrics", f"two things would be called {metric.name!r}; {remedy}")
            taken.add(metric.name)
        return found

    @classmethod
    def for_reading(cls, table: Mapping[str, Any], names: Sequence[str] = ()) -> "Catalogue":
        """From a setting's `metrics` and state names in run.json. It imports nothing."""
        keys = "groups", "position", "windows", "eigenvalues"
        known = {key: table[key] for key in keys if key in table}
        own = [own_metric(name, **each) for name, each in table.get("described", {}).items()]
        return cls(Metrics(**known, add=_OPTIONAL), accuracy.MAX_COMPONENTS, own, names)

    @property
    def described(self) -> dict[str, dict[str, Any]]:
        """What `for_reading` needs to know of users' metrics, and of the parameters'."""
        return {
            metric.name: {"label": metric.label, "better": metric.better} for metric in self._own
        }
