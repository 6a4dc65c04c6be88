"""Everything about an experiment that can be found wrong before anything runs."""

from typing import Any

from filterbench.errors import InputError, suggest
from filterbench.execution.sizing import available_memory, size_of
from filterbench.metrics.accuracy import EXACT_DISTANCE, SMOOTHED_RMSE
from filterbench.metrics.catalogue import Catalogue
from filterbench.models.numerics.streams import Streams
from filterbench.models.parameters import BadKey
from filterbench.models.problem import Problem
from filterbench.models.system import System
from filterbench.models.unsuitable import Unsuitable
from filterbench.spec.building import Truth, build
from filterbench.spec.code import is_built_in, load_filter
from filterbench.spec.experiment import Entry, Experiment, Setting, full_name
from filterbench.spec.notes import tried
from filterbench.spec.parameters import checked_parameters
from filterbench.spec.sections import Lyapunov
from filterbench.spec.vetting import vet
from filterbench.twin.blocks import has_smoothing
from filterbench.twin.diagnostics import diagnostic_names
from filterbench.twin.exact import MAX_EXACT_NUMBERS, exact_filter


def checked(experiment: Experiment, on_cluster: bool = False) -> Experiment:
    """The experiment with its parameters in canonical form. Imports the code that it names."""
    settings, metrics, declined = {}, {}, {}
    try:
        for name, setting in experiment.settings.items():
            try:
                system, truth = build(setting)
                vet(setting, system, truth)
                _check_reach(setting, system, truth)
                catalogue = Catalogue.for_running(
                    setting.metrics, system.model.size, list(setting.estimate)
                )
                entries = {key: _canonical(key, e) for key, e in setting.entries.items()}
                measured = setting.metrics.model_copy(update={"described": catalogue.described})
                setting = setting.model_copy(update={"entries": entries, "metrics": measured})
                settings[name] = setting
                _check_sizes(setting, system, on_cluster)
                for key in [*entries, *setting.diagnostics]:
                    metrics[full_name(name, key)], reason = _trial(setting, key, system, catalogue)
                    if reason and not entries[key].added:
                        declined[full_name(name, key)] = reason
            except BadKey as error:
                raise BadKey(f"in setting {name!r}", str(error)) if name else error from None
        _check_claims(experiment, metrics, declined)
    except BadKey as error:
        raise InputError(f"{experiment.path}: {error}") from None
    return experiment.model_copy(update={"settings": settings})


def _canonical(name: str, entry: Entry) -> Entry:
    try:
        factory = load_filter(entry.filter)
    except ValueError as error:
        raise BadKey(f"entries.{name}.filter", str(error)) from None
    parameters = checked_parameters(factory, entry.parameters, f"entries.{name}")
    reference = entry.filter.lower() if is_built_in(entry.filter) else entry.filter
    return entry.model_copy(update={"filter": reference, "parameters": parameters})


def _check_reach(setting: Setting, system: System, truth: Truth) -> None:
    """Whether the inputs last for the whole run, and the exact filter can follow it."""
    for cycle in (1 - truth.spin_up, setting.run.cycles):
        tried("model.inputs", truth.system.timetable.start, cycle)
    tried("forecast_model.inputs", system.timetable.start, setting.run.cycles)
    if EXACT_DISTANCE.name not in setting.metrics.add:
        return
    if setting.run.cycles * system.model.size > MAX_EXACT_NUMBERS:
        limit = f"{MAX_EXACT_NUMBERS:,} cycles × variables"
        raise BadKey("metrics.add", f"exact_distance is limited to {limit}; shorten the run")
    try:
        _set_up(system, *exact_filter(setting, system))
    except Unsuitable as reason:
        raise BadKey("metrics.add", f"there is no exact_distance here: {reason}") from None


def _set_up(system: System, factory: Any, parameters: dict[str, Any]) -> Any:
    law = system.initial
    problem = Problem(system, law.centred_on(law.mean[None]))
    return factory(problem, Streams.from_seeds([0]), **parameters)


def _check_sizes(setting: Setting, system: System, on_cluster: bool) -> None:
    size, available = system.model.size - len(setting.estimate), available_memory()
    for name, (first, past) in setting.metrics.groups.items():
        if not first < past <= size:
            raise BadKey(
                f"metrics.groups.{name}", f"must be [first, past the last] within 0 to {size}"
            )
    for name, (first, last) in setting.metrics.windows.items():
        if first > last:
            raise BadKey(f"metrics.windows.{name}", "ends before it begins; swap the two")
    database = setting.initial.database
    stored = 3 * 8 * size * database.states if database else 0
    for name in [*setting.entries, *setting.diagnostics]:
        needed = size_of(setting, name).memory + stored
        if needed > available and not on_cluster:
            raise BadKey(
                f"{'entries' if name in setting.entries else 'diagnostics'}.{name}",
                f"needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:.1f} GB is "
                "available; use fewer members or a smaller state"
                + ", or give it a shorter `lag`"
                * bool(size_of(setting, name).kept),
            )


def _trial(
    setting: Setting, name: str, system: System, catalogue: Catalogue
) -> tuple[list[str] | None, str]:
    """The metrics that it will report, if they can be known, and why it declines, if it does.

    Built-in filters are set up once. Outside code may hang or crash, so it waits for a worker.
    """
    size = system.model.size
    if diagnostic := setting.diagnostics.get(name):
        if isinstance(diagnostic, Lyapunov) and diagnostic.count > size:
            raise BadKey(f"diagnostics.{name}.count", f"must not exceed the {size} state variables")
        return diagnostic_names(diagnostic), ""
    entry = setting.entries[name]
    if not is_built_in(entry.filter):
        return None, ""
    try:
        built = _set_up(system, load_filter(entry.filter), entry.parameters)
    except Unsuitable as reason:
        return None, str(reason)
    except ValueError as error:
        raise BadKey(f"entries.{name}", str(error)) from None
    if hasattr(built, "diagnostics"):
        return None, ""
    return [*catalogue.records, *[SMOOTHED_RMSE.name] * has_smoothing(type(built))], ""


def _check_claims(
    experiment: Experiment, metrics: dict[str, list[str] | None], declined: dict[str, str]
) -> None:
    if not metrics:
        raise BadKey("entries", 'there are none; add one, as in [entries.etkf] filter = "etkf"')
    if len(declined) == len(metrics):
        name, reason = next(iter(declined.items()))
        raise BadKey(f"entries.{name}", reason)
    for name, claim in experiment.tested():
        wanted = [claim.metric, claim.versus_metric or claim.metric]
        for entry, metric in zip(claim.entries, wanted, strict=False):
            if entry in declined:
                raise BadKey(name, f"names {entry}, which cannot run: {declined[entry]}")
            if (known := metrics[entry]) is not None and metric not in known:
                raise BadKey(
                    f"{name}.metric", f"{entry} has no {metric!r}; {suggest(metric, known)}"
                )
