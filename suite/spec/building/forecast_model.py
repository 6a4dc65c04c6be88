"""What the filters are told of the dynamics, where `[forecast_model]` or `[estimate]` is given."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from pydantic import Field

from filterbench.errors import suggest
from filterbench.models import MODELS, Linear
from filterbench.models.covariance import side_by_side
from filterbench.models.dynamics.augmented import Augmented
from filterbench.models.dynamics.model import Model
from filterbench.models.numerics.arrays import Array
from filterbench.models.parameters import BadKey, declared_types
from filterbench.models.timetable import Changing
from filterbench.spec.building.dynamics import Dynamics, dynamics_of, model_of
from filterbench.spec.building.notes import Notes
from filterbench.spec.reading.grids import Keys, merge_tables
from filterbench.spec.schema.base import Section
from filterbench.spec.schema.sections import AnyModel, Index, ModelSection, Prior
from filterbench.spec.schema.validation import validate

KEY = "forecast_model"
_HOW_TO_DECLARE_PARAMETERS = (
    "list a function's under model.parameters or observations.parameters, and make a Model a "
    "dataclass of floats"
)
# Giving a key on the left drops what the truth's table has under those on the right.
_REPLACES = {
    "transition": ("rate", "size"),
    "rate": ("transition", "size"),
    "step": ("tendency", "jacobian"),
    "tendency": ("step", "jacobian"),
    "noise": ("noise_rate",),
    "noise_rate": ("noise",),
    "input": ("inputs",),
    "inputs": ("input",),
}


class _ForecastModelTable(Section):
    forecast_model: AnyModel


class _VariableChoice(Section):
    variables: list[Index] | None = Field(None, min_length=1)
    """The truth's variables that a smaller model has, in its order. By default, the first ones."""


def forecast_dynamics(
    changes: Keys, section: ModelSection, true: Dynamics, notes: Notes
) -> tuple[Dynamics, Array]:
    """The filters' dynamics, and the indices of the truth's variables that they model."""
    chosen = validate(_VariableChoice, {"variables": changes.get("variables")}, KEY).variables
    changes = {key: value for key, value in changes.items() if key != "variables"}
    table = merge_tables(_inherited_keys(changes, section, true.model), changes)
    told = validate(_ForecastModelTable, {KEY: table}).forecast_model
    model = model_of(told, KEY)
    modelled = _modelled_variables(chosen, model.size, true.model.size)
    if not np.array_equal(modelled, np.arange(true.model.size)):
        told = told.replace(**_per_variable_keys(section, changes, modelled, told))
    steps = true.timetable.length / model.dt
    if abs(steps - round(steps)) > 1e-9 * steps:
        raise BadKey(
            f"{KEY}.dt",
            f"is {model.dt:g}, and a cycle lasts {true.timetable.length:g}; make that a whole "
            "number of steps",
        )
    dynamics = dynamics_of(told, model, round(steps), KEY, notes, true.lengths, true.start_time)
    return dynamics, modelled


def _inherited_keys(changes: Keys, section: ModelSection, model: Model) -> Keys:
    """All of the truth's keys; or, for another kind, the step's length and those of every model."""
    table = {key: value for key, value in section if key in section.model_fields_set}
    kind = changes.get("kind", table["kind"])
    if kind != table["kind"]:
        table = {key: table[key] for key in table.keys() & ModelSection.model_fields.keys()}
        if isinstance(kind, str) and kind in MODELS and "dt" in declared_types(MODELS[kind]):
            table["dt"] = model.dt
    dropped = {old for key in changes for old in _REPLACES.get(key, ())}
    return {key: value for key, value in table.items() if key not in dropped}


def _modelled_variables(chosen: list[int] | None, size: int, true_size: int) -> Array:
    if size > true_size:
        raise BadKey(
            KEY,
            f"has {size} variables, and the truth only {true_size}; name further unknowns "
            "under [estimate], or enlarge [model]",
        )
    if chosen is None:
        return np.arange(size)
    if len(chosen) != size or len(set(chosen)) < size or max(chosen) >= true_size:
        raise BadKey(f"{KEY}.variables", f"give {size} different ones, from 0 to {true_size - 1}")
    return np.array(chosen)


def _per_variable_keys(
    section: ModelSection, changes: Keys, modelled: Array, told: ModelSection
) -> Keys:
    """The inherited angles, names and noise, restricted to the `modelled` variables."""
    found: Keys = {}
    if section.angles and "angles" not in changes:
        found["angles"] = np.flatnonzero(np.isin(modelled, section.angles)).tolist()
    if section.names and "names" not in changes:
        found["names"] = [section.names[place] for place in modelled]
    for key in {"noise", "noise_rate"} - changes.keys():
        if isinstance(value := getattr(told, key), list):
            array = np.array(value)
            found[key] = (
                array[modelled] if array.ndim == 1 else array[modelled][:, modelled]
            ).tolist()
        elif not isinstance(value, float | None):
            raise BadKey(f"{KEY}.{key}", "is missing; the truth's function does not fit this state")
    return found


def with_parameters(
    told: Dynamics, priors: Mapping[str, Prior], of_observations: Mapping[str, float]
) -> Dynamics:
    """Append the estimated parameters to the state. Each follows a random walk."""
    known = told.model.estimable | dict(of_observations)
    for name in priors:
        if name not in known:
            remedy = suggest(name, known) if known else _HOW_TO_DECLARE_PARAMETERS
            raise BadKey(f"estimate.{name}", f"is no parameter of the filters' model; {remedy}")
    if "input" in priors and told.inputs and isinstance(told.model, Linear):
        raise BadKey(
            "estimate.input",
            "and the inputs in model.inputs or data.inputs exclude each other. To estimate an "
            "offset of u, make it a state variable with a column of its own in the model's matrix",
        )
    walks = np.array([prior.noise for prior in priors.values()])
    noise = Changing(lambda now: side_by_side(told.noise.at(now), walks), told.noise.depends_on)
    model = Augmented(told.model, {name: known[name] for name in priors})
    return replace(told, model=model, noise=noise)
