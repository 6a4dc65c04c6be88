"""Everything about an experiment that can be found wrong before anything runs."""

from dataclasses import dataclass, field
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
from filterbench.spec.building.function_checks import check_user_functions
from filterbench.spec.building.idle_keys import (
    IdleKeys,
    as_warnings,
    idle_everywhere,
    idle_keys,
    idle_report_keys,
)
from filterbench.spec.building.system import Truth, build
from filterbench.spec.reading.filter_parameters import checked_parameters, declared_parameters
from filterbench.spec.schema.experiment import Entry, Experiment, Setting, full_name
from filterbench.spec.schema.sections import Lyapunov
from filterbench.spec.user_code.exceptions import call_user_function
from filterbench.spec.user_code.loading import is_built_in, is_log, load_filter
from filterbench.spec.user_code.logged import ONLY_FOR_ASSIMILATE
from filterbench.spec.user_code.shapes import has_smoothing
from filterbench.twin.assumptions import as_assumed
from filterbench.twin.diagnostics import diagnostic_names
from filterbench.twin.exact import MAX_EXACT_NUMBERS, exact_filter

_MANY_STEPS = 5


def preflight(experiment: Experiment, on_cluster: bool = False) -> Experiment:
    """Check an experiment as far as is possible without running it.

    This imports the code that the experiment names.

    Args:
        experiment: The experiment as it was read.
        on_cluster: Whether it will run elsewhere, so that this machine's memory is no limit.

    Returns:
        The experiment with its parameters in canonical form, and with a warning for each key
        that has no effect.

    Raises:
        InputError: It cannot run. The message names the file and the key.
    """
    settings, metrics, declined = {}, {}, {}
    idle_by_setting: dict[str, IdleKeys] = {}
    noise_warnings: list[str] = []
    try:
        for name, setting in experiment.settings.items():
            try:
                _refuse_logs(setting)
                system, truth = build(setting)
                check_user_functions(setting, system, truth)
                _check_run_length(setting, system, truth)
                catalogue = Catalogue.for_running(
                    setting.metrics, system.model.size, list(setting.estimate)
                )
                entries = {key: _canonical_entry(key, e) for key, e in setting.entries.items()}
                measured = setting.metrics.model_copy(update={"described": catalogue.described})
                setting = setting.model_copy(update={"entries": entries, "metrics": measured})
                settings[name] = setting
                _check_sizes(setting, system, on_cluster)
                own_idle = idle_keys(setting, system, truth.system)
                own_idle |= _idle_metrics(setting, system) | _idle_assumptions(setting, system)
                for key in [*entries, *setting.diagnostics]:
                    dry_run = _dry_run(setting, key, system, catalogue)
                    metrics[full_name(name, key)] = dry_run.metrics
                    own_idle |= {f"entries.{key}.{own}": why for own, why in dry_run.idle.items()}
                    if dry_run.declined and not entries[key].added:
                        declined[full_name(name, key)] = dry_run.declined
                idle_by_setting[name] = own_idle
                noise_warnings += _noise_timing_warnings(setting, system)
            except BadKey as error:
                if not name:
                    raise
                raise BadKey(f"in setting {name!r}", str(error)) from None
        _check_claims(experiment, metrics, declined)
    except BadKey as error:
        raise InputError(f"{experiment.path}: {error}") from None
    idle = idle_everywhere(experiment, idle_by_setting) | idle_report_keys(experiment)
    warnings = [*experiment.warnings, *dict.fromkeys(noise_warnings), *as_warnings(idle)]
    return experiment.model_copy(update={"settings": settings, "warnings": warnings})


def _refuse_logs(setting: Setting) -> None:
    """`assimilate` has put an adapter in the place of each by now."""
    for name, entry in setting.entries.items():
        if is_log(entry.filter, entry.parameters):
            raise BadKey(f"entries.{name}.filter", ONLY_FOR_ASSIMILATE)


def _canonical_entry(name: str, entry: Entry) -> Entry:
    try:
        factory = load_filter(entry.filter)
    except ValueError as error:
        raise BadKey(f"entries.{name}.filter", str(error)) from None
    parameters = checked_parameters(factory, entry.parameters, f"entries.{name}")
    reference = entry.filter.lower() if is_built_in(entry.filter) else entry.filter
    return entry.model_copy(update={"filter": reference, "parameters": parameters})


