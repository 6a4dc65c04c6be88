"""From a validated setting to the system that the filters are told of, and to the truth."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from filterbench.models import MODELS, OPERATORS, Model
from filterbench.models.covariance import Covariance, as_covariance
from filterbench.models.dynamics.function import over_states
from filterbench.models.initial import InitialLaw
from filterbench.models.laws import LAWS
from filterbench.models.numerics.arrays import Array, frozen
from filterbench.models.numerics.streams import Streams
from filterbench.models.observations import (
    FunctionOperator,
    MatrixOperator,
    Network,
    Operator,
    Selection,
    Sensor,
)
from filterbench.models.parameters import BadKey, as_matrix, as_vector
from filterbench.models.system import System
from filterbench.spec.code import describe, load
from filterbench.spec.declared import at_key, construct, one_of
from filterbench.spec.experiment import Setting, code_in
from filterbench.spec.sections import Database, ModelObject, Observations, SensorSection

_Result = TypeVar("_Result")
_built: dict[str, tuple[System, "Truth"]] = {}


@dataclass(frozen=True, eq=False)
class Truth:
    """The system that makes the true states and their observations, and how a run starts."""

    system: System
    start: Array
    spin_up: int
    spin_up_noise: Covariance
    spread: Covariance
    offset: Array
    scales: Array
    """Each variable's typical deviation."""
    notes: list[str]
    """What was mended in the setting's numbers."""


def system_of(setting: Setting) -> System:
    """What the filters are told."""
    return build(setting)[0]


def build(setting: Setting) -> tuple[System, Truth]:
    """Raises BadKey for shapes and covariances that do not fit. Recent results are kept."""
    if code_in(setting.model) or code_in(setting.observations):  # which may have changed
        return _build(setting)
    key = setting.model_dump_json(include={"model", "observations", "initial"})
    if key not in _built:
        if len(_built) >= 8:
            del _built[next(iter(_built))]
        _built[key] = _build(setting)
    return _built[key]


def _build(setting: Setting) -> tuple[System, Truth]:
    model, initial = _model(setting.model), setting.initial
    size = model.size
    if initial.mean is None:
        start = at_key("model", model.start)
    else:
        start = as_vector("initial.mean", initial.mean, size)
    if code_in(setting.model):
        _call("model", model.advance, start.copy(), 1)

    notes: list[str] = []

    def covariance(key: str, value: Any, size: int = size) -> Covariance:
        found = at_key(key, as_covariance, value, size)
        notes.extend([f"{key} {found.note}"] if found.note else [])
        return found

    spread = true_spread = covariance("initial.variance", initial.variance)
    if initial.truth_variance is not None:
        true_spread = covariance("initial.truth_variance", initial.truth_variance)
    noise = covariance("model.noise", setting.model.noise)
    scales = np.sqrt(np.maximum(spread.variances, noise.variances))
    scales = np.where(scales > 0, scales, np.where(start == 0, 1.0, np.abs(start)))
    if code_in(setting.model):
        model = model.at_scales(scales)

    def law() -> InitialLaw:
        if initial.database is None:
            return InitialLaw(frozen(start), spread)
        return InitialLaw.of_states(_free_run(told, start, initial.database))

    true_network, told_network = _networks(setting.observations, model, start, scales, covariance)
    each_step = setting.model.noise_at == "step"
    told = System(model, setting.observations.every, noise, told_network, law, each_step)
    true_law = InitialLaw(frozen(start), true_spread)
    return told, Truth(
        system=replace(told, network=true_network, law=lambda: true_law),
        start=start,
        spin_up=initial.spin_up,
        spin_up_noise=covariance("initial.spin_up_variance", initial.spin_up_variance),
        spread=true_spread,
        offset=as_vector("initial.truth_offset", initial.truth_offset, size),
        scales=scales,
        notes=notes,
    )


