"""Keys that are valid, but have no effect beside the others. The run names each in a warning.

A key that holds its default is never named, since leaving it out would change nothing either.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from filterbench.models.dynamics.linear import Linear
from filterbench.models.system import System
from filterbench.models.user_functions.by_name import arguments_of
from filterbench.spec.building.system import system_of
from filterbench.spec.schema.base import Section
from filterbench.spec.schema.experiment import Experiment, Setting, code_in
from filterbench.spec.schema.sections import Observations, SensorSection
from filterbench.spec.user_code.loading import load

IdleKeys = dict[str, str]
"""By dotted key, why it has no effect."""

_FIGURES_THAT_READ = {
    "series": {"curves", "histogram"},
    "metric": {"sweep", "surface", "scores", "cost"},
    "x": {"sweep", "surface"},
    "y": {"surface"},
    "log_x": {"curves", "sweep", "scores"},
    "log_y": {"curves", "histogram", "sweep", "cost"},
}


def as_warnings(idle: IdleKeys) -> list[str]:
    """One warning for each key."""
    return [f"{key} has no effect, as {reason}." for key, reason in idle.items()]


def idle_keys(setting: Setting, system: System, true: System) -> IdleKeys:
    """Find the keys of a setting's model, observations and initial law that have no effect.

    Args:
        setting: The tables to examine.
        system: The system that the filters are told of.
        true: The system that generates the truth.
    """
    given = {key: value for key, value in setting.model if value is not None}
    found = _of_model(setting, "model", given, true)
    found |= _of_model(setting, "forecast_model", setting.forecast_model or {}, system)
    found |= _of_observations(setting.observations) | _of_initial_law(setting)
    return found | _shadowed_by_defaults(setting, system)


def idle_everywhere(experiment: Experiment, by_setting: Mapping[str, IdleKeys]) -> IdleKeys:
    """Merge the results of `idle_keys`, given by the name of each setting.

    A key is kept only if it has no effect in every setting that gives it the same value.
    """
    found: IdleKeys = {}
    for name, idle in by_setting.items():
        for key, reason in idle.items():
            value = _value_as_text(experiment.settings[name], key)
            sharing = [
                n for n, each in experiment.settings.items() if _value_as_text(each, key) == value
            ]
            if all(key in by_setting[other] for other in sharing):
                found[key] = reason
    return found


def _value_as_text(setting: Setting, key: str) -> str:
    """As text, so that arrays compare too."""
    first, _, rest = key.partition(".")
    if first == "entries":
        name, _, parameter = rest.rpartition(".")
        entry = setting.entries.get(name)
        return repr(entry and entry.parameters.get(parameter))
    value: Any = setting
    for step in key.split("."):
        value = value.get(step) if isinstance(value, dict) else getattr(value, step, None)
    return repr(value)


def _differs_from_default(section: Section, key: str) -> bool:
    return bool(getattr(section, key) != type(section).model_fields[key].default)


def _of_model(setting: Setting, table: str, given: Mapping[str, Any], system: System) -> IdleKeys:
    found: IdleKeys = {}
    model = getattr(system.model, "base", system.model)
    if given.get("noise_at") == "step" and system.noise.is_zero and not system.noise_of:
        found["noise_at"] = "the model has no noise"
    if "control" in given and isinstance(model, Linear):
        is_driven = system.inputs or np.any(model.input) or "input" in setting.estimate
        if not (is_driven or setting.data.inputs):
            found["control"] = "there is no `input`, and there are no `inputs`"
    if table == "forecast_model":
        for name in setting.estimate:
            reason = f"the filters estimate it, from estimate.{name}.mean"
            if name in given.get("parameters", {}):
                found[f"parameters.{name}"] = reason
            elif name in given:
                found[name] = reason
    return {f"{table}.{key}": reason for key, reason in found.items()}


def _of_observations(observations: Observations) -> IdleKeys:
    turns = observations.schedule
    found = {f"observations.{key}": why for key, why in _of_sensor(observations).items()}
    for place, turn in enumerate(turns):
        found |= {f"observations.schedule[{place}].{k}": why for k, why in _of_sensor(turn).items()}
    replaced = []
    if turns and all(turn.operators for turn in turns):
        replaced += [*observations.operators, "jacobian", "sites", "vectorised"]
    if turns and all(turn.angles is not None for turn in turns):
        replaced.append("angles")
    if turns and all(turn.variance is not None for turn in turns):
        replaced.append("variance")
    if turns and all(turn.assumed_variance is not None for turn in turns):
        replaced.append("assumed_variance")
    for key in replaced:
        if _differs_from_default(observations, key):
            found[f"observations.{key}"] = "every table of the schedule has its own"
    for place, turn in enumerate(turns):
        drops_it = turn.variance is not None and turn.assumed_variance is None
        if drops_it and observations.assumed_variance is not None:
            key = f"observations.assumed_variance in schedule[{place}]"
            found[key] = "that table has a `variance` and no `assumed_variance` of its own"
    return found


def _of_sensor(section: SensorSection) -> IdleKeys:
    found: IdleKeys = {}
    if section.vectorised and section.function is None:
        found["vectorised"] = "its table has no `function`"
    if section.sites is not None and section.function is None and section.matrix is None:
        found["sites"] = "its table has no `function` or `matrix`"
    return found


def _of_initial_law(setting: Setting) -> IdleKeys:
    initial, found = setting.initial, {}
    if _differs_from_default(initial, "spin_up_variance") and not initial.spin_up:
        found["initial.spin_up_variance"] = "there is no `spin_up`"
    if (
        _differs_from_default(initial, "variance")
        and initial.database
        and initial.truth_variance is not None
    ):
        found["initial.variance"] = "the filters get the `database`, and the truth `truth_variance`"
    return found


def _shadowed_by_defaults(setting: Setting, system: System) -> IdleKeys:
    """An argument with a default keeps it, although the experiment has a value of that name."""
    listed = {*(getattr(setting.model, "parameters", None) or ()), *setting.observations.parameters}
    found: IdleKeys = {}

    def is_other_step(dt: object) -> bool:
        return system.cycle_lengths is not None or system.model.dt not in (1, dt)

    for key, function in _user_functions(setting):
        defaults = {
            name: argument.default
            for name, argument in arguments_of(function).items()
            if argument.default is not argument.empty
        }
        reason = "its function keeps the default of `{}`; remove that default"
        if "u" in defaults and system.inputs:
            found[f"model.inputs, in {key},"] = reason.format("u")
        if "dt" in defaults and key.endswith(".step") and is_other_step(defaults["dt"]):
            found[f"model.dt, in {key},"] = reason.format("dt")
        if not key.endswith((".step", ".tendency", ".function", ".jacobian")):
            for name in sorted(listed & defaults.keys()):
                found[f"The parameter {name}, in {key},"] = "that function gets no parameters"
    return found


def _user_functions(setting: Setting) -> Iterator[tuple[str, Any]]:
    """Users' plain functions, with their keys."""
    for table in ("model", "forecast_model", "observations"):
        for key, value in dict(getattr(setting, table) or {}).items():
            if key in ("object", "operator", "names"):
                continue
            for code in code_in(value):
                if isinstance(code, str) or callable(code):
                    yield f"{table}.{key}", load(code)