def _check_run_length(setting: Setting, system: System, truth: Truth) -> None:
    """Raise BadKey if the inputs end too soon, or the exact filter cannot do the whole run."""
    for cycle in (1 - truth.spin_up, setting.run.cycles):
        call_user_function("model.inputs", truth.system.timetable.start, cycle)
    call_user_function("forecast_model.inputs", system.timetable.start, setting.run.cycles)
    if EXACT_DISTANCE.name not in setting.metrics.add:
        return
    if setting.run.cycles * system.model.size > MAX_EXACT_NUMBERS:
        limit = f"{MAX_EXACT_NUMBERS:,} cycles × variables"
        raise BadKey("metrics.add", f"exact_distance is limited to {limit}; shorten the run")
    try:
        _build_filter(system, *exact_filter(setting, system))
    except Unsuitable as reason:
        raise BadKey("metrics.add", f"there is no exact_distance here: {reason}") from None


def _build_filter(system: System, factory: Any, parameters: dict[str, Any]) -> Any:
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
    position = setting.metrics.position
    if len(set(position)) < len(position) or max(position, default=0) >= size:
        raise BadKey("metrics.position", f"give different variables, from 0 to {size - 1}")
    for name, (first, last) in setting.metrics.windows.items():
        if first > last:
            raise BadKey(f"metrics.windows.{name}", "ends before it begins; swap the two")
    database = setting.initial.database
    stored = 3 * 8 * size * database.states if database else 0
    for name in [*setting.entries, *setting.diagnostics]:
        task_size = size_of(setting, name)
        needed = task_size.memory + stored
        if needed > available and not on_cluster:
            remedy = "use fewer members or a smaller state"
            if task_size.history:
                remedy += ", or give it a shorter `lag`"
            raise BadKey(
                f"{'entries' if name in setting.entries else 'diagnostics'}.{name}",
                f"needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:.1f} GB is "
                f"available; {remedy}",
            )


def _noise_timing_warnings(setting: Setting, system: System) -> list[str]:
    """Warn if a noise rate, which suggests noise at every step, is applied once a cycle."""
    given = dict(setting.model) | (setting.forecast_model or {})
    is_stated = "noise_at" in {*setting.model.model_fields_set, *(setting.forecast_model or {})}
    is_exact = given.get("rate") is not None
    if given["noise_rate"] is None or is_stated or is_exact or system.steps < _MANY_STEPS:
        return []
    return [
        f"model.noise_rate: all the noise of {system.steps} steps is added at the end of the "
        'cycle, so the dynamics carry none of it to other variables. Set noise_at = "step", or '
        '"cycle" to confirm this.'
    ]


def _idle_assumptions(setting: Setting, system: System) -> IdleKeys:
    if system.noise_of or not system.noise.is_zero:
        return {}
    return {
        f"entries.{name}.assumes.q_factor": "Q is zero; use q_added"
        for name, entry in setting.entries.items()
        if entry.assumes.q_factor != 1
    }


def _idle_metrics(setting: Setting, system: System) -> IdleKeys:
    if setting.metrics.exact_points is None:
        return {}
    if EXACT_DISTANCE.name not in setting.metrics.add:
        return {"metrics.exact_points": "metrics.add lacks exact_distance"}
    if not exact_filter(setting, system)[1]:
        return {"metrics.exact_points": "the Kalman filter is exact here"}
    return {}


@dataclass(frozen=True)
class _DryRun:
    metrics: list[str] | None = None
    """Those that an entry will report, if they can be known."""
    declined: str = ""
    """Why it declines the problem, if it does."""
    idle: IdleKeys = field(default_factory=dict)


def _dry_run(setting: Setting, name: str, system: System, catalogue: Catalogue) -> _DryRun:
    """Build a built-in filter once. A user's may hang or crash, so only a worker builds that."""
    size = system.model.size
    if diagnostic := setting.diagnostics.get(name):
        if isinstance(diagnostic, Lyapunov) and diagnostic.count > size:
            raise BadKey(f"diagnostics.{name}.count", f"must not exceed the {size} state variables")
        return _DryRun(diagnostic_names(diagnostic))
    entry = setting.entries[name]
    if not is_built_in(entry.filter):
        return _DryRun()
    try:
        told = as_assumed(system, entry.assumes)
        built = _build_filter(told, load_filter(entry.filter), entry.parameters)
    except Unsuitable as reason:
        return _DryRun(declined=str(reason))
    except ValueError as error:
        raise BadKey(f"entries.{name}", str(error)) from None
    usual = declared_parameters(type(built))
    idle = {
        key: reason
        for key, reason in built.idle_parameters().items()
        if getattr(built, key) != usual[key].default
    }
    if hasattr(built, "diagnostics"):
        return _DryRun(idle=idle)
    smoothed = [SMOOTHED_RMSE.name] if has_smoothing(type(built)) else []
    return _DryRun([*catalogue.records, *smoothed], idle=idle)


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