def _free_run(system: System, start: Array, database: Database) -> Array:
    state, rng = start[None], Streams.from_seeds([0])
    states = np.empty((database.states, len(start)))
    for cycle in range(-database.discard, database.states):
        state = system.forecast(state, rng)
        if cycle >= 0:
            states[cycle] = state[0]
    if not np.isfinite(state).all():
        raise BadKey("initial.database", "its free run blows up; lower model.dt")
    return states


def _model(section: Any) -> Model:
    if not isinstance(section, ModelObject):
        return construct(MODELS[section.kind], section, "model")
    found = section.object
    if not isinstance(found, Model):
        found = _call("model.object", at_key("model.object", load, found))
    if not isinstance(found, Model):
        raise BadKey("model.object", "gives no filterbench.models.Model; subclass that")
    return found


def _networks(
    observations: Observations,
    model: Model,
    start: Array,
    scales: Array,
    covariance: Callable[[str, Any, int], Covariance],
) -> tuple[Network, Network]:
    true, told = [], []
    law = one_of(LAWS, observations.law, "observations.law")
    for turn, change in enumerate(observations.schedule or [SensorSection()]):
        key = f"observations.schedule[{turn}]" if observations.schedule else "observations"
        operator = _operator(change if change.operators else observations, model, start, key)
        if not operator.is_linear:
            operator = operator.at_scales(scales)
        if observations.shift and not isinstance(operator, Selection):
            raise BadKey("observations.shift", "moves indices only; use schedule for matrices")
        source = observations if change.variance is None else change
        if source.variance is None:
            raise BadKey(f"{key}.variance", "is missing; add it")
        size = operator(start).shape[-1]
        noise = assumed = covariance(f"{key}.variance", source.variance, size)
        given = (
            source.assumed_variance if change.assumed_variance is None else change.assumed_variance
        )
        if given is not None:
            assumed = covariance(f"{key}.assumed_variance", given, size)
        true.append(at_key(f"{key}.variance", Sensor, operator, noise, law))
        told.append(at_key(f"{key}.assumed_variance", Sensor, operator, assumed, law))
    network = partial(Network, state_size=len(start), shift=observations.shift)
    return network(true), network(told)


def _operator(section: SensorSection, model: Model, start: Array, key: str) -> Operator:
    size = len(start)
    if section.operator is not None:
        return one_of(OPERATORS, section.operator, f"{key}.operator", model=model)
    for name in ("indices", "sites"):
        if isinstance(places := getattr(section, name), list) and max(places, default=0) >= size:
            raise BadKey(f"{key}.{name}", f"{max(places)} is past the state; use 0 to {size - 1}")
    if section.matrix is not None:
        return MatrixOperator(as_matrix(f"{key}.matrix", section.matrix, None, size))
    if section.function is not None:
        function = at_key(f"{key}.function", load, section.function)
        probe = start[None].copy() if section.vectorised else start.copy()
        count = np.size(_call(f"{key}.function", function, probe))
        if section.sites is not None and len(section.sites) != count:
            raise BadKey(f"{key}.sites", f"give {count}, one for each observed quantity")
        sites = None if section.sites is None else np.array(section.sites)
        vectorised, slope = bool(section.vectorised), None
        if section.jacobian is not None:
            slope = at_key(f"{key}.jacobian", load, section.jacobian)
            slope = over_states(slope, (count, size), vectorised)
        operator = FunctionOperator(over_states(function, (count,), vectorised), sites, slope)
        _call(f"{key}.function", operator, start)
        return operator
    if isinstance(section.indices, list):
        return Selection(section.indices)
    return Selection(np.arange(0, size, section.stride or 1))


def _call(key: str, function: Callable[..., _Result], *arguments: Any) -> _Result:
    """Try a user's function once, so that a fault in it shows before anything runs."""
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    except Exception as error:
        raise BadKey(key, f"on the initial mean its function raised {describe(error)}") from None