def idle_report_keys(experiment: Experiment) -> IdleKeys:
    """Find the keys of claims, measurements and figures that have no effect."""
    found: IdleKeys = {}
    for name, tested in experiment.tested():
        found |= {f"{name}.{key}": reason for key, reason in tested.idle_keys().items()}
    for name, figure in experiment.figures.items():
        for key, kinds in _FIGURES_THAT_READ.items():
            if _differs_from_default(figure, key) and figure.kind not in kinds:
                found[f"figures.{name}.{key}"] = (
                    f"a figure of kind {figure.kind!r} does not read it"
                )
    return found


def idle_in_twin_runs(experiment: Experiment) -> IdleKeys:
    """Find the keys that have no effect in a twin experiment, though `assimilate` reads them."""
    found: IdleKeys = {}
    for setting in experiment.settings.values():
        given = [
            key
            for key in type(setting.data).model_fields
            if _differs_from_default(setting.data, key)
        ]
        if given:
            keys = ", ".join(f"data.{key}" for key in given)
            found[f"The table [data] ({keys})"] = "only `assimilate` reads it"
    if not found and all(map(_has_idle_step, experiment.settings.values())):
        found["model.dt"] = "the model is discrete, and nothing asks for `t` or `dt`"
    return found


def _has_idle_step(setting: Setting) -> bool:
    section = setting.model
    is_discrete = getattr(section, "transition", None) or getattr(section, "step", None)
    if not is_discrete or getattr(section, "dt", 1) == 1:
        return False
    told = setting.forecast_model or {}
    has_own_clock = told.keys() & {"kind", "dt", "rate", "tendency", "noise_rate"} or code_in(told)
    if section.noise_rate is not None or has_own_clock or setting.diagnostics:
        return False
    system = system_of(setting)
    parts = system.model, system.inputs, *system.network.sensors
    asks = any(part.depends_on & {"time", "dt"} for part in parts if part)
    return not (asks or code_in(section.noise))
